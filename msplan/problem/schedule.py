"""The units and sites of a plan, what follows from them and what they cost, written plainly from the data."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.charges import closing_charge, opening_charge, removal_charge
from msplan.problem.instance import Instance
from msplan.problem.tree import Tree


class Schedule(NamedTuple):
    """What is ordered at each node, what is then in service, which sites are open, and what is removed."""

    ordered: Floats  # (nodes, facilities)
    units: Floats  # (nodes, facilities)
    open: Floats  # (nodes, sites) of 0 and 1
    removed: Floats  # (nodes, vintages)

    def at(self, nodes: Ints) -> "Schedule":
        return Schedule._make(part[nodes] for part in self)


def schedule_of(
    instance: Instance, ordered: Floats, open_sites: Floats | None = None, removed: Floats | None = None
) -> Schedule:
    """`removed` is by vintage. Without `open_sites`, a site opens with its first order and never closes."""
    tree, sites, vintages = instance.tree, instance.sites, instance.vintages
    so_far = tree.path_sums(ordered)
    units = instance.owned_units[tree.stage] + _between(tree, so_far, instance.expired, instance.arrived)
    if open_sites is None:
        in_use = sum_by(sites.of_facility, so_far.T, len(sites.names)).T > 0
        open_sites = (sites.already_open | in_use).astype(float)
    if removed is None:
        removed = np.zeros((len(tree), len(vintages.facility)))
    if removed.any():
        missing = tree.path_sums(removed) * vintages.alive[tree.stage]
        units -= vintages.by_facility(missing, len(instance.facilities))
    return Schedule(ordered, units, open_sites, removed)


def removed_units(instance: Instance, schedule: Schedule) -> Floats:
    """The units that are taken out of service at each node; (nodes, facilities)."""
    return instance.vintages.by_facility(schedule.removed, len(instance.facilities))


def removable_units(instance: Instance, ordered: Floats) -> Floats:
    """How many may have been removed up to each node, by the stage before it or from the start; (nodes, vintages)."""
    tree, vintages = instance.tree, instance.vintages
    until = vintages.ordered_before(instance.arrived)
    after = np.where(until >= 0, vintages.after, -1)
    bought = _between(tree, tree.path_sums(ordered[:, vintages.facility]), after, until)
    return vintages.owned_before[tree.stage] + bought


def irremovable_units(instance: Instance) -> Floats:
    """The initial and existing units that serve at each stage in every plan; (stages, facilities)."""
    if not instance.removes.any():
        return instance.owned_units
    vintages, firsts = instance.vintages, [level.start for level in instance.tree.levels]
    allowed = np.logical_or.reduceat(np.isfinite(instance.values("removal_cost")), firsts)
    removable = np.maximum.accumulate(vintages.owned_before * allowed[:, vintages.facility]) * vintages.alive
    return instance.owned_units - vintages.by_facility(removable, len(instance.facilities))


def added_units(instance: Instance, schedule: Schedule) -> Floats:
    """The units that enter service at each node. Those owned from the start never do; (nodes, facilities)."""
    tree, known = instance.tree, np.maximum(_earlier(instance.arrived), instance.expired)
    added = _between(tree, tree.path_sums(schedule.ordered), known, instance.arrived)
    return added + arriving_units(instance)[tree.stage]


def retired_units(instance: Instance, schedule: Schedule) -> Floats:
    """The units whose life has ended since the parent."""
    gained = _change(instance.tree, schedule.units, instance.owned_units[0])
    return added_units(instance, schedule) - removed_units(instance, schedule) - gained


def arriving_units(instance: Instance) -> Floats:
    """The existing units that enter service at each stage after the first; (stages, facilities)."""
    arriving = np.zeros_like(instance.owned_units)
    for row in instance.existing:
        if 0 < (span := row.span(instance.calendar)).start < span.stop:
            arriving[span.start, row.facility] += row.units
    return arriving


def newly_open(instance: Instance, schedule: Schedule) -> Floats:
    """(nodes, sites), as the next is."""
    return np.maximum(_change(instance.tree, schedule.open, instance.sites.already_open), 0)


def newly_closed(instance: Instance, schedule: Schedule) -> Floats:
    return np.maximum(-_change(instance.tree, schedule.open, instance.sites.already_open), 0)


def paid_once(instance: Instance, schedule: Schedule) -> Floats:
    """Building, opening, removing and closing as they are charged, without discounting; (nodes,)."""
    stage = instance.tree.stage
    paid = (instance.charged_build_cost * schedule.ordered).sum(1)
    paid += (opening_charge(instance)[stage] * newly_open(instance, schedule)).sum(1)
    if instance.shrinks:
        paid += (removal_charge(instance) * schedule.removed).sum(1)
        paid += (closing_charge(instance)[stage] * newly_closed(instance, schedule)).sum(1)
    return paid


def upkeep(instance: Instance, schedule: Schedule) -> Floats:
    """The maintenance and the sites' fixed costs, over the years of each node's stage and discounted to its start."""
    yearly = (instance.at_nodes("maintenance_cost") * schedule.units).sum(1) + schedule.open @ instance.sites.fixed_cost
    return yearly * instance.calendar.yearly[instance.tree.stage]


def capacity_cost(instance: Instance, schedule: Schedule) -> Floats:
    """All that the units and the sites cost at each node, discounted; (nodes,)."""
    return (paid_once(instance, schedule) + upkeep(instance, schedule)) * instance.discount[instance.tree.stage]


def _change(tree: Tree, values: Floats, start: np.ndarray | float) -> Floats:
    """Since the parent, and at the root since the `start`."""
    return values - np.vstack([np.broadcast_to(start, values.shape[1:]), values[tree.parent[1:]]])


def _earlier(stages: Ints) -> Ints:
    """A table (stages, facilities) of stages as it stood one stage before."""
    return np.vstack([np.full(stages.shape[1], -1), stages[:-1]])


def _between(tree: Tree, so_far: Floats, after: Ints, until: Ints) -> Floats:
    """What each node's path adds to `so_far` after one stage until another, which are (stages, facilities)."""
    return _at_stage(tree, so_far, until) - _at_stage(tree, so_far, after)


def _at_stage(tree: Tree, values: Floats, stages: Ints) -> Floats:
    """Each column's value at the ancestor of the given stage, and 0 where that is -1 or later than the node."""
    back = np.where(stages >= 0, np.arange(tree.stages)[:, None] - stages, -1)
    found, ancestor = np.zeros_like(values), np.arange(len(tree))
    for step in range(back.max() + 1):
        if (back == step).any():
            found += np.where((back == step)[tree.stage], values[ancestor], 0)
        ancestor = np.maximum(tree.parent[ancestor], 0)
    return found
