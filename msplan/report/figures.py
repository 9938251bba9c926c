"""What a plan comes to, summed over its scenarios."""

from typing import NamedTuple

import numpy as np

from msplan.analysis.outcomes import scenario_totals
from msplan.problem.actions import shrinking_payments
from msplan.problem.arrays import Floats, sum_by
from msplan.problem.instance import Instance
from msplan.problem.performance import expected_shrinking, running_costs_in_money
from msplan.problem.plan import operating_cost, revenue, transport_cost, unmet_needs, yearly_weight
from msplan.problem.result import Result
from msplan.problem.schedule import newly_open, removed_units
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


def cost_parts(result: Result) -> dict[str, float]:
    """The expected cost, by what it pays for: discounted, and with building as charged after any salvage.

    With prices, the parts are those paid in money. A resale is negative.
    """
    instance, schedule, flows = result.instance, result.plan.schedule, result.plan.flows
    stage, sites = instance.tree.stage, instance.sites
    once, weight = (instance.tree.probability * each for each in (instance.discount[stage], yearly_weight(instance)))
    parts = {
        "Building": float(once @ (instance.charged_build_cost * schedule.ordered).sum(1)),
        "Maintenance": float(weight @ (instance.at_nodes("maintenance_cost") * schedule.units).sum(1)),
    }
    if sites.opening_cost.any() or sites.fixed_cost.any():
        parts["Opening sites"] = float(once @ newly_open(instance, schedule) @ sites.opening_cost)
        parts["Fixed costs of sites"] = float(weight @ schedule.open @ sites.fixed_cost)
    parts |= expected_shrinking(instance, result.plan)
    if instance.uses("operating_cost"):
        parts["Operating"] = float(weight @ operating_cost(instance, flows))
    parts["Transport"] = float(weight @ transport_cost(instance, flows))
    if not instance.uses("price"):
        penalty = np.nan_to_num(instance.values("shortage_cost"), posinf=0)
        label = "Shortage penalties" if instance.operations else "Unmet demand"
        parts[label] = float(weight @ instance.over_periods((_unmet_needs(result) * penalty).sum((2, 3))))
    return parts


def spending(result: Result) -> Spending:
    instance, schedule, tree = result.instance, result.plan.schedule, result.instance.tree
    opening = newly_open(instance, schedule) @ instance.sites.opening_cost
    paid = (instance.at_nodes("build_cost") * schedule.ordered).sum(1)
    running, earned = running_costs_in_money(instance, result.plan), revenue(instance, result.plan.flows)
    columns = paid + opening, running, schedule.ordered.sum(1), earned, removed_units(instance, schedule).sum(1)
    shrinking = {
        label: spread(tree, each) for label, each in shrinking_payments(instance, schedule).items() if each.any()
    }
    return Spending._make([*(spread(tree, values) for values in columns), shrinking])


def unserved(result: Result) -> Unserved:
    unmet, weight = _unmet(result).sum(1), result.instance.tree.probability * _years(result.instance)
    return Unserved(float(unmet[0]), float(weight @ unmet / (weight @ result.instance.total_demand or 1)))


def shortages(result: Result) -> list[Shortage]:
    """The customers who go short somewhere in the tree, the largest expected shortfall first."""
    instance, tree = result.instance, result.instance.tree
    unmet, chance = scenario_totals(tree, _unmet(result) * _years(instance)[:, None]), tree.probability[tree.leaves]
    short, mean = chance @ (unmet > 0), chance @ unmet
    demand = (tree.probability * _years(instance)) @ instance.over_periods(instance.needs).sum(1)
    rows = [
        Shortage(instance.customers[j], short[j], mean[j], unmet[:, j].max(), mean[j] / (demand[j] or 1))
        for j in np.flatnonzero(unmet.any(0))
    ]
    return sorted(rows, key=lambda row: -row.mean)


def _years(instance: Instance) -> Floats:
    """How long each node's stage lasts."""
    return np.diff(instance.calendar.years)[instance.tree.stage]


def _unmet(result: Result) -> Floats:
    """(nodes, customers)."""
    return result.instance.over_periods(_unmet_needs(result)).sum(1)


def _unmet_needs(result: Result) -> Floats:
    instance = result.instance
    unmet, noise = unmet_needs(instance, result.plan.flows), NOISE * instance.needs.sum((2, 3), keepdims=True)
    return unmet * (np.isfinite(instance.values("shortage_cost")) & (unmet > noise))
