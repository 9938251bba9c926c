"""The yearly round: triggers, `advance`, and planning again along paths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import planner
import pytest
from samples import seeds

import msplan
from msplan.cli.main import main


def depot(**changes):
    """Units take a stage to arrive."""
    data = {
        "nodes": ["now", "low", "high", "ll", "lh", "hl", "hh"], "parent": [-1, 0, 0, 1, 1, 2, 2],
        "probability": [1] + [0.5] * 6, "demand": [[10], [10], [30], [10], [20], [30], [60]], "cost": [[0]],
        "facilities": ["depot"], "customers": ["town"], "unit_capacity": 10, "maintenance_cost": 1, "build_cost": 10,
        "initial_units": 1, "lead_time": 1, "shortage_cost": 50, "stage_names": ["2030", "2031", "2032"],
    }  # fmt: skip
    return msplan.Instance.from_arrays(**data | changes)


@pytest.mark.parametrize("seed", seeds(range(13), range(13, 40)))
def test_under_nested_risk_the_childrens_optima_make_up_the_whole_cost(seed, tmp_path):
    instance = replace(planner.random_planner(seed, stages=3 + seed % 2, nodes=12, facilities=3), risk_measure="nested")
    instance = replace(instance, shortage_cost=np.minimum(instance.shortage_cost, 30), limits=instance.limits[:2])
    try:
        whole = msplan.solve(instance, method="ef", gap=0)
    except msplan.InfeasibleError:
        whole = msplan.solve(instance := replace(instance, limits=()), method="ef", gap=0)
    tree, values = instance.tree, []
    for child in tree.nodes[tree.levels[1]]:
        msplan.write_instance(msplan.advance(whole, child), tmp_path)
        values.append(msplan.solve(msplan.read_instance(tmp_path), method="ef", gap=0).objective)
    values, shares = np.array(values) / (1 + instance.discount_rate), tree.conditional[tree.levels[1]]
    tail = min(v + shares @ np.maximum(values - v, 0) / (1 - instance.confidence[1]) for v in values)
    blend = (1 - instance.risk_weight[1]) * shares @ values + instance.risk_weight[1] * tail
    assert whole.plan.node_cost[0] + blend == pytest.approx(whole.objective, rel=1e-6)


@pytest.mark.parametrize(
    "came",
    [
        {"town": 36},
        pd.Series({"town": 36}),
        pd.DataFrame({"Town": [36]}),
        pd.DataFrame({"customer": ["town"], "demand": [36]}),
    ],
)
def test_the_demand_that_came_rescales_the_nearest_subtree(came):
    later = msplan.advance(msplan.solve(depot()), demand=came)
    assert (later.tree.nodes, later.stage_names) == (("high", "hl", "hh"), ("2031", "2032"))
    assert later.demand.ravel().tolist() == [36, 36, 72]
    assert later.owned_units.ravel().tolist() == [3, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": "hh"}, 'not a node of the next stage, which has "low" and "high"'),
        ({}, "either"),
        ({"demand": {"twon": 3}}, 'Did you mean "town"'),
        ({"demand": {}}, 'the demand of "town" is missing'),
        ({"demand": {"town": -1}}, "negative"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(msplan.InputError, match=message):
        msplan.advance(msplan.solve(depot()), **options)


def test_the_command_goes_on_to_the_last_stage_and_keeps_the_instance(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    msplan.write_instance(depot(), "a")
    for instance, following, words, code in (
        ("a", "a", ["low"], 2),
        ("a", "b.xlsx", ["low"], 0),
        ("b.xlsx", "c", ["lh"], 2),
        ("b.xlsx", "c", ["lh", "--to-the-end"], 0),
        ("c", "d", ["lh"], 2),
    ):
        assert main(["solve", instance, "--out", "plan"]) == 0
        assert main(["advance", instance, "plan", "--out", following, "--to", *words]) == code
    assert "only one stage" in capsys.readouterr().err
    assert len(msplan.read_instance("a").tree) == 7


def test_triggers_part_halfway_between_the_branches():
    result = msplan.solve(depot())
    triggers = result.triggers[["demand_from", "demand_to", "probability", "ordered"]]
    assert triggers.to_numpy().tolist() == [[0, 20, 0.5, 0], [20, np.inf, 0.5, 3]]
    assert " ".join(result.summary().split()).endswith("up to 20 50% low nothing over 20 50% high 3 units at depot")
    assert len(msplan.solve(depot(), "two-stage").triggers) == 1


def test_replanning_answers_the_demand_that_came():
    path = np.array([[[10], [45], [90]]])
    outcomes = msplan.simulate(msplan.solve(depot()), path, policy="follow,replan").outcomes
    # Both have 3 units at stage 2. Following then orders 3 more, and replanning 6.
    assert outcomes.unmet.tolist() == [15 + 30, 15]
    assert outcomes.cost.tolist() == [21 + 33 + 6 + 45 * 50, 21 + 63 + 9 + 15 * 50]


def test_replanning_serves_what_it_can_of_mandatory_demand():
    result = msplan.solve(depot(shortage_cost=np.inf, max_units=8))
    assert msplan.simulate(result, np.array([[[10], [45], [90]]]), policy="replan").outcomes.unpriced.tolist() == [25]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_replanning_along_the_trees_own_scenarios_costs_the_optimum(seed):
    instance = planner.random_planner(seed, ["lead", "lifetime", "sites", "discount"], stages=4, nodes=10)
    instance = replace(instance.with_risk(0), shortage_cost=np.full(2, 9.0))
    result, tree = msplan.solve(instance, gap=0), instance.tree
    paths = instance.demand[tree.paths(np.arange(len(tree))[tree.leaves])]
    costs = msplan.simulate(result, paths, policy="replan", gap=0, time_limit=None).outcomes.cost
    assert tree.probability[tree.leaves] @ costs == pytest.approx(result.objective)


@pytest.mark.parametrize("model", planner.MODELS)
def test_every_model_replans(model):
    result = msplan.solve(depot(), **planner.model_options(depot(), model, 1))
    assert msplan.simulate(result, np.array([[[10], [45], [90]]]), policy="replan").outcomes.unmet.tolist() == [15]
