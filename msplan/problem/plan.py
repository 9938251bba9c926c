"""A plan and its exact cost, written plainly from the data, because every proof rests on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.risk import risk_adjusted_cost
from msplan.problem.rules import Limit
from msplan.problem.schedule import Schedule, capacity_cost, paid_once
from msplan.problem.tolerance import TOLERANCE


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

    def where(self, keep: np.ndarray | slice) -> "Flows":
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


def price_plan(instance: Instance, schedule: Schedule, flows: Flows) -> Plan:
    """Cost the given schedule and flows from the instance's data alone."""
    return plan_from_costs(instance, schedule, flows, capacity_cost(instance, schedule) + service_cost(instance, flows))


def plan_from_costs(instance: Instance, schedule: Schedule, flows: Flows, node_cost: Floats) -> Plan:
    expected = float(instance.tree.probability @ node_cost)
    return Plan(schedule, flows, node_cost, risk_adjusted_cost(instance, node_cost), expected)


def route_prices(instance: Instance, flows: Flows) -> Floats:
    """The cost for each amount of each flow, and inf where it has no route."""
    (_, product, place), stage, count = ends(instance, flows), instance.tree.stage[flows.node], len(instance.customers)
    price = instance.routes.price(stage, flows.facility, product * count + place)
    if instance.supply:
        hub = product * len(instance.sites.names) + place - count
        price = np.where(place < count, price, instance.supply.price(stage, flows.facility, np.maximum(hub, 0)))
    return price


def transport_cost(instance: Instance, flows: Flows) -> Floats:
    """What the flows cost in a year at each node, and inf where one has no route; (nodes,)."""
    price, lasts = route_prices(instance, flows), instance.values("duration")[ends(instance, flows).period]
    return sum_by(flows.node, price * np.where(np.isinf(price), 1, lasts * flows.amount), len(instance.tree))


def operating_cost(instance: Instance, flows: Flows) -> Floats:
    """In a year and before discounting, as the next two are; (nodes,)."""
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
    return (total - revenue(instance, flows)) * yearly_weight(instance)


def yearly_weight(instance: Instance) -> Floats:
    """What 1 in each year of a node's stage is worth at the first stage; (nodes,)."""
    return (instance.discount * instance.calendar.yearly)[instance.tree.stage]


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
    served, demand = served_demand(instance, flows) @ instance.customers_of(limit), instance.demand_of(limit)
    return (served / np.where(demand > 0, demand, np.nan))[instance.nodes_of(limit)]


def running_costs(instance: Instance, plan: Plan) -> Floats:
    """Each node's cost in a year, apart from revenue and what is paid once, and without discounting; (nodes,)."""
    once = paid_once(instance, plan.schedule) / instance.calendar.yearly[instance.tree.stage]
    whole = plan.node_cost / yearly_weight(instance) + revenue(instance, plan.flows)
    return np.where(whole - once > TOLERANCE * np.maximum(whole, abs(once)), whole - once, 0)
