"""An instance as its three parts. Everything that solves it is derived from these."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msplan.model import features
from msplan.model.decisions import Decisions
from msplan.model.design import CLOSING, GATE, REMOVAL, Design
from msplan.model.draft import Draft
from msplan.model.fixed import Fixed, hold, make_room
from msplan.model.operations import FlowDraft, transport_problems
from msplan.model.outline import bound_by_cost, first_outline
from msplan.model.risk import Risk, build_risk
from msplan.model.room import make_room_for_rules
from msplan.model.service import Service
from msplan.model.share import Share
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.completion import least_due_first
from msplan.problem.errors import InfeasibleError, InputError, MsplanError
from msplan.problem.instance import Instance
from msplan.problem.plan import Plan, plan_from_costs
from msplan.problem.schedule import Schedule, newly_closed, newly_open, schedule_of


class Prices(NamedTuple):
    """Approximate duals, in the instance's own units."""

    tail: Floats  # (nodes of the whole tree,) the weight of the node in its parent's tail
    capacity: Floats  # (slots, facilities) for each amount served
    rows: Floats  # (rows,) of the design
    links: Floats  # (slots, links) for each amount of usage


class Scale(NamedTuple):
    """Solvers see money in units of a typical unit's price, and amounts in units of the largest unit."""

    money: float
    amount: float


@dataclass(frozen=True, eq=False)
class Model:
    """The design and the service are those of its share of the tree. The risk and the nodes' costs are of the whole."""

    share: Share
    design: Design
    service: Service
    risk: Risk
    scale: Scale
    beyond: float = np.inf  # a plan beyond the design's bounds costs this at least, or no less than one within them
    in_circle: bool = False  # as in the outline

    @property
    def instance(self) -> Instance:
        return self.share.instance

    @property
    def lift(self) -> float:
        """By which the model's objective passes the instance's. Within a search, every cost and bound includes it."""
        return float(self.design.lift.sum())

    def lifted(self, plan: Plan) -> Plan:
        """A plan of the instance in the model's money."""
        if not self.lift:
            return plan
        node_cost = plan.node_cost + self.design.lift[self.risk.tree.stage]
        return plan_from_costs(self.share.whole, plan.schedule, plan.flows, node_cost)

    @cached_property
    def common(self) -> Bools:
        """The decisions that every share has."""
        return self.share.common[self.design.decisions.owner]

    def summed(self, values: Floats, decisions: slice = slice(None)) -> Floats:
        """From each share's terms for some `decisions` to their sums, in place; (decisions, ...) in and out."""
        if self.share.is_split:
            values[self.common[decisions]] = self.share.workers.total(values[self.common[decisions]])
        return values

    def highest(self, values: Floats, decisions: slice = slice(None)) -> Floats:
        """The same with the largest that any share has."""
        if self.share.is_split:
            values[self.common[decisions]] = self.share.workers.largest(values[self.common[decisions]])
        return values

    def agreed(self, stock: Floats, decisions: slice = slice(None), sparing: bool = False) -> Floats:
        """Where the shares' stocks differ, the one with the most units and sites, or if `sparing` the fewest."""
        if not self.share.is_split:
            return stock
        sign = np.where((self.design.column_kind <= GATE) != sparing, 1.0, -1.0)
        return self.highest(stock * sign, decisions) * sign

    def settled(self, stock: Floats, sparing: bool = False) -> Floats:
        """The design's settled stock, on which all shares agree."""
        return self.agreed(self.design.settled(self.agreed(stock, sparing=sparing)))

    def schedule(self, stock: Floats) -> Schedule:
        design, of_node = self.design, self.design.decisions.of_node
        increments, (gated, closing) = design.increments(stock)[of_node], self.gated_sites
        removed = least_due_first(self.instance, increments[:, design.column_kind == REMOVAL])
        schedule = schedule_of(self.instance, increments[:, : design.facilities], removed=removed)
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
        increments = np.hstack([*counts, schedule.removed])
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
        kind = "the rules" if self.instance.rules else "limits with `times`"
        return InputError(
            f"no plan with orders of a usual size exists, but {kind} call for each other's units in a "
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
    given: Instance | Share, decisions: Decisions, cuts: bool = True, oversize: float = 1.0, fixed: Fixed | None = None
) -> Model:
    """No unit counts as more than `oversize` times the most that its facility could serve.

    The `decisions` of a share are those of its own tree. Its outline, lift and scale are the same on every rank.
    """
    share = given if isinstance(given, Share) else Share.everything(given)
    instance, whole = share.instance, share.whole
    service = build_service(instance)
    if oversize < np.inf:
        service = service.trimmed(oversize)
    outline = first_outline(instance, service)
    outline.enough = share.workers.largest(outline.enough)
    if fixed:
        make_room(whole, fixed, outline)
    for shape in features.hooks("outline"):
        shape(whole, outline)
    make_room_for_rules(whole, outline)
    beyond = bound_by_cost(whole, lambda: share.largest(service.dearest), outline)
    draft = Draft(instance, decisions, service, outline)
    for add in features.hooks("add", "finish"):
        add(instance, draft)
    if fixed:
        hold(instance, fixed, draft)
    for add in features.hooks(*["cut"] * cuts):
        add(instance, draft)
    service = replace(service, size=service.size * service.by_slot(draft.most_units > 0))
    design, risk, scale = draft.finish(share.workers), build_risk(whole), _scale(share, service)
    model = Model(share, design, service, risk, scale, beyond + design.lift.sum(), outline.in_circle)
    if fixed:
        held = fixed.stages, design.increments(model.stock(fixed.schedule))
        return replace(model, design=replace(design, given=held))
    return model


def _scale(share: Share, service: Service) -> Scale:
    instance, size = share.instance, share.largest((service.size * service.reaches(~service.is_hub)).max())
    amount = size or share.largest(service.demand.max()) or 1.0
    routes, shortages = (service.cost[:, arcs] * amount for arcs in (service.is_route, ~service.is_route))
    for candidates in (instance.maintenance_cost + instance.build_cost, routes, shortages):
        usable = candidates[np.isfinite(candidates) & (candidates > 0)]
        if money := share.largest(np.exp(np.log(usable).mean()) if len(usable) else 0.0):
            return Scale(money, amount)
    return Scale(1.0, amount)
