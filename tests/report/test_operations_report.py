"""The log, the summary and the report with periods, products, hubs, prices and limits on flows."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from operations import OPERATIONS, random_operations

import msplan
from msplan import Instance, Result, Status
from msplan.cli.main import main
from msplan.problem.completion import schedule_from_units
from msplan.problem.performance import accounts, service_by_stage
from msplan.problem.plan import Flows, end_shape, price_plan
from msplan.problem.result import Step
from msplan.report.figures import cost_parts
from msplan.report.page import render_page
from msplan.runtime.log import BriefLog, Log, describe

SCENARIOS = Path(__file__).parents[2] / "scenarios"
SHOP = {
    "parent": [-1, 0, 0],
    "probability": [1, 0.5, 0.5],
    "nodes": ["now", "low", "high"],
    "facilities": ["Mill", "Depot"],
    "customers": ["Town"],
    "periods": ["calm", "<b>rush</b>"],
    "products": ["=1+1"],
    "duration": [3, 1],
    "demand": np.array([[10, 20], [0, 0], [10, 40]]).reshape(3, 2, 1, 1),
    "cost": [[np.inf], [1]],
    "supply": [{"facility": "Mill", "site": "Depot", "cost": 2}],
    "maintenance_cost": 50,
    "unit_capacity": 20,
    "initial_units": 1,
    "operating_cost": [1, 0],
    "price": 10,
    "shortage_cost": 5,
    "facility_coordinates": [[47, -122], [46, -120]],
    "customer_coordinates": [[47.5, -121]],
    "currency": "$",
}


def shop(**changes):
    """One unit at the mill and one at the depot pass on up to 20 in each period.

    "now" and "high" each serve 50, earn 500 and pay 300. "low" has no demand and pays 100. "high" lacks 20 of its 70.
    """
    instance = Instance.from_arrays(**SHOP | changes)
    served = np.minimum(instance.needs[:, :, 0, 0], 20)
    node, period = np.nonzero(served)
    legs = [
        Flows(node, 0 * node + i, np.ravel_multi_index((period, 0, to), end_shape(instance)), served[node, period])
        for i, to in ((0, 2), (1, 0))
    ]
    plan = price_plan(instance, schedule_from_units(instance, np.ones((3, 2))), Flows.join(legs))
    steps = (Step(0.5, 1, plan.objective - 90, plan.objective),)
    return Result(instance, "multistage", "direct", Status.OPTIMAL, plan, plan.objective - 2, 1.0, 1, steps)


def sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def test_the_summary_keeps_penalties_apart_from_money():
    lines = [" ".join(line.split()) for line in shop().summary().splitlines()]
    assert lines[1:12] == [
        "Risk-adjusted profit $200.00 (expected profit only)",
        "Upper bound $202.00 (gap 1.0000%)",
        "Expected revenue $750.00",
        "Expected costs $500.00",
        "Expected profit $250.00",
        "Shortage penalties $50 expected (not paid, so only the risk-adjusted profit counts them)",
        "",
        "Service by stage:",
        "served at worst at node busiest period served then capacity used then",
        "stage 1 100% 100% <b>rush</b> 100% 100%",
        "stage 2 71.4% 71.4% high <b>rush</b> 50% 50%",
    ]
    assert "Order nothing now. The first stage costs $300.00. The revenue is $500.00." in lines
    assert "Expected cost       $550.00 ($500.00 paid, and $50 of shortage penalties)" in shop(price=0).summary()


def test_the_log_names_the_operations_and_speaks_of_profit():
    instance, lines = shop(demand_unit="kW").instance, []
    assert describe(instance)[1:5] == [
        "Network   2 facilities, 1 customer, 1 route, 1 supply route",
        "Periods   calm and <b>rush</b>",
        "Products  =1+1",
        "Hubs      Depot",
    ]
    for log in (Log(lines.append), BriefLog(lines.append)):
        log.introduce(instance)
        log.row(Step(9.0, 1, -202.0, 0.0))
    assert "Demand    50 kW x duration now, from 0 to 70 at the last stage" in lines
    assert [" ".join(line.split()) for line in lines[-3:]] == [
        "seconds iteration upper bound plan profit gap",
        "9.00 1 202.00 0.00 >10,000%",
        "after 9 s: upper bound 202.00, plan profit 0.00, gap >10,000%",
    ]


def test_the_page_and_the_workbook(tmp_path, parse):
    limits = [
        {"limit": "promise", "of": "served_share", "min": 5 / 7},
        {"limit": "credits", "of": "served", "times": "soot", "min": -80, "max": 10},
    ]
    html, workbook = msplan.write_report(shop(limits=limits, columns={"soot": [-1, 0]}), tmp_path)
    page, book = parse(html.read_text(encoding="utf-8")), sheets(workbook)
    assert "raise the risk-adjusted profit by more than 1%" in page.text("decision")
    assert "Expected profit$250 Of all 2 stages: revenue of $750 less costs of $500" in page.text("decision")
    assert [row[:2] for row in page.rows("profit")] == [
        ["Revenue", "$750"], ["Maintenance", "$200"], ["Operating", "$75"], ["Transport", "$225"],
        ["Costs", "$500"], ["Profit", "$250"],
    ]  # fmt: skip
    assert "between $100 and $400" in page.text("profit")
    assert page.rows("spend")[1][:4] == ["Stage 2", "$200 $100 to $300", "", "$250 $0 to $500"]
    assert page.rows("service")[1] == ["Stage 2", "71.4%", "71.4% high in stage 2", "<b>rush</b>", "50%", "50%"]
    assert page.rows("limits") == [["promise is within 0.5% of its min", "stage 2", "25%"]]
    assert page.rows("usage")[0][-1] == "with a chance of 50% in stage 2"
    assert page.rows("usage")[1] == [
        "credits",
        "amount sent times soot",
        "every stage",
        "-80 to 10",
        "-50 to 0",
        "10",
        "low in stage 2",
        "",
    ]
    first_map = page.sections()["map"].find(".//svg")
    assert [page.text(plant) for plant in first_map.iter("rect")] == ["Mill: units 1"]
    assert [len(first_map.find(f"g[@class='{kind}']")) for kind in ("supplies", "flows")] == [1, 1]
    assert book["Supplies"][2] == ("now", 1, "Mill", "Depot", 20, "<b>rush</b>", "=1+1")
    assert book["Service"][2] == (2, pytest.approx(5 / 7), pytest.approx(5 / 7), "high", "<b>rush</b>", 0.5, 0.5)
    summary = dict(book["Summary"])
    assert [summary[key] for key in ("Upper bound", "Expected profit", "Shortage penalties, not paid")] == [
        202,
        250,
        50,
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"maintenance_cost": 100}, "can raise the risk-adjusted profit by more than $2."),
        ({"maintenance_cost": 500}, "Expected profit-$1,550"),
        ({"demand": np.zeros((3, 2, 1, 1)), "maintenance_cost": 0}, "The profit is $0 in every future."),
        ({"demand": np.full((3, 2, 1, 1), 10)}, "The profit is $280 in every future."),
    ],
)
def test_a_loss_no_profit_and_a_certain_one(parse, undrawn, changes, words):
    result = shop(limits=[{"limit": "promise", "of": "served_share", "min": 0.5}], **changes)
    page = parse(render_page(result, None, "plan.xlsx"))
    text = page.text(page.root.find(".//main")) + result.summary()
    assert words in text
    assert not re.search(r"\b(nan|inf)\b|-\$0\b|\de\+", text)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_the_parts_of_any_plan_add_up(tmp_path, parse, seed):
    instance = random_operations(seed, None if seed % 3 else OPERATIONS)
    try:
        result = msplan.solve(instance, gap=0.05)
    except msplan.InfeasibleError:
        optional = np.minimum(instance.shortage_cost, 9)
        result = msplan.solve(replace(instance, limits=(), shortage_cost=optional, min_served=[0]), gap=0.05)
    books, priced = accounts(result.instance, result.plan), instance.uses("price")
    assert sum(cost_parts(result).values()) == pytest.approx(books.costs, abs=1e-6)
    assert books.costs + books.penalties - books.revenue == pytest.approx(result.expected_cost, abs=1e-6)
    assert not any(row.worst > row.served + 1e-9 for row in service_by_stage(result.instance, result.plan))
    page = parse(msplan.write_report(result, tmp_path)[0].read_text(encoding="utf-8"))
    assert ("profit" in page.sections()) == priced
    assert not re.search(r"\b(nan|inf)\b", page.text(page.root.find(".//main")) + result.summary())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "opened", "then", "section"),
    [
        ("fast-charging", "Open Loveland, Fountain and Silverthorne.", "nothing", "profit"),
        ("retail-network", "Open Lleida dairy, Antequera and Santarém.", "close Sagunto; remove", "cost"),
    ],
)
def test_the_examples_solve_and_report(tmp_path, parse, check_plan, name, opened, then, section):
    folder, out = str(SCENARIOS / name), str(tmp_path)
    for words in (["check", folder], ["solve", folder, "--out", out], ["report", folder, out, "--out", out]):
        assert main(words) == 0
    check_plan(folder, out)
    page = parse((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert opened in page.text("decision")
    lowest, *others = (row[2] for row in page.rows("triggers"))
    assert lowest.startswith(then)
    assert "close" not in " ".join([page.text("decision").lower(), *others])
    assert "The solve reached the gap asked for." in page.text("convergence")
    assert {"service", "map", section} <= set(page.sections())
