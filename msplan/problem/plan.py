"""A plan and its exact cost."""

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


@dataclass(frozen=True, eq=False)
class Plan:
    """Whole units and flows at every node, with what they cost."""

    units: Floats  # (nodes, facilities)
    flows: Flows
    node_cost: Floats  # (nodes,)
    objective: float  # risk-adjusted
    expected_cost: float


def price_plan(instance: Instance, units: Floats, flows: Flows) -> Plan:
    """Cost the given units and flows from the instance's data alone."""
    return plan_from_costs(instance, units, flows, capacity_cost(instance, units) + service_cost(instance, flows))


def plan_from_costs(instance: Instance, units: Floats, flows: Flows, node_cost: Floats) -> Plan:
    expected = float(instance.tree.probability @ node_cost)
    return Plan(units, flows, node_cost, risk_adjusted_cost(instance, node_cost), expected)


def added_units(instance: Instance, units: Floats) -> Floats:
    """The units built at each node; (nodes, facilities) in and out."""
    return units - np.vstack([instance.initial_units, units[instance.tree.parent[1:]]])


def capacity_cost(instance: Instance, units: Floats) -> Floats:
    """Maintenance and building at each node; (nodes, facilities) in, (nodes,) out."""
    stage = instance.tree.stage
    return (instance.maintenance_cost[stage] * units + instance.build_cost[stage] * added_units(instance, units)).sum(1)


def service_cost(instance: Instance, flows: Flows) -> Floats:
    """Transport and shortage at each node; (nodes,)."""
    price = instance.cost[instance.tree.stage[flows.node], flows.facility, flows.customer]
    total = sum_by(flows.node, price * flows.amount, len(instance.tree))
    optional = np.isfinite(instance.shortage_cost)
    if optional.any():
        total += unmet_demand(instance, flows)[:, optional] @ instance.shortage_cost[optional]
    return total


def unmet_demand(instance: Instance, flows: Flows) -> Floats:
    """Demand less what is served; (nodes, customers)."""
    demand = instance.demand
    served = sum_by(flows.node * demand.shape[1] + flows.customer, flows.amount, demand.size)
    return np.maximum(demand - served.reshape(demand.shape), 0)


def facility_load(instance: Instance, flows: Flows) -> Floats:
    """What each facility serves; (nodes, facilities)."""
    nodes, sites = len(instance.tree), len(instance.facilities)
    return sum_by(flows.node * sites + flows.facility, flows.amount, nodes * sites).reshape(nodes, sites)
