"""What the first stage of a plan leaves to the next: units, open and closed sites, and the rest of each limit."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from msplan.analysis.commitments import Today, keeping_open, less_removals, on_order
from msplan.analysis.pins import with_pins, writable
from msplan.problem.arrays import Bools, Floats
from msplan.problem.charges import due_on_closing
from msplan.problem.instance import Instance
from msplan.problem.rules import Existing, Limit
from msplan.problem.schedule import Schedule, removable_units
from msplan.problem.tallies import used_today
from msplan.problem.tolerance import TOLERANCE

DIGITS = 14  # of a limit, which survive a subtraction


def carried_data(instance: Instance, schedule: Schedule) -> dict[str, Any]:
    """The fields of the instance one stage on. `with_carried_rules` adds what they cannot state."""
    today, sites = Today.of(instance, schedule), instance.sites
    closed = today.closed[sites.of_facility]
    initial, rows = less_removals(instance, schedule.removed[0])
    rows = [
        row for row in _one_stage_on(instance, rows + on_order(instance, today.ordered)) if not closed[row.facility]
    ]
    bare = (schedule.open[0] > 0) & sites.decided
    bare[sites.of_facility[[*np.flatnonzero(initial), *(row.facility for row in rows)]]] = False
    limits = writable([_left_of(instance, schedule, limit) for limit in instance.limits if limit.stage != 1])
    return {
        "initial_units": initial,
        "existing": (*rows, *keeping_open(instance, bare)),
        "opening_due": _opening_due(instance, schedule)[sites.of_facility],
        "max_units": np.where(closed, 0, instance.max_units),
        "limits": limits,
        "columns": tuple((name, own) for name, own in instance.columns if any(one.times == name for one in limits)),
        "stage_years": instance.stage_years[1:],
        "end_year": int(instance.calendar.years[-1]) - 1 if instance.stage_years else None,
    }


def with_carried_rules(instance: Instance, schedule: Schedule, later: Instance) -> Instance:
    """`later` is the instance one stage on. Limits tell it three things that existing units alone do not.

    A closed site never opens. A unit that has just arrived cannot be removed yet. And where units on order pass
    max_units unless others are removed, which a file may not state, a limit takes over from max_units.
    """
    if not instance.shrinks:
        return later
    today, names, most = Today.of(instance, schedule), instance.facilities, later.owned_units.max(0)
    closed = (instance.sites.names[s] for s in np.flatnonzero(today.closed))
    pins = [Limit(f"{site} has closed", "open", site, max=0.0) for site in closed]
    left = removable_units(instance, schedule.ordered)[1:2] - schedule.removed[0]  # alike at all nodes of the stage
    removable = instance.vintages.by_facility(left * instance.vintages.alive[1], len(names))[0]
    for i in np.flatnonzero(_removes_at_once(later) & (removable < later.owned_units[0])):
        staying = float(later.owned_units[0, i] - removable[i])
        pins.append(Limit(f"just arrived at {names[i]}", "units", names[i], 1, staying))
    for i in np.flatnonzero(most > later.max_units):
        pins.append(Limit(f"room at {names[i]}", "units", names[i], max=float(later.max_units[i])))
    later = with_pins(later, pins)
    return replace(later, max_units=np.maximum(later.max_units, most), limits=writable(later.limits))


def _removes_at_once(instance: Instance) -> Bools:
    return np.isfinite(instance.values("removal_cost")[0])


def _opening_due(instance: Instance, schedule: Schedule) -> Floats:
    """For the open sites that may yet close, in the money of the next stage."""
    return due_on_closing(instance)[1] * schedule.open[0] * instance.sites.closable


def _one_stage_on(instance: Instance, rows: list[Existing]) -> Iterator[Existing]:
    for row in rows:
        row = row._replace(due=float(row.due / instance.discount[1]))
        if not row.is_dated and row.last_stage != 1:
            yield row._replace(
                first_stage=max(row.first_stage - 1, 1), last_stage=row.last_stage and row.last_stage - 1
            )
        elif row.is_dated and (row.last_year is None or row.last_year >= instance.stage_years[1]):
            yield row


def _left_of(instance: Instance, schedule: Schedule, limit: Limit) -> Limit:
    """One stage on. A sum along the path that has begun is left with what the first stage did not use."""
    later = limit._replace(stage=limit.stage and limit.stage - 1, since=limit.since and max(limit.since - 1, 1))
    if limit.since != 1:
        return later
    used = used_today(instance, schedule, limit)
    low, high = _less(limit.min, used), _less(limit.max, used)
    return later._replace(min=low if limit.times or low > 0 else -np.inf, max=high if limit.times else max(high, 0.0))


def _less(edge: float, used: float) -> float:
    if not used or math.isinf(edge):
        return edge
    if abs(edge - used) <= TOLERANCE * abs(edge):
        return 0.0
    return round(edge - used, DIGITS - math.ceil(math.log10(max(abs(edge), abs(used)))))
