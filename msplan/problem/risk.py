"""A plan's objective from its nodes' costs, by the definition: a blend of the mean and the tail at each branching."""

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.tree import Tree


def risk_adjusted_cost(instance: Instance, node_cost: Floats) -> float:
    """The objective, exactly, from the cost at each node."""
    tree = instance.tree

    def blends(values: Floats, children: slice) -> Floats:
        weight, tail = (
            instance.risk_weight[tree.stage[children]],
            tail_shares(tree, instance.confidence, values, children),
        )
        shares = (1 - weight) * tree.conditional[children] + weight * tail
        return sum_by(tree.parent[children], shares * values[children], len(tree))

    if not instance.nested:
        return float(node_cost[0] + tree.probability @ blends(node_cost, slice(1, len(tree))))
    values = node_cost
    for level in tree.levels[:0:-1]:
        values = values + blends(values, level)
    return float(values[0])


def tail_shares(tree: Tree, confidence: Floats, values: Floats, children: slice) -> Floats:
    """Each of `children`'s share in its family's CVaR: the dearest fill up first. They must be whole families."""
    order, worse = dearest_first(tree, values, children)
    tail, shares = 1 - confidence[tree.stage[order]], np.zeros(len(order))
    shares[order - children.start] = np.clip(tail - worse, 0, tree.conditional[order]) / tail
    return shares


def dearest_first(tree: Tree, values: Floats, children: slice) -> tuple[Ints, Floats]:
    """`children` by family and then by falling value, and the probability of the siblings before each."""
    order = np.lexsort((-values[children], tree.parent[children])) + children.start
    family = tree.parent[order]
    rank = np.arange(len(order)) - np.searchsorted(family, family)
    # A doubling scan within families: one running sum over the whole tree would lose digits on a large one.
    worse = np.where(rank > 0, np.roll(tree.conditional[order], 1), 0.0)
    step = 1
    while step <= rank.max(initial=0):
        worse += np.where(rank >= step, np.roll(worse, step), 0.0)
        step *= 2
    return order, worse


def risk_in_words(instance: Instance) -> str:
    """The risk settings in a form that no convention for CVaR can misread."""
    settings = list(zip(instance.risk_weight[1:], instance.confidence[1:], strict=True))
    if not any(weight for weight, _ in settings):
        return "expected cost only"
    words = [f"weight {weight:g} on the worst {100 * (1 - level):.6g}%" for weight, level in settings]
    if len(set(words)) == 1:
        return f"{words[0]} of " + (
            "all the cost to come, at each branching" if instance.nested else "each stage's cost"
        )
    return "nested; " * instance.nested + "; ".join(f"stage {t}: {text}" for t, text in enumerate(words, 2))
