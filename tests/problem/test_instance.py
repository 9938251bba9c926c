import re

import numpy as np
import pytest

from msplan import InputError, Instance, Result, Status
from msplan.problem.completion import schedule_from_units
from msplan.problem.plan import Flows, facility_load, price_plan, unmet_needs

TOWN = {
    "parent": [-1, 0, 0],
    "probability": [1, 0.5, 0.5],
    "demand": [[0], [50], [150]],
    "cost": [[10]],
    "maintenance_cost": 1000,
    "unit_capacity": 50,
    "risk_weight": 0.5,
    "confidence": 0.5,
}


@pytest.fixture
def result():
    instance = Instance.from_arrays(**TOWN, build_cost=7, initial_units=1, shortage_cost=30, facilities=["depot"])
    flows = Flows(np.array([1, 2]), np.zeros(2, int), np.zeros(2, int), np.array([50.0, 100]))
    plan = price_plan(instance, schedule_from_units(instance, np.full((3, 1), 2.0)), flows)
    return Result(instance, "multistage", "ef", Status.FEASIBLE, plan, plan.objective * 0.9, 1.0)


def test_demand_follows_its_node_when_nodes_are_reordered():
    instance = Instance.from_arrays(**TOWN | {"parent": [2, 2, -1], "probability": [0.5, 0.5, 1]})
    assert instance.demand.ravel().tolist() == [150, 0, 50]


def test_an_instance_is_immutable_and_leaves_its_input_alone():
    demand = np.ones((3, 1))
    instance = Instance.from_arrays(**TOWN | {"demand": demand})
    demand[0] = 2
    assert instance.demand[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        instance.demand[0] = 3
    assert instance.with_risk(1).risk_weight[1] == 1
    assert instance.risk_weight[1] == 0.5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"demand": [[0], [-1], [1]]}, "demand[1, 0] is -1"),
        ({"demand": [[0], [1]]}, "does not fit (3, 1)"),
        ({"cost": [[np.nan]]}, "cost[0, 0] is nan"),
        ({"cost": 1}, "cost must have the shape"),
        ({"parent": [-1, 0, 3]}, "parent must list"),
        ({"unit_capacity": "big"}, "must hold numbers"),
        ({"initial_units": 0.5}, "whole number"),
        ({"initial_units": 2, "max_units": 1}, "above its max_units"),
        ({"confidence": 1}, "below 1"),
        ({"nodes": ["a", "b", "a"]}, "used twice"),
    ],
)
def test_bad_arrays_are_explained(change, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        Instance.from_arrays(**TOWN | change)


def test_a_plan_pays_maintenance_building_transport_and_shortage(result):
    assert result.plan.node_cost.tolist() == [2000 + 7, 2000 + 500, 2000 + 1000 + 1500]
    assert result.expected_cost == 2007 + 3500
    assert result.objective == 2007 + (3500 + 4500) / 2
    assert unmet_needs(result.instance, result.plan.flows).ravel().tolist() == [0, 0, 50]
    assert facility_load(result.instance, result.plan.flows).ravel().tolist() == [0, 50, 100]


def test_a_result_shows_what_to_build_now(result):
    assert result.gap == pytest.approx(0.1)
    assert result.capacity.query("stage == 1").to_numpy().tolist() == [["node1", 1, "depot", 1, 2, 1, 0, 0]]
    assert "Build now: 1 unit at 1 facility. The first stage costs 2,007.00." in result.summary()
