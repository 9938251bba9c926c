"""Kernels on one dense symmetric matrix, of which only the upper triangle counts.

Its rows and columns are padded with zeros to whole vectors. Entries below the diagonal may hold anything.
"""

import math
from typing import Any

from msplan.engines.tree.blas import subtract_gram
from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import routine
from msplan.solvers.simd import LANES, WIDE_REGISTERS, entry, if_positive, lane_numbers, load, splat, store

DAMPING = 1e-14  # relative, on the diagonal: keeps pivots positive once the optimum is near
LARGE = 256  # rows from which BLAS updates the trailing matrix sooner than `_update` does
PANEL = 48  # rows eliminated between two such updates
SWEEP = LANES * (2 if WIDE_REGISTERS else 1)  # columns that `_update` keeps in registers


@routine
def partial_cholesky(matrix: Floats, own: int, size: int, reach: Ints, pivots: Floats) -> None:
    """[A B; B' C] becomes [U V; 0 C - V'V], where U'U = A, V = U'^-1 B, and A has `own` rows.

    Row r of [A B] ends before the column `reach[r]`, which never falls. `pivots` gets the reciprocals of U's diagonal.
    """
    for r in range(own):
        pivots[r] = DAMPING * abs(matrix[r, r]) + 1e-300
        matrix[r, r] += pivots[r]
    step = PANEL if size >= LARGE else max(own, 1)
    for first in range(0, own, step):
        stop = min(first + step, own)
        by_blas = size >= LARGE and stop % 4 == 0
        for r in range(first, stop if by_blas else reach[stop - 1], 4):
            _update(matrix, r, first, min(r, stop), reach)
            if r + 4 <= stop:
                _pivot_four(matrix, r, reach[r + 3], pivots)
            else:
                _pivot(matrix, r, stop, reach, pivots)
        if by_blas and reach[stop - 1] > stop:
            subtract_gram(matrix, first, stop, reach[stop - 1])


@routine(inline=True)
def _update(matrix: Floats, r: int, first: int, stop: int, reach: Ints) -> None:
    """matrix[r : r + 4] -= P[:, r : r + 4]' P, where P is the finished rows from `first` to `stop`."""
    end = reach[stop - 1] if stop > first else 0
    for c in range(r - r % LANES, end, SWEEP):
        for k in range(first, stop):
            if reach[k] > c:
                break
            first = k + 1
        d = c + LANES if c + LANES < end else c  # a last vector is worked out twice
        left, right = _column(matrix, r, c), _column(matrix, r, d)
        for k in range(first, stop):
            factors = (
                entry(matrix, (k, r)),
                entry(matrix, (k, r + 1)),
                entry(matrix, (k, r + 2)),
                entry(matrix, (k, r + 3)),
            )
            left = _less(left, load(matrix, (k, c)), factors)
            if SWEEP > LANES:
                right = _less(right, load(matrix, (k, d)), factors)
        for k in range(4):
            store(matrix, (r + k, c), left[k])
            if SWEEP > LANES:
                store(matrix, (r + k, d), right[k])


@routine(inline=True)
def _column(matrix: Floats, r: int, c: int) -> Any:
    return load(matrix, (r, c)), load(matrix, (r + 1, c)), load(matrix, (r + 2, c)), load(matrix, (r + 3, c))


@routine(inline=True)
def _less(sums: Any, row: Any, factors: Any) -> Any:
    return (
        sums[0] - row * factors[0],
        sums[1] - row * factors[1],
        sums[2] - row * factors[2],
        sums[3] - row * factors[3],
    )


@routine(inline=True)
def _pivot_four(matrix: Floats, r: int, end: int, pivots: Floats) -> None:
    """Finish four rows as rows of U in one sweep, from the factor [p u v w; q x y; s z; t] of their diagonal block."""
    p = 1.0 / math.sqrt(max(entry(matrix, (r, r)), pivots[r]))
    u, v, w = entry(matrix, (r, r + 1)) * p, entry(matrix, (r, r + 2)) * p, entry(matrix, (r, r + 3)) * p
    q = 1.0 / math.sqrt(max(entry(matrix, (r + 1, r + 1)) - u * u, pivots[r + 1]))
    x, y = (entry(matrix, (r + 1, r + 2)) - u * v) * q, (entry(matrix, (r + 1, r + 3)) - u * w) * q
    s = 1.0 / math.sqrt(max(entry(matrix, (r + 2, r + 2)) - v * v - x * x, pivots[r + 2]))
    z = (entry(matrix, (r + 2, r + 3)) - v * w - x * y) * s
    t = 1.0 / math.sqrt(max(entry(matrix, (r + 3, r + 3)) - w * w - y * y - z * z, pivots[r + 3]))
    pivots[r], pivots[r + 1], pivots[r + 2], pivots[r + 3] = p, q, s, t
    for c in range(r - r % LANES, end, LANES):
        first = load(matrix, (r, c)) * p
        second = (load(matrix, (r + 1, c)) - first * u) * q
        third = (load(matrix, (r + 2, c)) - first * v - second * x) * s
        store(matrix, (r, c), first)
        store(matrix, (r + 1, c), second)
        store(matrix, (r + 2, c), third)
        store(matrix, (r + 3, c), (load(matrix, (r + 3, c)) - first * w - second * y - third * z) * t)
    for k in range(r, r + 4):
        store(
            matrix,
            (k, r - r % LANES),
            if_positive(lane_numbers() - float(k % LANES), load(matrix, (k, r - r % LANES)), 0.0),
        )


@routine
def _pivot(matrix: Floats, first: int, stop: int, reach: Ints, pivots: Floats) -> None:
    """Finish the rows from `first` to `stop` as rows of U, and eliminate each from the rest of their group of four."""
    for r in range(first, stop):
        pivots[r] = scale = 1.0 / math.sqrt(max(matrix[r, r], pivots[r]))
        for c in range(r - r % LANES, r + 1):
            matrix[r, c] = 0.0
        for c in range(r - r % LANES, reach[r], LANES):
            store(matrix, (r, c), load(matrix, (r, c)) * scale)
        for k in range(r + 1, first + 4):
            factor = matrix[r, k]
            for c in range(r - r % LANES, reach[r], LANES):
                store(matrix, (k, c), load(matrix, (k, c)) - load(matrix, (r, c)) * factor)


@routine
def add_outer(matrix: Floats, left: Floats, right: Floats, first: int, stop: int) -> None:
    """matrix += left right', for vectors that are 0 outside `first` to `stop`."""
    for r in range(first, stop):
        factor = left[r]
        if factor != 0:
            for c in range(r - r % LANES, stop, LANES):
                store(matrix, (r, c), load(matrix, (r, c)) + load(right, (c,)) * factor)


@routine
def clear(matrix: Floats, size: int) -> None:
    for r in range(size + -size % 4):
        for c in range(r - r % LANES, size, LANES):
            store(matrix, (r, c), splat(0.0))
