"""Seeded properties: no bound passes the optimum and no plan is infeasible, whatever the features and the units."""

import numpy as np
import pytest
from samples import MODELS, assert_feasible, brute_force, grid_instance, random_instance, relaxation, seeds

import msplan
from msplan.search import schedule


def by_every_method(instance, model, monkeypatch):
    """Each result, and the least that its method must prove: the optimum, or a relaxation's."""
    yield msplan.solve(instance, model, "ef", gap=0, threads=1), "optimum"
    yield msplan.solve(instance, model, "ef", gap=0, threads=1, plain=True), "optimum"
    yield msplan.solve(instance, model, "ph", gap=1e-7, threads=1, bundles=3), "optimum"
    yield msplan.solve(instance, model, "direct", gap=1e-7, threads=1), "relaxation"
    with monkeypatch.context() as patch:
        patch.setattr(schedule, "SMALL", 0)
        yield msplan.solve(instance, model, "direct", gap=1e-7, threads=1), "relaxation"
        yield msplan.solve(instance, model, "direct", gap=1e-7, threads=1, plain=True), "plain"


def assert_close(instance, model, optimum, monkeypatch):
    least = {"optimum": optimum, "relaxation": relaxation(instance, model), "plain": relaxation(instance, model, True)}
    for result, proves in by_every_method(instance, model, monkeypatch):
        assert_feasible(result)
        assert least[proves] * (1 - 1e-6) <= result.lower_bound <= optimum * (1 + 1e-8), (result.method, proves)
        slack = {"optimum": 1e-6, "relaxation": 0.01, "plain": np.inf}[proves]
        assert -1e-8 <= (result.objective - optimum) / (optimum or 1) <= slack, (result.method, proves)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", seeds(range(6), range(6, 24)))
def test_bounds_and_plans_come_close_to_the_optimum_by_enumeration(seed, model, monkeypatch):
    size = {"stages": 3, "branches": 2, "sites": 2, "clients": 3, "units": 1}
    money, amount = [(1, 1), (1e-2, 1e9), (1e9, 1e-2), (1e9, 1e9), (1e-2, 1e-2), (1e4, 1e2)][seed % 6]
    optimum = money * brute_force(random_instance(seed, **size), model)
    assert_close(random_instance(seed, **size, money=money, amount=amount), model, optimum, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(100, 112))
def test_methods_agree_with_each_other(seed, model, monkeypatch):
    money, amount = 10 ** np.random.default_rng(seed).uniform(-2, 9, 2)
    instance = random_instance(seed, 3, 2, 4, 5, units=6, money=money, amount=amount)
    assert_close(instance, model, msplan.solve(instance, model, gap=0).objective, monkeypatch)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", seeds(range(12), range(12, 30)))
def test_the_tree_solver_reaches_the_bound_of_simplex(seed, model, monkeypatch):
    instance = random_instance(seed, 4, 3, 11, 9, units=[3, 300, 10**9][seed % 3])
    monkeypatch.setitem(schedule.METHODS, "direct", schedule.RELAX)  # the bound by site passes any relaxation
    simplex = msplan.solve(instance, model, "direct", gap=0)
    monkeypatch.setattr(schedule, "SMALL", 0)
    tree = msplan.solve(instance, model, "direct", gap=1e-7)
    assert_feasible(tree)
    assert tree.lower_bound == pytest.approx(simplex.lower_bound, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("solver", [None, "highs"])
def test_hedging_alone_comes_close_to_the_optimum(solver, seed, monkeypatch):
    monkeypatch.setattr(schedule, "SMALL", 0)
    instance = random_instance(seed, 3, 2, 3, 3, units=1000)
    result = msplan.solve(instance, method="ph", solver=solver, bundles=2)
    assert result.gap <= 2e-3
    exact = msplan.solve(instance, gap=1e-5)
    assert_feasible(result)
    assert exact.lower_bound * (1 - 2e-3) <= result.lower_bound <= exact.objective * (1 + 1e-9)


@pytest.mark.parametrize("changes", [{"demand": 0}, {"maintenance_cost": 0, "cost": [[0]]}, {"max_units": 0}])
def test_degenerate_instances(changes, monkeypatch):
    arrays = {"parent": [-1, 0, 0], "probability": [1, 1, 0], "demand": [[1], [2], [9]], "cost": [[1]]}
    arrays |= {"maintenance_cost": 1, "unit_capacity": 2, "shortage_cost": 5, "risk_weight": 1}
    instance = msplan.Instance.from_arrays(**arrays | changes)
    for result, _ in by_every_method(instance, "multistage", monkeypatch):
        assert result.status is msplan.Status.OPTIMAL
        assert result.objective == (15 if "max_units" in changes else 0)


def test_threads_do_not_change_the_answer():
    instance = grid_instance(stages=5, branches=3, sites=30, clients=60)
    one, two = (msplan.solve(instance, method="direct", threads=threads) for threads in (1, 2))
    assert_feasible(two)
    assert one.status is msplan.Status.OPTIMAL
    assert (one.plan.units == two.plan.units).all()


@pytest.mark.parametrize("method", ["auto", "direct", "ef", "ph"])
def test_no_time_at_all_still_gives_a_plan_and_a_bound(method):
    result = msplan.solve(grid_instance(), method=method, time_limit=0)
    assert_feasible(result)
    assert result.status is msplan.Status.TIME_LIMIT
    assert result.gap < 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": -1}, "gap is -1"),
        ({"gap": float("nan")}, "gap is nan"),
        ({"threads": 1.5}, "whole number"),
        ({"model": "three-stage"}, "unknown"),
        ({"method": "magic"}, "unknown"),
        ({"method": "ef", "solver": "highs"}, "options of the method ph"),
        ({"solver": "no-such-solver"}, "cannot find the solver"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(msplan.InputError, match=message):
        msplan.solve(grid_instance(), **options)
