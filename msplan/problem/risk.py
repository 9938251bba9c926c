"""The risk measure: at each stage, a blend of the mean and the tail of the cost, given the parent."""

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.problem.instance import Instance


def mean_weights(instance: Instance) -> Floats:
    """The weight that each node's cost has outside the tail; (nodes,)."""
    return instance.tree.probability * (1 - instance.risk_weight[instance.tree.stage])


def tail_limits(instance: Instance) -> Floats:
    """The most weight that the tail can add to each node; (nodes,)."""
    stage = instance.tree.stage
    return instance.tree.probability * instance.risk_weight[stage] / (1 - instance.confidence[stage])


def tail_totals(instance: Instance) -> Floats:
    """The weight that the tail spreads over each parent's children; (parents,)."""
    tree = instance.tree
    return tree.probability[: tree.parents] * instance.risk_weight[tree.stage[: tree.parents] + 1]


def tail_weights(instance: Instance, node_cost: Floats) -> Floats:
    """The tail's weight on each node: the dearest siblings fill up first; (nodes,) in and out."""
    tree = instance.tree
    order, worse = _dearest_first(instance, node_cost)
    tail = 1 - instance.confidence[tree.stage[order]]
    share = np.clip(tail - worse, 0, tree.conditional[order]) / tail
    weights = np.zeros(len(tree))
    weights[order] = share * tail_totals(instance)[tree.parent[order]]
    return weights


def value_at_risk(instance: Instance, node_cost: Floats) -> Floats:
    """The lower quantile of each parent's children's costs, at the stage's confidence; (parents,)."""
    tree = instance.tree
    order, worse = _dearest_first(instance, node_cost)
    reached = order[worse <= 1 - instance.confidence[tree.stage[order]] + 1e-12]
    threshold = np.full(tree.parents, np.inf)
    np.minimum.at(threshold, tree.parent[reached], node_cost[reached])
    return threshold


def risk_adjusted_cost(instance: Instance, node_cost: Floats) -> float:
    """The objective, exactly, from the cost at each node."""
    return float((mean_weights(instance) + tail_weights(instance, node_cost)) @ node_cost)


def risk_in_words(instance: Instance) -> str:
    """The risk settings in a form that no convention for CVaR can misread."""
    settings = list(zip(instance.risk_weight[1:], instance.confidence[1:], strict=True))
    if not any(weight for weight, _ in settings):
        return "expected cost only"
    words = [f"weight {weight:g} on the worst {100 * (1 - level):.6g}%" for weight, level in settings]
    if len(set(words)) == 1:
        return f"{words[0]} of each stage's cost"
    return "; ".join(f"stage {t}: {text}" for t, text in enumerate(words, 2))


def _dearest_first(instance: Instance, node_cost: Floats) -> tuple[Ints, Floats]:
    """All nodes but the root, by family and then by falling cost, and the probability of the siblings before each."""
    tree = instance.tree
    order = np.lexsort((-node_cost[1:], tree.parent[1:])) + 1
    family = tree.parent[order]
    rank = np.arange(len(order)) - np.searchsorted(family, family)
    # A doubling scan within families: one running sum over the whole tree would lose digits on a large one.
    worse = np.where(rank > 0, np.roll(tree.conditional[order], 1), 0.0)
    step = 1
    while step <= rank.max(initial=0):
        worse += np.where(rank >= step, np.roll(worse, step), 0.0)
        step *= 2
    return order, worse
