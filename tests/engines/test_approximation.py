import csv
from dataclasses import replace

import numpy as np
import planner
import pytest
from samples import MODELS, assert_feasible, grid_instance, random_instance, seeds

import msplan
from msplan.engines.approximation import substructure


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", seeds(range(12), range(12, 25)))
def test_the_guarantees_hold_wherever_they_are_stated(seed, model):
    instance = random_instance(seed, 3, 2, 3, 4, units=5, money=10.0 ** (seed % 11 - 2), amount=10.0 ** (9 - seed % 11))
    result, optimum = msplan.solve(instance, model, "approx"), msplan.solve(instance, model, gap=0).objective
    details, noise = result.details, 1e-7 * optimum
    assert_feasible(result)
    assert result.lower_bound - noise <= optimum <= result.objective + noise
    assert result.objective <= min(details["history"]) + noise
    assert (details["gap_bound"] is None) == instance.build_cost.any()
    if details["gap_bound"] is not None:
        assert (np.diff(details["history"]) <= noise).all()
        assert result.objective <= optimum + details["gap_bound"] + noise
    if np.isfinite(instance.shortage_cost).any():
        assert details["ratio_bound"] is None
    if details["ratio_bound"] is not None:
        assert result.objective <= optimum * details["ratio_bound"] + noise


def test_the_ratio_is_theorem_4s():
    instance = msplan.Instance.from_arrays(
        parent=[-1, 0, 0], probability=[1, 0.5, 0.5], demand=[[70], [50], [160]], cost=[[10], [12]],
        maintenance_cost=[1000, 900], unit_capacity=50,
    )  # fmt: skip
    details = msplan.solve(instance, method="approx").details
    assert details["gap_bound"] == 3800
    assert details["ratio_bound"] == pytest.approx(1 + 2 * 2000 / (2 * 1800 + 10 * (70 + 50)))


def test_no_guarantee_is_stated_that_the_certified_bound_does_not_bear_out(monkeypatch):
    instance = msplan.Instance.from_arrays(
        parent=[-1], probability=[1], demand=[[70]], cost=[[10], [1]], maintenance_cost=1, unit_capacity=50
    )
    monkeypatch.setattr(substructure, "stock_of", lambda *_: np.array([[1.4, 0]]))  # a solver that errs
    details = msplan.solve(instance, method="approx").details
    assert details["gap_bound"] is details["ratio_bound"] is None


def test_the_guarantees_are_discounted_as_the_costs_are():
    arrays = {"parent": [-1, 0, 0], "probability": [1, 0.5, 0.5], "demand": [[70], [50], [160]], "unit_capacity": 50}
    discounted = msplan.Instance.from_arrays(**arrays, cost=[[10]], maintenance_cost=1000, discount_rate=0.25)
    by_hand = msplan.Instance.from_arrays(**arrays, cost=[[[10]], [[8]]], maintenance_cost=[[1000], [800]])
    one, other = (msplan.solve(instance, method="approx") for instance in (discounted, by_hand))
    assert one.objective == pytest.approx(other.objective)
    assert one.details["gap_bound"] == 1800
    assert one.details["ratio_bound"] == pytest.approx(other.details["ratio_bound"])


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"lead_time": 1, "lifetime": 2}, {}, "lead times and lifetimes"),
        ({"opening_cost": 1}, {}, "sites"),
        ({"risk_measure": "nested"}, {}, "nested risk"),
        ({}, {"model": "adaptive", "revise": [2]}, "the adaptive model"),
    ],
)
def test_what_the_paper_does_not_cover_is_refused_by_name(changes, options, words):
    instance = replace(planner.random_planner(0, []).with_risk(0.5), shortage_cost=np.full(2, 9.0), **changes)
    with pytest.raises(msplan.InputError, match=f"does not cover {words}. Use the method auto"):
        msplan.solve(instance, method="approx", **options)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"build_cost": 1}, "do not apply with build costs"), ({"shortage_cost": 9}, "Theorem 4 does")],
)
def test_the_log_says_which_guarantee_does_not_apply(changes, words):
    instance = msplan.Instance.from_arrays(
        parent=[-1], probability=1, demand=3, cost=[[1]], maintenance_cost=1, unit_capacity=2, **changes
    )
    lines = []
    msplan.solve(instance, method="approx", log=lines.append)
    assert words in "\n".join(lines)


def test_the_tree_solver_gives_the_same_plan_as_simplex(monkeypatch):
    instance = grid_instance(stages=4)
    by_simplex = msplan.solve(instance, method="approx")
    monkeypatch.setattr(substructure, "SIMPLEX_FLOWS", 0)
    assert msplan.solve(instance, method="approx").objective == pytest.approx(by_simplex.objective, rel=1e-3)


@pytest.mark.slow
def test_the_published_figures(reference):
    with (reference / "optima.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["published_approx"]]
    assert rows
    for row in rows:
        result = msplan.solve(msplan.read_instance(reference / "instances" / row["instance"]), row["model"], "approx")
        assert result.objective == pytest.approx(float(row["published_approx"]), rel=1e-3), row["instance"]
