"""A plan's removals as the rows of removals.csv, which say when the units were ordered and would have retired."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.schedule import Schedule

OWNED = -1  # in place of the stage of an order


class Removals(NamedTuple):
    """One entry for each row. Stages count from 0."""

    node: Ints
    facility: Ints
    ordered_in: Ints
    last_stage: Ints
    removed: Floats


def listed_removals(instance: Instance, schedule: Schedule) -> Removals:
    """Within a vintage, the units that have served longest go first."""
    vintages, so_far = instance.vintages, instance.tree.path_sums(schedule.removed)
    found = [np.zeros((len(Removals._fields), 0))]
    for v in np.flatnonzero(schedule.removed.any(0)).tolist():
        nodes = np.flatnonzero(schedule.removed[:, v])
        ordered_in, sizes = _batches(instance, schedule.ordered, v, nodes)
        ends, gone = sizes.cumsum(1), so_far[nodes, v, None]
        gone_before = gone - schedule.removed[nodes, v, None]
        counts = (np.minimum(gone, ends) - np.maximum(gone_before, ends - sizes)).clip(min=0)
        for stage in np.unique(ordered_in):
            removed = counts[:, ordered_in == stage].sum(1)
            columns = np.broadcast_arrays(nodes, vintages.facility[v], stage, vintages.last[v], removed)
            found.append(np.array(columns)[:, removed > 0])
    keys, row = np.unique(np.hstack(found)[:-1].astype(np.int64), axis=1, return_inverse=True)
    return Removals(keys[0], keys[1], keys[2], keys[3], sum_by(row.ravel(), np.hstack(found)[-1], keys.shape[1]))


def vintage_of(instance: Instance, facility: int, ordered_in: int, last_stage: int) -> int:
    """The first that holds such units, or -1."""
    vintages = instance.vintages
    for v in vintages.of(facility):
        holds = (
            vintages.owned[:, v].any() if ordered_in == OWNED else vintages.after[v] < ordered_in <= vintages.until[v]
        )
        if holds and vintages.last[v] == last_stage:
            return v
    return -1


def _batches(instance: Instance, ordered: Floats, v: int, nodes: Ints) -> tuple[Ints, Floats]:
    """A vintage's batches in the order of their arrival: the stage of each one's order, and its size at each node."""
    tree, vintages = instance.tree, instance.vintages
    facility, stages = vintages.facility[v], np.arange(vintages.after[v] + 1, vintages.until[v] + 1)
    on_path, ancestor = np.zeros((len(nodes), tree.stages)), nodes
    for _ in range(tree.stage[nodes].max() + 1):
        on_path[np.arange(len(nodes)), tree.stage[ancestor]] = ordered[ancestor, facility]
        ancestor = np.maximum(tree.parent[ancestor], 0)
    owned = np.flatnonzero(vintages.owned[:, v])
    sizes = np.hstack([np.tile(vintages.owned[owned, v], (len(nodes), 1)), on_path[:, stages]])
    order = np.argsort(np.r_[owned, instance.arrival[stages, facility]], kind="stable")
    return np.r_[np.full(len(owned), OWNED), stages][order], sizes[:, order]
