"""What a plan decides today, and instances in which that is settled."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msplan.analysis.pins import with_pins
from msplan.analysis.transplant import OF_THE_FLOWS
from msplan.problem.arrays import Bools, Floats
from msplan.problem.calendar import LATEST_YEAR
from msplan.problem.completion import recast, schedule_from_counts
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.rules import EVENTS, ON_FLOWS, ON_UNITS, Existing, Limit
from msplan.problem.schedule import (
    Schedule,
    newly_closed,
    newly_open,
    removed_units,
    schedule_of,
)
from msplan.problem.tallies import used_today
from msplan.problem.tolerance import TOLERANCE

KEPT = "today's decisions"  # names the limits that hold them
OF_A_STATE = ("units", "capacity", "reserve", *ON_FLOWS)  # these limits do not ask how the units came to be there


class Today(NamedTuple):
    """The first stage's decisions. A site counts only if it matters whether it is open."""

    ordered: Floats  # (facilities,)
    removed: Floats
    opened: Bools  # (sites,)
    closed: Bools

    @classmethod
    def of(cls, instance: Instance, schedule: Schedule) -> "Today":
        sites = ((change(instance, schedule)[0] > 0) & instance.sites.decided for change in (newly_open, newly_closed))
        return cls(schedule.ordered[0], removed_units(instance, schedule)[0], *sites)

    def within(self, other: Instance) -> "Today":
        """The same under other data, where a site may need no opening, or have been given up with its units."""
        sites = other.sites
        ordering = np.bincount(sites.of_facility, self.ordered) > 0
        opened, closed = (self.opened | ordering) & sites.undecided, self.closed & sites.decided & sites.already_open
        return Today(self.ordered, self.removed * (other.max_units > 0), opened, closed)

    def equals(self, other: "Today") -> bool:
        return all(map(np.array_equal, self, other))


def changes_today(own: Result, base: Result) -> list[str]:
    """Closings first, and then the largest changes. An opening that goes with an order needs no word."""
    instance, sites = own.instance, own.instance.sites
    new, old = Today.of(instance, own.plan.schedule), Today.of(base.instance, base.plan.schedule).within(instance)
    idle = np.bincount(sites.of_facility, new.ordered + old.ordered) == 0
    words = [
        form.format(sites.names[s])
        for form, chosen in (
            ("close {}", new.closed & ~old.closed),
            ("keep {} open", old.closed & ~new.closed),
            ("open {}", new.opened & ~old.opened & idle),
            ("do not open {}", old.opened & ~new.opened & idle),
        )
        for s in np.flatnonzero(chosen)
    ]
    ordered, removed, names = new.ordered - old.ordered, new.removed - old.removed, instance.facilities
    moves = [(abs(ordered[i]), f"{names[i]} {ordered[i]:+,.0f}") for i in np.flatnonzero(ordered)]
    for i in np.flatnonzero(removed):
        more = "more" if removed[i] > 0 else "fewer"
        moves.append((abs(removed[i]), f"remove {abs(removed[i]):,.0f} {more} at {names[i]}"))
    swapped = own.plan.schedule.removed[0] != removed_today(base, instance)
    for i in np.intersect1d(instance.vintages.facility[swapped], np.flatnonzero(removed == 0)):
        moves.append((0, f"remove other units at {names[i]}"))
    return words + [text for _, text in sorted(moves, key=lambda move: -move[0])]


def on_order(instance: Instance, ordered: Floats) -> list[Existing]:
    """`ordered` has the first stage's orders; (facilities,). The rows have years if the stages have."""
    years, rows = instance.calendar.years, []
    for i in np.flatnonzero(ordered).tolist():
        first = min(int(instance.arrival[0, i]), instance.tree.stages - 1)
        row = Existing(i, float(ordered[i]), due=float(instance.order_price.rest[0, i] * instance.removes[i]))
        if instance.stage_years:
            last = max(years[first] + instance.lifetime[i], years[first + 1]) - 1
            arrives = int(years[0] + instance.lead_time[i])
            rows.append(row._replace(first_year=arrives, last_year=int(last) if last <= LATEST_YEAR else None))
        else:
            last = first + instance.lifetime[i]
            rows.append(row._replace(first_stage=first + 1, last_stage=int(last) if last < np.inf else None))
    return rows


def removed_today(base: Result, other: Instance) -> Floats:
    """The units that the base removes at once, by the vintages of `other`, which has the same tree; (vintages,)."""
    instance, schedule, stage = base.instance, base.plan.schedule, other.tree.stage
    at_root = (stage == 0)[:, None]
    alone = schedule_of(instance, 0 * schedule.ordered, removed=schedule.removed * at_root)
    units = other.owned_units[stage] - (instance.owned_units[stage] - alone.units)
    counts = removed_units(instance, alone) * other.removes * (other.max_units > 0)
    return schedule_from_counts(other, alone.ordered, counts, units).removed[0]


def without_removed(instance: Instance, removed: Floats) -> Instance:
    """Limits cannot tell vintages apart, so where others could go in their place, the `removed` units are taken out.

    Otherwise it is the very same instance, and also where those units cannot go, or own rules may count removals.
    """
    vintages, count = instance.vintages, len(instance.facilities)
    gone, owned = vintages.by_facility(np.array([removed, vintages.owned[0]]), count)
    has_several = np.bincount(vintages.facility, vintages.owned[0] > 0, count) > 1
    has_a_choice = has_several & (gone > 0) & (gone < owned)
    if not has_a_choice.any() or instance.rules or (gone > _removable_today(instance)).any():
        return instance
    initial, rows = less_removals(instance, removed)
    rows += keeping_open(instance, instance.sites.already_open)
    return replace(instance, initial_units=initial, existing=tuple(rows))


def with_first_removals(source: Instance, schedule: Schedule, target: Instance, first: Floats) -> Schedule:
    """A schedule of `source` as one of `target`, which has the same units once it has removed the `first`."""
    if source is target:
        return schedule
    removed = np.vstack([first, removed_units(source, schedule)[1:]])
    return schedule_from_counts(target, schedule.ordered, removed, schedule.units)._replace(open=schedule.open)


def less_removals(instance: Instance, removed: Floats) -> tuple[Floats, list[Existing]]:
    """The initial and existing units, less those `removed` of each vintage. In it, what would retire first went."""
    initial, rows, vintages = instance.initial_units.copy(), dict(enumerate(instance.existing)), instance.vintages
    for v in np.flatnonzero(removed).tolist():
        left, span = float(removed[v]), slice(0, int(vintages.last[v]) + 1)
        for k in sorted(rows, key=lambda k: rows[k].last_year or rows[k].last_stage or math.inf):
            row = rows[k]
            belongs = (row.facility, row.due, row.span(instance.calendar)) == (
                vintages.facility[v],
                vintages.due[v],
                span,
            )
            if belongs and (taken := min(row.units, left)):
                left -= taken
                rows[k] = row._replace(units=row.units - taken)
                if taken == row.units:
                    del rows[k]
        initial[vintages.facility[v]] -= left
    return initial, list(rows.values())


def _removable_today(instance: Instance) -> Floats:
    return instance.owned_units[0] * np.isfinite(instance.values("removal_cost")[0])


def keeping(instance: Instance, today: Today) -> tuple[Instance | None, Floats]:
    """An instance whose plans keep today's decisions, or None if a rule forbids them; and the orders that it states.

    Units on order make the easier problem, but would hide those orders from any rule that `_committed` does not know.
    """
    if (today.removed > _removable_today(instance)).any():
        return None, today.ordered
    if (today.closed & ~instance.sites.closable).any():
        return None, today.ordered
    plain = [limit.of in ON_UNITS and not (limit.times or limit.since) for limit in instance.limits]
    known = all(flag or limit.of in OF_A_STATE for flag, limit in zip(plain, instance.limits, strict=True))
    if known and set(dict(instance.further)) <= OF_THE_FLOWS:
        return _committed(instance, today), 0 * today.ordered
    return _pinned(instance, today), today.ordered


def _pinned(instance: Instance, today: Today) -> Instance:
    """Limits at the first stage fix the orders, the units that may be removed, and the sites that may change."""
    sites, names = instance.sites, instance.facilities
    units = instance.owned_units[0] + today.ordered * (instance.lead_time == 0) - today.removed
    is_open = (sites.already_open | today.opened) & ~today.closed
    pins = [Limit(KEPT, "ordered", stage=1, max=float(today.ordered.sum()))]
    for of, places, counts, chosen in (
        ("ordered", names, today.ordered, today.ordered > 0),
        ("units", names, units, _removable_today(instance) > 0),
        ("open", sites.names, is_open, sites.undecided | sites.closable),
    ):
        pins += [Limit(KEPT, of, places[k], 1, float(counts[k]), float(counts[k])) for k in np.flatnonzero(chosen)]
    return with_pins(instance, pins)


def _committed(instance: Instance, today: Today) -> Instance | None:
    """The instance in which today's orders and openings are made already, and no others may be.

    Its plans cost less than the same plans of `instance` by a constant: the price of those orders and openings.
    """
    sites, ordered = instance.sites, today.ordered
    later = np.zeros((len(instance.tree) - 1, len(ordered)))
    is_open = np.tile(1.0 * (sites.already_open | today.opened), (len(instance.tree), 1))
    alone = schedule_of(instance, np.vstack([ordered, later]), is_open)
    if (alone.units > instance.max_units).any() or ordered[instance.arrival[0] == instance.tree.stages].any():
        return None
    limits = [Limit(KEPT, "ordered", stage=1, max=0.0)]
    if sites.opening_cost.any() and any(limit.of == "spend" for limit in instance.limits):
        limits.append(Limit(KEPT, "spend", stage=1, max=0.0))  # only a budget makes it pay to open before ordering
    for limit in instance.limits:
        if limit.of not in EVENTS or limit.stage not in (None, 1):
            limits.append(limit)
            continue
        used = used_today(instance, alone, limit)
        if not limit.min * (1 - TOLERANCE) <= used <= limit.max * (1 + TOLERANCE):
            return None
        limits += [limit._replace(stage=t) for t in range(2, instance.tree.stages + 1) if limit.stage is None]
    bare = today.opened & (np.bincount(sites.of_facility, ordered) == 0)
    existing = *instance.existing, *on_order(instance, ordered), *keeping_open(instance, bare)
    return replace(instance, existing=existing, limits=tuple(limits))


def keeping_open(instance: Instance, sites: Bools) -> list[Existing]:
    """A row of 0 units keeps a site open that has none."""
    return [Existing(int(np.argmax(instance.sites.of_facility == s)), 0.0) for s in np.flatnonzero(sites)]


def restated(instance: Instance, schedule: Schedule, other: Instance, first_orders: Floats) -> Schedule:
    """A schedule of `instance` as one of `other`, with the same decisions but for these first orders."""
    return recast(schedule, instance, other, np.vstack([first_orders, schedule.ordered[1:]]))
