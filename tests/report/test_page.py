import json
import re
from dataclasses import replace

import numpy as np
import pytest

from msplan import Status, generate_grid, solve
from msplan.report.page import render_page
from msplan.report.words import amount, brief, percent_at_most, room_to_save

ONE_NODE = {"parent": [-1], "probability": [1], "nodes": ["now"], "demand": [[10, 20]], "units": [[1, 2]]}


@pytest.fixture(scope="module")
def show(parse):
    return lambda result: parse(render_page(result, None, "plan.xlsx"))


@pytest.fixture(scope="module")
def page(show, planned):
    return show(planned())


@pytest.fixture(scope="module")
def awkward_page(show, awkward):
    return show(awkward)


def test_the_page_opens_with_the_order_its_price_and_the_demand_served(page):
    assert list(page.sections()) == [
        "decision", "orders", "explore", "risks", "triggers", "spend", "cost", "unmet", "capacity", "tree",
        "assumptions", "convergence",
    ]  # fmt: skip
    assert page.root.findtext(".//h1") == "Build 2 units at 1 site now"
    assert page.rows("orders") == [["South", "Build 2 units", "2,000"]]
    assert list(page.cards().items()) == [
        ("To spend now", "2,000"), ("Expected cost", "3,770"), ("Demand served", "96.5%"),
        ("Risk-adjusted cost", "4,510"), ("The most that another plan could save", "45.2"), ("Proven gap", "1%"),
    ]  # fmt: skip
    assert "by more than 1%." in page.text("decision")
    assert "Unfinished" not in page.text("decision")


def test_spend_and_triggers(page):
    assert page.rows("spend") == [
        ["Now", "2,000", "", "330", "2"],
        ["Stage 2", "1,000 0 to 4,000", "", "440 330 to 770", "1 0 to 4"],
    ]
    assert page.rows("triggers") == [
        ["up to 55 low", "75%", "nothing", "0"],
        ["over 55 high", "25%", "4 units: 2 at North and 2 at South", "4,000"],
    ]


def test_a_limit_binds_where_it_leaves_no_room_for_a_whole_unit(show, planned, undrawn):
    page = show(planned(limits=[("budget", "spend", "", None, -np.inf, 4999), ("crew", "ordered", "", None, 0, 5)]))
    assert page.rows("limits") == [["budget leaves no room for one unit more", "stage 2", "12.5%"]]
    assert "1 of 2 limits binds. The command msplan explain prices" in page.text("limits")
    assert {row[0]: row[-1] for row in page.rows("usage")} == {"budget": "with a chance of 25% in stage 2", "crew": ""}


def test_the_main_risks(page):
    assert [page.text(item) for item in page.sections()["risks"].iter("li")] == [
        "The cost could reach 7,100. That is in the future “high in stage 2”, which has a chance of 25%. "
        "The worst 50% of futures average 4,880, against 3,770 expected.",
        "Service could fall to 87.5% in stage 2. That is in the future “high in stage 2”. "
        "Some demand goes unserved with a chance of 25%, and most of all at Port.",
        "Later stages could need another 4,000. "
        "After today, the plan spends 1,000 on average, and nothing at the least, before discounting.",
    ]


def test_a_plan_from_outside_is_not_an_unfinished_solve(show, planned, undrawn):
    page = show(replace(planned(), method="evaluate", status=Status.FEASIBLE, details={"fixed_stages": [1]}))
    assert "Unfinished" not in page.text(page.root.find(".//main"))
    assert "checked and priced it. Its decisions were fixed in stage 1" in page.text("decision")
    assert "holds for every plan of the instance and may be weak" in page.text("convergence")


def test_capacity_has_the_mean_and_the_range(page):
    assert page.rows("capacity") == [["All sites", "3", "4 3–7"], ["South", "2", "2.5 2–4"], ["North", "1", "1.5 1–3"]]  # noqa: RUF001


def test_costs_and_unmet_demand(page):
    assert "between 2,660 and 7,100. The worst 50% of futures average 4,880." in page.text("cost")
    parts = {"Building": "3,000", "Maintenance": "700", "Transport": "70", "Total": "3,770"}
    assert "expected to come to 125. They steer the plan but are not paid" in page.text("cost")
    assert {row[0]: row[1] for row in page.rows("cost")} == parts
    assert page.rows("unmet") == [["Port", "25%", "2.5", "5.26%", "10"]]
    assert page.rows("tree")[-1] == ["high in stage 2 high", "2", "25%", "80", "4", "7", "4,770"]


@pytest.mark.parametrize("status", [status for status in Status if status is not Status.OPTIMAL])
def test_an_unfinished_solve_is_said_at_the_top(show, planned, undrawn, status):
    result = replace(planned(**ONE_NODE), status=status, steps=())
    assert "Unfinished: " in show(result).text("decision")


def test_a_single_node_that_costs_nothing(show, planned):
    free = {"cost": np.zeros((2, 2)), "maintenance_cost": 0, "initial_units": [1, 2]}
    page = show(planned(**ONE_NODE, **free, facility_coordinates=[[47, -122], [47, -122]]))
    assert list(page.sections()) == ["decision", "map", "cost", "capacity", "assumptions", "convergence"]
    assert "Build nothing now It is proven that no plan has a lower" in page.text("decision")
    assert "lack of coordinates: 0 sites and 2 customers" in page.text("map")
    assert not re.search(r"\b(nan|inf)\b", " ".join(f"{e.text} {e.attrib}" for e in page.root.iter()))


def test_names_stay_text(awkward_page):
    page = awkward_page
    assert page.root.findtext("head/title") == "</title><script>x</script>: capacity plan"
    assert [row[0] for row in page.rows("capacity")] == ["All sites", "=1+1", "</svg>"]
    assert [name.text for name in page.sections()["tree"].findall(".//th/small")] == [
        "#N/A",
        r"bell\x07\x00\u202e",
        "_x0041_ {{ 7 * 7 }}",
    ]
    assert page.rows("unmet")[0][0] == "<b>x</b>"
    labels = {text.text for text in page.root.findall(".//g[@class='labels']/text")}
    assert labels == {"</svg>", "=1+1", '"><i>&amp;', "<b>x</b>"}
    assert "i" not in {element.tag for element in page.root.iter()}
    data, _ = page.root.iter("script")
    assert "<" not in data.text
    assert [site[0] for site in json.loads(data.text)["map"]["sites"]] == ["</svg>", "=1+1"]
    assert "x" not in [bold.text for bold in page.root.iter("b")]


def test_the_page_refers_to_nothing_outside_itself(awkward_page):
    elements = list(awkward_page.root.iter())
    ids = [element.get("id") for element in elements if element.get("id")]
    links = {value for e in elements for key, value in e.attrib.items() if key.endswith(("href", "src"))}
    links |= set(re.findall(r"url\((.*?)\)", " ".join(f"{e.text} {e.attrib}" for e in elements)))
    assert len(ids) == len(set(ids))
    assert links
    assert links <= {f"#{name}" for name in ids}


@pytest.mark.slow
def test_a_large_plan_makes_a_small_page_that_says_what_it_leaves_out(planned, parse):
    rng, nodes, sites = np.random.default_rng(0), 3280, 70
    units = np.sort(rng.integers(1, 500, (nodes, sites)), axis=0)
    result = planned(
        units,
        parent=(np.arange(nodes) - 1) // 3,
        probability=np.r_[1, np.full(nodes - 1, 1 / 3)],
        demand=10 * units * rng.random(units.shape),
        cost=np.ones((sites, sites)),
        initial_units=0,
        shortage_cost=np.inf,
        **dict.fromkeys(("nodes", "facilities", "customers")),
        **{f"{kind}_coordinates": rng.uniform(20, 50, (sites, 2)) for kind in ("facility", "customer")},
    )
    page = parse(text := render_page(result, None, "plan.xlsx"))
    futures = page.root.findtext(".//script")
    assert len(text.encode()) - len(futures) < 500_000
    assert len(futures) < 1_000_000
    assert sum(int(row[1].split()[1]) for row in page.rows("orders")) == units[0].sum()
    assert "of the 2,187 futures" in page.text("map")
    assert "Left to plan.xlsx: 10 smaller sites." in page.text("capacity")
    assert "375 of 2,187 futures" in page.text("tree")
    assert "unmet" not in page.sections()


@pytest.mark.parametrize(
    ("gap", "shown"), [(0, "0%"), (1e-15, "0.0001%"), (9.8007e-5, "0.00981%"), (0.25, "25%"), (1, "100%")]
)
def test_a_gap_is_never_rounded_down(gap, shown):
    assert percent_at_most(gap) == shown


def test_amounts():
    assert list(map(amount, (-0.0, 0.012345678, 999.99, 1234567.8))) == ["0", "0.0123", "1,000", "1.23M"]
    assert list(map(brief, (9984, 12345, 999_600, 4.56e9))) == ["9,980", "12.3k", "1M", "4.56B"]


def test_the_room_to_save_is_rounded_up():
    result = solve(generate_grid(stages=2))
    assert room_to_save(replace(result, lower_bound=result.objective - 1231)) == 1240
    assert room_to_save(replace(result, lower_bound=result.objective)) == 0
