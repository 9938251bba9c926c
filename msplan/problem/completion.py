"""Whole schedules from the counts that a user gives, which do not say what vintage a removal is of."""

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance
from msplan.problem.schedule import Schedule, removable_units, removed_units, schedule_of


def schedule_from_orders(
    instance: Instance, ordered: Floats, open_sites: Floats | None = None, removed: Floats | None = None
) -> Schedule:
    """`removed` is (nodes, facilities). The units that would retire first go first, and of those what owes least."""
    if removed is None or not removed.any():
        return schedule_of(instance, ordered, open_sites)
    return schedule_of(instance, ordered, open_sites, _by_vintage(instance, ordered, removed))


def schedule_from_counts(instance: Instance, ordered: Floats, removed: Floats, units: Floats) -> Schedule:
    """The same, except that it removes those units which leave the given `units` in service, if any do."""
    if not removed.any():
        return schedule_of(instance, ordered)
    tree, facilities = instance.tree, instance.vintages.facility
    missing = schedule_of(instance, ordered).units - units
    missing_before = np.vstack([np.zeros_like(missing[0]), missing[tree.parent[1:]]])
    lapsed = (missing_before + removed - missing)[:, facilities]  # removed units whose life would now have ended
    quota = np.where(tree.stage[:, None] == instance.vintages.last + 1, lapsed, np.inf)
    for level in tree.levels[:0:-1]:
        np.minimum.at(quota, tree.parent[level], quota[level])
    schedule = schedule_of(instance, ordered, removed=_by_vintage(instance, ordered, removed, quota))
    if np.array_equal(schedule.units, units):
        return schedule
    return schedule_from_orders(instance, ordered, removed=removed)


def schedule_from_units(instance: Instance, units: Floats, removed: Floats | None = None) -> Schedule:
    """The latest orders that put `units` in service beside what is `removed`.

    Each order goes by the first node at which it arrives. Where units may be removed, it goes by the node that needs
    most, and the others remove what they have over. The schedule holds `units` as given, so the plain check finds any
    that no orders can lead to.
    """
    tree, removes = instance.tree, instance.removes
    if not (instance.lead_time.any() or np.isfinite(instance.lifetime).any() or removes.any()):
        stock = units - instance.owned_units[tree.stage]
        ordered = stock - np.vstack([np.zeros_like(stock[0]), stock[tree.parent[1:]]])
        return schedule_of(instance, ordered)._replace(units=units)
    ordered = np.zeros_like(units)
    removed = np.zeros_like(units) if removed is None else removed.copy()
    for t, level in enumerate(tree.levels):
        missing = (units - schedule_from_orders(instance, ordered, removed=removed).units)[level]
        nodes = np.arange(len(tree))[level]
        for source in range(t, -1, -1):
            sources, first = np.unique(nodes, return_index=True)
            order = np.where(removes, np.maximum.reduceat(missing, first).clip(0), missing[first])
            ordered[sources] += order * (instance.arrived[t] == source)
            nodes = tree.parent[nodes]
        if removes.any():
            spare = (schedule_from_orders(instance, ordered, removed=removed).units - units)[level]
            removed[level] += spare.clip(0) * removes
    return schedule_from_orders(instance, ordered, removed=removed)._replace(units=units)


def removals_for(instance: Instance, ordered: Floats, units: Floats) -> Floats:
    """What must be removed so that these orders leave no more than `units`; (nodes, facilities)."""
    removed = np.zeros_like(units)
    for level in instance.tree.levels if instance.removes.any() else ():
        spare = (schedule_from_orders(instance, ordered, removed=removed).units - units)[level]
        removed[level] = spare.clip(0) * instance.removes
    return removed


def least_due_first(instance: Instance, removed: Floats) -> Floats:
    """Of the owned units that retire together, those that owe least go first; (nodes, vintages) in and out."""
    tree, vintages = instance.tree, instance.vintages
    if not vintages.due.any():
        return removed
    removed, owned = removed.copy(), vintages.until < 0
    for facility, last in set(zip(vintages.facility[vintages.due > 0], vintages.last[vintages.due > 0], strict=True)):
        peers = owned & (vintages.facility == facility) & (vintages.last == last)
        counts = vintages.by_facility(removed * peers, len(instance.facilities))
        removed[:, peers] = _spread(instance, counts, vintages.owned_before[tree.stage] * peers)[:, peers]
    return removed


def _by_vintage(instance: Instance, ordered: Floats, removed: Floats, quota: Floats | None = None) -> Floats:
    """What no vintage has to give is put down to the facility's last, where the plain check finds it."""
    vintages = instance.vintages
    taken = _spread(instance, removed, removable_units(instance, ordered), quota)
    lacking = removed - vintages.by_facility(taken, len(instance.facilities))
    is_last = np.diff(vintages.facility, append=-1) != 0
    return taken + lacking[:, vintages.facility] * is_last


def _spread(instance: Instance, counts: Floats, removable: Floats, quota: Floats | None = None) -> Floats:
    """Each node's `counts` over the vintages in their order, within what may have been removed up to that node.

    The vintages of a facility that retire together share their `quota`. Both limits are (nodes, vintages).
    """
    tree, vintages = instance.tree, instance.vintages
    taken, so_far = np.zeros((2, *removable.shape))
    alive = vintages.alive
    _, cohort = np.unique(vintages.facility * tree.stages + vintages.last, return_inverse=True)
    cohorts = vintages._replace(facility=cohort)
    for stage, level in enumerate(tree.levels):
        before = so_far[tree.parent[level]]  # which is 0 at the root
        room = (removable[level] - before).clip(min=0) * alive[stage]
        if quota is not None:
            first = np.flatnonzero(np.diff(cohort, prepend=-1))
            room = cohorts.fill(quota[level][:, first] - cohorts.by_facility(before, len(first)), room)
        taken[level] = vintages.fill(counts[level], room)
        so_far[level] = before + taken[level]
    return taken


def recast(schedule: Schedule, source: Instance, target: Instance, ordered: Floats) -> Schedule:
    """A schedule of `source` as one of `target`, which has the same tree, with other orders but the same removals."""
    own, other = source.vintages, target.vintages
    if np.array_equal(own.facility, other.facility) and np.array_equal(own.until, other.until):
        return schedule_of(target, ordered, schedule.open, schedule.removed)
    return schedule_from_orders(target, ordered, schedule.open, removed_units(source, schedule) * target.removes)
