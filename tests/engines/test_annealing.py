from dataclasses import replace

import numpy as np
import pytest
from planner import FEATURES, MODELS, model_options, random_planner
from samples import seeds
from shrinking import random_shrinking

from msplan import Instance, solve
from msplan.engines.annealing.annealer import Annealer
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.search.planner import Planner
from msplan.solvers.transport import Transport


def shrinking(seed, **size):
    """Without limits on flows, which the annealer sees only through a surrogate."""
    instance = random_shrinking(seed, beside=[name for k, name in enumerate(FEATURES) if (seed + k) % 3], **size)
    return replace(instance, limits=tuple(limit for limit in instance.limits if limit.of != "served_share"))


@pytest.mark.parametrize("seed", seeds(range(20), range(20, 60)))
@pytest.mark.parametrize("drawn", [random_planner, shrinking])
def test_the_warm_flows_stay_optimal_and_the_best_state_is_a_plan_of_that_cost(drawn, seed):
    instance = drawn(seed, stages=4, nodes=14, facilities=6, customers=9, units=8)
    model = build_model(instance, decision_map(instance.tree, **model_options(instance, MODELS[seed % 3], seed)))
    design, annealer = model.design, Annealer(model, np.zeros(len(model.design.rows)), [seed])
    annealer.restart(design.settled(np.zeros(design.shape)))
    list(annealer.cool(30.0, 2e7))

    stock, nodes = annealer.stock, np.arange(len(instance.tree))
    assert (stock == stock.round()).all()
    _, cost, short = Transport(model.service).serve(nodes, design.in_service(stock))
    assert annealer.node_cost[~short] == pytest.approx((design.cost(stock) + cost)[~short], rel=1e-9, abs=1e-9)
    assert (annealer.best is not None) >= (not short.any() and not design.broken(stock).any())
    if annealer.best:
        assert Planner(model).complete(annealer.best[1]).objective == pytest.approx(annealer.best[0], rel=1e-9)


@pytest.mark.parametrize("seed", seeds([1], [2, 3]))
def test_it_fills_a_tight_budget_with_units_of_very_unequal_size(seed):
    rng = np.random.default_rng(seed)
    sites, towns = rng.random((6, 1, 2)), rng.random((12, 2))
    instance = Instance.from_arrays(
        parent=[-1, 0, 1], probability=[1, 1, 1], demand=rng.uniform(200, 600, 12) * np.array([[1], [1.5], [2]]),
        cost=200 * np.linalg.norm(sites - towns, axis=2).repeat(2, 0), shortage_cost=500,
        unit_capacity=np.tile([20, 260], 6), build_cost=np.tile([7e3, 11e4], 6),
        maintenance_cost=np.tile([500, 9e3], 6),
        max_units=np.tile([25, 8], 6), site=[f"s{k // 2}" for k in range(12)], opening_cost=4e4,
        limits=[{"limit": "budget", "of": "spend", "max": 6e5}],
    )  # fmt: skip
    model = build_model(instance, decision_map(instance.tree, "multistage"))
    annealer = Annealer(model, np.zeros(len(model.design.rows)), [seed])
    annealer.restart(model.design.settled(np.zeros(model.design.shape)))
    list(annealer.cool(3.0, 4e8))
    assert annealer.best[0] <= 1.015 * solve(instance, method="ef", gap=2e-3, threads=1).objective
