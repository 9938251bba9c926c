"""The risk: from the nodes' costs to the objective, as a value, as weights on the nodes, and as rows.

Each family of children is summed up by its *blend*, `(1 - w) * mean + w * CVaR`. The stagewise objective adds up the
blends of the children's costs. The nested one is the root's value, where a node's value is its cost plus the blend of
its children's values.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from msplan.model.affine import Affine, Labels
from msplan.problem.arrays import Bools, Floats, Ints, ratio, sum_by
from msplan.problem.instance import Instance
from msplan.problem.risk import dearest_first, tail_shares
from msplan.problem.tree import Tree


class Blend(NamedTuple):
    """blend = on_threshold * threshold + E[on_mean * value + on_excess * excess], with excess >= value - threshold."""

    on_mean: Floats
    on_threshold: Floats
    on_excess: Floats


class RiskRows(NamedTuple):
    """The objective is the least `on_cost @ cost + objective @ variables` with `cost <= ceiling` and `rows >= 0`."""

    labels: Labels  # of the variables: threshold, excess, and under nested risk child_value and child_excess
    owner: Ints  # the node that holds each
    objective: Floats
    on_cost: Floats  # (nodes,)
    has_ceiling: Bools  # (nodes,)
    ceiling: Affine  # (nodes,)
    rows: Affine  # one for each child_excess, in their order


@dataclass(frozen=True, eq=False)
class Risk:
    tree: Tree
    weight: Floats  # (stages,) w, and 0 where the tail is the whole mean
    confidence: Floats  # (stages,)
    nested: bool

    @cached_property
    def blend(self) -> Blend:
        """By the children's stage."""
        return Blend(1 - self.weight, self.weight, self.weight / (1 - self.confidence))

    def value(self, cost: Floats) -> float:
        return float(self.weights(self.tail_of(cost)) @ cost)

    def node_values(self, cost: Floats) -> Floats:
        """What each node's parent blends: its cost, and under nested risk all that follows."""
        tree, values = self.tree, cost.astype(float)
        for level in tree.levels[:0:-1] if self.nested else ():
            shares = self._blended(tail_shares(tree, self.confidence, values, level), level)
            values += sum_by(tree.parent[level], shares * values[level], len(tree))
        return values

    def tail_of(self, cost: Floats) -> Floats:
        """The tail weights at which these costs weigh most, which is their objective; (nodes,) in and out."""
        return self._tail(tail_shares(self.tree, self.confidence, self.node_values(cost), self._children))

    def allowed(self, tail: Floats) -> Floats:
        """Tail weights near the given ones that respect each node's limit and each family's total."""
        tree, children = self.tree, self._children
        family, limit = tree.parent[children], tree.conditional[children] / (1 - self.confidence[tree.stage[children]])

        def of_family(values: Floats) -> Floats:
            return sum_by(family, values, tree.parents)[family]

        given = np.clip(tail[children], 0, 1)
        shares = np.minimum(ratio(given, of_family(given)), limit)
        room = limit - shares
        return self._tail(shares + room * np.clip(ratio(1 - of_family(shares), of_family(room)), 0, 1))

    def weights(self, tail: Floats) -> Floats:
        """Each node's weight, given allowed tail weights. No costs have an objective below their weighted sum."""
        tree, on_mean = self.tree, self.blend.on_mean
        weights = tree.probability * on_mean[tree.stage] + tail
        for level in tree.levels[2:] if self.nested else ():
            weights[level] = weights[tree.parent[level]] * tree.conditional[level] * on_mean[tree.stage[level]]
            weights[level] += tail[level]
        return weights

    def thresholds(self, values: Floats) -> Floats:
        """The lower quantile of each parent's children's values, at the stage's confidence; (parents,)."""
        tree = self.tree
        order, worse = dearest_first(tree, values, self._children)
        reached = order[worse <= 1 - self.confidence[tree.stage[order]] + 1e-12]
        threshold = np.full(tree.parents, np.inf)
        np.minimum.at(threshold, tree.parent[reached], values[reached])
        return threshold

    def variables(self, labels: Labels, cost: Floats) -> Floats:
        """The best values of the variables of `rows`, given the nodes' costs."""
        values = self.node_values(cost)
        thresholds = np.r_[self.thresholds(values), np.zeros(len(values) - self.tree.parents)]
        excess = np.maximum(values - thresholds[self.tree.parent], 0)
        by_kind = {"threshold": thresholds, "excess": excess, "child_value": values, "child_excess": excess}
        return np.array([by_kind[kind] for kind in labels.kinds])[labels.kind, labels.node]

    def rows(self, counted: Bools, complete: bool = False) -> RiskRows:
        """The objective over the nodes that are `counted`. `complete` keeps variables that have no weight.

        A node's rows hold only its own variables and its parent's. So where a value must pass up the tree, the parent
        holds it, and the node's ceiling keeps its cost and its own blend below it.
        """
        tree, (on_mean, on_threshold, on_excess) = self.tree, (part[self.tree.stage] for part in self.blend)
        passed = counted & self.nested & (tree.stage > 1)
        tailed = (tree.stage > 0) & ((counted & (on_excess > 0)) | (complete & (counted | (not self.nested))))
        has_threshold = np.bincount(tree.parent[tailed], minlength=len(tree)) > 0
        masks = {
            "threshold": has_threshold,
            "excess": tailed & ~passed,
            "child_value": passed,
            "child_excess": tailed & passed,
        }
        sibling = np.arange(len(tree)) - np.searchsorted(tree.parent, tree.parent)
        labels = Labels.of({kind: (np.flatnonzero(mask), sibling[mask]) for kind, mask in masks.items()})
        count, parent = len(labels.node), np.maximum(tree.parent, 0)

        def variable(kind: str) -> Affine:
            index = np.full(len(tree), -1)
            index[masks[kind]] = np.flatnonzero(labels.are(kind))
            return Affine.variables(index, count)

        own_threshold, excess, value, child_excess = map(variable, masks)
        threshold = own_threshold[parent] * tailed
        terms = value * on_mean + threshold * on_threshold + (excess + child_excess) * on_excess
        future = (terms * (tree.conditional * passed)).sum_by(parent, len(tree))
        on_cost = tree.probability * on_mean * (counted & ~passed)
        objective = terms.matrix.T @ (tree.probability * (counted & ~passed)) + future.matrix.T @ on_cost
        has_ceiling = tailed | passed
        ceiling = (value + excess + threshold * ~passed - future) * has_ceiling
        owner = np.where(labels.are("child_value", "child_excess"), parent[labels.node], labels.node)
        rows = (child_excess + threshold - value)[masks["child_excess"]]
        return RiskRows(labels, owner, objective, on_cost, has_ceiling, ceiling, rows)

    @property
    def _children(self) -> slice:
        return slice(1, len(self.tree))

    def _blended(self, shares: Floats, children: slice) -> Floats:
        stage = self.tree.stage[children]
        return self.blend.on_mean[stage] * self.tree.conditional[children] + self.weight[stage] * shares

    def _tail(self, shares: Floats) -> Floats:
        """From each child's share in its family's CVaR to its tail weight; (nodes - 1,) in, (nodes,) out."""
        tree, mass = self.tree, self.tree.probability
        if self.nested:
            mass = np.r_[1.0, self._blended(shares, self._children)]
            for level in tree.levels[2:]:
                mass[level] *= mass[tree.parent[level]]
        return np.r_[0.0, mass[tree.parent[1:]] * self.weight[tree.stage[1:]] * shares]


def build_risk(instance: Instance) -> Risk:
    # At confidence 0 the tail is the mean, and its threshold would be free to run off.
    return Risk(instance.tree, instance.risk_weight * (instance.confidence > 0), instance.confidence, instance.nested)
