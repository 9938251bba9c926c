"""An instance as its three parts. Everything that solves it is derived from these."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msplan.model import features
from msplan.model.decisions import Decisions
from msplan.model.design import CLOSING, GATE, Design
from msplan.model.draft import Draft
from msplan.model.fixed import Fixed, hold, make_room
from msplan.model.operations import FlowDraft, transport_problems
from msplan.model.outline import bound_by_cost, first_outline
from msplan.model.risk import Risk, build_risk
from msplan.model.service import Service
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InfeasibleError, InputError, MsplanError
from msplan.problem.instance import Instance
from msplan.problem.plan import Plan, plan_from_costs
from msplan.problem.schedule import Schedule, newly_closed, newly_open, removed_units, schedule_from_orders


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
    beyond: float = np.inf  # a plan beyond the design's bounds costs this at least, or no less than one within them
    in_circle: bool = False  # as in the outline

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
        increments, (gated, closing) = design.increments(stock)[of_node], self.gated_sites
        removed = design.shrinking.removals(increments) if design.shrinking else None
        schedule = schedule_from_orders(self.instance, increments[:, : design.facilities], removed=removed)
        schedule.open[:, gated] = stock[:, design.column_kind == GATE][of_node]
        schedule.open[:, closing] -= stock[:, design.column_kind == CLOSING][of_node]
        return schedule

    def stock(self, schedule: Schedule) -> Floats:
        design, instance, first = self.design, self.instance, self.design.decisions.first_node
        gated, closing = self.gated_sites
        counts = (
            schedule.ordered,
            newly_open(instance, schedule)[:, gated],
            newly_closed(instance, schedule)[:, closing],
        )
        increments = np.hstack([*counts, removed_units(instance, schedule)[:, instance.removes]])
        return design.origin + design.decisions.along_paths(np.add, increments[first])

    @cached_property
    def gated_sites(self) -> tuple[Ints, Ints]:
        """The sites of the gates, and those of the closings."""
        design, site = self.design, self.instance.sites.of_facility
        closes = design.shrinking.closing >= 0 if design.shrinking else np.zeros(len(site), bool)
        return np.unique(site[design.gate >= 0]), np.unique(site[closes])

    def doubted(self, error: MsplanError) -> MsplanError:
        """What to raise in place of an error. Infeasibility is proven only if no larger orders could help."""
        if not (self.in_circle and isinstance(error, InfeasibleError)):
            return error
        return InputError(
            "no plan with orders of a usual size exists, but limits with `times` call for each other's units in a "
            f"circle, so a vast one might. Give their facilities a max_units.\n{error}"
        )

    def largest_cost(self) -> float:
        """No node of a plan worth having costs more."""
        design = self.design
        own = -(-design.cost).least(np.broadcast_to(design.origin, design.shape), design.ceiling)
        return float(own.max() + self.service.dearest)


def build_service(instance: Instance) -> Service:
    flows = FlowDraft(instance, transport_problems(instance))
    for link in features.hooks("link"):
        link(instance, flows)
    return flows.finish()


def build_model(
    instance: Instance, decisions: Decisions, cuts: bool = True, oversize: float = 1.0, fixed: Fixed | None = None
) -> Model:
    """No unit counts as more than `oversize` times the most that its facility could serve."""
    service = build_service(instance)
    if oversize < np.inf:
        service = service.trimmed(oversize)
    outline = first_outline(instance, service)
    if fixed:
        make_room(instance, fixed, outline)
    for shape in features.hooks("outline"):
        shape(instance, outline)
    beyond = bound_by_cost(instance, service, outline)
    draft = Draft(instance, decisions, service, outline)
    for add in features.hooks("add", "finish"):
        add(instance, draft)
    if fixed:
        hold(instance, fixed, draft)
    for add in features.hooks(*["cut"] * cuts):
        add(instance, draft)
    service = replace(service, size=service.size * service.by_slot(draft.most_units > 0))
    design, risk, scale = draft.finish(), build_risk(instance), _scale(instance, service)
    model = Model(instance, design, service, risk, scale, beyond + design.lift.sum(), outline.in_circle)
    if fixed:
        given = fixed.stages, design.increments(model.stock(fixed.schedule))
        return replace(model, design=replace(design, given=given))
    return model


def _scale(instance: Instance, service: Service) -> Scale:
    everybody = ~service.is_hub
    amount = float((service.size * service.reaches(everybody)).max() or service.demand.max() or 1)
    routes, shortages = (service.cost[:, arcs] * amount for arcs in (service.is_route, ~service.is_route))
    for candidates in (instance.maintenance_cost + instance.build_cost, routes, shortages):
        if len(usable := candidates[np.isfinite(candidates) & (candidates > 0)]):
            return Scale(float(np.exp(np.log(usable).mean())), amount)
    return Scale(1.0, amount)
