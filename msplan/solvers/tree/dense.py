"""Kernels on one dense symmetric matrix, of which only the upper triangle counts.

Its rows and columns are padded with zeros to whole vectors. Entries below the diagonal may hold anything.
"""

import math

from msplan.problem.arrays import Floats, Ints
from msplan.solvers.compiler import kernel
from msplan.solvers.simd import LANES, entry, load, set_entry, splat, store
from msplan.solvers.tree.blas import subtract_gram

DAMPING = 1e-14  # relative, on the diagonal: keeps pivots positive once the optimum is near
LARGE = 256  # rows from which BLAS updates the trailing matrix sooner than `_update` does
PANEL = 48  # rows eliminated between two such updates


@kernel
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
            _pivot(matrix, r, min(r + 4, stop), reach, pivots)
        if by_blas and reach[stop - 1] > stop:
            subtract_gram(matrix, first, stop, reach[stop - 1])


@kernel
def _update(matrix: Floats, r: int, first: int, stop: int, reach: Ints) -> None:
    """matrix[r : r + 4] -= P[:, r : r + 4]' P, where P is the finished rows from `first` to `stop`."""
    for c in range(r - r % LANES, reach[stop - 1] if stop > first else 0, LANES):
        while reach[first] <= c:
            first += 1
        a, b, d, e = load(matrix, (r, c)), load(matrix, (r + 1, c)), load(matrix, (r + 2, c)), load(matrix, (r + 3, c))
        for k in range(first, stop):
            row = load(matrix, (k, c))
            a -= row * entry(matrix, (k, r))
            b -= row * entry(matrix, (k, r + 1))
            d -= row * entry(matrix, (k, r + 2))
            e -= row * entry(matrix, (k, r + 3))
        store(matrix, (r, c), a)
        store(matrix, (r + 1, c), b)
        store(matrix, (r + 2, c), d)
        store(matrix, (r + 3, c), e)


@kernel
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


@kernel
def invert(work: Floats, size: int, reach: Ints, pivots: Floats, inverse: Floats) -> None:
    """inverse = M^-1, as minus the Schur complement of [M I; I 0]. `work` holds M and zeros, and is left all zeros."""
    for r in range(size):
        work[r, size + r], reach[r] = 1.0, size + r + 1
    partial_cholesky(work, size, 2 * size, reach, pivots)
    for r in range(size):
        for c in range(r, size):
            set_entry(inverse, (r, c), -entry(work, (size + r, size + c)))
            set_entry(inverse, (c, r), -entry(work, (size + r, size + c)))
    clear(work, 2 * size)


@kernel
def add_outer(matrix: Floats, left: Floats, right: Floats, first: int, stop: int) -> None:
    """matrix += left right', for vectors that are 0 outside `first` to `stop`."""
    for r in range(first, stop):
        factor = left[r]
        if factor != 0:
            for c in range(r - r % LANES, stop, LANES):
                store(matrix, (r, c), load(matrix, (r, c)) + load(right, (c,)) * factor)


@kernel
def clear(matrix: Floats, size: int) -> None:
    for r in range(size + -size % 4):
        for c in range(r - r % LANES, size, LANES):
            store(matrix, (r, c), splat(0.0))
