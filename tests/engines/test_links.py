"""The bound by site and the search under periods and links, against branch and bound."""

import numpy as np
import pytest
from operations import OPERATIONS, random_operations
from samples import model_of, seeds

import msplan
from msplan.engines.annealing.annealer import Annealer
from msplan.engines.annealing.crossover import crossed
from msplan.engines.sites.ascent import Ascent
from msplan.engines.sites.covers import Covers
from msplan.engines.sites.origins import Origins
from msplan.search.lagrangian import plain_prices
from msplan.search.planner import Planner
from msplan.solvers.transport import Transport

UNLINKED = [name for name in OPERATIONS if name not in ("hubs", "served", "share")]


def with_plants(seed):
    size = {"facilities": 4, "customers": 8, "stages": 2, "units": 1.5, "shortage": True}
    return msplan.generate_network(**size, plants=2 + seed % 2, products=1 + seed % 3, periods=2, seed=seed)


@pytest.mark.parametrize("seed", seeds([0, 1, 4, 5], range(16)))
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


@pytest.mark.parametrize("seed", range(6))
def test_the_plants_covers_cut_off_the_sites_average_and_no_whole_plan(seed):
    model, rng = model_of(with_plants(seed)), np.random.default_rng(seed)
    ascent, service = Ascent(model, plain_prices(model, model.instance.total_demand)), model.service
    ascent.climb(np.arange(100) / 100, 3.0, covers_from=1.0)
    for _ in range(40):
        ascent._step(0.01, 0.1, True)
    origins, transport = Origins(model, ascent.sites.problem), Transport(service)
    covers = Covers.join(list(origins.broken(ascent.sites.take_solutions() / 40)))
    assert len(covers.level)
    route = np.argsort(np.argsort(np.where(service.is_route, service.supplier, service.facilities), kind="stable"))
    for _ in range(10):
        units, solution = rng.integers(0, 4, service.size.shape) * 1.0, np.zeros(covers.matrix.shape[1])
        flows = transport.operate(np.arange(service.slots), units)[0]
        flows = flows.where(flows.facility < service.facilities)
        solution[origins._flows[route[transport.arcs_of(flows)], flows.node]] = flows.amount / model.scale.amount
        solution[origins._units] = units.T
        assert (covers.matrix @ solution <= covers.level + 1e-9).all()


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
