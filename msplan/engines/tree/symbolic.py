"""Symbolic analysis: from the rows' sparsity to a front at each node of the tree.

A node's front lists the variables that it owns, and then its *boundary*: the ancestors' variables that the rows of its
subtree hold. Every front lists them in one global order, the latest owners first.
"""

from typing import Annotated, NamedTuple

import numpy as np

from msplan.engines.tree.iterate import Iterate
from msplan.model.affine import Affine
from msplan.problem.arrays import Floats, Ints, Places, starts
from msplan.problem.tree import Tree
from msplan.solvers.simd import LANES


class Fronts(NamedTuple):
    """Each `first_` array has the start of every node's stretch, and the end of the last."""

    stage: Annotated[Ints, "nodes"]
    postorder: Annotated[Ints, "nodes"]
    first_child: Annotated[Ints, "nodes + 1"]
    own: Annotated[Ints, "nodes"]  # how many variables the node owns
    first_entry: Annotated[Ints, "nodes + 1"]  # of the three arrays below
    variable: Annotated[Ints, "entries"]
    in_parent: Annotated[Places, "entries"]  # a boundary variable's place in the parent's front
    reach: Annotated[Ints, "entries"]  # where an own variable's row of the factor ends
    first_padded: Annotated[Ints, "nodes + 1"]  # as first_entry, with each front padded to whole vectors
    first_factor: Annotated[Ints, "nodes + 1"]  # a row is stored from its diagonal's vector to its reach


class LocalRows(NamedTuple):
    """Compressed rows, sorted by node, whose columns are rising places in that node's front."""

    first_row: Annotated[Ints, "nodes + 1"]
    source: Annotated[Ints, "_rows"]  # the row's position among the iterate's
    first_entry: Annotated[Ints, "_rows + 1"]
    place: Annotated[Places, "_entries"]
    value: Annotated[Floats, "_entries"]


class LocalCapacity(NamedTuple):
    """The entries of each slot's rows for suppliers and links, by rising place in its node's front."""

    rows: int  # of a slot's M
    first_entry: Annotated[Ints, "_"]
    supplier: Annotated[Places, "_entries"]
    place: Annotated[Places, "_entries"]
    value: Annotated[Floats, "_entries"]


class Structure(NamedTuple):
    fronts: Fronts
    plain: LocalRows
    ceilings: LocalRows  # one row a slot
    capacity: LocalCapacity


def analyse(iterate: Iterate) -> Structure:
    program, tree, count = iterate.program, iterate.program.tree, len(iterate.program)
    owner, nodes = program.variables.owner, np.arange(len(tree))
    # The risk's variables come first, because they are few and meet every other: that keeps the reach short.
    order = np.lexsort((program.variables.whole, -owner))
    rank = np.empty(count, np.int64)
    rank[order] = np.arange(count)
    by_host = np.argsort(iterate.host, kind="stable")
    plain, host = iterate.plain_rows[by_host], iterate.host[by_host]
    limits, periods, width = iterate.limits, program.service.periods, len(iterate.limits) // program.service.slots

    def keys(rows: Affine, node: Ints) -> Ints:
        return np.repeat(node, np.diff(rows.matrix.indptr)) * count + rank[rows.matrix.indices]

    used = keys(plain, host), keys(program.ceiling, nodes.repeat(periods)), keys(limits, nodes.repeat(periods * width))
    entries = _fill_in(tree, np.concatenate([*used, owner * count + rank]), owner[order])
    if program.shared.any():
        entries = _with_shared_fronts(iterate, entries, np.sort(rank[iterate.shared]))
    node, ranks = np.divmod(entries, max(count, 1))
    first, own = starts(node, len(tree)), np.bincount(owner, minlength=len(tree))

    def places(wanted: Ints) -> Ints:
        return np.searchsorted(entries, wanted) - first[wanted // max(count, 1)]

    place = np.arange(len(entries)) - first[node]
    on_boundary, in_parent = place >= own[node], np.zeros(len(entries), np.int64)
    in_parent[on_boundary] = places(tree.parent[node[on_boundary]] * count + ranks[on_boundary])
    plain_place, ceiling_place, capacity_place = map(places, used)

    # A row of the factor reaches as far as any clique that starts at it or before: a row, a node's M, or a child.
    reach = place + 1
    for hosts, clique, columns in (
        (host, np.repeat(np.arange(len(plain)), np.diff(plain.matrix.indptr)), plain_place),
        (nodes, np.r_[used[1], used[2]] // max(count, 1), np.r_[ceiling_place, capacity_place]),
        (tree.parent, node[on_boundary], in_parent[on_boundary]),
    ):
        low, high = np.full(len(hosts), count), np.full(len(hosts), -1)
        np.minimum.at(low, clique, columns)
        np.maximum.at(high, clique, columns)
        np.maximum.at(reach, (first[hosts] + low)[high >= 0], high[high >= 0] + 1)
    reach[program.shared[node]] = iterate.workers.largest(reach[program.shared[node]])
    reach = np.maximum.accumulate(reach + first[node]) - first[node]
    stored = np.where(on_boundary, 0, -(-reach // LANES) - place // LANES) * LANES

    fronts = Fronts(
        stage=np.array(tree.stage),
        postorder=_postorder(tree),
        first_child=starts(tree.parent, len(tree)),
        own=own,
        first_entry=first,
        variable=order[ranks],
        in_parent=in_parent.astype(np.uint32),
        reach=reach,
        first_padded=np.r_[0, np.cumsum(-(-np.diff(first) // LANES) * LANES)],
        first_factor=np.r_[0, np.cumsum(stored)][first],
    )
    slot, supplier = np.divmod(np.repeat(np.arange(len(limits)), np.diff(limits.matrix.indptr)), width)
    by_place = np.argsort(slot * max(count, 1) + capacity_place, kind="stable")
    capacity = LocalCapacity(
        iterate.shape[1],
        limits.matrix.indptr[::width].astype(np.int64),
        supplier[by_place].astype(np.uint32),
        capacity_place[by_place].astype(np.uint32),
        limits.matrix.data[by_place],
    )
    return Structure(
        fronts,
        _local_rows(plain, plain_place, starts(host, len(tree)), iterate.plain.start + by_host),
        _local_rows(program.ceiling, ceiling_place, np.arange(len(tree) + 1) * periods, iterate.lane),
        capacity,
    )


def _fill_in(tree: Tree, keys: Ints, owner_by_rank: Ints) -> Ints:
    """The sorted keys `node * variables + rank` of all fronts: a node's own keys, and its children's boundaries."""
    count, keys = max(len(owner_by_rank), 1), np.sort(keys)
    levels, passed = [], keys[:0]
    for level in reversed(tree.levels):
        merged = np.sort(np.r_[keys[slice(*np.searchsorted(keys, [level.start * count, level.stop * count]))], passed])
        levels.append(merged[np.diff(merged, prepend=-1) > 0])
        node, rank = np.divmod(levels[-1], count)
        passed = (tree.parent[node] * count + rank)[owner_by_rank[rank] != node]
    return np.concatenate(levels[::-1])


def _with_shared_fronts(iterate: Iterate, entries: Ints, shared_ranks: Ints) -> Ints:
    """A shared node's front has the same variables on every rank: all that any rank needs in it."""
    workers, shared, count = iterate.workers, iterate.program.shared, max(len(iterate.program), 1)
    (node, rank), nodes = np.divmod(entries, count), np.flatnonzero(shared)
    mine = np.c_[np.searchsorted(nodes, node[shared[node]]), np.searchsorted(shared_ranks, rank[shared[node]])]
    node, rank = workers.broadcast(np.unique(np.vstack([mine[:0], *workers.collect(mine)]), axis=0)).T
    return np.sort(np.r_[entries[~shared[entries // count]], nodes[node] * count + shared_ranks[rank]])


def _postorder(tree: Tree) -> Ints:
    size = tree.subtree_sums(np.ones(len(tree)))
    before = np.cumsum(size) - size
    elder = before - before[np.searchsorted(tree.parent, tree.parent)]  # the nodes under a node's elder siblings
    return np.argsort(tree.path_sums(elder) + size)


def _local_rows(rows: Affine, place: Ints, first_row: Ints, source: Ints) -> LocalRows:
    edges = rows.matrix.indptr.astype(np.int64)
    order = np.argsort(np.repeat(edges[:-1], np.diff(edges)) * (place.max(initial=0) + 1) + place, kind="stable")
    return LocalRows(first_row, source, edges, place[order].astype(np.uint32), rows.matrix.data[order])
