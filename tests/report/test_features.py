"""The page, the workbook, the summary and the log of a plan that uses the planner's model."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from samples import example

from msplan import InputError, Instance, Result, Status, write_report, write_result
from msplan.problem.completion import schedule_from_orders
from msplan.problem.plan import Flows, price_plan
from msplan.problem.words import priced, unit_name
from msplan.report.figures import cost_parts
from msplan.report.saving import saving_from
from msplan.runtime.log import describe


@pytest.fixture(scope="module")
def result():
    """An old unit serves the first stage and retires. Two units ordered now, at a new site, serve the second."""
    instance = Instance.from_arrays(
        parent=[-1, 0, 0], probability=[1, 0.5, 0.5], nodes=["now", "low", "high"], demand=[[10], [10], [20]],
        facilities=["Old", "New slow", "New fast"], site=["Old", "<i>New", "<i>New"], cost=[[1], [1], [1]],
        maintenance_cost=100, unit_capacity=10, build_cost=1000, lead_time=[0, 0, 1], lifetime=4,
        opening_cost=[0, 300, 300], fixed_cost=[0, 40, 40], existing=[("Old", 1, 1, 1)],
        by_node={"maintenance_cost": [[np.nan], [np.nan], [200]]}, discount_rate=1, salvage=True,
        limits=[{"limit": "=budget", "of": "spend", "max": 2500}, ("grid", "capacity", "<i>New", 2, 5, 20)],
        risk_weight=0.5, risk_measure="nested", currency="<b>$", unit="van", demand_unit="<u>kg",
        stage_names=["=2030", "<s>2031"], facility_coordinates=[[47, -122], [np.nan] * 2, [46, -121]],
    )  # fmt: skip
    schedule = schedule_from_orders(instance, np.array([[0.0, 0, 2], [0, 0, 0], [0, 0, 0]]))
    flows = Flows(np.arange(3), np.array([0, 2, 2]), np.zeros(3, int), instance.demand[:, 0])
    plan = price_plan(instance, schedule, flows)
    return Result(instance, "adaptive", "ef", Status.OPTIMAL, plan, plan.objective, 1.0, revise=(2,))


@pytest.fixture(scope="module")
def written(result, tmp_path_factory):
    return write_report(result, tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="module")
def page(written, parse):
    return parse(written[0].read_text(encoding="utf-8"))


def test_the_cost_parts_are_discounted_and_add_up(result):
    """1 a year is worth 1.875 over a unit's life, of which one year is planned, 1.5 over the tree and 2 for ever."""
    parts = cost_parts(result)
    expected = {"Building": 2000 / 1.875, "Maintenance": 250, "Opening sites": 300 * 0.75, "Fixed costs of sites": 60}
    assert parts == pytest.approx(expected | {"Transport": 17.5})
    assert sum(parts.values()) == pytest.approx(result.expected_cost)


def test_the_page_tells_orders_from_arrivals_and_retirements(page):
    assert page.root.findtext(".//h1") == "Order 2 vans at 1 site now"
    assert "Open <i>New." in page.text("decision")
    assert "To spend now<b>$2,300" in page.text("decision")
    assert page.rows("orders") == [["New fast", "Order 2 vans for <s>2031", "<b>$2,000"], ["<i>New", "Open", "<b>$300"]]
    counts = [["2", "0"], ["0", "2"], ["0", "1"], ["1", "2"], ["0", "2"], ["1", "0"]]
    assert [row[1:] for row in page.rows("capacity")] == counts
    assert "revises them at <s>2031" in page.text("capacity")
    assert page.rows("tree")[-1] == ["high in <s>2031 high", "<s>2031", "50%", "20", "0", "2", "1", "2", "<b>$230"]


def test_the_page_shows_sites_and_limits_as_text(page):
    assert page.rows("sites") == [["<i>New", "<b>$300", "<b>$40", "open", "open"]]
    assert page.rows("usage") == [
        ["grid (<i>New)", "capacity", "<s>2031", "5 to 20", "20", "none", "low in <s>2031", "in <s>2031"],
        [
            "=budget",
            "spend",
            "every stage",
            "at most <b>$2,500",
            "<b>$0 to <b>$2,300",
            "<b>$200",
            "as today",
            "in =2030",
        ],
    ]
    marks = {title.text for title in page.root.findall(".//g[@class='sites']//title")}
    assert {"Old: vans 1", "<i>New: vans 2"} <= marks
    assert not {"i", "u", "s"} & {element.tag for element in page.root.iter()}


def test_the_workbook_has_the_orders_the_sites_and_the_limits(written):
    book = openpyxl.load_workbook(written[1])
    assert book.sheetnames == ["Summary", "Build now", "Capacity", "Flows", "Sites", "Limits", "Next stage"]
    assert list(book["Build now"].values)[1:] == [("New fast", 0, 0, 0, 0, 2000, 0, 2, 2)]
    assert list(book["Limits"].values)[1][3:] == (1, None, 2500, 2300, 2300, 200, "now")
    assert dict(book["Summary"].values)["Stage 1"] == "=2030"
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}


def test_the_summary_says_what_to_order_and_when_it_serves(result):
    assert result.summary().splitlines()[-5:] == [
        "Order now: 2 vans at 1 facility. The spend is <b>$2,300.00, and running costs add <b>$150.00.",
        "           2  New fast, in service from <s>2031",
        "Open now: <i>New.",
        "",
        "In <s>2031, whatever the demand, order nothing.",
    ]


def test_the_log_names_the_features(result):
    log = "\n".join(describe(result.instance))
    assert "lead times, lifetimes, existing units, 2 sites, 2 limits, data by node, discounting at 100% a stage" in log
    assert "10 <u>kg now, from 10 to 20 in <s>2031" in log


@pytest.mark.parametrize(("measure", "words"), [("stagewise", "each stage's cost"), ("nested", "all the cost to come")])
def test_the_log_says_what_the_risk_is_of(measure, words):
    assert words in describe(example(build_cost=1, risk_measure=measure))[-1]


def test_a_value_of_another_risk_measure_is_refused(result, tmp_path):
    write_result(replace(result, instance=replace(result.instance, risk_measure="stagewise")), tmp_path)
    with pytest.raises(InputError, match="other risk settings"):
        saving_from(tmp_path / "summary.json", result.instance)  # which states the problem as value.json does


def test_a_value_without_a_two_stage_plan_is_shown(result, tmp_path, parse, undrawn):
    write_result(result, tmp_path)
    value = json.loads((tmp_path / "summary.json").read_text()) | {"two_stage": {"objective": None}}
    value |= {"multistage": {"objective": 5}, "vms_low": 2, "vms_high": None, "recommendation": "Adapt."}
    (tmp_path / "value.json").write_text(json.dumps(value))
    page, _ = write_report(result, tmp_path, value=tmp_path)
    cards = parse(page.read_text(encoding="utf-8")).sections()["value"].findall(".//dl/div")
    assert [card[1].text for card in cards] == ["at least <b>$2", "none", "<b>$5"]


def test_an_instances_own_words():
    plurals = {"van": "vans", "bus": "buses", "battery": "batteries", "bay": "bays", "MW": "MW", "beds": "beds"}
    assert {word: unit_name(example(unit=word)) for word in plurals} == plurals
    assert [priced(example(currency=sign), "5") for sign in ("", "€", "CHF")] == ["5", "€5", "5 CHF"]
