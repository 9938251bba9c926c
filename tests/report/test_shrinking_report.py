"""The log, the summary, the triggers and the report with a calendar, removals, closings and the limits of format 3."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from shrinking import SHRINKING, random_shrinking

import msplan
from msplan import Instance, Result, Status
from msplan.problem.completion import schedule_from_orders
from msplan.problem.performance import accounts
from msplan.problem.plan import Flows, price_plan
from msplan.problem.result import Step
from msplan.report import plots
from msplan.report.cases import cases_from
from msplan.report.figures import cost_parts, shortages
from msplan.report.page import render_page
from msplan.report.words import headline
from msplan.runtime.log import describe

ROOT = Path(__file__).parents[2]
DEPOTS = {
    "parent": [-1, 0, 0],
    "probability": [1, 0.75, 0.25],
    "nodes": ["now", "high", "low"],
    "facilities": ["<b>Old", "Hill", "New"],
    "demand": [[20], [40], [10]],
    "cost": [[1], [1], [1]],
    "maintenance_cost": 10,
    "unit_capacity": 10,
    "build_cost": 1000,
    "initial_units": [2, 2, 0],
    "lead_time": [0, 0, 2],
    "lifetime": [np.inf, np.inf, 4],
    "opening_cost": [0, 0, 300],
    "fixed_cost": [100, 40, 0],
    "removal_cost": [-60, 30, np.inf],
    "closing_cost": [500, 200, np.inf],
    "shortage_cost": 7,
    "stage_years": [2030, 2032],
    "discount_rate": 1,
    "meant": ["discount_rate"],
    "salvage": "annuity",
    "currency": "$",
    "facility_coordinates": [[47, -122], [46, -120], [45, -121]],
}
CHOICES = {
    "ordered": [[0, 0, 1], [0, 0, 0], [0, 0, 0]],
    "removed": [[2, 0, 0], [0, 0, 0], [0, 2, 0]],
    "open": [[0, 1, 1], [0, 1, 1], [0, 0, 1]],
}
KEEPING = {"ordered": np.zeros((3, 3)), "removed": np.zeros((3, 3)), "open": [[1, 1, 0]] * 3}


def depots(choices=CHOICES, **changes):
    """Old closes now, and Hill if demand is low. New's unit serves from 2032, and "high" then lacks 10 a year.

    1 a year is worth 1.5 in the first stage and 0.375 in the second. The unit pays 1.5 / 1.875 of its price,
    and the opening 1.875 / 2.
    """
    instance = Instance.from_arrays(**DEPOTS | changes)
    schedule = schedule_from_orders(
        instance, *(np.array(choices[key], float) for key in ("ordered", "open", "removed"))
    )
    served = np.diff(np.minimum(10 * schedule.units.cumsum(1), instance.demand), prepend=0)
    node, facility = np.nonzero(served)
    plan = price_plan(instance, schedule, Flows(node, facility, 0 * node, served[node, facility]))
    return Result(instance, "multistage", "direct", Status.OPTIMAL, plan, plan.objective, 1.0)


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


@pytest.fixture(scope="module")
def written(tmp_path_factory, parse):
    html, workbook = msplan.write_report(depots(), tmp_path_factory.mktemp("report"))
    return parse(html.read_text(encoding="utf-8")), sheets(workbook)


def test_the_parts_count_each_year_and_add_up():
    result = depots()
    once = {"Building": 800, "Opening sites": 281.25, "Removal": 3.75, "Resale": -120, "Closing": 512.5}
    yearly = {"Maintenance": 39.375, "Fixed costs of sites": 71.25, "Transport": 39.375}
    assert cost_parts(result) == pytest.approx(once | yearly)
    assert sum(cost_parts(result).values()) == pytest.approx(result.expected_cost - 19.6875)
    assert shortages(result)[0][1:] == pytest.approx((0.75, 15, 20, 15 / 105))


def test_revenue_and_penalties_count_each_year(tmp_path, undrawn):
    result = depots(price=100)
    costs = sum(cost_parts(result).values())
    assert accounts(result.instance, result.plan) == pytest.approx((3937.5, costs, 19.6875, 3937.5 - costs))
    assert "The revenue is $2,000.00 a year." in result.summary()
    summary = dict(sheets(msplan.write_report(result, tmp_path)[1])["Summary"])
    assert summary["First-stage profit, after salvage"] == pytest.approx(1.5 * (2000 - 80) - 800 - 281.25 - 500 + 120)


def test_the_summary_says_what_to_close_and_remove():
    assert lines(depots().summary())[3:] == [
        "Expected cost $1,647.19",
        "of which removal $3.75",
        "of which resale -$120.00",
        "of which closing $512.50",
        "",
        "Order now: 1 unit at 1 facility. The spend is $1,300.00, and running costs add $80 a year.",
        "1 New, in service from 2032",
        "Open now: New.",
        "Close now: <b>Old. Closing costs $500.00.",
        "Remove now: 2 units at 1 facility. The resale brings $120.00.",
        "2 <b>Old",
        "",
        "In 2032, act by the demand that comes:",
        "total demand chance branch action",
        "up to 25 25% low close Hill; remove 2 units at Hill",
        "over 25 75% high nothing",
        "",
        "Later closings:",
        "Hill closes with a chance of 25% in 2032.",
    ]


def test_the_triggers_have_rows_for_removals_and_sites():
    table = depots().triggers
    assert list(table)[3:] == ["facility", "ordered", "removed", "site", "opened", "closed"]
    assert table.fillna("").to_numpy().tolist() == [
        [0, 25, 0.25, "Hill", 0, 2, "", 0, 0],
        [0, 25, 0.25, "", 0, 0, "Hill", 0, 1],
        [25, np.inf, 0.75, "", 0, 0, "", 0, 0],
    ]


def test_the_log_states_the_calendar():
    log = "\n".join(describe(depots().instance))
    assert "Calendar  stages start in 2030 and 2032, and the plan runs to the end of 2033" in log
    assert "20 now, from 10 to 40 in 2032" in log
    assert "lifetimes in years, 3 sites, discounting at 100% a year, salvage, removals, closings" in log


def test_the_page_says_what_to_close_and_remove(written):
    page, _ = written
    assert page.root.findtext(".//h1") == "Order 1 unit at 1 site, close 1 site and remove 2 units now"
    assert "Open New. Close <b>Old." in page.text("decision")
    assert "To spend now$1,680 The resale brings $120. Closing costs $500." in page.text("decision")
    assert page.rows("orders") == [
        ["New", "Order 1 unit for 2032", "$1,000"],
        ["New", "Open", "$300"],
        ["<b>Old", "Close", "$500"],
        ["<b>Old", "Remove 2 units", "-$120"],
    ]
    assert page.rows("spend")[0] == ["2030 (now)", "$1,300", "", "$0", "-$120", "$500", "$80", "1", "2"]
    assert page.rows("triggers")[0][2:] == ["close Hill; remove 2 units at Hill", "$0", "$60", "$0", "$200"]
    assert ["Removed, in all", "2", "0.5 0\u20132"] in page.rows("capacity")
    assert ["<b>Old", "0", "0"] in page.rows("capacity")
    assert "<b>Old closes now. Hill closes with a chance of 25% in 2032." in page.text("sites")
    assert page.rows("sites")[-1] == ["<b>Old", "$0", "$100", "$500", "closed", "closed"]
    assert page.rows("tree")[-1][4:-1] == ["0", "1", "0", "2", "1", "", "Hill"]
    assert "a site closes" in page.text("tree")
    assert ["Resale", "-$120", ""] in page.rows("cost")
    assert "Stages start in 2030 and 2032" in page.text("assumptions")
    assert "at 100% a year. Salvage is an annuity" in page.text("assumptions")


def test_the_map_marks_closed_sites_and_removals(written):
    now, later = (written[0].sections()[key].find(".//svg") for key in ("map", "later"))
    assert [len(layer.findall("g[@class='shrunk']/path")) for layer in (now, later)] == [1, 2]
    assert {"<b>Old (closed)", "Hill (25% chance closed)", "New"} == {
        label.text for label in later.find("g[@class='labels']")
    }
    assert "Hill: units 1.5, 0.5 removed, 25% chance closed" in [title.text for title in later.iter("title")]


def test_the_workbook_says_what_to_close_and_remove(written):
    _, book = written
    summary = dict(book["Summary"])
    assert book["Remove now"][1:] == [("<b>Old", 2, 2, 0, -120)]
    assert book["Build now"][1][-1] == 2
    assert book["Next stage"][2][-3:] == ("Hill", 0, 1)
    keys = "Close now", "First-stage resale", "First-stage closing", "Discount rate for a year", "Stage 2"
    assert [summary[key] for key in keys] == ["<b>Old", -120, 500, 1, "2032"]
    parts = [value for label, value in summary.items() if label.startswith("Expected cost:")]
    assert sum(parts) == pytest.approx(summary["Expected cost"])


@pytest.mark.parametrize(
    ("is_open", "now", "then"),
    [
        ([[1, 1, 0]] * 3, "Change nothing now", "In 2032, whatever the demand, change nothing."),
        ([[1, 1, 1]] * 3, "Open 1 site now", "Open now: New."),
        ([[1, 1, 0], [1, 1, 1], [1, 1, 1]], "Change nothing now", "In 2032, whatever the demand, open New."),
        ([[1, 1, 0], [1, 1, 1], [1, 1, 0]], "Change nothing now", "over 25 75% high open New"),
    ],
)
def test_a_site_may_open_without_an_order(is_open, now, then):
    result = depots(KEEPING | {"open": is_open}, opening_cost=0, limits=[{"limit": "few", "of": "open", "max": 3}])
    assert headline(result) == now
    assert then in lines(result.summary())


def test_limits_have_their_own_words_and_units(tmp_path, parse, undrawn):
    limits = [
        {"limit": "margin", "of": "reserve", "min": -0.25},
        {"limit": "few", "of": "open", "max": 2},
        {"limit": "slowly", "of": "opened", "since": 2, "max": 3},
        {"limit": "grant", "of": "spend", "since": 1, "max": 5000},
        {"limit": "Hill with New", "of": "open", "times": "needs", "max": 0},
    ]
    result = depots(limits=limits, columns={"needs": [np.nan, 1.5, -1.5]}, demand=[[20], [40], [0]])
    html, workbook = msplan.write_report(result, tmp_path)
    page = parse(html.read_text(encoding="utf-8"))
    assert {row[0]: row[1:6] for row in page.rows("usage")} == {
        "margin": ["reserve margin", "every stage", "at least -25%", "-25% to 0%", "none"],
        "few": ["sites open", "every stage", "at most 2", "1 to 2", "none"],
        "slowly": ["sites opened, summed since 2032", "from 2032 on", "at most 3", "0", "3"],
        "grant": ["spend, summed since 2030", "from 2030 on", "at most $5,000", "$1,300", "$3,700"],
        "Hill with New": ["sites open times needs", "every stage", "at most 0", "-1.5 to 0", "none"],
    }
    assert [row[-1] for row in page.rows("usage")[:3]] == ["in 2030, and with a chance of 75% in 2032"] * 3
    assert [row[0] for row in page.rows("limits")] == [
        "margin leaves no room for one unit fewer",
        "few leaves no room for one site more",
        "Hill with New leaves less room below its max than one site can count for",
    ]
    margin = openpyxl.load_workbook(workbook)["Limits"]["E2"]
    assert (margin.value, margin.number_format[-1]) == (-0.25, "%")


def test_a_resale_may_outweigh_all_costs(parse, undrawn):
    result = depots(removal_cost=[-5000, 30, np.inf], max_units=2)
    page = parse(render_page(result, None, "plan.xlsx"))
    assert "To receive now$8,200" in page.text("decision")
    assert sum(float(row[2].rstrip("%") or 0) for row in page.rows("cost")) == pytest.approx(100, abs=0.2)
    assert not re.search(r"\b(nan|inf|None)\b", page.text(page.root.find(".//main")) + result.summary())


def test_cases_of_a_base_that_closes_otherwise_are_refused(tmp_path):
    base, other = depots(), depots(CHOICES | {"open": [[1, 1, 1], [1, 1, 1], [1, 0, 1]]})
    cases = msplan.what_if(base, "demand*1.1")
    cases.write(tmp_path)
    for given in (cases, tmp_path):
        assert len(cases_from(given, cases.results["base"])) == 2
        with pytest.raises(msplan.InputError, match="another plan"):
            cases_from(given, other)


@pytest.mark.slow
def test_the_parts_of_any_plan_add_up(tmp_path, parse, check_plan):
    results = []
    for seed in range(30):
        with suppress(msplan.InfeasibleError):
            results.append(
                msplan.solve(random_shrinking(seed, None if seed % 3 else SHRINKING), "multistage", gap=0.05)
            )
    assert len(results) >= 15
    for k, result in enumerate(results):
        whole = accounts(result.instance, result.plan).costs
        assert sum(cost_parts(result).values()) == pytest.approx(whole, abs=1e-6)
        page = parse(msplan.write_report(result, tmp_path)[0].read_text(encoding="utf-8"))
        assert not re.search(r"\b(nan|inf)\b", page.text(page.root.find(".//main")) + result.summary())
        msplan.write_instance(result.instance, tmp_path / f"instance {k}")
        msplan.write_result(result, tmp_path / "plan")
        check_plan(tmp_path / f"instance {k}", tmp_path / "plan")


def recipe(heading):
    """The first block of cells under a heading of the recipes."""
    text = (ROOT / "docs/guides/recipes.md").read_text(encoding="utf-8")
    return re.search(rf"^## {heading}\n.*?^```\w+\n(.*?)^```", text, re.M | re.S)[1]


@pytest.mark.parametrize(
    ("heading", "file", "said"),
    [
        ("Calendar years", "settings.toml", "In 2026, whatever the demand, order nothing."),
        ("Closing sites, early retirement and resale", "facilities.csv", "North closes in stage 2."),
        ("One grant over several years", "limits.csv", "The spend is 2,000.00"),
        ("A reserve margin", "limits.csv", "Order now: 4 units at 2 facilities."),
        ("At most so many sites", "limits.csv", "Open now: South."),
        ("A only with B", "limits.csv", "Open now: North and South."),
    ],
)
def test_the_recipes_do_what_they_say(tmp_path, heading, file, said):
    """Without a recipe, the plan orders 2 units at North, which is cheaper but holds no more, and 1 at South."""
    files = {
        "settings.toml": "format = 3\nrisk_weight = 0\nconfidence = 0.9\n",
        "tree.csv": "node,parent,probability\na,,1\nb,a,1\nc,b,1\nd,c,1\n",
        "demand.csv": f"node,Town\na,{200 if heading.startswith('A only') else 300}\nb,50\nc,50\nd,50\n",
        "customers.csv": "customer,shortage_cost\nTown,50\n",
        "costs.csv": "facility,customer,cost\nNorth,Town,1\nSouth,Town,1\n",
        "facilities.csv": "facility,maintenance_cost,unit_capacity,build_cost,max_units,needs\n"
        "North,10,100,1000,2,1\nSouth,10,100,1100,,-1\n",
    }
    files[file] = (files[file] if file == "settings.toml" else "") + recipe(heading)
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert said in msplan.solve(msplan.read_instance(tmp_path), gap=0).summary()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bound", [-1e9, 5.0])
def test_a_gap_that_stays_beyond_the_axis_is_drawn_without_a_warning(bound):
    steps = [Step(seconds, 0, bound, 5.0) for seconds in (0.1, 0.2)]
    assert plots.chart("gaps", plots.gaps, steps)
