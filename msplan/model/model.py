"""An instance as its three parts. Everything that solves it is derived from these."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msplan.model import features
from msplan.model.decisions import Decisions
from msplan.model.design import Design
from msplan.model.draft import Draft, first_outline
from msplan.model.operations import FlowDraft, transport_problems
from msplan.model.risk import Risk, build_risk
from msplan.model.service import Service
from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance
from msplan.problem.plan import Plan, plan_from_costs
from msplan.problem.schedule import Schedule, schedule_from_orders


class Prices(NamedTuple):
    """Approximate duals, in the instance's own units."""

    tail: Floats  # (nodes,) the weight of the node in its parent's tail
    capacity: Floats  # (slots, facilities) for each amount served
    rows: Floats  # (rows,) of the design
    links: Floats  # (slots, links) for each amount of usage


class Scale(NamedTuple):
    """Solvers see money in units of a typical unit's price, and amounts in units of the largest unit."""

    money: float
    amount: float


@dataclass(frozen=True, eq=False)
class Model:
    instance: Instance
    design: Design
    service: Service
    risk: Risk
    scale: Scale

    @property
    def lift(self) -> float:
        """By which the model's objective passes the instance's. Within a search, every cost and bound includes it."""
        return float(self.design.lift.sum())

    def lifted(self, plan: Plan) -> Plan:
        """A plan of the instance in the model's money."""
        if not self.lift:
            return plan
        node_cost = plan.node_cost + self.design.lift[self.instance.tree.stage]
        return plan_from_costs(self.instance, plan.schedule, plan.flows, node_cost)

    def schedule(self, stock: Floats) -> Schedule:
        design, of_node = self.design, self.design.decisions.of_node
        ordered = design.increments(stock)[of_node, : design.facilities]
        schedule = schedule_from_orders(self.instance, ordered)
        schedule.open[:, self.instance.sites.undecided] = stock[of_node, design.facilities :]
        return schedule

    def stock(self, schedule: Schedule) -> Floats:
        design, first = self.design, self.design.decisions.first_node
        orders = design.decisions.along_paths(np.add, schedule.ordered[first])
        return design.origin + np.c_[orders, schedule.open[first][:, self.instance.sites.undecided]]

    def largest_cost(self) -> float:
        """No node of a plan worth having costs more."""
        design, service = self.design, self.service
        price = np.zeros(service.demand.shape[1])
        np.maximum.at(price, service.customer, np.where(np.isfinite(service.cost), service.cost, 0).max(0))
        own = -(-design.cost).least(np.broadcast_to(design.origin, design.shape), design.ceiling)
        return float(own.max() + (service.demand @ price).max())


def build_service(instance: Instance) -> Service:
    flows = FlowDraft(instance, transport_problems(instance))
    for link in features.hooks("link"):
        link(instance, flows)
    return flows.finish()


def build_model(instance: Instance, decisions: Decisions, cuts: bool = True, oversize: float = 1.0) -> Model:
    """No unit counts as more than `oversize` times the most that its facility could serve."""
    service = build_service(instance)
    if oversize < np.inf:
        service = service.trimmed(oversize)
    outline = first_outline(instance, service)
    for shape in features.hooks("outline"):
        shape(instance, outline)
    draft = Draft(instance, decisions, service, outline)
    for add in features.hooks("add", "finish", *["cut"] * cuts):
        add(instance, draft)
    service = replace(service, size=service.size * service.by_slot(draft.most_units > 0))
    return Model(instance, draft.finish(), service, build_risk(instance), _scale(instance, service))


def _scale(instance: Instance, service: Service) -> Scale:
    everybody = ~service.is_hub
    amount = float((service.size * service.reaches(everybody)).max() or service.demand.max() or 1)
    routes, shortages = (service.cost[:, arcs] * amount for arcs in (service.is_route, ~service.is_route))
    for candidates in (instance.maintenance_cost + instance.build_cost, routes, shortages):
        if len(usable := candidates[np.isfinite(candidates) & (candidates > 0)]):
            return Scale(float(np.exp(np.log(usable).mean())), amount)
    return Scale(1.0, amount)
