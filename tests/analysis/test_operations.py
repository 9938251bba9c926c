"""what-if, value, simulate, advance and compare with periods, products, hubs, prices and promises."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from operations import random_operations

import msplan
from msplan.analysis.whatif.cases import parse_cases
from msplan.analysis.whatif.edits import edited
from msplan.cli.main import main
from msplan.problem.levels import levels
from msplan.problem.rules import Limit
from msplan.problem.tree import build_tree

CASES = Path(__file__).parents[1] / "cases"
SEEDS = [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 8))]


def exactly(instance, model="multistage"):
    return msplan.solve(instance, model, method="ef", gap=0)


def solved(seed, **changes):
    """The first feasible instance from this seed on."""
    for each in range(1000 * seed, 1000 * seed + 50):
        try:
            return exactly(replace(random_operations(each), **changes))
        except msplan.InfeasibleError:
            continue
    raise AssertionError("no instance is feasible")


def shop(**changes):
    """A plant supplies a depot, which serves a town with two products by day and by night."""
    data = {
        "nodes": ["now", "low", "high"], "parent": [-1, 0, 0], "probability": [1, 0.5, 0.5],
        "facilities": ["plant", "depot"], "customers": ["St. Ives"], "cost": [[np.inf], [1]],
        "periods": ["day", "night"], "duration": [2, 1], "demand_factor": [[[1]], [[0.5]]],
        "products": ["tea", "ice"], "load": [1, 2], "demand": [[[4], [2]], [[4], [2]], [[8], [6]]],
        "supply": [{"facility": "plant", "site": "depot", "cost": 2}], "unit_capacity": 10, "maintenance_cost": 1,
        "price": 10, "shortage_cost": 0,
    }  # fmt: skip
    return msplan.Instance.from_arrays(**data | changes)


def charger(**changes):
    """Nothing pays, so only the promise makes it order. Units take a stage to arrive."""
    data = {
        "parent": [-1, 0, 1], "probability": [1, 1, 1], "demand": [[10], [10], [10]], "cost": [[0]],
        "unit_capacity": 1, "maintenance_cost": 1, "initial_units": 9, "lead_time": 1, "shortage_cost": 0,
        "limits": [Limit("promise", "served_share", min=0.9)],
    }  # fmt: skip
    return msplan.Instance.from_arrays(**data | changes)


def edit(instance, case):
    return edited(instance, *parse_cases([case]).values())


def test_less_demand_is_a_loss_where_there_are_prices(tmp_path, capsys):
    assert main(["what-if", str(CASES / "profit"), "demand*0.8", "--out", str(tmp_path)]) == 0
    base, case = json.loads((tmp_path / "cases.json").read_text())["cases"]
    assert base["objective"] < case["objective"] < 0 < case["difference"]
    lines = capsys.readouterr().out.splitlines()
    assert any("risk-adjusted profit" in line for line in lines)
    _, profit, difference, *_ = next(line for line in lines if line.startswith("demand*0.8")).split()
    assert (float(profit), float(difference)) == pytest.approx((-case["objective"], -case["difference"]), rel=1e-2)


@pytest.mark.parametrize(
    ("case", "read", "expected"),
    [
        ("St. Ives.night.ice.price=3", lambda new: new.price[2], [10, 10, 10, 3]),
        ("night.depot.availability=0.5", lambda new: new.availability[0], [1, 1, 1, 0.5]),
        ("plant.operating_cost=4", lambda new: new.operating_cost[1], [4, 0, 4, 0]),
        ("tea.min_served=0.5", lambda new: new.min_served, [0.5, 0, 0.5, 0]),
        ("night.duration*3", lambda new: new.duration, [2, 3]),
        ("ice.load=5", lambda new: new.load, [1, 5]),
        ("tea.demand=6", lambda new: new.needs[0], [6, 2, 3, 1]),
        ("night.demand*2", lambda new: new.needs[0], [4, 2, 4, 2]),
        ("night.demand_factor=0.25", lambda new: new.needs[0], [4, 2, 1, 0.5]),
        ("ice.cost*3", lambda new: np.r_[new.routes.cost[0], new.supply.cost[0]], [1, 3, 2, 6]),
        ("depot.supply_cost*3", lambda new: np.r_[new.routes.cost[0], new.supply.cost[0]], [1, 1, 6, 6]),
    ],
)
def test_names_confine_an_edit(case, read, expected):
    assert read(edit(shop(), case)).ravel().tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("availability*1.1", "availability would be 1.1; it must be a number from 0 to 1"),
        ("tea.availability=0.5", '"tea" is no facility, site, group or period'),
        ("nigt.depot.availability=0.5", '"nigt" is no .*"night"'),
        ("day.night.price=1", "at most one period"),
        ("duration=0", "every period has the duration 0"),
        ("operating_cost*2", "no operating_cost to multiply"),
    ],
)
def test_a_bad_edit_says_why(case, cause):
    with pytest.raises(msplan.InputError, match=cause):
        edit(shop(), case)


def test_the_older_formats_hear_of_no_new_datum():
    with pytest.raises(msplan.InputError, match="A case can change") as error:
        edit(charger(limits=()), "xyz=1")
    assert not {"price,", "load,", "supply_cost,"} & set(str(error.value).split())


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_case_and_its_regret_agree_with_the_extensive_form(seed):
    base = solved(seed)
    found = msplan.what_if(base, "demand*0.8;price=4", gap=0).answers[1]
    case = replace(base.instance, demand=0.8 * base.instance.demand, price=4.0)
    assert found.objective == pytest.approx(exactly(case).objective, abs=1e-5)
    assert found.regret is None or found.regret >= 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_the_value_and_perfect_information_agree_with_the_extensive_form(seed):
    adapting = solved(seed)
    instance, tree, known = adapting.instance, adapting.instance.tree, 0
    value = msplan.value_of_multistage(instance, gap=0)
    try:
        saving = exactly(instance, "two-stage").objective - adapting.objective
    except msplan.InfeasibleError:
        saving = np.inf
    assert value.vms_low - 1e-5 <= saving <= value.vms_high + 1e-5
    line = build_tree("abc", np.arange(3) - 1, np.ones(3))[0]
    for path in tree.paths(np.arange(len(tree))[tree.leaves]):
        data = {name: values[path] for name, values in instance.node_data.items()}
        data["by_node"] = tuple((name, values[path]) for name, values in instance.by_node)
        alone = replace(instance, tree=line, demand=instance.demand[path], **data)
        known += tree.probability[path[-1]] * exactly(alone).objective
    assert value.foresight[0] - 1e-5 <= known <= value.foresight[1] + 1e-5
    assert value.paper_bounds is None
    if value.mean_demand and value.mean_demand.objective is not None:
        assert value.mean_demand.objective >= adapting.objective + saving - 1e-5


def test_the_value_is_a_share_of_the_profit():
    value = msplan.value_of_multistage(shop(), gap=0, delta1=0.001)
    assert (value.two_stage.objective, value.vms_low) == pytest.approx((-274, 1))
    assert "earns 1, which is 0.36% of the two-stage profit. Use the multistage plan" in value.recommendation
    assert value.mean_demand.objective == pytest.approx(-274)
    assert "cost" not in value.summary()


def test_a_plan_that_breaks_even_has_no_shares():
    instance = shop(demand=[[[0], [0]], [[0], [0]], [[10], [0]]], maintenance_cost=50)
    value = msplan.value_of_multistage(instance, gap=0, delta1=0.5)
    assert value.recommendation.startswith("Adapting orders to demand earns 37.5. Use the multistage plan")


def test_planning_for_the_mean_reports_a_broken_promise():
    instance = charger(parent=[-1, 0, 0], probability=[1, 0.5, 0.5], demand=[[10], [10], [30]])
    value = msplan.value_of_multistage(instance)
    assert 'breaks the min of the limit "promise" with probability 50.0%' in value.summary()


@pytest.mark.parametrize("seed", SEEDS)
def test_under_nested_risk_the_childrens_optima_make_up_the_whole(seed, tmp_path):
    whole = solved(seed, risk_measure="nested")
    instance, children, values = whole.instance, whole.instance.tree.levels[1], []
    for k, child in enumerate(instance.tree.nodes[children]):
        msplan.write_instance(msplan.advance(whole, child), tmp_path / str(k))
        values.append(exactly(msplan.read_instance(tmp_path / str(k))).objective)
    values, shares = np.array(values) / (1 + instance.discount_rate), instance.tree.conditional[children]
    tail = min(v + shares @ np.maximum(values - v, 0) / (1 - instance.confidence[1]) for v in values)
    blend = (1 - instance.risk_weight[1]) * shares @ values + instance.risk_weight[1] * tail
    assert whole.plan.node_cost[0] + blend == pytest.approx(whole.objective, abs=1e-5)


def test_a_hub_whose_supply_has_ended_serves_nobody():
    result = exactly(shop(supply=[{"facility": "plant", "site": "depot", "cost": 2, "stage": 1}]))
    assert exactly(msplan.advance(result, "high")).flows.empty


def test_observed_demand_is_by_product_and_perhaps_by_period():
    result = exactly(shop())
    wide = pd.DataFrame({"product": ["ice", "tea"], "St. Ives": [6, 10]})
    for came in ({("St. Ives", "tea"): 10, ("St. Ives", "ice"): 6}, wide):
        later = msplan.advance(result, demand=came)
        assert (later.tree.nodes, later.needs.ravel().tolist()) == (("high",), [10, 6, 5, 3])
    rows = [("St. Ives", period, product, 3) for period in ("day", "night") for product in ("tea", "ice")]
    long = pd.DataFrame(rows, columns=["customer", "period", "product", "demand"])
    assert msplan.advance(result, demand=long).needs.ravel().tolist() == [3] * 4
    for came, cause in (
        (long[:3], 'for the period "night" for the product "ice" is missing'),
        (wide[["St. Ives"]], "give a column product"),
        ({"St. Ives": 3}, "must be a pair"),
    ):
        with pytest.raises(msplan.InputError, match=cause):
            msplan.advance(result, demand=came)


@pytest.mark.parametrize("seed", SEEDS)
def test_on_the_trees_own_scenarios_both_policies_cost_what_the_plan_does(seed):
    result = solved(seed, risk_weight=np.zeros(3))
    tree = result.instance.tree
    routes = tree.paths(np.arange(len(tree))[tree.leaves])
    found = msplan.simulate(result, levels(result.instance)[routes], policy="follow,replan", gap=0).outcomes
    followed, replanned = found["cost"].to_numpy().reshape(2, -1)
    assert followed == pytest.approx(result.plan.node_cost[routes].sum(1), abs=1e-5)
    assert tree.probability[tree.leaves] @ replanned == pytest.approx(result.objective, abs=1e-5)
    assert not found["unpriced"].any()
    assert "broken" not in found or not found["broken"].any()


def test_a_path_takes_the_shape_of_its_node_and_earns_only_on_what_is_served():
    demand = np.array([[4, 0], [2, 2], [0, 24]])[:, :, None, None] * [[1], [0]]
    result = exactly(shop(demand=demand, shortage_cost=np.inf))
    simulation = msplan.simulate(
        result, pd.DataFrame({"path": 1, "stage": 2, "product": ["tea", "ice"], "St. Ives": [16, 0]})
    )
    # The level of 16 is 40 by night, of which three units serve 30. The first stage sells 4 by day.
    assert simulation.outcomes[["cost", "unpriced"]].to_numpy().tolist() == [pytest.approx([2 + 6 - 7 * (8 + 30), 10])]
    assert ["mean", "profit", "258.00"] in [line.split() for line in simulation.summary().splitlines()]


@pytest.mark.parametrize(
    ("changes", "rule"),
    [({}, 'the min of the limit "promise"'), ({"limits": (), "min_served": 0.9}, "a customer's min_served")],
)
def test_a_broken_promise_is_reported_and_replanning_mends_it_as_soon_as_it_can(changes, rule):
    paths = [[[10], [10], [10]], [[10], [20], [20]]]
    simulation = msplan.simulate(exactly(charger(**changes)), paths, policy="follow,replan")
    assert simulation.outcomes["broken"].tolist() == ["", rule] * 2
    assert simulation.outcomes["cost"].tolist() == pytest.approx([27, 27, 27, 36])
    assert f"On 50.0% of the paths it breaks {rule}." in simulation.summary()


def test_a_cap_that_mandatory_demand_passes_and_a_peak_that_takes_no_time_are_reported():
    capped = charger(shortage_cost=np.inf, initial_units=20, limits=[Limit("cap", "served", max=12)])
    peaked = charger(
        shortage_cost=np.inf,
        initial_units=20,
        limits=(),
        periods=["usual", "peak"],
        duration=[1, 0],
        demand_factor=[[[1]], [[2]]],
    )
    for instance, rule in (
        (capped, 'the max of the limit "cap"'),
        (peaked, 'the mandatory demand of the period "peak"'),
    ):
        found = msplan.simulate(exactly(instance), [[[10], [15], [10]]]).outcomes
        assert found[["unmet", "broken"]].to_numpy().tolist() == [[0, rule]]


@pytest.mark.slow
def test_compare_speaks_of_profit(tmp_path, capsys):
    assert main(["compare", str(CASES / "profit"), "--methods", "ef", "--out", str(tmp_path)]) == 0
    cost = pd.read_csv(tmp_path / "comparison.csv")["objective"][0]
    heading, row = (line.split() for line in capsys.readouterr().out.splitlines() if line.startswith(("method", "ef ")))
    assert heading[2:6] == ["plan", "profit", "upper", "bound"]
    assert float(row[2]) == pytest.approx(-cost)


def test_two_names_pick_one_supply_route_and_a_route_that_does_not_exist_is_refused():
    supply = [{"facility": source, "site": "depot", "cost": 2} for source in ("plant", "mill")]
    instance = shop(facilities=["plant", "mill", "depot"], cost=[[np.inf], [np.inf], [1]], supply=supply)
    new = edit(instance, "mill.depot.ice.supply_cost=7").supply
    assert [(new.facility[k], new.cost[0, k]) for k in np.flatnonzero(new.cost[0] != 2)] == [(1, 7)]
    for case in ("depot.mill.supply_cost=1", "plant.mill.supply_cost*2", "plant.St. Ives.cost=1"):
        with pytest.raises(msplan.InputError, match="no such route"):
            edit(instance, case)


def test_advance_tells_a_level_from_a_total(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result = exactly(shop(duration=[200, 100]))
    msplan.write_instance(result.instance, "a")
    msplan.write_result(result, "plan")
    for factor, code in ((1, 0), (250, 2)):
        Path("came.csv").write_text(f"product,St. Ives\ntea,{10 * factor}\nice,{6 * factor}\n")
        assert main(["advance", "a", "plan", "--demand", "came.csv", "--out", "b"]) == code
    said = capsys.readouterr()
    assert "is a level of 16, or 4,000 in total over the periods" in said.out
    assert "sums to 4,000, which looks like a total over the periods" in said.err


@pytest.mark.parametrize("penalty", [0, 1])
def test_a_profit_says_whether_it_is_after_penalties(penalty):
    result = exactly(shop(shortage_cost=penalty))
    for found in (msplan.simulate(result, 2), msplan.what_if(result, "price*2")):
        assert ("after shortage penalties" in found.summary()) == bool(penalty)
