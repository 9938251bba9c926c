"""What a plan comes to, summed over its scenarios."""

from typing import NamedTuple

import numpy as np

from msplan.analysis.outcomes import scenario_totals
from msplan.problem.arrays import Floats, sum_by
from msplan.problem.performance import running_costs_in_money
from msplan.problem.plan import operating_cost, revenue, transport_cost, unmet_needs
from msplan.problem.result import Result
from msplan.problem.schedule import newly_open
from msplan.problem.tree import Tree

NOISE = 1e-9  # of a node's demand: a smaller shortfall is rounding error


class Spread(NamedTuple):
    """The mean and the range over each stage's nodes; (stages, ...) each."""

    mean: Floats
    low: Floats
    high: Floats


class Shortage(NamedTuple):
    """Unmet demand, summed over the stages of a scenario."""

    customer: str
    probability: float  # of any
    mean: float
    worst: float
    share: float  # the mean, of the mean demand


class Spending(NamedTuple):
    """By stage, as paid: without discounting or salvage."""

    spend: Spread  # on building and on opening sites
    running: Spread  # all other costs
    ordered: Spread
    revenue: Spread


class Unserved(NamedTuple):
    now: float
    share: float  # of the expected demand of all stages


def spread(tree: Tree, values: Floats) -> Spread:
    low, high = (np.array([edge(values[level], axis=0) for level in tree.levels]) for edge in (np.min, np.max))
    mean = sum_by(tree.stage, (values.T * tree.probability).T, tree.stages)
    return Spread(np.clip(mean, low, high), low, high)


def cost_parts(result: Result) -> dict[str, float]:
    """The expected cost, by what it pays for: discounted, and with building as charged after any salvage.

    With prices, the parts are those paid in money.
    """
    instance, schedule, flows = result.instance, result.plan.schedule, result.plan.flows
    stage, sites = instance.tree.stage, instance.sites
    weight = instance.tree.probability * instance.discount[stage]
    parts = {
        "Building": float(weight @ (instance.charged_build_cost * schedule.ordered).sum(1)),
        "Maintenance": float(weight @ (instance.at_nodes("maintenance_cost") * schedule.units).sum(1)),
    }
    if sites.opening_cost.any() or sites.fixed_cost.any():
        parts["Opening sites"] = float(weight @ newly_open(instance, schedule) @ sites.opening_cost)
        parts["Fixed costs of sites"] = float(weight @ schedule.open @ sites.fixed_cost)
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
    return Spending(*(spread(tree, values) for values in (paid + opening, running, schedule.ordered.sum(1), earned)))


def unserved(result: Result) -> Unserved:
    unmet, chance = _unmet(result).sum(1), result.instance.tree.probability
    return Unserved(float(unmet[0]), float(chance @ unmet / (chance @ result.instance.total_demand or 1)))


def shortages(result: Result) -> list[Shortage]:
    """The customers who go short somewhere in the tree, the largest expected shortfall first."""
    instance, tree = result.instance, result.instance.tree
    unmet, chance = scenario_totals(tree, _unmet(result)), tree.probability[tree.leaves]
    short, mean = chance @ (unmet > 0), chance @ unmet
    demand = tree.probability @ instance.over_periods(instance.needs).sum(1)
    rows = [
        Shortage(instance.customers[j], short[j], mean[j], unmet[:, j].max(), mean[j] / (demand[j] or 1))
        for j in np.flatnonzero(unmet.any(0))
    ]
    return sorted(rows, key=lambda row: -row.mean)


def _unmet(result: Result) -> Floats:
    """(nodes, customers)."""
    return result.instance.over_periods(_unmet_needs(result)).sum(1)


def _unmet_needs(result: Result) -> Floats:
    instance = result.instance
    unmet, noise = unmet_needs(instance, result.plan.flows), NOISE * instance.needs.sum((2, 3), keepdims=True)
    return unmet * (np.isfinite(instance.values("shortage_cost")) & (unmet > noise))
