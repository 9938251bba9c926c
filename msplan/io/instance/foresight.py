"""A note on a tree that tells a plan more about the future than a planner would know."""

from collections.abc import Iterator

import numpy as np

from msplan.io.wording import quoted
from msplan.problem.arrays import sum_by
from msplan.problem.instance import Instance

MANY_PATHS = 8
REMEDY = "If these are forecast paths, msplan tree makes a tree of them that mends this."


def foresight_notes(instance: Instance, source: str) -> Iterator[str]:
    tree, random = instance.tree, np.random.default_rng(0)
    if tree.stages < 3:
        return
    seen = np.zeros(len(tree))  # equal where all of a node's data are equal
    for data in instance.observed():
        seen += np.einsum("nj,j->n", data, random.random(data.shape[1]) / np.maximum(data.max(0), 1e-300))
    ahead = seen.copy()  # equal where whole subtrees are
    for level in tree.levels[:0:-1]:
        ahead += sum_by(tree.parent[level], tree.conditional[level] * np.cos(ahead[level]), len(tree))
    order = np.lexsort((seen, tree.parent))
    twins = (np.diff(tree.parent[order]) == 0) & (np.diff(seen[order]) < 1e-13) & (abs(np.diff(ahead[order])) > 1e-10)
    if twins.any():
        first, second = (quoted(tree.nodes[n]) for n in order[twins.argmax() :][:2])
        yield (
            f"{source}: the nodes {first} and {second} have the same history of demand but different futures. The "
            f"plan tells them apart, so it knows the future. {REMEDY}"
        )
    elif (paths := len(tree) - tree.parents) >= MANY_PATHS and tree.levels[1].stop - 1 == paths:
        yield f"{source}: all {paths:,} branches part at the root, so from stage 2 the plan knows the future. {REMEDY}"
