"""Which questions to ask of a plan, and the instance that answers each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msplan.analysis.binding import binding
from msplan.analysis.explain.reasons import ADD, DROP, EASE, is_count
from msplan.analysis.pins import pinned_at
from msplan.model.model import build_service
from msplan.problem.arrays import Floats, ratio, sum_by
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.rules import Limit
from msplan.problem.schedule import newly_open
from msplan.problem.words import largest_first
from msplan.solvers.transport import Transport

EASING = 0.1  # of a limit's figure
PROMISING = 5  # sites that are tried, of those that order nothing now
SAMPLED = 12  # nodes at which their promise is judged


class Question(NamedTuple):
    kind: str
    subject: str
    site: int = -1

    def instance(self, base: Instance) -> Instance:
        if self.kind == EASE:
            return replace(base, limits=tuple(_eased(one) if one.name == self.subject else one for one in base.limits))
        pin = Limit(f"today's orders at {self.subject}", "ordered", self.subject, 1)
        pin = pin._replace(max=0.0) if self.kind == DROP else pin._replace(min=1.0)
        return pinned_at(base, pin, base.sites.of_facility == self.site)

    def allows(self, plan: Result) -> bool:
        """Whether a plan of the instance itself is also one of the question's."""
        orders = plan.plan.schedule.ordered[0, plan.instance.sites.of_facility == self.site].any()
        return self.kind == EASE or bool(orders) == (self.kind == ADD)


def questions(plan: Result, most: int) -> tuple[list[Question], int]:
    """Up to `most` of each kind, those about the most money first; and how many sites and limits that leaves out."""
    instance, sites, ordered = plan.instance, plan.instance.sites, plan.plan.schedule.ordered[0]
    price = instance.at_nodes("build_cost")[0] + instance.at_nodes("maintenance_cost")[0]
    ordering = by_site(instance, ordered) > 0
    money = by_site(instance, ordered * price) + newly_open(instance, plan.plan.schedule)[0] * sites.opening_cost
    dropped, added = largest_first((money + 1e-300) * ordering), largest_first(_promise(plan) * ~ordering)
    chance: dict[str, float] = {}
    for one in binding(plan):
        chance[one.limit.name] = chance.get(one.limit.name, 0.0) + one.chance.sum() * (1 if one.limit.where else 10)
    eased = sorted(chance, key=lambda name: -chance[name])
    asked = [Question(DROP, sites.names[s], s) for s in dropped[:most].tolist()]
    asked += [Question(ADD, sites.names[s], s) for s in added[: min(most, PROMISING)].tolist()]
    return asked + [Question(EASE, name) for name in eased[:most]], len(dropped[most:]) + len(eased[most:])


def by_site(instance: Instance, values: Floats) -> Floats:
    return sum_by(instance.sites.of_facility, values, len(instance.sites.names))


def _eased(limit: Limit) -> Limit:
    step = 1.0 if is_count(limit) else 0.0
    most = limit.max + max(EASING * abs(limit.max), step)
    least = limit.min - max(EASING * abs(limit.min), step)
    return limit._replace(
        min=max(least, limit.least) if np.isfinite(least) else least,
        max=min(most, 1.0) if limit.of == "served_share" and np.isfinite(most) else most,
    )


def _promise(plan: Result) -> Floats:
    """For each site that can order now, what a unit would save for its cost, plus the chance that it orders next."""
    instance, tree, schedule, service = (
        plan.instance,
        plan.instance.tree,
        plan.plan.schedule,
        build_service(plan.instance),
    )
    nodes = np.unique(np.searchsorted(tree.probability.cumsum(), (np.arange(SAMPLED) + 0.5) * tree.stages / SAMPLED))
    slots = service.slots_of(nodes)
    transport = Transport(service)
    marginal = transport.marginal_costs(slots, transport.solve(slots, service.by_slot(schedule.units[nodes])))
    arcs, saving = np.flatnonzero(service.is_route), np.zeros(service.facilities)
    supplier, customer = service.supplier[arcs], service.customer[arcs]
    for slot, worth in zip(slots, marginal, strict=True):
        gain = np.nan_to_num(worth[customer] - service.cost[service.tariff[slot], arcs], neginf=0).clip(0)
        demand = service.demand[slot, customer] * (gain > 0)
        within, gained = (sum_by(supplier, each, len(saving)) for each in (demand, demand * gain))
        share = ratio(service.size[slot], within).clip(max=1)
        saving += gained * share * service.hours[slot % service.periods] * tree.stages / len(nodes)
    sites, site = instance.sites, instance.sites.of_facility
    cost = instance.at_nodes("build_cost")[0] + tree.stages * instance.at_nodes("maintenance_cost")[0]
    cost = cost + ((sites.opening_cost + tree.stages * sites.fixed_cost) * (schedule.open[0] == 0))[site]
    soon = tree.probability[tree.stage == 1] @ (schedule.ordered[tree.stage == 1] > 0)
    able = (instance.arrival[0] < tree.stages) & (instance.max_units > instance.owned_units.min(0) * ~instance.removes)
    promise = np.zeros(len(sites.names))
    np.maximum.at(promise, site, (ratio(saving, cost).clip(max=2) + soon + 1e-9) * able)
    return promise
