"""Add to a whole stock the units that mandatory demand needs."""

from contextlib import suppress

import numpy as np

from msplan.model.design import Design
from msplan.model.model import Model
from msplan.problem.arrays import Bools, Floats, ratio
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
    design, share = model.design, model.share
    units, short = design.in_service(stock), np.zeros(len(share.nodes), bool)

    def served(chosen: Bools) -> Flows:
        flows = None
        with suppress(Overdue):  # which may strike this share alone
            flows, _, short[chosen] = transport.serve(np.flatnonzero(chosen), units[chosen], workers)
        if share.workers.any(flows is None) or flows is None:
            raise Overdue
        return flows

    def falls_short(nodes: slice = slice(None)) -> bool:
        return share.workers.any(bool(short[nodes].any()))

    flows = served(share.owned)
    for _ in design.upper:  # an order that is brought forward also ends sooner, so later nodes may need another round
        if not falls_short():
            break
        for level in filter(falls_short, model.instance.tree.levels):
            stock = stock.copy()
            helped, nodes = False, level.start + np.flatnonzero(short[level])
            with suppress(Overdue):  # and this one rank alone
                helped = all(_relieve(model, transport, node, stock, wish) for node in nodes)
            if share.workers.any(workers.any(not helped)):
                return None
            stock = model.settled(stock)
            if share.workers.any(_breaks_for_good(design, stock, int(model.instance.tree.stage[level.start]))):
                return None
        before, units = units, design.in_service(stock)
        changed = (units != before).any(1) & share.owned
        flows = Flows.join([flows.where(~changed[flows.node]), served(changed)])
    return None if falls_short() else (stock, flows)


def _breaks_for_good(design: Design, stock: Floats, stage: int) -> bool:
    """Whether a rule is broken by orders that no node after the `stage` will raise. Further repairs are then wasted."""
    broken = design.rows[design.broken(stock)]
    later_orders = design.serving[0][stage + 1 :]
    still_open = later_orders[later_orders >= 0].min(initial=len(design.upper))
    last_stage = broken.largest(design.decisions.stage[broken.matrix.indices // design.shape[1]])
    return bool((last_stage < still_open).any())


def _relieve(model: Model, transport: Transport, node: int, stock: Floats, wish: Floats) -> bool:
    """Raise the latest orders that serve `node` until they suffice, where the fractional stock asks for more.

    Units that were removed on the way are kept instead, as far as there are any.
    """
    design, instance, flat = model.design, model.instance, stock.reshape(-1)
    size = model.service.size[model.service.slots_of(np.array([node]))].max(0)
    entry, stage = design.arrived[node], instance.tree.stage[node]
    price = ratio(instance.maintenance_cost[stage] + instance.build_cost[stage], size)
    while True:  # each pass raises an entry towards its ceiling, lowers a count of removals, or returns
        raised = np.zeros(len(size), bool)
        for bottleneck in transport.bottlenecks(node, design.in_service(stock, [node])[0]):
            if (bottleneck.facilities & raised).any():
                continue
            room = np.where(
                (entry >= 0) & design.is_free[entry // design.shape[1]], design.ceiling.ravel()[entry] - flat[entry], 0
            )
            if design.shrinking:
                free = instance.max_units - design.in_service(stock, [node])[0]
                wanted = np.where(bottleneck.facilities & (free > 0), _units_for(bottleneck.shortfall, size), 0)
                if (kept := _keep(design, node, np.minimum(wanted, free), stock, wish)) is not None:
                    raised[kept] = True
                    continue
                room = np.minimum(room, free)
            candidates = np.flatnonzero(bottleneck.facilities & (room > 0) & (size > 0))
            if not len(candidates):
                return False
            wanted = np.minimum(flat[entry] - wish.ravel()[entry], 0)
            best = candidates[np.lexsort((price[candidates], wanted[candidates]))[0]]
            flat[entry[best]] += min(room[best], _units_for(bottleneck.shortfall, size)[best])
            raised[best] = True
        if not raised.any():
            return True


def _units_for(shortfall: float, size: Floats) -> Floats:
    """Half of what would meet it, since other facilities may do better."""
    return np.maximum(round_up(ratio(np.array(shortfall), size)) // 2, size > 0)


def _keep(design: Design, node: int, wanted: Floats, stock: Floats, wish: Floats) -> int | None:
    """Put off removing the `wanted` units until after the node, at the facility that most overdoes it, if any."""
    assert design.shrinking
    if not design.is_free[own := design.decisions.of_node[node]]:
        return None
    stage, columns, facility = design.decisions.stage[own], design.shrinking.columns, design.shrinking.vintages.facility
    gone, wished = stock[own, columns], wish[own, columns]
    candidates = np.flatnonzero((wanted[facility] > 0) & (gone > 0) & (stage <= design.shrinking.vintages.last))
    if not len(candidates):
        return None
    best = candidates[(gone - wished)[candidates].argmax()]
    path, left = design.decisions.lineage[own, : stage + 1], max(gone[best] - wanted[facility[best]], 0)
    stock[path, columns[best]] = np.minimum(stock[path, columns[best]], left)
    return int(facility[best])
