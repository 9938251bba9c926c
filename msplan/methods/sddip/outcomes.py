"""A stagewise-independent tree as one list of outcomes for each stage."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance

SAME = 1e-12  # probabilities that differ by this share differ only by rounding


class Outcomes(NamedTuple):
    """The distinct demands of one stage, those that have no probability included."""

    node: Ints  # (outcomes,), a node that has this demand
    probability: Floats  # (outcomes,), given any parent that can be reached
    of_node: Ints  # (nodes of the stage,)


def stage_outcomes(instance: Instance) -> list[Outcomes]:
    """Each stage's outcomes, or an InputError if their probabilities depend on the parent."""
    return [_outcomes(instance, level) for level in instance.tree.levels]


def _outcomes(instance: Instance, level: slice) -> Outcomes:
    tree = instance.tree
    _, first, of_node = np.unique(instance.demand[level], axis=0, return_index=True, return_inverse=True)
    of_node, parent, share = of_node.ravel(), tree.parent[level], tree.conditional[level]
    likely = np.flatnonzero(tree.probability[level] > 0)
    eldest = likely[parent[likely] == parent[likely[0]]]
    probability = np.bincount(of_node[eldest], share[eldest], len(first)).astype(float)

    # Every family's shares sum to 1, so one that lacks an outcome has too much of another.
    _, twins = np.unique(parent[likely] * len(first) + of_node[likely], return_inverse=True)
    found, expected = np.bincount(twins, share[likely])[twins], probability[of_node[likely]]
    for k in np.flatnonzero(abs(found - expected) > SAME * expected)[:1]:
        child, other = level.start + likely[k], tree.nodes[parent[eldest[0]]]
        own = tree.nodes[tree.parent[child]]
        raise InputError(
            f'sddip needs a stagewise-independent tree, but the children of nodes "{other}" and "{own}" differ: '
            f'the demand of "{tree.nodes[child]}" has probability {found[k]:.12g} after "{own}" and '
            f'{expected[k]:.12g} after "{other}". The nodes of a stage share their cuts, which holds only if they '
            "face the same future. Use the method auto, which takes any tree."
        )
    return Outcomes(level.start + first, probability, of_node)
