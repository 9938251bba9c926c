"""Split the tree into bundles of neighbouring subtrees, for ranks or for hedging."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Ints
from msplan.problem.tree import Tree

IMBALANCE = 0.04  # by which the largest bundle may pass the least that it could be, for cuts nearer the root


class Region(NamedTuple):
    """The nodes that one program holds, which include their ancestors. All three are masks over the whole tree.

    The program has the variables of all its nodes, but flows, rows and costs only where it `owns` the node.
    """

    holds: Bools
    owns: Bools
    shares: Bools  # the nodes whose variables every rank's program has

    @classmethod
    def of(cls, nodes: Bools) -> "Region":
        return cls(nodes, nodes, np.zeros_like(nodes))


def split_scenarios(tree: Tree, count: int) -> Ints:
    """The bundle of each leaf. Each has some probability, and cuts lie as near the root as an even split allows."""
    leaves = np.arange(len(tree))[tree.leaves]
    likely = leaves[tree.probability[leaves] > 0]
    count, paths = min(count, len(likely)), tree.paths(likely)
    in_common = np.r_[0, (paths[1:] == paths[:-1]).sum(1)]  # nodes shared by cutting before each leaf
    most = int(_leeway(count) * -(-len(likely) // count))
    cuts = [0]
    for left in range(count - 1, 0, -1):  # the bundles after this cut must be able to take the rest
        places = np.arange(max(cuts[-1] + 1, len(likely) - left * most), min(cuts[-1] + most, len(likely) - left) + 1)
        even = cuts[-1] + (len(likely) - cuts[-1]) / (left + 1)
        cuts.append(int(places[np.lexsort((abs(places - even), in_common[places]))[0]]))
    bundle = np.full(len(tree), -1)
    bundle[paths] = (np.searchsorted(cuts, np.arange(len(likely)), "right") - 1)[:, None]
    # A branch that cannot happen still needs capacity: it joins a bundle that gives its ancestor some probability.
    for level in tree.levels[1:]:
        bundle[level] = np.where(bundle[level] < 0, bundle[tree.parent[level]], bundle[level])
    return bundle[tree.leaves]


def _leeway(count: int) -> float:
    """With many bundles, the work on the shared nodes outweighs an uneven split."""
    return 1 + IMBALANCE * min(count / 4, 5)


def bundle_span(tree: Tree, bundle: Ints) -> tuple[Ints, Ints]:
    """The first and the last bundle that hold each node; `bundle` is each leaf's."""
    low, high = np.full(len(tree), bundle.max()), np.zeros(len(tree), np.int64)
    low[tree.leaves] = high[tree.leaves] = bundle
    for level in tree.levels[:0:-1]:
        np.minimum.at(low, tree.parent[level], low[level])
        np.maximum.at(high, tree.parent[level], high[level])
    return low, high


def rank_region(tree: Tree, rank: int, ranks: int) -> Region:
    """A rank's own subtrees, and the nodes above the cuts. The ranks' programs add up to the whole one."""
    home, last = bundle_span(tree, split_scenarios(tree, ranks))
    shared = last > home
    if last[0] + 1 < ranks:  # too few scenarios to go round
        home, shared = np.arange(len(tree)) % ranks, np.ones(len(tree), bool)
    return Region(shared | (home == rank), home == rank, shared)
