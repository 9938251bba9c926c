"""Split the scenarios into bundles of neighbouring subtrees, and name what the bundles must agree on."""

import numpy as np

from msplan.model.program import Program
from msplan.problem.arrays import Ints
from msplan.problem.tree import Tree

IMBALANCE = 0.07  # of a bundle's size, accepted at each end for a cut nearer the root


def split_scenarios(tree: Tree, count: int) -> Ints:
    """The bundle of each leaf. Bundles are about equal in size, and each has some probability."""
    leaves = np.arange(len(tree))[tree.leaves]
    likely = leaves[tree.probability[leaves] > 0]
    count = min(count, len(likely))
    paths = tree.paths(likely)
    in_common = np.r_[0, (paths[1:] == paths[:-1]).sum(1)]  # nodes shared by cutting before each leaf
    cuts, size = [0], len(likely) / count
    for k in range(1, count):
        reach = max(0.5, IMBALANCE * size)
        low = max(cuts[-1] + 1, int(np.ceil(k * size - reach)))
        places = np.arange(low, max(low, min(len(likely) - count + k, int(k * size + reach))) + 1)
        cuts.append(int(places[np.lexsort((abs(places - k * size), in_common[places]))[0]]))
    bundle = np.full(len(tree), -1)
    bundle[paths] = (np.searchsorted(cuts, np.arange(len(likely)), "right") - 1)[:, None]
    # A branch that cannot happen still needs capacity: it joins a bundle that gives its ancestor some probability.
    for level in tree.levels[1:]:
        bundle[level] = np.where(bundle[level] < 0, bundle[tree.parent[level]], bundle[level])
    return bundle[tree.leaves]


def shared_variables(program: Program, bundle: Ints) -> Ints:
    """The variables of the root and of the nodes that several bundles hold; `bundle` is each leaf's.

    A node's own excess follows from the rest, like its flows, so the bundles need not agree on it.
    """
    tree = program.tree
    low, high = np.full(len(tree), np.inf), np.full(len(tree), -np.inf)
    low[tree.leaves] = high[tree.leaves] = bundle
    for level in tree.levels[:0:-1]:
        np.minimum.at(low, tree.parent[level], low[level])
        np.maximum.at(high, tree.parent[level], high[level])
    spanning = (high > low) | (tree.stage == 0)
    return np.flatnonzero(spanning[program.variables.owner] & ~program.variable_labels.are("excess"))
