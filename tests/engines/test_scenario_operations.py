"""The operations in the Pyomo form: the scenarios for mpi-sppy, and hedging by a Pyomo solver."""

from dataclasses import replace

import numpy as np
import pytest
from operations import random_operations
from planner import MODELS, model_options

import msplan
from msplan.problem.routes import Routes
from msplan.problem.rules import Limit
from msplan.solvers import background


def case(seed):
    """An instance, a model, and its optimum."""
    instance = random_operations(seed)
    options = {"instance": instance, **model_options(instance, MODELS[seed % 3], seed)}
    return options, msplan.solve(method="ef", gap=1e-8, threads=1, **options).objective


def solved(model):
    import pyomo.environ as pyo

    answer = background.start(lambda: pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})).result()
    pyo.assert_optimal_termination(answer)
    return model


@pytest.mark.parametrize("seed", [3, 5, 7, *(pytest.param(k, marks=pytest.mark.slow) for k in range(8, 17))])
def test_the_extensive_form_of_the_scenarios_has_the_optimum(seed):
    options, optimum = case(seed)
    msplan.scenario_creator("scen0", **options)  # which imports mpi-sppy quietly
    from mpisppy.utils.sputils import create_EF

    names = msplan.scenario_names(options["instance"])
    whole = solved(create_EF(names, msplan.scenario_creator, options, suppress_warnings=True))
    assert whole.EF_Obj() == pytest.approx(optimum, rel=1e-6)


def test_the_components_mean_what_the_guide_says():
    instance = msplan.Instance.from_arrays(
        parent=[-1, 0, 0], probability=[1, 0.5, 0.5], demand=1, cost=[[1]], maintenance_cost=1, unit_capacity=10,
        shortage_cost=0, customers=["Kent"],
    )  # fmt: skip
    demand = np.reshape([0.0, 4, 8], (3, 1, 1, 1)) * np.reshape([1, 1, 2, 2], (2, 2, 1))
    instance = replace(
        instance, periods=("day", "night"), products=("dry", "cold"), demand=demand,
        routes=Routes.from_matrix(np.ones((2, 1, 2)), 2),
        load=[1, 2], price=[[5], [0]], min_served=[[0], [0.25]], limits=(Limit("cap", "served", "", 2, max=99),),
    )  # fmt: skip
    scenario = solved(msplan.scenario_creator("scen1", instance))
    assert scenario.destinations == (
        ("customer", "Kent", "dry", 1), ("customer", "Kent", "cold", 2), ("mandatory", "Kent", "cold", 2),
    )  # fmt: skip
    assert (scenario.links, list(scenario.flow_max)) == (("cap",), [(1, 0)])
    # All dry goods pay, and of the cold ones only the quarter that must be served is. That loads 24 at night.
    at_night = [scenario.flow[1, 1, 0, j].value / to.load for j, to in enumerate(scenario.destinations)]
    assert scenario.amount_unit * np.array(at_night) == pytest.approx([16, 0, 4])
    cost = 3 + (24 + 6) - 5 * 24
    assert [scenario.stage_cost[t]() for t in range(2)] == pytest.approx([0, cost])
    assert scenario.objective() == pytest.approx(cost)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4, 5, 6, 8, 10, 12, 19])
def test_hedging_by_a_pyomo_solver_proves_the_optimum(seed):
    options, optimum = case(seed)
    result = msplan.solve(method="ph", solver="highs", threads=1, **options)
    assert result.status is msplan.Status.OPTIMAL
    assert result.objective == pytest.approx(optimum, rel=2e-4)
    assert result.lower_bound <= optimum + 1e-6 * abs(optimum)
