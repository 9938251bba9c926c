"""A stagewise-independent tree as one list of outcomes for each stage."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance

SAME = 1e-12  # probabilities that differ by this share differ only by rounding


class Outcomes(NamedTuple):
    """The distinct data of one stage, those that have no probability included."""

    node: Ints  # (outcomes,), a node that has these demands, prices and capacities
    probability: Floats  # (outcomes,), given any parent that can be reached
    of_node: Ints  # (nodes of the stage,)


def stage_outcomes(instance: Instance) -> list[Outcomes]:
    """Each stage's outcomes, or an InputError if their probabilities depend on the parent."""
    return [_outcomes(instance, level) for level in instance.tree.levels]


def check_same_outcomes(instance: Instance, outcomes: list[Outcomes]) -> None:
    """Orders placed ahead must provide even for outcomes of no probability, so every family needs all of them."""
    tree = instance.tree
    for parents, level, stage in zip(tree.levels, tree.levels[1:], outcomes[1:], strict=False):
        has = np.zeros((parents.stop - parents.start, len(stage.node)), bool)
        has[tree.parent[level] - parents.start, stage.of_node] = True
        for parent, outcome in np.argwhere(~has)[:1]:
            raise InputError(
                f'sddip needs a stagewise-independent tree, but node "{tree.nodes[parents.start + parent]}" has no '
                f'child like "{tree.nodes[stage.node[outcome]]}". With lead times or lifetimes, even a node of no '
                "probability counts. Use the method auto, which takes any tree."
            )


def _outcomes(instance: Instance, level: slice) -> Outcomes:
    tree = instance.tree
    data = np.hstack([each[level] for each in instance.observed()])
    _, first, of_node = np.unique(data, axis=0, return_index=True, return_inverse=True)
    of_node, parent, share = of_node.ravel(), tree.parent[level], tree.conditional[level]
    likely = np.flatnonzero(tree.probability[level] > 0)
    eldest = likely[parent[likely] == parent[likely[0]]]
    probability = np.bincount(of_node[eldest], share[eldest], len(first)).astype(float)

    # Every family's shares sum to 1, so one that lacks an outcome has too much of another.
    _, twins = np.unique(parent[likely] * len(first) + of_node[likely], return_inverse=True)
    found, expected = np.bincount(twins, share[likely])[twins], probability[of_node[likely]]
    for k in np.flatnonzero(abs(found - expected) > SAME * expected)[:1]:
        child, other = level.start + likely[k], tree.nodes[parent[eldest[0]]]
        own, what = tree.nodes[tree.parent[child]], "outcome" if instance.by_node or instance.node_data else "demand"
        raise InputError(
            f'sddip needs a stagewise-independent tree, but the children of nodes "{other}" and "{own}" differ: '
            f'the {what} of "{tree.nodes[child]}" has probability {found[k]:.12g} after "{own}" and '
            f'{expected[k]:.12g} after "{other}". The nodes of a stage share their cuts, which holds only if they '
            "face the same future. Use the method auto, which takes any tree."
        )
    return Outcomes(level.start + first, probability, of_node)
