"""Kernels on a stretch of the postorder: assemble and factor the fronts of H = Q + G' D G + J' M^-1 J, and solve."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from msplan.engines.tree.batched import packed
from msplan.engines.tree.dense import add_outer, clear, partial_cholesky
from msplan.engines.tree.symbolic import Fronts, LocalCapacity, LocalRows
from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import kernel, routine
from msplan.solvers.simd import (
    LANES,
    entry,
    if_positive,
    lane_numbers,
    load,
    prefetch,
    set_entry,
    spaced,
    splat,
    store,
    total,
)

AHEAD = 512  # entries, by which fetching the factor leads its use
ASSEMBLE, ELIMINATE = 1, 2  # flags
SHORT = 8  # entries up to which a row is added one entry at a time
Vector = Annotated[Floats, "_"]
Node = Annotated[int, "nodes"]


class Factor(NamedTuple):
    rows: Annotated[Floats, "_"]  # of U, without its diagonal
    pivots: Annotated[Floats, "entries"]  # for each entry of a front, the reciprocal of that diagonal
    partial: Annotated[Floats, "_"]  # for each padded entry, a solve's intermediate result


class Frontal(NamedTuple):
    """A square matrix for each stage, in which a node's front gathers its children's updates. Zeros between uses."""

    matrices: Annotated[Floats, "_"]
    first: Annotated[Ints, "stages + 1"]
    width: Annotated[Ints, "stages"]
    vectors: Annotated[Floats, "2, _"]


@kernel
def factorise(
    fronts: Fronts, plain: LocalRows, ceilings: LocalRows, capacity: LocalCapacity, quadratic: Vector,
    dual_over_slack: Vector, inverse: Annotated[Floats, "_, _, LANES"], factor: Factor, work: Frontal, steps: int,
    start: Node, stop: Node,
) -> None:  # fmt: skip
    """At each node: ASSEMBLE its own terms; ELIMINATE its own variables, and pass the Schur complement up."""
    for n in fronts.postorder[start:stop]:
        t, first, own, size = (
            fronts.stage[n],
            fronts.first_entry[n],
            fronts.own[n],
            fronts.first_entry[n + 1] - fronts.first_entry[n],
        )
        front = work.matrices[work.first[t] : work.first[t + 1]].reshape((work.width[t], work.width[t]))
        reach, t = fronts.reach[first:], max(t - 1, 0)
        if steps & ASSEMBLE:
            for r in range(own):
                front[r, r] += quadratic[fronts.variable[first + r]]
            for row in range(plain.first_row[n], plain.first_row[n + 1]):
                _add_row(front, plain, row, dual_over_slack[plain.source[row]], work.vectors)
            for at in range(fronts.first_factor[n], fronts.first_factor[n + 1], LANES):
                prefetch(factor.rows, (at,))
            for slot in range(ceilings.first_row[n], ceilings.first_row[n + 1]):
                _add_slot(front, size, capacity, ceilings, slot, inverse, work.vectors)
        if not steps & ELIMINATE:
            continue
        partial_cholesky(front, own, size, reach, factor.pivots[first:])
        at = fronts.first_factor[n]
        for r in range(own):
            for c in range(r - r % LANES, reach[r], LANES):
                store(factor.rows, (at,), load(front, (r, c)))
                at += LANES
        parent = work.matrices[work.first[t] : work.first[t + 1]].reshape((work.width[t], work.width[t]))
        _extend_add(front, own, size, fronts.in_parent[first:], parent)
        clear(front, size)


@routine
def _extend_add(front: Floats, own: int, size: int, place: Ints, parent: Floats) -> None:
    """Add the Schur complement to the parent's front, by whole vectors where the places run on without a gap."""
    run = own
    for r in range(own + 1, size):
        run = run if place[r - 1] + 1 == place[r] else r
    run = run if size - run >= LANES else size
    for r in range(own, size):
        to = np.int64(place[r])
        for c in range(r, run):
            set_entry(parent, (to, place[c]), entry(parent, (to, place[c])) + entry(front, (r, c)))
        for c in range(max(r, run), size, LANES):
            at = min(c, size - LANES)  # the last vector overlaps the one before
            new = if_positive(lane_numbers() + float(at + 1 - c), load(front, (r, at)), 0.0)
            store(parent, (to, place[at]), load(parent, (to, place[at])) + new)


@routine(inline=True)
def _add_row(front: Floats, rows: LocalRows, row: int, weight: float, vectors: Floats) -> None:
    """front += weight g g', for one row g."""
    first, stop = np.uint64(rows.first_entry[row]), np.uint64(rows.first_entry[row + 1])
    if stop - first > SHORT:
        _add_long_row(front, rows, np.int64(first), np.int64(stop), weight, vectors)
    elif stop - first == 1:
        _add_product(front, rows, first, first, weight)
    elif stop - first == 2:
        second = first + np.uint64(1)
        _add_product(front, rows, first, first, weight)
        _add_product(front, rows, first, second, weight)
        _add_product(front, rows, second, second, weight)
    else:
        for p in range(first, stop):
            for q in range(p, stop):
                _add_product(front, rows, p, q, weight)


@routine(inline=True)
def _add_product(front: Floats, rows: LocalRows, p: Any, q: Any, weight: float) -> None:
    at = rows.place[p], rows.place[q]
    set_entry(front, at, entry(front, at) + weight * rows.value[p] * rows.value[q])


@routine
def _add_long_row(front: Floats, rows: LocalRows, first: int, stop: int, weight: float, vectors: Floats) -> None:
    for p in range(first, stop):
        vectors[0, rows.place[p]], vectors[1, rows.place[p]] = weight * rows.value[p], rows.value[p]
    add_outer(front, vectors[0], vectors[1], rows.place[first] + 0, rows.place[stop - 1] + 1)
    for p in range(first, stop):
        vectors[0, rows.place[p]] = vectors[1, rows.place[p]] = 0.0


@routine
def _add_slot(
    front: Floats, size: int, capacity: LocalCapacity, ceilings: LocalRows, n: int, inverse: Floats, vectors: Floats
) -> None:
    """front += J' M^-1 J, for slot n. With K the capacity rows and g the ceiling, that is

    K' M^-1[:last, :last] K + g h' + h g',  where h = K' M^-1[:last, last] + g M^-1[last, last] / 2.
    """
    span, last = slice(capacity.first_entry[n], capacity.first_entry[n + 1]), capacity.rows - 1
    b, lane = ceilings.source[n] // LANES, ceilings.source[n] % LANES
    place, supplier, value = capacity.place[span], capacity.supplier[span], capacity.value[span]
    count, run = len(place), 0  # from `run` on, the places and the suppliers both rise one at a time
    for p in range(1, count):
        run = run if place[p - 1] + 1 == place[p] and supplier[p - 1] + 1 == supplier[p] else p
    for p in range(count):
        r, i, factor = place[p], np.int64(supplier[p]), value[p]
        row, whole = packed(last + 1, i, i) - i, (count - p) // LANES * LANES * (p >= run)
        for q in range(0, whole, LANES):
            terms = load(value, (p + q,)) * spaced(inverse, (b, row + i + q, lane)) * factor
            store(front, (r, r + q), load(front, (r, r + q)) + terms)
        for q in range(np.uint64(p + whole), np.uint64(count)):
            k = np.int64(supplier[q])
            term = factor * value[q] * entry(inverse, (b, row + k if k >= i else packed(last + 1, k, i), lane))
            set_entry(front, (r, place[q]), entry(front, (r, place[q])) + term)
    if ceilings.first_entry[n + 1] > ceilings.first_entry[n]:
        g, h = vectors[0], vectors[1]
        for p in range(ceilings.first_entry[n], ceilings.first_entry[n + 1]):
            g[ceilings.place[p]], h[ceilings.place[p]] = ceilings.value[p], ceilings.value[p] * inverse[b, -1, lane] / 2
        for p in range(len(place)):
            h[place[p]] += value[p] * inverse[b, packed(last + 1, np.int64(supplier[p]), last), lane]
        stop = 0
        for r in range(size):
            stop = r + 1 if g[r] != 0 or h[r] != 0 else stop
        add_outer(front, g, h, 0, stop)
        add_outer(front, h, g, 0, stop)
        for r in range(stop):
            g[r] = h[r] = 0.0


@kernel
def forward(fronts: Fronts, factor: Factor, vector: Vector, start: Node, stop: Node) -> None:
    """partial = U'^-1 vector, children before parents. A front's boundary gathers what its ancestors must add."""
    for n in fronts.postorder[start:stop]:
        first, own, at = fronts.first_entry[n], fronts.own[n], fronts.first_factor[n]
        w = factor.partial[fronts.first_padded[n] : fronts.first_padded[n + 1]]
        for r in range(len(w)):
            w[r] = vector[fronts.variable[first + r]] if r < own else 0.0
        for child in range(fronts.first_child[n], fronts.first_child[n + 1]):
            shift = fronts.first_padded[child] - fronts.first_entry[child]
            for e in range(fronts.first_entry[child] + fronts.own[child], fronts.first_entry[child + 1]):
                w[fronts.in_parent[e]] += factor.partial[e + shift]
        for r in range(own):
            solved = w[r] * factor.pivots[first + r]
            for c in range(r - r % LANES, fronts.reach[first + r], LANES):
                store(w, (c,), load(w, (c,)) - load(factor.rows, (at,)) * solved)
                prefetch(factor.rows, (at + AHEAD,))
                at += LANES


@kernel
def backward(fronts: Fronts, factor: Factor, vector: Vector, start: Node, stop: Node) -> None:
    """vector = U^-1 partial, parents before children. `forward` has left each own entry to be scaled by its pivot."""
    for k in range(stop - 1, start - 1, -1):
        n = fronts.postorder[k]
        first, own, at = fronts.first_entry[n], fronts.own[n], fronts.first_factor[n + 1]
        w = factor.partial[fronts.first_padded[n] : fronts.first_padded[n + 1]]
        for r in range(own, fronts.first_entry[n + 1] - first):
            w[r] = vector[fronts.variable[first + r]]
        for r in range(own - 1, -1, -1):
            known = splat(0.0)
            for c in range((fronts.reach[first + r] - 1) // LANES * LANES, r - r % LANES - 1, -LANES):
                at -= LANES
                prefetch(factor.rows, (at - AHEAD,))
                known += load(factor.rows, (at,)) * load(w, (c,))
            pivot = factor.pivots[first + r]
            w[r] = vector[fronts.variable[first + r]] = (w[r] * pivot - total(known)) * pivot
