"""The units and sites of a plan, what follows from them and what they cost, written plainly from the data."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.rules import ON_SITES, Limit
from msplan.problem.tree import Tree


class Schedule(NamedTuple):
    """What is ordered at each node, what is then in service, and which sites are open. The removals follow."""

    ordered: Floats  # (nodes, facilities)
    units: Floats  # (nodes, facilities)
    open: Floats  # (nodes, sites) of 0 and 1

    def at(self, nodes: Ints) -> "Schedule":
        return Schedule._make(part[nodes] for part in self)


def schedule_from_orders(
    instance: Instance, ordered: Floats, open_sites: Floats | None = None, removed: Floats | None = None
) -> Schedule:
    """Unless `open_sites` says otherwise, a site opens with its first order and never closes."""
    tree, sites = instance.tree, instance.sites
    so_far = tree.path_sums(ordered)
    units = instance.owned_units[tree.stage] + _between(tree, so_far, instance.expired, instance.arrived)
    if open_sites is None:
        in_use = sum_by(sites.of_facility, so_far.T, len(sites.names)).T > 0
        open_sites = (sites.already_open | in_use).astype(float)
    return Schedule(ordered, units if removed is None else units - tree.path_sums(removed), open_sites)


def schedule_from_units(instance: Instance, units: Floats, open_sites: Floats | None = None) -> Schedule:
    """The latest orders that put `units` in service, each going by the first node at which it arrives.

    Where units may be removed, it goes by the node that needs most, and the others remove what they have over.
    The schedule holds `units` as given, so the plain check finds any that no orders can lead to.
    """
    tree, removes = instance.tree, instance.removes
    ordered, removed = np.zeros((2, *units.shape))
    if not (instance.lead_time.any() or np.isfinite(instance.lifetime).any() or removes.any()):
        ordered = _change(tree, units - instance.owned_units[tree.stage], 0)
        return schedule_from_orders(instance, ordered, open_sites)._replace(units=units)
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
            removed[level] = spare.clip(0) * removes
    return schedule_from_orders(instance, ordered, open_sites)._replace(units=units)


def removed_units(instance: Instance, schedule: Schedule) -> Floats:
    """The units that are taken out of service at each node; (nodes, facilities), as the next three are."""
    if not instance.removes.any():
        return np.zeros_like(schedule.units)
    gone = schedule_from_orders(instance, schedule.ordered, schedule.open).units - schedule.units
    return _change(instance.tree, gone * instance.removes, 0)


def removable_units(instance: Instance, ordered: Floats) -> Floats:
    """How many may have been removed up to each node.

    They are those that served in the stage before, or exist at the start, and would still serve at the last stage.
    """
    tree, doomed = instance.tree, np.broadcast_to(instance.expired[-1], instance.expired.shape)
    bought = _between(tree, tree.path_sums(ordered), doomed, np.maximum(_earlier(instance.arrived), doomed))
    return (instance.owned_units - irremovable_units(instance))[tree.stage] + bought * instance.removes


def irremovable_units(instance: Instance) -> Floats:
    """The initial and existing units that serve at each stage in every plan; (stages, facilities)."""
    before = np.maximum(np.arange(instance.tree.stages) - 1, 0)
    return instance.owned_units - instance.lasting_units[before] * instance.removes


def added_units(instance: Instance, schedule: Schedule) -> Floats:
    """The units that enter service at each node. Those owned from the start never do."""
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


def limit_terms(instance: Instance, limit: Limit) -> tuple[Floats, Floats]:
    """What a limit on the design counts for each unit (nodes, facilities), and for each site (sites,)."""
    rate = {"spend": "build_cost", "capacity": "unit_capacity", "reserve": "unit_capacity"}.get(limit.of)
    by_unit = instance.at_nodes(rate) if rate else float(limit.of in ("ordered", "units"))
    by_site = instance.sites.opening_cost if limit.of == "spend" else float(limit.of in ON_SITES)
    shape = len(instance.tree), len(instance.facilities)
    return np.broadcast_to(by_unit * instance.weights_of(limit), shape), by_site * instance.site_weights_of(limit)


def limit_edge(instance: Instance, limit: Limit, side: str) -> Floats:
    """A finite min or max at each of the limit's nodes. That of a reserve becomes a capacity."""
    nodes, edge = instance.nodes_of(limit), getattr(limit, side)
    return (1 + edge) * instance.peak_load[nodes] if limit.of == "reserve" else np.full(len(nodes), edge)


def limited_sum(instance: Instance, schedule: Schedule, limit: Limit, gross: bool = False) -> Floats:
    """What stands against `limit_edge` at each node of `instance.nodes_of(limit)`, or else its terms without signs."""
    by_unit, by_site = (abs(terms) if gross else terms for terms in limit_terms(instance, limit))
    chosen, counts = (
        instance.covered_by(limit),
        schedule.ordered if limit.of in ("spend", "ordered") else schedule.units,
    )
    amount = (counts[:, chosen] * by_unit[:, chosen]).sum(1)
    if by_site.any():
        amount += (schedule.open if limit.of == "open" else newly_open(instance, schedule)) @ by_site
    if limit.since:
        amount = instance.tree.path_sums(amount * (instance.tree.stage + 1 >= limit.since))
    return amount[instance.nodes_of(limit)]


def limited_amount(instance: Instance, schedule: Schedule, limit: Limit) -> Floats:
    """The same in the terms of its min and max. A node without demand has a reserve of inf, or nan if it is empty."""
    amount = limited_sum(instance, schedule, limit)
    with np.errstate(divide="ignore", invalid="ignore"):
        return amount / instance.peak_load[instance.nodes_of(limit)] - 1 if limit.of == "reserve" else amount


def shrinking_costs(instance: Instance, schedule: Schedule) -> tuple[Floats, Floats]:
    """Of removing units, less their resale, and of closing sites, without discounting; (nodes,) each."""
    removal, closing = instance.values("removal_cost"), instance.sites.closing_cost
    if not instance.shrinks:
        return np.zeros(len(instance.tree)), np.zeros(len(instance.tree))
    return (
        removed_units(instance, schedule) @ np.nan_to_num(removal, posinf=0),
        newly_closed(instance, schedule) @ np.where(instance.sites.closable, closing, 0),
    )


def paid_once(instance: Instance, schedule: Schedule) -> Floats:
    """Building as charged, opening, removing and closing, without discounting; (nodes,)."""
    building = (instance.charged_build_cost * schedule.ordered).sum(1)
    return (
        building
        + newly_open(instance, schedule) @ instance.sites.opening_cost
        + sum(shrinking_costs(instance, schedule))
    )


def capacity_cost(instance: Instance, schedule: Schedule) -> Floats:
    """All that the units and the sites cost at each node, discounted; (nodes,)."""
    stage, upkeep = instance.tree.stage, (instance.at_nodes("maintenance_cost") * schedule.units).sum(1)
    upkeep += schedule.open @ instance.sites.fixed_cost
    return (paid_once(instance, schedule) + upkeep * instance.calendar.yearly[stage]) * instance.discount[stage]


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
