"""From fractional units to whole ones."""

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.decisions import Decisions
from msplan.problem.instance import Instance
from msplan.structure.capacity import NOISE, open_routes, per_unit, useful_units
from msplan.structure.cover import mandatory_demand


def round_units(instance: Instance, decisions: Decisions, units: Floats, generosity: float = 0.5) -> Floats:
    """Round down the tree, keeping each decision's total capacity; (decisions, facilities) in and out.

    A decision keeps its parent's units and gives the rest of its total to the largest remainders. The total
    is the mandatory demand at least, and falls short of the fractional one by under `1 - generosity` units.
    """
    limit = useful_units(instance)
    units = np.clip(units, instance.initial_units, limit)
    sizes = instance.unit_capacity * open_routes(instance).any(2)
    mandatory = decisions.largest(mandatory_demand(instance))
    whole = np.empty_like(units)
    for stage, level in enumerate(decisions.levels):
        size, wish = sizes[stage], units[level]
        kept = whole[decisions.parent[level]] if stage else instance.initial_units[None]
        total = np.maximum(mandatory[level], wish @ size - (1 - generosity) * size.max()) * (1 - NOISE / 4)
        wish = _make_room(wish, size, np.maximum(total, wish @ size), kept)
        count = np.maximum(kept, np.floor(wish + 1e-6))
        _fill(count, wish, size, total, limit)
        _trim(count, wish, size, total, kept)
        whole[level] = count
    return whole


def _make_room(wish: Floats, size: Floats, total: Floats, kept: Floats) -> Floats:
    """Where the parent holds whole units more than a row wishes, scale back what the row adds elsewhere."""
    floor = np.maximum(wish, kept - 1)
    new = np.maximum(floor - kept, 0) * (size > 0)
    return floor - new * np.clip(per_unit(floor @ size - total, new @ size), 0, 1)[:, None]


def _fill(count: Floats, wish: Floats, size: Floats, total: Floats, limit: Floats) -> None:
    """Add units, largest remainder first, until each row holds its total or has no room."""
    rows = np.arange(len(count))
    while len(rows := rows[count[rows] @ size < total[rows]]):
        remainder = np.where((count[rows] < limit) & (size > 0), wish[rows] - count[rows], -np.inf)
        room = remainder.max(1) > -np.inf
        rows, best = rows[room], remainder.argmax(1)[room]
        # Far from the total, single units would take too long.
        stride = np.floor((total[rows] - count[rows] @ size) / (size[best] * len(size)))
        count[rows, best] += np.clip(stride, 1, limit[best] - count[rows, best])


def _trim(count: Floats, wish: Floats, size: Floats, total: Floats, kept: Floats) -> None:
    """Take back the least wanted new units that the total can spare."""
    rows = np.arange(len(count))
    for _ in range(4 * len(size)):
        spare = count[rows] @ size - total[rows]
        removable = (count[rows] > kept[rows]) & (size <= spare[:, None]) & (size > 0)
        surplus = np.where(removable, count[rows] - wish[rows], -np.inf)
        rows, best = rows[removable.any(1)], surplus.argmax(1)[removable.any(1)]
        if not len(rows):
            return
        count[rows, best] -= 1
