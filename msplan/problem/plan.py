"""A plan and its exact cost, written plainly from the data, because every proof rests on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.risk import risk_adjusted_cost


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
    """What is ordered at each node, and what is then in service; (nodes, facilities) each."""

    ordered: Floats
    units: Floats


@dataclass(frozen=True, eq=False)
class Plan:
    """Whole units and flows at every node, with what they cost."""

    schedule: Schedule
    flows: Flows
    node_cost: Floats  # (nodes,)
    objective: float  # risk-adjusted
    expected_cost: float

    @property
    def units(self) -> Floats:
        return self.schedule.units


def schedule_from_orders(instance: Instance, ordered: Floats) -> Schedule:
    return Schedule(ordered, instance.initial_units + instance.tree.path_sums(ordered))


def schedule_from_units(instance: Instance, units: Floats) -> Schedule:
    return Schedule(added_units(instance, units), units)


def price_plan(instance: Instance, schedule: Schedule, flows: Flows) -> Plan:
    """Cost the given schedule and flows from the instance's data alone."""
    return plan_from_costs(instance, schedule, flows, capacity_cost(instance, schedule) + service_cost(instance, flows))


def plan_from_costs(instance: Instance, schedule: Schedule, flows: Flows, node_cost: Floats) -> Plan:
    expected = float(instance.tree.probability @ node_cost)
    return Plan(schedule, flows, node_cost, risk_adjusted_cost(instance, node_cost), expected)


def added_units(instance: Instance, units: Floats) -> Floats:
    """The units built at each node; (nodes, facilities) in and out."""
    return units - np.vstack([instance.initial_units, units[instance.tree.parent[1:]]])


def capacity_cost(instance: Instance, schedule: Schedule) -> Floats:
    """Maintenance and building at each node; (nodes,)."""
    maintenance = instance.at_nodes("maintenance_cost") * schedule.units
    return (maintenance + instance.at_nodes("build_cost") * schedule.ordered).sum(1)


def transport_cost(instance: Instance, flows: Flows) -> Floats:
    """What the flows cost at each node, and inf where one has no route; (nodes,)."""
    price = instance.routes.price(instance.tree.stage[flows.node], flows.facility, flows.customer)
    return sum_by(flows.node, price * flows.amount, len(instance.tree))


def service_cost(instance: Instance, flows: Flows) -> Floats:
    """Transport and shortage at each node; (nodes,)."""
    total, optional = transport_cost(instance, flows), np.isfinite(instance.shortage_cost)
    if optional.any():
        total += unmet_demand(instance, flows)[:, optional] @ instance.shortage_cost[optional]
    return total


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
