import numpy as np
import pytest

from msplan.report.ledger import apportioned, ledger
from msplan.report.page import render_page


def number(text):
    return round(1e6 * float(text.replace(",", "")))


@pytest.mark.parametrize("scale", [0.01, 30, 1e7])
def test_the_lines_add_up_to_the_headline_as_shown(planned, parse, undrawn, scale):
    rng, sites = np.random.default_rng(1), 30
    units, price, opening = rng.integers(1, 9, sites), scale * rng.random(sites), scale * rng.random(sites)
    result = planned(
        [units] * 3, demand=[10 * units] * 3, cost=np.ones((sites, sites)), initial_units=0, shortage_cost=np.inf,
        build_cost=price, opening_cost=opening, facilities=None, customers=None,
    )  # fmt: skip
    page = parse(render_page(result, None, "plan.xlsx"))
    headline, rows = number(page.cards()["To spend now"]), page.rows("orders")
    assert headline == pytest.approx(1e6 * (units @ price + opening.sum()), rel=5e-4)
    for section in ("orders", "all-orders"):
        assert sum(number(row[2]) for row in page.rows(section)) == headline
        assert number(page.sections()[section].find(".//tfoot/tr")[2].text) == headline
    assert [row[0] for row in rows[:10]] == [result.instance.facilities[i] for i in np.argsort(-units * price)[:10]]
    assert [rows[10][0], rows[13][0], len(page.rows("all-orders"))] == ["20 other sites", "28 other sites", 60]


def test_rounding_goes_by_the_largest_remainder():
    assert apportioned([0.4, 0.45, 0.35, -1.2], 0) == [0, 1, 0, -1]


def test_without_a_price_to_build_the_lines_add_up_to_the_running_costs(planned):
    book = ledger(planned(build_cost=0))
    assert [(line.name, line.money) for line in book.lines] == [("South", 200), ("Other running costs", 130)]
    assert (book.total, book.running) == (330, True)
