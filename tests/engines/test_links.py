"""The bound by site and the search under periods and links, against branch and bound."""

import numpy as np
import pytest
from operations import OPERATIONS, random_operations
from samples import model_of

import msplan
from msplan.engines.annealing.annealer import Annealer
from msplan.engines.annealing.crossover import crossed
from msplan.engines.sites.ascent import Ascent
from msplan.engines.sites.origins import origin_covers
from msplan.search.lagrangian import plain_prices
from msplan.search.planner import Planner

UNLINKED = [name for name in OPERATIONS if name not in ("hubs", "served", "share")]


def with_plants(seed):
    size = {"facilities": 4, "customers": 8, "stages": 2, "units": 1.5, "shortage": True}
    return msplan.generate_network(**size, plants=2 + seed % 2, products=1 + seed % 3, periods=2, seed=seed)


@pytest.mark.parametrize("seed", range(16))
def test_the_climb_nears_the_optimum_and_never_passes_it(seed):
    instance = with_plants(seed) if seed < 4 else random_operations(seed, features=["lead"] * (seed % 2))
    try:
        best = msplan.solve(instance, method="ef", plain=True, gap=1e-8).objective
    except msplan.InfeasibleError:
        return
    model = model_of(instance)
    ascent = Ascent(model, plain_prices(model, instance.total_demand))
    ascent.climb(np.arange(300) / 300, 3.0)
    assert 0.75 * (best + model.lift) <= ascent.bound <= (best + model.lift) * (1 + 1e-7)


def test_plants_have_covers():
    model = model_of(with_plants(1))
    ascent = Ascent(model, plain_prices(model, model.instance.total_demand))
    assert len(origin_covers(model, ascent.sites.problem).level) >= len(model.instance.tree)


@pytest.mark.parametrize("seed", range(16))
def test_annealing_prices_periods_exactly(seed):
    model = model_of(random_operations(seed, UNLINKED, nodes=10, facilities=5, customers=6))
    annealer, planner = Annealer(model, np.zeros(len(model.design.rows)), [seed]), Planner(model)
    annealer.restart(model.design.settled(np.zeros(model.design.shape)))
    list(annealer.cool(30.0, 2e7))
    units = model.design.in_service(annealer.stock)
    _, cost, short = planner.transport.serve(np.arange(len(units)), units)
    assert annealer.node_cost[~short] == pytest.approx((model.design.cost(annealer.stock) + cost)[~short], abs=1e-8)


def test_crossing_two_plans_keeps_the_better_subtree_of_each():
    instance = with_plants(0)
    model, best = model_of(instance), msplan.solve(instance, gap=1e-8).plan
    planner, stock = Planner(model), model.stock(best.schedule)
    first, second = (planner.complete(stock + (np.arange(len(stock)) == node)[:, None]) for node in (1, 2))
    assert min(first.objective, second.objective) > best.objective
    assert crossed(planner, first, second).objective == pytest.approx(best.objective)
