"""From a fractional stock to a whole one."""

import numpy as np

from msplan.model.design import ORDERS
from msplan.model.model import Model
from msplan.problem.arrays import Floats, Ints, ratio


def round_stock(model: Model, wish: Floats, generosity: float = 0.5) -> Floats:
    """Round down the tree, keeping the total capacity that each decision puts in service; (decisions, columns).

    A decision keeps its parent's stock and gives the rest of its total to the largest remainders. The total is the
    mandatory demand at least, and falls short of the fractional one by under `1 - generosity` units.
    """
    design, service, tree = model.design, model.service, model.instance.tree
    decisions, stock = design.decisions, np.clip(wish, design.origin, design.ceiling)
    wished, sizes = design.in_service(stock), service.size * service.reaches(np.ones_like(service.mandatory))
    sizes, required = service.by_node(sizes, np.maximum), service.by_node(service.required, np.maximum)
    supplies = service.reaches(service.is_hub).any(0)  # such units cannot stand in for those that serve customers
    next_arrival = np.vstack([design.arrival[1:], np.full(design.facilities, tree.stages)])
    shrinking, is_order = design.shrinking, design.column_kind == ORDERS
    if shrinking:  # removals that make way for an order stay; the others follow from the units that are wished
        removes, increments = np.flatnonzero(shrinking.removal >= 0), design.increments(stock).clip(0)
        traded = np.floor(np.minimum(increments[:, removes], increments[:, shrinking.removal[removes]]) + 0.5)
        stock[:, shrinking.removal[removes]] = np.floor(stock[:, shrinking.removal[removes]] + 1e-6)
    for stage, level in enumerate(decisions.levels):
        kept = stock[decisions.parent[level]] if stage else design.origin[None]
        stock[level] = np.where(design.movable[stage], np.maximum(stock[level], kept), kept)
        stock[level, ~is_order] = np.floor(stock[level, ~is_order] + 0.5)
        spare = np.zeros((len(kept), design.facilities))  # units that the decision may go without by removing them
        if shrinking:
            columns, most = (
                shrinking.removal[removes],
                shrinking.removable(stock, design.origin, decisions.stage, level),
            )
            at_once = design.arrival[stage, removes] == stage
            gone = np.minimum(
                np.where(at_once, kept[:, columns] + traded[level], stock[level, columns]), most[:, removes]
            )
            stock[level, columns], spare[:, removes] = gone, (most[:, removes] - gone) * at_once
        # An order that a later one overtakes before it arrives is only rounded.
        arrival = np.where(design.arrival[stage] < next_arrival[stage], design.arrival[stage], tree.stages)
        for when, to_hubs in sorted(set(zip(arrival.tolist(), supplies.tolist(), strict=True)), reverse=True):
            if when == tree.stages:
                continue
            tier = supplies == to_hubs
            chosen, nodes = np.flatnonzero((arrival == when) & tier), tree.levels[when]
            first = np.flatnonzero(np.diff(decisions.lineage[decisions.of_node[nodes], stage], prepend=-1))
            units = design.in_service(stock, nodes)
            others = (sizes[nodes] * units)[:, (arrival != when) & tier].sum(1)
            shift = units[first][:, chosen] - stock[level, chosen]  # from the stock to the units in service
            stock[level, chosen] = -shift + _round_units(
                wish=wished[nodes][first][:, chosen],
                size=np.minimum.reduceat(sizes[nodes][:, chosen], first),
                required=np.maximum.reduceat(required[nodes] * (not to_hubs) - others, first),
                kept=kept[:, chosen] + shift.round() - spare[:, chosen],
                most=design.upper[stage, chosen] + shift.round(),
                generosity=generosity,
            )
        stock[level] = stock[level].round()
        if shrinking:
            fewer = np.maximum(kept[:, removes] - stock[level, removes], 0)
            stock[level, removes] += fewer
            stock[level, columns] += fewer
    return design.closing_idle(design.settled(stock)) if shrinking else stock


def _round_units(wish: Floats, size: Floats, required: Floats, kept: Floats, most: Floats, generosity: float) -> Floats:
    """Whole units from `kept` to `most`; (decisions, facilities), but `required` is (decisions,)."""
    wished = _capacity(wish, size)
    total = np.maximum(required, (wished - (1 - generosity) * size.max(1)) * (1 - 1e-12))
    wish = _make_room(wish, size, np.maximum(total, wished), kept)
    count = np.clip(np.floor(wish + 1e-6), kept, most)
    _fill(count, wish, size, total, most)
    _trim(count, wish, size, total, kept)
    return count


def _capacity(units: Floats, size: Floats, rows: Ints | slice = slice(None)) -> Floats:
    return np.einsum("ki,ki->k", units[rows], size[rows])


def _make_room(wish: Floats, size: Floats, total: Floats, kept: Floats) -> Floats:
    """Where the parent holds whole units more than a row wishes, scale back what the row adds elsewhere."""
    floor = np.maximum(wish, kept - 1)
    new = np.maximum(floor - kept, 0) * (size > 0)
    return floor - new * np.clip(ratio(_capacity(floor, size) - total, _capacity(new, size)), 0, 1)[:, None]


def _fill(count: Floats, wish: Floats, size: Floats, total: Floats, most: Floats) -> None:
    """Add units, largest remainder first, until each row holds its total or has no room."""
    rows = np.arange(len(count))
    while len(rows := rows[_capacity(count, size, rows) < total[rows]]):
        remainder = np.where((count[rows] < most[rows]) & (size[rows] > 0), wish[rows] - count[rows], -np.inf)
        room = remainder.max(1) > -np.inf
        rows, best = rows[room], remainder.argmax(1)[room]
        # Far from the total, single units would take too long.
        stride = np.floor((total[rows] - _capacity(count, size, rows)) / (size[rows, best] * size.shape[1]))
        count[rows, best] += np.clip(stride, 1, most[rows, best] - count[rows, best])


def _trim(count: Floats, wish: Floats, size: Floats, total: Floats, kept: Floats) -> None:
    """Take back the least wanted new units that the total can spare."""
    rows = np.arange(len(count))
    for _ in range(4 * size.shape[1]):
        spare = _capacity(count, size, rows) - total[rows]
        removable = (count[rows] > kept[rows]) & (size[rows] <= spare[:, None]) & (size[rows] > 0)
        surplus = np.where(removable, count[rows] - wish[rows], -np.inf)
        rows, best = rows[removable.any(1)], surplus.argmax(1)[removable.any(1)]
        if not len(rows):
            return
        count[rows, best] -= 1
