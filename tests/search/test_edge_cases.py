"""Shortage costs that mean "never", and demand within a hair of whole units."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from jobs import MSPLAN, mpiexec, run
from samples import MODELS, assert_feasible, grid_instance, seeds

import msplan
from msplan.problem.errors import SolverError
from msplan.problem.routes import Routes

CASES = Path(__file__).parents[1] / "cases"
PENALTIES = [1e4, 1e6, 1e9, 1e12, 1e14]


def with_penalty(instance, price):
    return replace(instance, shortage_cost=np.full(len(instance.customers), price))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"bundles": 2}, {"method": "ph", "bundles": 4}, {"method": "ph", "bundles": 2, "solver": "highs"}],
    ids=str,
)
@pytest.mark.parametrize("price", seeds(PENALTIES[::3], [each for each in PENALTIES if each not in PENALTIES[::3]]))
def test_a_huge_penalty_is_proven(price, options):
    result = msplan.solve(with_penalty(msplan.read_instance(CASES / "huge-penalty"), price), **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2691.25))


@pytest.mark.parametrize("options", [["--bundles", "2"], ["--method", "ph", "--solver", "highs"]])
@pytest.mark.slow
def test_on_ranks_a_small_instance_is_finished_exactly(options, tmp_path):
    done = run(*mpiexec(2), *MSPLAN, "solve", CASES / "huge-penalty", "--out", tmp_path, *options)
    assert done.returncode == 0, done.stderr
    result = msplan.read_result(tmp_path, msplan.read_instance(CASES / "huge-penalty"))
    assert (result.status, result.ranks, result.objective) == ("optimal", 2, pytest.approx(2691.25))


@pytest.mark.parametrize("options", [{"method": "direct"}, {"method": "ph", "bundles": 3}], ids=str)
@pytest.mark.parametrize("price", [1e7, 1e14])
def test_a_huge_penalty_spoils_no_plan_of_the_tree_solver(price, options):
    instance = grid_instance(stages=4, branches=3, sites=15, clients=40, sizes=(200.0,))
    mandatory, priced = (msplan.solve(each, gap=5e-4, **options) for each in (instance, with_penalty(instance, price)))
    assert priced.status is msplan.Status.OPTIMAL
    assert priced.lower_bound <= mandatory.objective


def test_a_solver_that_fails_ends_hedging_but_not_the_solve(monkeypatch):
    from msplan.solvers.pyomo.solver import PyomoSolver

    def fail(*_):
        raise SolverError("highs ended a subproblem with the status unknown.")

    monkeypatch.setattr(PyomoSolver, "solve", fail)
    lines = []
    result = msplan.solve(msplan.read_instance(CASES / "huge-penalty"), solver="highs", bundles=2, log=lines.append)
    assert result.objective == pytest.approx(2691.25)
    assert any("status unknown. Hedging ends" in line for line in lines)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("confined", seeds([True], [False]))
@pytest.mark.parametrize("hair", [0, 1e-13, 1e-11, 1e-10, 5e-10, 1e-9, 2e-9, 1e-8, 1e-7, 1e-6, 1e-5])
def test_plans_and_bounds_agree_on_what_fits(hair, confined, model):
    instance = msplan.read_instance(CASES / "near-whole")
    demand = np.array([[60, 40 + hair], [55, 35], [60, 40 + hair]])
    instance = replace(instance, demand=demand)
    if confined:  # only a part of the network is nearly full, which no cover of the whole can see
        routes = Routes.from_matrix(np.array([[[1, np.inf], [np.inf, 2]]]), instance.tree.stages)
        instance = replace(instance, demand=np.array([[50 + hair, 10]] * 3), routes=routes)
    results = [msplan.solve(instance, model, method) for method in ("auto", "ef", "ph")]
    for result in results:
        assert_feasible(result)
        assert (result.status, result.objective) == ("optimal", pytest.approx(results[0].objective))
    assert results[0].plan.units[0].sum() == (3 if hair > (1e-9 if not confined else 8e-10) else 2)
