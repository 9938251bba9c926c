"""Add to a whole stock the units that mandatory demand needs."""

from contextlib import suppress

import numpy as np

from msplan.model.model import Model
from msplan.problem.arrays import Floats, ratio
from msplan.problem.plan import Flows
from msplan.problem.tolerance import round_up
from msplan.solvers.transport import Overdue, Transport
from msplan.workers import Workers


def make_sufficient(
    model: Model, transport: Transport, stock: Floats, wish: Floats, workers: Workers
) -> tuple[Floats, Flows] | None:
    """The raised stock with this rank's least-cost flows, or None if some node cannot be helped in time."""
    with suppress(Overdue):
        return _make_sufficient(model, transport, stock, wish, workers)
    return None


def _make_sufficient(
    model: Model, transport: Transport, stock: Floats, wish: Floats, workers: Workers
) -> tuple[Floats, Flows] | None:
    design, everywhere = model.design, np.arange(len(model.instance.tree))
    units = design.in_service(stock)
    flows, _, short = transport.serve(everywhere, units, workers)
    for _ in design.upper:  # an order that is brought forward also ends sooner, so later nodes may need another round
        if not short.any():
            break
        for level in model.instance.tree.levels:
            if short[level].any():
                stock = stock.copy()
                helped, nodes = False, everywhere[level][short[level]]
                with suppress(Overdue):  # which strikes this rank alone
                    helped = all(_relieve(model, transport, node, stock, wish) for node in nodes)
                if workers.any(not helped):
                    return None
                stock = design.settled(stock)
        before, units = units, design.in_service(stock)
        changed = (units != before).any(1)
        again = transport.serve(everywhere[changed], units[changed], workers)
        flows, short[changed] = Flows.join([flows.where(~changed[flows.node]), again.flows]), again.short
    return None if short.any() else (stock, flows)


def _relieve(model: Model, transport: Transport, node: int, stock: Floats, wish: Floats) -> bool:
    """Raise the latest orders that serve `node` until they suffice, where the fractional stock asks for more.

    Units that were removed on the way are kept instead, as far as there are any.
    """
    design, instance, flat = model.design, model.instance, stock.reshape(-1)
    size = model.service.size[model.service.slots_of(np.array([node]))].max(0)
    entry, stage = design.arrived[node], instance.tree.stage[node]
    price = ratio(instance.maintenance_cost[stage] + instance.build_cost[stage], size)
    own = design.decisions.of_node[node]
    while True:  # each pass raises an entry towards its ceiling, lowers a count of removals, or returns
        raised = np.zeros(len(size), bool)
        for bottleneck in transport.bottlenecks(node, design.in_service(stock, [node])[0]):
            if (bottleneck.facilities & raised).any():
                continue
            room = np.where(entry >= 0, design.ceiling.ravel()[entry] - flat[entry], 0)
            if design.shrinking:
                room = np.minimum(room, instance.max_units - design.in_service(stock, [node])[0])
                gone = design.shrinking.removals(stock[[own]])[0] * (
                    design.in_service(stock, [node])[0] < instance.max_units
                )
                if len(kept := np.flatnonzero(bottleneck.facilities & (gone > 0) & (size > 0))):
                    best = kept[(gone - design.shrinking.removals(wish[[own]])[0])[kept].argmax()]
                    path, column = design.decisions.lineage[own, : stage + 1], design.shrinking.removal[best]
                    left = gone[best] - max(1, round_up(bottleneck.shortfall / size[best]) // 2)
                    stock[path, column], raised[best] = np.minimum(stock[path, column], max(left, 0)), True
                    continue
            candidates = np.flatnonzero(bottleneck.facilities & (room > 0) & (size > 0))
            if not len(candidates):
                return False
            wanted = np.minimum(flat[entry] - wish.ravel()[entry], 0)
            best = candidates[np.lexsort((price[candidates], wanted[candidates]))[0]]
            flat[entry[best]] += min(room[best], max(1, round_up(bottleneck.shortfall / size[best]) // 2))
            raised[best] = True
        if not raised.any():
            return True
