"""Paths of demand to try a plan on, as an array (paths, stages, products x customers) of levels."""

import numpy as np

from msplan.analysis.shapes import levels_tell_all
from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.levels import levels
from msplan.problem.tree import Tree

KEPT = 0.7  # of a branch's distance from its family's mean; noise makes up the rest of the variance
MIXED = 16  # branches whose deviations are mixed into one draw of noise


def sample_paths(instance: Instance, count: int, seed: int) -> Floats:
    """Smooth the tree: follow a random branch, and blur it with deviations of other branches of its stage.

    The mean and the covariance of each stage's demand stay the tree's, but for cutting off at zero.
    """
    tree, demand, random = instance.tree, levels(instance), np.random.default_rng(seed)
    family_mean = sum_by(tree.parent[1:], tree.conditional[1:, None] * demand[1:], tree.parents)
    deviation = demand - np.vstack([demand[:1], family_mean[tree.parent[1:]]])
    routes = tree.paths(_draw(random, tree, tree.leaves, count))
    paths = demand[routes] - (1 - KEPT) * deviation[routes]
    for t, level in enumerate(tree.levels):
        for _ in range(MIXED):
            sizes = random.normal(0, np.sqrt((1 - KEPT**2) / MIXED), (count, 1))
            paths[:, t] += sizes * deviation[_draw(random, tree, level, count)]
    return np.maximum(paths, 0)


def nearest_branches(instance: Instance, paths: Floats, seed: int = 0) -> Ints:
    """At each stage, the child of the path's last node whose demand is nearest; (paths, stages).

    Where siblings may differ only in prices, outages or their shape over the periods, a draw by probability decides a
    tie.
    """
    tree, nodes, random = instance.tree, np.zeros(paths.shape[:2], np.int64), np.random.default_rng([seed, 1])
    demand, drawn = levels(instance), not levels_tell_all(instance)
    for t in range(1, tree.stages):
        first, stop = (np.searchsorted(tree.parent, nodes[:, t - 1], side) for side in ("left", "right"))
        least, tied = np.full(len(paths), np.inf), np.zeros(len(paths))  # the probability of the nearest so far
        for offset in range(int((stop - first).max())):
            child = np.minimum(first + offset, stop - 1)
            distance = distances(instance, demand[child], paths[:, t])
            taken = distance < least
            if drawn:
                chance = tree.conditional[child] * (distance <= least) * (first + offset < stop)
                tied = np.where(taken, 0, tied) + chance
                taken |= random.random(len(paths)) * tied < chance
            nodes[:, t], least = np.where(taken, child, nodes[:, t]), np.minimum(distance, least)
    return nodes


def distances(instance: Instance, demand: Floats, other: Floats) -> Floats:
    """In load. Capacity is pooled over customers, so a miss in the total counts beside the misses one by one."""
    apart = (demand - other) * instance.values("load").repeat(len(instance.customers))
    return (apart**2).sum(1) + apart.sum(1) ** 2


def _draw(random: np.random.Generator, tree: Tree, level: slice, count: int) -> Ints:
    chance = tree.probability[level]
    return level.start + random.choice(len(chance), count, p=chance / chance.sum())
