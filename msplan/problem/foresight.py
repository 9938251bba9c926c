"""Trees that tell a plan more about the future than a planner would know."""

from collections.abc import Iterator

import numpy as np

from msplan.problem.arrays import Floats, sum_by
from msplan.problem.instance import Instance
from msplan.problem.tree import Tree

MANY_PATHS = 8
REMEDY = "If these are forecast paths, make a tree of them with msplan tree."


def foresight(instance: Instance) -> Iterator[str]:
    tree = instance.tree
    if tree.stages < 3:
        return
    seen = _signatures(instance)
    ahead = seen.copy()  # equal where whole subtrees are
    for level in tree.levels[:0:-1]:
        ahead += sum_by(tree.parent[level], tree.conditional[level] * np.cos(ahead[level]), len(tree))
    order = np.lexsort((seen, tree.parent))
    order = order[tree.probability[order] > 0]
    twins = (np.diff(tree.parent[order]) == 0) & (np.diff(seen[order]) < 1e-13)
    for k in np.flatnonzero(twins & (abs(np.diff(ahead[order])) > 1e-10)):
        yield (
            f'the nodes "{tree.nodes[order[k]]}" and "{tree.nodes[order[k + 1]]}" have the same history but different '
            f"futures, so a plan that tells them apart knows the future. Merge them into one node. {REMEDY}"
        )
    if is_fan(tree):
        paths = len(tree) - tree.parents
        yield f"all {paths:,} branches of the tree part at its root, so from stage 2 a plan knows the future. {REMEDY}"


def is_fan(tree: Tree) -> bool:
    """Whether many paths part at the root, and never again in the stages that follow."""
    paths = len(tree) - tree.parents
    return tree.stages > 2 and paths >= MANY_PATHS and tree.levels[1].stop - 1 == paths


def _signatures(instance: Instance) -> Floats:
    """A number for each node, which is equal where all of their data are."""
    random = np.random.default_rng(0)
    seen = np.zeros(len(instance.tree))
    for data in instance.observed():
        highest, lowest = data.max(0), data.min(0)
        if not np.isfinite(highest).all():
            data = np.arctan(np.arcsinh(data))
            highest, lowest = data.max(0), data.min(0)
        size = np.maximum(np.maximum(highest, -lowest), 1e-300)
        seen += np.einsum("nj,j->n", data, random.random(data.shape[1]) / size)
    return seen
