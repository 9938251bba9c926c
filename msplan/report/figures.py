"""What a plan comes to, summed over its scenarios. Money is what is paid, so it never holds a shortage penalty."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msplan.analysis.outcomes import Outcomes, outcomes, scenario_totals
from msplan.problem.actions import shrinking_payments
from msplan.problem.arrays import Floats, sum_by
from msplan.problem.charges import due_on_closing, due_on_removal, opening_charge
from msplan.problem.instance import Instance
from msplan.problem.performance import expected_shrinking
from msplan.problem.plan import (
    operating_cost,
    revenue,
    running_costs,
    shortage_penalty,
    transport_cost,
    unmet_needs,
    yearly_weight,
)
from msplan.problem.result import Result
from msplan.problem.schedule import newly_closed, newly_open, removed_units
from msplan.problem.tree import Tree

NOISE = 1e-9  # of a node's demand: a smaller shortfall is rounding error


class Spread(NamedTuple):
    """The mean and the range over each stage's nodes; (stages, ...) each."""

    mean: Floats
    low: Floats
    high: Floats


class Shortage(NamedTuple):
    """Unmet demand, summed over the years of a scenario."""

    customer: str
    probability: float  # of any
    mean: float
    worst: float
    share: float  # the mean, of the mean demand


class Spending(NamedTuple):
    """By stage, as paid: without discounting or salvage."""

    spend: Spread  # on building and on opening sites
    running: Spread  # the costs of a year, or of a stage where there is no calendar
    ordered: Spread
    revenue: Spread  # likewise
    removed: Spread
    shrinking: dict[str, Spread]  # the removal, resale and closing, of those that the plan has


class Unserved(NamedTuple):
    now: float  # in a year
    share: float  # of the expected demand of all years


def spread(tree: Tree, values: Floats) -> Spread:
    low, high = (np.array([edge(values[level], axis=0) for level in tree.levels]) for edge in (np.min, np.max))
    mean = sum_by(tree.stage, (values.T * tree.probability).T, tree.stages)
    return Spread(np.clip(mean, low, high), low, high)


def paid(result: Result) -> Floats:
    """Each node's cost less its revenue, discounted; (nodes,)."""
    return _less_penalties(result, result.plan.node_cost, yearly_weight(result.instance))


def running_paid(result: Result) -> Floats:
    """Each node's running costs in a year, without discounting; (nodes,)."""
    return _less_penalties(result, running_costs(result.instance, result.plan), 1.0)


def paid_outcomes(result: Result) -> Outcomes:
    return outcomes(replace(result, plan=replace(result.plan, node_cost=paid(result))))


def served_shares(result: Result) -> Floats:
    """Of each node's demand, and 1 where it has none; (nodes,)."""
    demand = result.instance.total_demand
    return 1 - unmet(result).sum(1) / np.where(demand > 0, demand, 1)


def cost_parts(result: Result) -> dict[str, float]:
    """The expected cost, by what it pays for: discounted, and with building as charged after any salvage.

    What a removal or a closing brings due counts as building or opening. A resale is negative.
    """
    instance, schedule, flows = result.instance, result.plan.schedule, result.plan.flows
    stage, sites = instance.tree.stage, instance.sites
    once, weight = (instance.tree.probability * each for each in (instance.discount[stage], yearly_weight(instance)))
    building = (instance.charged_build_cost * schedule.ordered).sum(1)
    building += (due_on_removal(instance) * schedule.removed).sum(1)
    parts = {
        "Building": float(once @ building),
        "Maintenance": float(weight @ (instance.at_nodes("maintenance_cost") * schedule.units).sum(1)),
    }
    if (sites.opening_cost + sites.opening_due + sites.fixed_cost).any():
        opening = opening_charge(instance)[stage] * newly_open(instance, schedule)
        opening += due_on_closing(instance)[stage] * newly_closed(instance, schedule)
        parts["Opening sites"] = float(once @ opening.sum(1))
        parts["Fixed costs of sites"] = float(weight @ schedule.open @ sites.fixed_cost)
    parts |= expected_shrinking(instance, result.plan)
    if instance.uses("operating_cost"):
        parts["Operating"] = float(weight @ operating_cost(instance, flows))
    parts["Transport"] = float(weight @ transport_cost(instance, flows))
    return parts


def spend(result: Result) -> Floats:
    """On building and on opening sites, without discounting or salvage; (nodes,)."""
    instance, schedule = result.instance, result.plan.schedule
    opening = newly_open(instance, schedule) @ instance.sites.opening_cost
    return (instance.at_nodes("build_cost") * schedule.ordered).sum(1) + opening


def spending(result: Result) -> Spending:
    instance, schedule, tree = result.instance, result.plan.schedule, result.instance.tree
    running, earned = running_paid(result), revenue(instance, result.plan.flows)
    columns = spend(result), running, schedule.ordered.sum(1), earned, removed_units(instance, schedule).sum(1)
    shrinking = {
        label: spread(tree, each) for label, each in shrinking_payments(instance, schedule).items() if each.any()
    }
    return Spending._make([*(spread(tree, values) for values in columns), shrinking])


def unserved(result: Result) -> Unserved:
    short, weight = unmet(result).sum(1), result.instance.tree.probability * _years(result.instance)
    return Unserved(float(short[0]), float(weight @ short / (weight @ result.instance.total_demand or 1)))


def shortages(result: Result) -> list[Shortage]:
    """The customers who go short in a future that can occur, the largest expected shortfall first."""
    instance, tree = result.instance, result.instance.tree
    totals, chance = scenario_totals(tree, unmet(result) * _years(instance)[:, None]), tree.probability[tree.leaves]
    totals[chance == 0] = 0
    short, mean = chance @ (totals > 0), chance @ totals
    demand = (tree.probability * _years(instance)) @ instance.over_periods(instance.needs).sum(1)
    rows = [
        Shortage(instance.customers[j], short[j], mean[j], totals[:, j].max(), mean[j] / (demand[j] or 1))
        for j in np.flatnonzero(totals.any(0))
    ]
    return sorted(rows, key=lambda row: -row.mean)


def _years(instance: Instance) -> Floats:
    """How long each node's stage lasts."""
    return np.diff(instance.calendar.years)[instance.tree.stage]


def unmet(result: Result) -> Floats:
    """The demand that goes unserved in a year; (nodes, customers)."""
    instance = result.instance
    short, noise = unmet_needs(instance, result.plan.flows), NOISE * instance.needs.sum((2, 3), keepdims=True)
    return instance.over_periods(short * (np.isfinite(instance.values("shortage_cost")) & (short > noise))).sum(1)


def _less_penalties(result: Result, costs: Floats, weight: Floats | float) -> Floats:
    penalties = shortage_penalty(result.instance, result.plan.flows) * weight
    return np.where(abs(costs - penalties) > NOISE * penalties, costs - penalties, 0.0)
