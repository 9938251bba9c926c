"""What orders, lives, removals and reserves mean by default, on instances small enough to work out."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import msplan
from msplan.cli.main import main
from msplan.report.rules import usages

CASES = Path(__file__).parents[1] / "cases" / "defaults"
OPTIMA = {
    "no-salvage": 288_750,
    "lasts-for-ever": 474.85,
    "stagewise-risk": 6180.62,
    "life-in-long-stage": 120,
    "retires-in-long-stage": 20_000,
    "early-retirement": 500,
    "scrapped-early": 400,
    "lease-break": 560,
    "reserve-at-night": 120,
}


def path(*demand, **data):
    tree = {"parent": np.arange(len(demand)) - 1, "probability": [1] * len(demand), "demand": np.c_[demand,]}
    return msplan.Instance.from_arrays(**tree | {"maintenance_cost": 10, "unit_capacity": 1, "cost": [[0]]} | data)


def rows(result):
    return result.removals.fillna(0).drop(columns="facility").to_numpy().tolist()


@pytest.mark.parametrize("name", OPTIMA)
def test_the_known_optimum(name, tmp_path):
    instance, optimum = msplan.read_instance(CASES / name), pytest.approx(OPTIMA[name], abs=0.006)
    result = msplan.solve(instance)
    assert (result.status, result.objective) == ("optimal", optimum)
    for quiet in ([], ["--quiet"]):
        assert main(["solve", str(CASES / name), "--out", str(tmp_path), *quiet]) == 0
        assert json.loads((tmp_path / "summary.json").read_text())["objective"] == optimum
    assert msplan.read_result(tmp_path, instance).removals.equals(result.removals)
    assert msplan.evaluate(instance, result.capacity).objective == optimum


@pytest.mark.parametrize("name", OPTIMA)
def test_the_independent_checker_accepts_it(name, tmp_path, check_plan):
    msplan.solve(msplan.read_instance(CASES / name), out=tmp_path)
    check_plan(CASES / name, tmp_path)


def test_a_short_lead_time_in_a_long_stage_is_refused_with_the_stage_to_add(tmp_path, capsys):
    folder = CASES / "lead-time-in-long-stage"
    with pytest.raises(msplan.InputError, match="stage that starts in 2031"):
        msplan.solve(msplan.read_instance(folder))
    for quiet in ([], ["--quiet"]):
        assert main(["solve", str(folder), "--out", str(tmp_path), *quiet]) == 2
        assert "stage that starts in 2031" in capsys.readouterr().err


def test_advancing_to_a_tree_in_which_no_order_can_arrive_is_refused(tmp_path, capsys):
    folder = CASES / "advance-to-the-end"
    result = msplan.solve(msplan.read_instance(folder), out=tmp_path / "plan")
    with pytest.raises(msplan.InputError, match="must be extended"):
        msplan.advance(result, "s2")
    words = ["advance", str(folder), str(tmp_path / "plan"), "--to", "s2", "--out", str(tmp_path / "next")]
    for quiet in ([], ["--quiet"]):
        assert main([*words, *quiet]) == 2
        assert "must be extended" in capsys.readouterr().err
    assert not (tmp_path / "next").exists()


def test_the_defaults_follow_from_what_is_paid_once():
    plain, bought, wearing = path(1, 1), path(1, 1, build_cost=5), path(1, 1, build_cost=5, lifetime=4)
    assert [each.risk_measure for each in (plain, bought, path(1, removal_cost=-1, max_units=1))] == [
        "stagewise", "nested", "nested",
    ]  # fmt: skip
    assert [each.salvage for each in (plain, bought, wearing, path(1, lifetime=4))] == [False, False, True, False]
    found = msplan.what_if(wearing, "build_cost=0;lifetime=inf").results
    assert {(each.instance.salvage, each.instance.risk_measure) for each in found.values()} == {(True, "nested")}


def test_salvage_without_discounting_is_refused_beside_units_that_last():
    data = {"cost": [[0], [0]], "build_cost": 5, "lifetime": [4, np.inf]}
    with pytest.raises(msplan.InputError, match="set salvage = false"):
        msplan.solve(path(1, 1, **data))
    assert msplan.solve(path(1, 1, **data, salvage=False)).objective == 25


def test_a_reserve_beside_hubs_needs_a_where():
    data = {"cost": [[np.inf], [0]], "supply": [{"facility": 0, "site": 1, "cost": 0}]}
    margin = {"limit": "margin", "of": "reserve", "min": 0.5}
    with pytest.raises(msplan.InputError, match="reserve without a where"):
        msplan.solve(path(2, **data, limits=[margin]))
    result = msplan.solve(path(2, **data, limits=[margin | {"where": "facility1"}]))
    assert result.plan.units.tolist() == [[3, 2]]


def test_a_reserve_leaves_aside_the_outage_of_a_single_node():
    tree = {"parent": [-1, 0, 0], "probability": [1, 0.9, 0.1], "demand": [[2]] * 3, "shortage_cost": 0}
    instance = path(0, **tree, availability=[[[0.5]], [[0.5]], [[0]]], limits=[("margin", "reserve", "", None, 0)])
    assert msplan.solve(instance).plan.units.ravel().tolist() == [4, 4, 4]


def test_a_promise_to_a_group_counts_only_its_customers():
    data = {"demand": [[2, 5]], "cost": [[1, 0]], "shortage_cost": 0, "customer_group": ["north", ""]}
    instance = path(0, **data, limits=[{"limit": "promise", "of": "served_share", "where": "north", "min": 0.5}])
    assert msplan.solve(instance).flows[["customer", "amount"]].to_numpy().tolist() == [["customer1", 1]]


def test_the_plan_removes_whichever_vintage_pays():
    existing = [{"facility": 0, "units": 1, "last_stage": 2}, {"facility": 0, "units": 1}]
    data = {"existing": existing, "removal_cost": 1, "build_cost": 100}
    for_good, for_a_while = (msplan.solve(path(*demand, **data)) for demand in ((1, 0, 0), (1, 1, 1)))
    assert rows(for_a_while) == [["node1", 0, 2, 1]]
    assert for_good.objective == 10 + 1 + 1
    young = msplan.solve(path(1, 1, 0, **data))
    assert (rows(young), young.capacity.retired.tolist()) == ([["node1", 0, 3, 1]], [0, 0, 1])
    assert msplan.evaluate(young.instance, young.capacity).objective == young.objective == 21
    today = young.capacity.query("stage == 1")[["facility", "ordered", "removed"]]
    assert msplan.evaluate(young.instance, today).objective == 21


def test_advance_carries_what_a_removal_and_a_closing_would_bring_due(tmp_path):
    data = {"build_cost": 30, "lifetime": 20, "removal_cost": 0, "discount_rate": 0.1, "max_units": 2}
    instance = path(1, 1, 0, 0, 0, 0, **data, opening_cost=8, fixed_cost=9, closing_cost=0)
    whole = msplan.solve(instance, gap=0)
    assert rows(whole) == [["node3", 1, 6, 1]]
    assert whole.objective == pytest.approx(30 + 8 + 19 + 19 / 1.1)
    msplan.write_instance(msplan.advance(whole, "node2"), tmp_path)
    later = msplan.solve(msplan.read_instance(tmp_path), gap=0)
    assert whole.plan.node_cost[0] + later.objective / 1.1 == pytest.approx(whole.objective)


def test_only_a_resale_above_the_whole_price_needs_max_units():
    data = {"build_cost": 100, "lifetime": 50, "maintenance_cost": 0}
    assert msplan.solve(path(0, 0, 0, **data, removal_cost=-99)).objective == 0
    with pytest.raises(msplan.InputError, match="buy and sell for ever"):
        path(0, 0, 0, **data, removal_cost=-101)


def test_owned_units_that_owe_least_go_first_and_read_back_alike(tmp_path):
    existing = [{"facility": 0, "units": 1, "due": due} for due in (3, 0, 1)]
    instance = path(2, 1, existing=existing, removal_cost=0)
    result = msplan.solve(instance, out=tmp_path)
    assert result.objective == msplan.read_result(tmp_path, instance).objective == 20 + 10 + 1
    with pytest.raises(msplan.InputError, match="other data"):
        msplan.read_result(tmp_path, replace(instance, existing=instance.existing[:2]))


def test_the_plan_for_mean_demand_removes_units_whose_prices_differ_by_node():
    tree = {"parent": [-1, 0, 0, 1, 2], "probability": [1, 0.5, 0.5, 1, 1], "demand": [[1], [2], [2], [0], [0]]}
    prices = {"build_cost": [[np.nan], [4], [6], [np.nan], [np.nan]]}
    instance = path(0, **tree, build_cost=5, by_node=prices, removal_cost=0, salvage=True, discount_rate=0.25)
    value = msplan.value_of_multistage(instance)
    assert value.mean_demand.objective == pytest.approx(msplan.solve(instance).objective)


def test_advance_does_not_answer_a_doubt_for_the_user(tmp_path):
    instance = path(1, 1, 1, discount_rate=5)
    solved = msplan.solve(replace(instance, meant=("discount_rate",)), out=tmp_path)
    assert msplan.solve(msplan.advance(solved, "node2")).status == "optimal"
    later = msplan.advance(msplan.read_result(tmp_path, instance), "node2")
    with pytest.raises(msplan.InputError, match="discount_rate"):
        msplan.solve(later)


def test_the_room_below_a_reserves_max_is_that_of_the_busiest_period():
    periods = {"periods": ["day", "night"], "demand": [[[[4]], [[2]]]], "availability": [[[1], [0.25]]]}
    result = msplan.solve(path(0, **periods, limits=[("margin", "reserve", "", None, -0.1, 1.0)], initial_units=8))
    (usage,) = usages(result)
    assert (usage.low, usage.high, usage.room) == (0, 1, 0)


@pytest.mark.parametrize("case", ["demand=1", "demand=1;lifetime=2"])
def test_a_regret_keeps_the_very_units_that_the_base_removes(case):
    existing = [{"facility": 0, "units": 1, "last_stage": 2}, {"facility": 0, "units": 1}]
    base = msplan.solve(path(1, 1, 0, existing=existing, removal_cost=1, build_cost=100))
    answers = msplan.what_if(base, case)
    assert answers.cases.regret[1] == pytest.approx(100)
    assert "remove other units at facility1" in answers.summary()
