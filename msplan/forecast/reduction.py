"""Reduce sampled paths to a tree."""

from collections.abc import Sequence

import numpy as np

from msplan.forecast.growth import Growth, Walkers
from msplan.forecast.spread import widen
from msplan.problem.arrays import Floats, Ints
from msplan.problem.tree import Tree

PATHS_PER_BRANCH = 25
ROUNDS = 12


def grow_tree(
    growth: Growth, branches: Sequence[int], walk: list[Walkers], sample: Floats, random: np.random.Generator
) -> tuple[Tree, Floats]:
    """A tree and its demand, with the mean and spread of `sample`, which is the `walk` as (paths, stages, customers).

    Each node clusters its paths into its children. One that has too few copies them and draws their futures afresh, so
    a deep or unlikely node does not run out of paths.
    """
    widths = np.cumprod([1, *branches])
    first = np.r_[0, np.cumsum(widths)]
    names, parent, chance = ["now"] * first[-1], np.full(first[-1], -1), np.ones(first[-1])
    demand = np.tile(growth.root, (first[-1], 1))
    waiting: list[tuple[int, int, Ints | Walkers]] = [(0, 0, np.arange(len(sample)))] if branches else []
    while waiting:
        node, stage, crowd = waiting.pop()  # a crowd is rows of the sample, or paths of the node's own
        least = PATHS_PER_BRANCH * branches[stage]
        if isinstance(crowd, Walkers) or len(crowd) < least:
            walkers = crowd if isinstance(crowd, Walkers) else walk[stage].take(crowd)
            copies = np.resize(random.permutation(len(walkers.trend)), max(least, len(walkers.trend)))
            crowd = growth.advance(walkers.take(copies), stage, random)
            points = growth.demand(crowd, stage + 1)
        else:
            points = sample[crowd, stage + 1]
        for k, members in enumerate(_distinct(points, cluster(points, branches[stage]))):
            child = first[stage + 1] + (node - first[stage]) * branches[stage] + k
            names[child] = f"{names[node]}-{k + 1}" if node else f"b{k + 1}"
            parent[child], chance[child] = node, len(members) / len(points)
            demand[child] = points[members].mean(0)
            if stage + 1 < len(branches):
                waiting.append((child, stage + 1, crowd.take(members)))
    used = np.r_[0, np.flatnonzero(parent >= 0)]
    parent = np.r_[-1, np.searchsorted(used, parent[used[1:]])]
    stages = np.repeat(np.arange(len(widths)), widths)
    tree = Tree(tuple(names[node] for node in used), parent, stages[used], chance[used])
    demand = demand[used]
    for stage, level in enumerate(tree.levels[1:], 1):
        demand[level] = widen(demand[level], tree.probability[level], sample[:, stage])
    return tree, demand


def _distinct(points: Floats, clusters: list[Ints]) -> list[Ints]:
    """Clusters without any demand are joined. Otherwise a plan could tell them apart by their futures."""
    idle = [members for members in clusters if not points[members].any()]
    return [np.concatenate(idle), *clusters[len(idle) :]] if idle else clusters


def gather_paths(paths: Floats, weight: Floats, branches: Sequence[int]) -> tuple[Tree, Floats, Ints]:
    """A tree, its demand, and how many of `paths` pass through each node; (paths, stages, customers) in.

    A node's paths are clustered on their next stage alone, so paths that are alike so far stay together.
    """
    names, parent, stage, chance = ["now"], [-1], [0], [1.0]
    members, demand = [np.arange(len(paths))], [np.average(paths[:, 0], 0, weight)]
    exact = [True] * paths.shape[1]
    for node, own in enumerate(members):
        if (t := stage[node] + 1) == paths.shape[1]:
            break
        points, which = np.unique(paths[own, t], axis=0, return_inverse=True)
        mass = np.bincount(which.ravel(), weight[own]).astype(float)
        for k, group in enumerate(cluster(points, min(branches[t - 1], len(points)), mass)):
            members.append(held := own[np.isin(which.ravel(), group)])
            names.append(f"{names[node]}-{k + 1}" if node else f"b{k + 1}")
            demand.append(points[group[0]] if len(group) == 1 else np.average(paths[held, t], 0, weight[held]))
            parent.append(node)
            stage.append(t)
            chance.append(weight[held].sum() / weight[own].sum())
            exact[t] &= len(group) == 1
    tree, nodes = Tree(tuple(names), np.array(parent), np.array(stage), np.array(chance)), np.array(demand)
    for t, level in enumerate(tree.levels):
        if not exact[t]:
            nodes[level] = widen(nodes[level], tree.probability[level], paths[:, t], weight)
    return tree, nodes, np.array(list(map(len, members)))


def cluster(points: Floats, count: int, weight: Floats | None = None) -> list[Ints]:
    """The members of `count` k-means clusters, none empty, by rising total demand.

    Capacity is pooled over customers, so the total counts as one more coordinate.
    """
    weight = np.ones(len(points)) if weight is None else weight / weight.max()
    totals = points.sum(1)
    cloud = np.column_stack([points, totals])
    cloud -= np.average(cloud, 0, weight)
    cloud /= abs(cloud).max() or 1
    position = cloud[:, (weight @ cloud**2).argmax()]
    for _ in range(3):  # towards the principal axis
        position = cloud @ ((weight * position) @ cloud) / weight.sum()
    label = _equal_parts(position, weight, count)
    for _ in range(ROUNDS):
        belongs = weight * (label == np.arange(count)[:, None])
        centres = belongs @ cloud / belongs.sum(1, keepdims=True)
        nearest = ((centres**2).sum(1) - 2 * cloud @ centres.T).argmin(1)
        if (nearest == label).all() or not np.bincount(nearest, minlength=count).all():
            break
        label = nearest
    clusters = [np.flatnonzero(label == k) for k in range(count)]
    return sorted(clusters, key=lambda members: np.average(totals[members], weights=weight[members]))


def _equal_parts(position: Floats, weight: Floats, count: int) -> Ints:
    """Labels that cut the points, by their `position`, into `count` parts of about equal weight, none empty."""
    order = np.argsort(position, kind="stable")
    middle = weight[order].cumsum() - (weight[order] + weight.min()) / 2  # each point's rank, if they weigh the same
    parts = np.arange(count)
    first = np.searchsorted(middle * count, parts * weight.sum())
    spare = np.maximum.accumulate(first - parts)  # the points before a part, beyond one for each earlier part
    first = parts + np.minimum(spare, len(position) - count)
    return np.searchsorted(first, np.argsort(order), "right") - 1
