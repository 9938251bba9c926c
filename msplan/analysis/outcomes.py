"""A plan's total cost in each scenario, and the tail of those."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.tree import Tree

DEFAULT_TAIL = 0.05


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
        return bool(self.cost[0] - self.cost[-1] > 1e-9 * abs(self.cost).max())


def scenario_totals(tree: Tree, values: Floats) -> Floats:
    """The sum along the path to each leaf; (nodes, ...) in, (leaves, ...) out."""
    return tree.path_sums(values)[tree.leaves]


def outcomes(result: Result, tail: float | None = None) -> Outcomes:
    tree, tail = result.instance.tree, tail or tail_share(result.instance)
    cost, chance = scenario_totals(tree, result.plan.node_cost), tree.probability[tree.leaves]
    order = np.argsort(-cost)
    order = order[chance[order] > 0]
    cost, chance = cost[order], chance[order]
    return Outcomes(cost, chance, np.clip(tail - (chance.cumsum() - chance), 0, chance), tail)


def tail_share(instance: Instance) -> float:
    """The plan's own tail, if the stages that weigh one agree on it."""
    levels = set(instance.confidence[(instance.risk_weight > 0) & (instance.confidence > 0)].tolist())
    return 1 - levels.pop() if len(levels) == 1 else DEFAULT_TAIL
