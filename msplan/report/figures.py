"""What a plan comes to, summed over its scenarios."""

from typing import NamedTuple

import numpy as np

from msplan.analysis.outcomes import scenario_totals
from msplan.problem.arrays import Floats, sum_by
from msplan.problem.plan import newly_open, running_costs, unmet_demand
from msplan.problem.result import Result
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


class Unserved(NamedTuple):
    now: float
    share: float  # of the expected demand of all stages


def spread(tree: Tree, values: Floats) -> Spread:
    low, high = (np.array([edge(values[level], axis=0) for level in tree.levels]) for edge in (np.min, np.max))
    mean = sum_by(tree.stage, (values.T * tree.probability).T, tree.stages)
    return Spread(np.clip(mean, low, high), low, high)


def cost_parts(result: Result) -> dict[str, float]:
    """The expected cost, by what it pays for: discounted, and with building as charged after any salvage."""
    instance, schedule, flows = result.instance, result.plan.schedule, result.plan.flows
    stage, sites = instance.tree.stage, instance.sites
    weight = instance.tree.probability * instance.discount[stage]
    price = instance.routes.price(stage[flows.node], flows.facility, flows.customer)
    penalty = np.where(np.isfinite(instance.shortage_cost), instance.shortage_cost, 0)
    parts = {
        "Building": float(weight @ (instance.charged_build_cost * schedule.ordered).sum(1)),
        "Maintenance": float(weight @ (instance.at_nodes("maintenance_cost") * schedule.units).sum(1)),
    }
    if sites.opening_cost.any() or sites.fixed_cost.any():
        parts["Opening sites"] = float(weight @ newly_open(instance, schedule) @ sites.opening_cost)
        parts["Fixed costs of sites"] = float(weight @ schedule.open @ sites.fixed_cost)
    return parts | {
        "Transport": float(weight[flows.node] @ (price * flows.amount)),
        "Unmet demand": float(weight @ _unmet(result) @ penalty),
    }


def spending(result: Result) -> Spending:
    instance, schedule, tree = result.instance, result.plan.schedule, result.instance.tree
    opening = newly_open(instance, schedule) @ instance.sites.opening_cost
    paid, running = (instance.at_nodes("build_cost") * schedule.ordered).sum(1), running_costs(instance, result.plan)
    return Spending(*(spread(tree, values) for values in (paid + opening, running, schedule.ordered.sum(1))))


def unserved(result: Result) -> Unserved:
    unmet, chance = _unmet(result).sum(1), result.instance.tree.probability
    return Unserved(float(unmet[0]), float(chance @ unmet / (chance @ result.instance.demand.sum(1) or 1)))


def shortages(result: Result) -> list[Shortage]:
    """The customers who go short somewhere in the tree, the largest expected shortfall first."""
    instance, tree = result.instance, result.instance.tree
    unmet, chance = scenario_totals(tree, _unmet(result)), tree.probability[tree.leaves]
    short, mean, demand = chance @ (unmet > 0), chance @ unmet, tree.probability @ instance.demand
    rows = [
        Shortage(instance.customers[j], short[j], mean[j], unmet[:, j].max(), mean[j] / (demand[j] or 1))
        for j in np.flatnonzero(unmet.any(0))
    ]
    return sorted(rows, key=lambda row: -row.mean)


def _unmet(result: Result) -> Floats:
    instance = result.instance
    unmet = unmet_demand(instance, result.plan.flows)
    return unmet * (np.isfinite(instance.shortage_cost) & (unmet > NOISE * instance.demand.sum(1, keepdims=True)))
