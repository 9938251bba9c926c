"""A plan and its exact cost, written plainly from the data, because every proof rests on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.risk import risk_adjusted_cost
from msplan.problem.rules import Limit
from msplan.problem.tolerance import TOLERANCE
from msplan.problem.tree import Tree


class Flows(NamedTuple):
    """The non-zero amounts served, one entry for each, as positions in the instance."""

    node: Ints
    facility: Ints
    customer: Ints
    amount: Floats

    @staticmethod
    def join(parts: Sequence["Flows"]) -> "Flows":
        none = np.zeros(0, np.int64)
        return Flows._make(map(np.concatenate, zip(Flows(none, none, none, np.zeros(0)), *parts, strict=True)))

    def where(self, keep: np.ndarray) -> "Flows":
        return Flows._make(column[keep] for column in self)


class Schedule(NamedTuple):
    """What is ordered at each node, what is then in service, and which sites are open."""

    ordered: Floats  # (nodes, facilities)
    units: Floats  # (nodes, facilities)
    open: Floats  # (nodes, sites) of 0 and 1


@dataclass(frozen=True, eq=False)
class Plan:
    """Whole units and flows at every node, with what they cost."""

    schedule: Schedule
    flows: Flows
    node_cost: Floats  # (nodes,), discounted
    objective: float  # risk-adjusted
    expected_cost: float

    @property
    def units(self) -> Floats:
        return self.schedule.units


def schedule_from_orders(instance: Instance, ordered: Floats, open_sites: Floats | None = None) -> Schedule:
    """Unless `open_sites` says otherwise, a site opens with its first order."""
    tree, sites, lead = instance.tree, instance.sites, instance.lead_time
    so_far = tree.path_sums(ordered)
    units = instance.owned_units[tree.stage] + _ago(tree, so_far, lead) - _ago(tree, so_far, lead + instance.lifetime)
    if open_sites is None:
        in_use = sum_by(sites.of_facility, so_far.T, len(sites.names)).T > 0
        open_sites = (sites.already_open | in_use).astype(float)
    return Schedule(ordered, units, open_sites)


def schedule_from_units(instance: Instance, units: Floats, open_sites: Floats | None = None) -> Schedule:
    """The orders that put `units` in service, each going by the first node at which it arrives.

    The schedule holds `units` as given, so the plain check finds any that no orders can lead to.
    """
    tree, ordered = instance.tree, np.zeros_like(units)
    if instance.lead_time.any() or np.isfinite(instance.lifetime).any():
        for level in tree.levels:
            missing, nodes = (units - schedule_from_orders(instance, ordered).units)[level], np.arange(len(tree))[level]
            for lead in range(tree.stage[level.start] + 1):
                sources, first = np.unique(nodes, return_index=True)
                ordered[sources] += missing[first] * (instance.lead_time == lead)
                nodes = tree.parent[nodes]
    else:
        bought = units - instance.owned_units[tree.stage]
        ordered = bought - _ago(tree, bought, np.ones(units.shape[1]))
    return schedule_from_orders(instance, ordered, open_sites)._replace(units=units)


def _ago(tree: Tree, values: Floats, steps: Floats) -> Floats:
    """Each column's value at the ancestor so many `steps` up, and 0 before the root; (nodes, facilities) in and out."""
    found, ancestor = np.zeros_like(values), np.arange(len(tree))
    for step in range(int(steps[steps < tree.stages].max(initial=-1)) + 1):
        if (steps == step).any():
            found += np.where((ancestor >= 0)[:, None] & (steps == step), values[ancestor], 0)
        ancestor = np.where(ancestor >= 0, tree.parent[ancestor], -1)
    return found


def price_plan(instance: Instance, schedule: Schedule, flows: Flows) -> Plan:
    """Cost the given schedule and flows from the instance's data alone."""
    return plan_from_costs(instance, schedule, flows, capacity_cost(instance, schedule) + service_cost(instance, flows))


def plan_from_costs(instance: Instance, schedule: Schedule, flows: Flows, node_cost: Floats) -> Plan:
    expected = float(instance.tree.probability @ node_cost)
    return Plan(schedule, flows, node_cost, risk_adjusted_cost(instance, node_cost), expected)


def added_units(instance: Instance, schedule: Schedule) -> Floats:
    """The units that enter service at each node; (nodes, facilities). Those owned from the start never do."""
    added = _ago(instance.tree, schedule.ordered, instance.lead_time)
    for row in instance.existing:
        added[:, row.facility] += row.units * (instance.tree.stage + 1 == row.first_stage) * (row.first_stage > 1)
    return added


def retired_units(instance: Instance, schedule: Schedule) -> Floats:
    """The units that have left service since the parent; (nodes, facilities)."""
    before = np.vstack([instance.owned_units[0], schedule.units[instance.tree.parent[1:]]])
    return before + added_units(instance, schedule) - schedule.units


def newly_open(instance: Instance, schedule: Schedule) -> Floats:
    """(nodes, sites)."""
    return schedule.open - np.vstack([instance.sites.already_open, schedule.open[instance.tree.parent[1:]]])


def limited_amount(instance: Instance, schedule: Schedule, limit: Limit) -> Floats:
    """What a limit counts at each of its nodes, `instance.nodes_of(limit)`."""
    nodes, chosen = instance.nodes_of(limit), instance.covered_by(limit)
    counted = (schedule.ordered if limit.of in ("spend", "ordered") else schedule.units)[:, chosen]
    if rate := {"spend": "build_cost", "capacity": "unit_capacity"}.get(limit.of):
        counted = counted * instance.at_nodes(rate)[:, chosen]
    amount = counted.sum(1)
    if limit.of == "spend":
        amount += newly_open(instance, schedule) @ (instance.sites.opening_cost * instance.sites_within(limit))
    return amount[nodes]


def capacity_cost(instance: Instance, schedule: Schedule) -> Floats:
    """Maintenance, building and sites at each node, discounted; (nodes,)."""
    sites, cost = instance.sites, (instance.at_nodes("maintenance_cost") * schedule.units).sum(1)
    cost += (instance.charged_build_cost * schedule.ordered).sum(1)
    cost += newly_open(instance, schedule) @ sites.opening_cost + schedule.open @ sites.fixed_cost
    return cost * instance.discount[instance.tree.stage]


def transport_cost(instance: Instance, flows: Flows) -> Floats:
    """What the flows cost at each node before discounting, and inf where one has no route; (nodes,)."""
    price = instance.routes.price(instance.tree.stage[flows.node], flows.facility, flows.customer)
    return sum_by(flows.node, price * flows.amount, len(instance.tree))


def service_cost(instance: Instance, flows: Flows) -> Floats:
    """Transport and shortage at each node, discounted; (nodes,)."""
    total, optional = transport_cost(instance, flows), np.isfinite(instance.shortage_cost)
    if optional.any():
        total += unmet_demand(instance, flows)[:, optional] @ instance.shortage_cost[optional]
    return total * instance.discount[instance.tree.stage]


def served_demand(instance: Instance, flows: Flows) -> Floats:
    """What each customer gets; (nodes, customers)."""
    demand = instance.demand
    return sum_by(flows.node * demand.shape[1] + flows.customer, flows.amount, demand.size).reshape(demand.shape)


def unmet_demand(instance: Instance, flows: Flows) -> Floats:
    """Demand less what is served; (nodes, customers)."""
    return np.maximum(instance.demand - served_demand(instance, flows), 0)


def facility_load(instance: Instance, flows: Flows) -> Floats:
    """What each facility serves; (nodes, facilities)."""
    nodes, count = len(instance.tree), len(instance.facilities)
    return sum_by(flows.node * count + flows.facility, flows.amount, nodes * count).reshape(nodes, count)


def running_costs(instance: Instance, plan: Plan) -> Floats:
    """Each node's cost apart from building and opening sites, without discounting; (nodes,)."""
    whole = plan.node_cost / instance.discount[instance.tree.stage]
    rest = whole - (instance.charged_build_cost * plan.schedule.ordered).sum(1)
    rest -= newly_open(instance, plan.schedule) @ instance.sites.opening_cost
    return np.where(rest > TOLERANCE * whole, rest, 0)
