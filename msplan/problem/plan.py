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
    """The non-zero amounts served, one entry for each, as positions in the instance.

    With periods, products or hubs, `customer` is a flat position in `end_shape`, which `ends` takes apart.
    """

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


class Ends(NamedTuple):
    """Where each flow goes, and what it is."""

    period: Ints
    product: Ints
    place: Ints  # a customer, or else the number of customers plus a hub's site


def end_shape(instance: Instance) -> tuple[int, int, int]:
    _, periods, products, customers = instance.demand_shape
    return periods, products, customers + (len(instance.sites.names) if instance.supply else 0)


def ends(instance: Instance, flows: Flows) -> Ends:
    periods, products, places = end_shape(instance)
    if periods == products == 1:
        return Ends(*[np.broadcast_to(0, len(flows.node))] * 2, flows.customer)  # type: ignore[call-arg]
    return Ends(*np.unravel_index(flows.customer, (periods, products, places)))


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
    node_cost: Floats  # (nodes,), less the revenue, discounted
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


def route_prices(instance: Instance, flows: Flows) -> Floats:
    """The cost for each amount of each flow, and inf where it has no route."""
    (_, product, place), stage, count = ends(instance, flows), instance.tree.stage[flows.node], len(instance.customers)
    price = instance.routes.price(stage, flows.facility, product * count + place)
    if instance.supply:
        hub = product * len(instance.sites.names) + place - count
        price = np.where(place < count, price, instance.supply.price(stage, flows.facility, np.maximum(hub, 0)))
    return price


def transport_cost(instance: Instance, flows: Flows) -> Floats:
    """What the flows cost at each node before discounting, and inf where one has no route; (nodes,)."""
    price, lasts = route_prices(instance, flows), instance.values("duration")[ends(instance, flows).period]
    return sum_by(flows.node, price * np.where(np.isinf(price), 1, lasts * flows.amount), len(instance.tree))


def operating_cost(instance: Instance, flows: Flows) -> Floats:
    """Before discounting, as the next two are; (nodes,)."""
    if not instance.uses("operating_cost"):
        return np.zeros(len(instance.tree))
    return instance.over_periods((instance.values("operating_cost") * sent(instance, flows).sum(2)).sum(2))


def shortage_penalty(instance: Instance, flows: Flows) -> Floats:
    penalty = instance.values("shortage_cost")
    if not (optional := np.isfinite(penalty)).any():
        return np.zeros(len(instance.tree))
    lasts = np.broadcast_to(instance.values("duration")[:, None, None], penalty.shape)
    return unmet_needs(instance, flows)[:, optional] @ (penalty[optional] * lasts[optional])


def revenue(instance: Instance, flows: Flows) -> Floats:
    if not instance.uses("price"):
        return np.zeros(len(instance.tree))
    return instance.over_periods((instance.values("price") * served_needs(instance, flows)).sum((2, 3)))


def service_cost(instance: Instance, flows: Flows) -> Floats:
    """Transport, operating and shortage at each node, less the revenue, discounted; (nodes,)."""
    total = transport_cost(instance, flows) + operating_cost(instance, flows) + shortage_penalty(instance, flows)
    return (total - revenue(instance, flows)) * instance.discount[instance.tree.stage]


def received(instance: Instance, flows: Flows) -> Floats:
    """The rate at which each customer, and then each site, gets each product; (nodes, periods, products, places)."""
    shape = end_shape(instance)
    width = int(np.prod(shape))
    return sum_by(flows.node * width + flows.customer, flows.amount, len(instance.tree) * width).reshape(-1, *shape)


def sent(instance: Instance, flows: Flows) -> Floats:
    """The rate at which each product leaves each facility; (nodes, periods, products, facilities)."""
    shape, (period, product, _) = (*instance.demand_shape[:3], len(instance.facilities)), ends(instance, flows)
    at = ((flows.node * shape[1] + period) * shape[2] + product) * shape[3] + flows.facility
    return sum_by(at, flows.amount, int(np.prod(shape))).reshape(shape)


def served_needs(instance: Instance, flows: Flows) -> Floats:
    """As `Instance.needs`."""
    return received(instance, flows)[..., : len(instance.customers)]


def unmet_needs(instance: Instance, flows: Flows) -> Floats:
    return np.maximum(instance.needs - served_needs(instance, flows), 0)


def served_demand(instance: Instance, flows: Flows) -> Floats:
    """What each customer gets over all periods and products; (nodes, customers)."""
    return instance.over_periods(served_needs(instance, flows)).sum(1)


def unmet_demand(instance: Instance, flows: Flows) -> Floats:
    """What it lacks of its demand; (nodes, customers)."""
    return instance.over_periods(unmet_needs(instance, flows)).sum(1)


def facility_load(instance: Instance, flows: Flows) -> Floats:
    """The capacity that each facility's flows take; (nodes, periods, facilities)."""
    return np.einsum("npqi,q->npi", sent(instance, flows), instance.values("load"))


def usable_capacity(instance: Instance, units: Floats) -> Floats:
    """(nodes, facilities) in, (nodes, periods, facilities) out."""
    return instance.values("availability") * (instance.at_nodes("unit_capacity") * units)[:, None]


def limited_flow(instance: Instance, flows: Flows, limit: Limit) -> Floats:
    """What a limit on flows counts at each of its nodes. A node without demand has no share, which is nan."""
    if limit.of == "served":
        return instance.over_periods(sent(instance, flows).sum(2) @ instance.weights_of(limit))[
            instance.nodes_of(limit)
        ]
    total = np.where(instance.total_demand > 0, instance.total_demand, np.nan)
    return (served_demand(instance, flows).sum(1) / total)[instance.nodes_of(limit)]


def running_costs(instance: Instance, plan: Plan) -> Floats:
    """Each node's cost apart from building, opening sites and revenue, without discounting; (nodes,)."""
    whole = plan.node_cost / instance.discount[instance.tree.stage] + revenue(instance, plan.flows)
    rest = whole - (instance.charged_build_cost * plan.schedule.ordered).sum(1)
    rest -= newly_open(instance, plan.schedule) @ instance.sites.opening_cost
    return np.where(rest > TOLERANCE * whole, rest, 0)
