"""From a fractional stock to a whole one."""

import numpy as np

from msplan.model.design import Design
from msplan.model.model import Model
from msplan.model.shrinking import Shrinking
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
    supplies = np.ravel(service.reaches(service.is_hub).any(0))  # these cannot stand in for units that serve customers
    # An order that arrives no sooner than the next stage's is only rounded.
    arrival = np.where(np.diff(design.arrival, axis=0, append=tree.stages) > 0, design.arrival, tree.stages)
    removals = design.shrinking and _Removals(design, design.shrinking, stock)
    for stage, level in enumerate(decisions.levels):
        kept = stock[decisions.parent[level]] if stage else design.origin[None]
        stock[level] = np.where(design.movable[stage], np.maximum(stock[level], kept), kept)
        stock[level, design.facilities :] = np.floor(stock[level, design.facilities :] + 0.5)
        spare = removals.begin(stage, kept) if removals else np.zeros_like(kept)
        kinds = sorted(set(zip(arrival[stage].tolist(), supplies.tolist(), strict=True)), reverse=True)
        for when, to_hubs in (kind for kind in kinds if kind[0] < tree.stages):
            tier = supplies == to_hubs
            chosen, nodes = np.flatnonzero((arrival[stage] == when) & tier), tree.levels[when]
            first = np.flatnonzero(np.diff(decisions.lineage[decisions.of_node[nodes], stage], prepend=-1))
            units = design.in_service(stock, nodes)
            others = (sizes[nodes] * units)[:, (arrival[stage] != when) & tier].sum(1)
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
        if removals:
            removals.end(level, kept)
        stock[level] = model.agreed(stock[level], level)
    return design.closing_idle(design.settled(stock)) if design.shrinking else stock


class _Removals:
    """Where orders serve at once, a stock may be rounded to below its parent's, and the difference is then removed.

    Other removals are rounded down. It works on `stock` in place.
    """

    def __init__(self, design: Design, shrinking: Shrinking, stock: Floats) -> None:
        self.design, self.shrinking, self.stock = design, shrinking, stock
        self.wished = stock[:, shrinking.columns]
        added = design.increments(stock)
        removed = shrinking.by_facility(added[:, shrinking.columns].clip(0))
        self.traded = np.minimum(added[:, : design.facilities], removed).clip(0).round()  # for a new unit
        stock[:, shrinking.columns] = np.floor(self.wished + 1e-6)

    def begin(self, stage: int, kept: Floats) -> Floats:
        """The units by which each decision of the stage may go below its parent's stock; (decisions, facilities)."""
        level, columns = self.design.decisions.levels[stage], self.shrinking.columns
        at_once = self.design.arrival[stage] == stage
        lacking = (self.wished[level] - kept[:, columns]) * self.shrinking.vintages.alive[stage]
        rounded_down = np.floor(self.shrinking.by_facility(lacking) + 1e-6)
        self.stock[level, columns] = kept[:, columns]
        return self._remove(level, np.where(at_once, self.traded[level], rounded_down)) * at_once

    def end(self, level: slice, kept: Floats) -> None:
        facilities = np.flatnonzero(self.shrinking.removal >= 0)
        fewer = np.zeros((len(kept), self.design.facilities))
        fewer[:, facilities] = np.maximum(kept[:, facilities] - self.stock[level, facilities], 0)
        self.stock[level, : self.design.facilities] += fewer
        self._remove(level, fewer)

    def _remove(self, level: slice, counts: Floats) -> Floats:
        """So many more units of each facility, as far as it has any. Returns how many it could still remove."""
        shrinking, before = self.shrinking, self.stock[level, self.shrinking.columns]
        room = shrinking.room(self.stock, self.design.origin, level, before)
        taken = shrinking.spread(counts, room, np.round(self.wished[level] - before))
        self.stock[level, shrinking.columns] = before + taken
        return shrinking.by_facility(room - taken)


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
