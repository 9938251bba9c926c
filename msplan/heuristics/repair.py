"""Mend a rounded stock: take back units that pass a limit, and add units that mandatory demand needs."""

from contextlib import suppress

import numpy as np

from msplan.model.design import Design
from msplan.model.model import Model
from msplan.problem.arrays import Floats, ratio
from msplan.problem.plan import Flows
from msplan.problem.tolerance import round_up
from msplan.solvers.transport import Overdue, Transport
from msplan.workers import Workers


def within_limits(model: Model, stock: Floats, wish: Floats) -> Floats:
    """Stage by stage, put off the orders that break a rule, first those that most exceed the fractional `wish`."""
    design, tree = model.design, model.instance.tree
    if design.is_cut.all():
        return stock
    stock = design.settled(stock)
    for stage in range(tree.stages):
        for row in np.flatnonzero(design.broken(stock) & ~design.is_cut & (tree.stage[design.labels.node] == stage)):
            _put_off(design, int(row), stock, wish)
        stock = design.settled(stock)
    return stock


def _put_off(design: Design, row: int, stock: Floats, wish: Floats) -> None:
    matrix = design.rows.matrix
    entries = slice(*matrix.indptr[row : row + 2])
    weight, (decision, column) = matrix.data[entries], np.divmod(matrix.indices[entries], design.shape[1])
    while (excess := -design.rows.constant[row] - weight @ stock[decision, column]) > design.slack[row]:
        held = stock[decision, column]
        ordered = held - np.where(decision > 0, stock[design.decisions.parent[decision], column], design.origin[column])
        free = np.flatnonzero((weight < 0) & (ordered > 0) & (column < design.facilities))
        if not len(free):
            return
        k = free[np.lexsort(((held - wish[decision, column])[free], decision[free]))[-1]]
        stock[decision[k], column[k]] -= np.clip(excess // (-2 * weight[k]), 1, ordered[k])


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
                helped = all(_relieve(model, transport, node, stock, wish) for node in everywhere[level][short[level]])
                if workers.any(not helped or transport.overdue()):
                    return None
                stock = design.settled(stock)
        before, units = units, design.in_service(stock)
        changed = (units != before).any(1)
        again = transport.serve(everywhere[changed], units[changed], workers)
        flows, short[changed] = Flows.join([flows.where(~changed[flows.node]), again.flows]), again.short
    return None if short.any() else (stock, flows)


def _relieve(model: Model, transport: Transport, node: int, stock: Floats, wish: Floats) -> bool:
    """Raise the latest orders that serve `node` until they suffice, where the fractional stock asks for more."""
    design, instance, flat = model.design, model.instance, stock.reshape(-1)
    size, entry, stage = model.service.size[node], design.arrived[node], instance.tree.stage[node]
    price = ratio(instance.maintenance_cost[stage] + instance.build_cost[stage], size)
    while not transport.overdue():
        raised = np.zeros(len(size), bool)
        for bottleneck in transport.bottlenecks(node, design.in_service(stock, [node])[0]):
            if (bottleneck.facilities & raised).any():
                continue
            room = np.where(entry >= 0, design.ceiling.ravel()[entry] - flat[entry], 0)
            candidates = np.flatnonzero(bottleneck.facilities & (room > 0))
            if not len(candidates):
                return False
            wanted = np.minimum(flat[entry] - wish.ravel()[entry], 0)
            best = candidates[np.lexsort((price[candidates], wanted[candidates]))[0]]
            flat[entry[best]] += min(room[best], max(1, round_up(bottleneck.shortfall / size[best]) // 2))
            raised[best] = True
        if not raised.any():
            break
    return True
