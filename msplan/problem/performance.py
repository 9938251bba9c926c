"""What a plan earns, pays and serves, as the summary and the report both state it."""

from typing import NamedTuple

import numpy as np

from msplan.problem.actions import shrinking_payments
from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance
from msplan.problem.plan import (
    Plan,
    facility_load,
    revenue,
    running_costs,
    shortage_penalty,
    unmet_needs,
    usable_capacity,
    yearly_weight,
)
from msplan.problem.tolerance import LINKED
from msplan.problem.words import aligned, stage_name


class Accounts(NamedTuple):
    """Expected over the scenarios, and discounted. The penalties steer the plan, but nobody pays them."""

    revenue: float
    costs: float  # less any resale
    penalties: float
    profit: float  # the revenue less the costs


class StageService(NamedTuple):
    """The shares of one stage's demand that are served. A share of nothing is nan."""

    stage: int  # counted from 1
    served: float  # of the expected demand
    worst: float
    worst_node: str
    busiest_period: str  # whose demand takes the most capacity on average; "" without periods or demand
    served_then: float
    capacity_used_then: float  # of what is usable


def running_costs_in_money(instance: Instance, plan: Plan) -> Floats:
    """`running_costs`, which with operations are stated without the shortage penalties; (nodes,)."""
    return _less(running_costs(instance, plan), shortage_penalty(instance, plan.flows) if instance.operations else 0.0)


def accounts(instance: Instance, plan: Plan) -> Accounts:
    weight = instance.tree.probability * yearly_weight(instance)
    earned, penalties = (weight @ part(instance, plan.flows) for part in (revenue, shortage_penalty))
    noise = LINKED * instance.needs.sum((2, 3), keepdims=True)  # of the flows' rounding
    penalties = penalties * (unmet_needs(instance, plan.flows) > noise).any()
    profit = _less(penalties, plan.expected_cost)
    return Accounts(*map(float, (earned, _less(earned, profit), penalties, profit)))


def expected_shrinking(instance: Instance, plan: Plan) -> dict[str, float]:
    """The parts of the expected cost that are `shrinking_payments`."""
    weight = instance.tree.probability * instance.discount[instance.tree.stage]
    return {label: float(weight @ paid) for label, paid in shrinking_payments(instance, plan.schedule).items()}


def service_by_stage(instance: Instance, plan: Plan) -> list[StageService]:
    """Nothing for an instance without operations. The worst case is of the nodes that can occur."""
    if not instance.operations:
        return []
    tree, demand, unmet = instance.tree, instance.needs.sum((2, 3)), unmet_needs(instance, plan.flows).sum((2, 3))
    served = np.where(unmet > LINKED * demand, demand - unmet, demand)
    total, total_served = instance.over_periods(demand), instance.over_periods(served)
    needed = instance.needs.sum(3) @ instance.values("load")
    used, usable = facility_load(instance, plan.flows).sum(2), usable_capacity(instance, plan.units).sum(2)
    rows = []
    for t, level in enumerate(tree.levels):
        chance, shares = tree.probability[level], _share(total_served[level], total[level])
        worst = int(np.where((chance > 0) & ~np.isnan(shares), shares, np.inf).argmin())
        peak = int((chance @ needed[level]).argmax())
        pairs = (total_served, total), (served[:, peak], demand[:, peak]), (used[:, peak], usable[:, peak])
        mean, *then = (float(_share(chance @ part[level], chance @ whole[level])) for part, whole in pairs)
        period = instance.periods[peak] if instance.periods and needed[level].any() else ""
        rows.append(StageService(t + 1, mean, float(shares[worst]), tree.nodes[level.start + worst], period, *then))
    return rows


def share_in_words(share: float) -> str:
    """Rounded down, so that neither 100% nor a promise is shown as met when it is not."""
    return "n/a" if np.isnan(share) else f"{np.floor(1000 * (share + LINKED)) / 10:g}%"


def service_in_words(instance: Instance, plan: Plan) -> list[str]:
    if not (stages := service_by_stage(instance, plan)):
        return []
    rows = [("", "served", "at worst", "at node", "busiest period", "served then", "capacity used then")]
    for one in stages:
        mean, worst, then, used = map(share_in_words, (one.served, one.worst, one.served_then, one.capacity_used_then))
        node = one.worst_node if one.worst < 1 else ""
        rows.append((stage_name(instance, one.stage), mean, worst, node, one.busiest_period, then, used))
    columns = list(zip(*rows, strict=True))[: 7 if instance.periods else 4]
    shown = [column if any(column[1:]) else ("",) * len(rows) for column in columns]
    return ["", "Service by stage:", *(f"  {line}" for line in aligned(list(zip(*shown, strict=True)), left=(0, 3, 4)))]


def _less(whole: Floats | float, part: Floats | float) -> Floats:
    """The difference, without the rounding error that is left where the two cancel."""
    return np.where(np.abs(whole - part) > 1e-12 * np.abs(part), whole - part, 0.0)


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.nan)
