"""Split the scenarios into bundles of neighbouring subtrees, and name what the bundles must agree on."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.decisions import Decisions, decision_map
from msplan.problem.instance import Instance
from msplan.problem.tree import Tree
from msplan.structure.cover import Cuts

IMBALANCE = 0.07  # of a bundle's size, accepted at each end for a cut nearer the root


class Shared(NamedTuple):
    """The decisions and thresholds that several bundles hold. A hedged vector lists units, then thresholds."""

    decisions: Ints
    parents: Ints

    def vector(self, units: Floats, thresholds: Floats) -> Floats:
        """Pick the hedged entries from arrays over the whole tree."""
        return np.r_[units[self.decisions].ravel(), thresholds[self.parents]]


@dataclass(frozen=True, eq=False)
class Bundle:
    """Some scenarios as an instance of their own, and its place in the whole tree."""

    instance: Instance
    decisions: Decisions
    cuts: Cuts  # the whole tree's, which know the demand that this bundle does not see
    nodes: Ints  # in the whole tree
    whole_decisions: Ints
    mass: Floats  # (nodes,) the probability of this bundle's scenarios through each node

    @property
    def probability(self) -> float:
        return float(self.mass[0])

    def places(self, shared: Shared) -> Ints:
        """For each hedged entry, its place among this bundle's units and then thresholds, or -1."""
        sites, parents = len(self.instance.facilities), self.nodes[: self.instance.tree.parents]
        decision, parent = _find(self.whole_decisions, shared.decisions), _find(parents, shared.parents)
        units = np.where(decision[:, None] >= 0, decision[:, None] * sites + np.arange(sites), -1)
        return np.r_[units.ravel(), np.where(parent >= 0, parent + len(self.decisions) * sites, -1)]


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


def find_shared(instance: Instance, decisions: Decisions, owner: Ints) -> Shared:
    """`owner` is each leaf's bundle. The first decision is always listed, so that there is something to hedge."""
    tree = instance.tree
    low, high = np.full(len(tree), np.inf), np.full(len(tree), -np.inf)
    low[tree.leaves] = high[tree.leaves] = owner
    for level in tree.levels[:0:-1]:
        np.minimum.at(low, tree.parent[level], low[level])
        np.maximum.at(high, tree.parent[level], high[level])
    spanning = decisions.largest(high) > -decisions.largest(-low)
    spanning[0] = True
    parents = np.flatnonzero(high > low)
    has_tail = (instance.risk_weight > 0) & (instance.confidence > 0)
    return Shared(np.flatnonzero(spanning), parents[has_tail[tree.stage[parents] + 1]])


def make_bundle(instance: Instance, model: str, decisions: Decisions, cuts: Cuts, leaves: Ints) -> Bundle:
    tree = instance.tree
    paths = tree.paths(leaves)
    nodes, place = np.unique(paths, return_inverse=True)
    mass = sum_by(place.ravel(), np.repeat(tree.probability[leaves], tree.stages), len(nodes))
    parent = np.r_[-1, np.searchsorted(nodes, tree.parent[nodes[1:]])]
    conditional = 1 / np.bincount(parent + 1)[parent + 1]
    np.divide(mass[1:], mass[parent[1:]], out=conditional[1:], where=mass[parent[1:]] > 0)
    part = Tree(tuple(tree.nodes[n] for n in nodes), parent, tree.stage[nodes], conditional)
    own = decision_map(part, model)
    whole = decisions.of_node[nodes[own.first_node]]
    smaller = replace(instance, tree=part, demand=instance.demand[nodes])
    return Bundle(smaller, own, Cuts(cuts.weight[whole], cuts.need[whole]), nodes, whole, mass)


def _find(ordered: Ints, wanted: Ints) -> Ints:
    return np.where(np.isin(wanted, ordered), np.searchsorted(ordered, wanted), -1)
