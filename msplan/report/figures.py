"""What a plan comes to, summed over its scenarios."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, sum_by
from msplan.problem.instance import Instance
from msplan.problem.plan import newly_open, unmet_demand
from msplan.problem.result import Result
from msplan.problem.tree import Tree

DEFAULT_TAIL = 0.05
NOISE = 1e-9  # of a node's demand: a smaller shortfall is rounding error


class Spread(NamedTuple):
    """The mean and the range over each stage's nodes; (stages, ...) each."""

    mean: Floats
    low: Floats
    high: Floats


class Outcomes(NamedTuple):
    """The total cost of each scenario that can occur, dearest first."""

    cost: Floats
    probability: Floats
    in_tail: Floats  # the part of each probability that lies in the tail
    tail: float

    @property
    def mean(self) -> float:
        return float(self.probability @ self.cost)

    @property
    def tail_mean(self) -> float:
        return float(self.in_tail @ self.cost / self.in_tail.sum())

    @property
    def vary(self) -> bool:
        return bool(self.cost[0] - self.cost[-1] > 1e-9 * self.cost[0])


class Shortage(NamedTuple):
    """Unmet demand, summed over the stages of a scenario."""

    customer: str
    probability: float  # of any
    mean: float
    worst: float
    share: float  # the mean, of the mean demand


def spread(tree: Tree, values: Floats) -> Spread:
    low, high = (np.array([edge(values[level], axis=0) for level in tree.levels]) for edge in (np.min, np.max))
    mean = sum_by(tree.stage, (values.T * tree.probability).T, tree.stages)
    return Spread(np.clip(mean, low, high), low, high)


def scenario_totals(tree: Tree, values: Floats) -> Floats:
    """The sum along the path to each leaf; (nodes, ...) in, (leaves, ...) out."""
    return tree.path_sums(values)[tree.leaves]


def outcomes(result: Result) -> Outcomes:
    tree, tail = result.instance.tree, _tail_share(result.instance)
    cost, chance = scenario_totals(tree, result.plan.node_cost), tree.probability[tree.leaves]
    order = np.argsort(-cost)
    order = order[chance[order] > 0]
    cost, chance = cost[order], chance[order]
    return Outcomes(cost, chance, np.clip(tail - (chance.cumsum() - chance), 0, chance), tail)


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


def _tail_share(instance: Instance) -> float:
    """The plan's own tail, if the stages that weigh one agree on it."""
    levels = set(instance.confidence[(instance.risk_weight > 0) & (instance.confidence > 0)].tolist())
    return 1 - levels.pop() if len(levels) == 1 else DEFAULT_TAIL
