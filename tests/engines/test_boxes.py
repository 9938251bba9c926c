"""Unequal unit sizes: the cover's roundings, and the search of boxes."""

import itertools

import numpy as np
import pytest
from samples import MODELS, assert_feasible, grid_instance, model_of, random_instance

import msplan
from msplan.engines.boxes.box import Box
from msplan.engines.boxes.search import BoxSearch
from msplan.engines.rounding.engine import first_plan
from msplan.model.decisions import decision_map
from msplan.search.planner import Planner


@pytest.mark.parametrize("scale", [1, 1e-2, 0.3, 1e9])
@pytest.mark.parametrize("seed", range(15))
def test_no_cut_excludes_units_that_cover_the_demand(seed, scale):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([6, 10, 15, 24, 7.5, np.pi], 3)
    demand = rng.choice([rng.uniform(0, 90), rng.integers(0, 4, 3) @ sizes, 30 + 1e-7])
    instance = msplan.Instance.from_arrays(
        parent=[-1], probability=1, demand=demand * scale, cost=np.ones((3, 1)), maintenance_cost=1,
        unit_capacity=sizes * scale,
    )  # fmt: skip
    rows = model_of(instance, oversize=np.inf).design.rows
    units = np.indices((30, 30, 30)).reshape(3, -1).T
    assert (units[units @ sizes >= demand] @ rows.matrix.toarray().T + rows.constant >= -1e-9).all()


def test_the_roundings_lift_the_bound_on_unequal_sizes():
    instance = grid_instance(sites=6, sizes=(600.0, 1000.0, 1500.0))
    plain, cut = (msplan.solve(instance, method="direct", plain=plain) for plain in (True, False))
    assert plain.lower_bound * (1 + 1e-4) < cut.lower_bound <= cut.objective < plain.objective


@pytest.mark.parametrize("seed", range(6))
def test_a_box_is_solved_exactly(seed):
    rng = np.random.default_rng(seed)
    decisions = decision_map(grid_instance(stages=2, branches=3).tree, "multistage")
    centre = np.vstack([np.ones(3), 1 + rng.integers(0, 3, (3, 3))])
    box, cost = Box(decisions, centre, np.array([2, 0]), 1), rng.random((4, 9))
    choices = [np.array(c) for c in itertools.product(range(9), repeat=4)]
    allowed = [c for c in choices if (box.units(c)[1:] >= box.units(c)[0]).all()]
    assert box.best(cost).tolist() == min(allowed, key=lambda c: cost[range(4), c].sum()).tolist()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(20))
def test_the_search_keeps_feasible_units_and_knows_their_exact_cost(seed, model):
    instance = random_instance(seed, 4, 3, 5, 5, money=10.0 ** (seed % 12 - 2), amount=10.0 ** (9 - seed % 12))
    planner = Planner(model_of(instance, model))
    first = first_plan(planner)
    searcher = BoxSearch(planner.model, planner.transport, first, np.zeros(len(instance.tree)), seed)
    for _ in range(4):
        searcher.step(lambda ticks: None)
    plan = planner.complete(searcher.stock)
    assert_feasible(msplan.Result(instance, model, "direct", msplan.Status.FEASIBLE, plan, 0, 0))
    assert (plan.units == planner.model.design.in_service(searcher.stock)).all()
    assert plan.objective == pytest.approx(searcher.objective, rel=1e-9)
    assert plan.objective <= first.objective


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "ph"])
def test_plans_on_unequal_sizes_come_close_to_the_best_known(method, reference, check_plan, tmp_path):
    folder = reference / "instances" / "mixed-small"
    result = msplan.solve(msplan.read_instance(folder), method=method, out=tmp_path)
    check_plan(folder, tmp_path)
    assert result.objective <= 62629587.45 * (1 + 1e-4)
