"""Kernels on LANES symmetric matrices at once, one in each lane, of which only the upper triangle counts.

They work on tiles of TILE x TILE entries, which stay in registers, whole or a quarter at a time.
"""

from typing import Any

from msplan.engines.tree.dense import DAMPING
from msplan.problem.arrays import Floats
from msplan.solvers.compiler import routine
from msplan.solvers.simd import WIDE_REGISTERS, larger, load, splat, square_root, store

TILE = 4


def tiled(count: int) -> int:
    """The next multiple of TILE."""
    return -(-count // TILE) * TILE


@routine(inline=True)
def _four(matrix: Floats, r: int, c: int) -> Any:
    return (
        load(matrix, (r, c, 0)),
        load(matrix, (r, c + 1, 0)),
        load(matrix, (r, c + 2, 0)),
        load(matrix, (r, c + 3, 0)),
    )


@routine(inline=True)
def _add_scaled(sums: Any, factor: Any, terms: Any) -> Any:
    a, b, c, d = terms
    return sums[0] + factor * a, sums[1] + factor * b, sums[2] + factor * c, sums[3] + factor * d


@routine
def _multiply_by_quarter(left: Floats, i: int, right: Floats, k: int, first: int, stop: int, tile: Floats) -> None:
    """tile[p, q] = the sum of left[r, i + p] right[r, k + q], over r from `first` to `stop`."""
    for p in range(0, TILE, 2):
        for q in range(0, TILE, 2):
            a = b = c = d = splat(0.0)
            for r in range(first, stop):
                upper, lower = load(left, (r, i + p, 0)), load(left, (r, i + p + 1, 0))
                term = load(right, (r, k + q, 0))
                a, c = a + upper * term, c + lower * term
                term = load(right, (r, k + q + 1, 0))
                b, d = b + upper * term, d + lower * term
            store(tile, (p, q, 0), a)
            store(tile, (p, q + 1, 0), b)
            store(tile, (p + 1, q, 0), c)
            store(tile, (p + 1, q + 1, 0), d)


@routine
def _multiply_whole(left: Floats, i: int, right: Floats, k: int, first: int, stop: int, tile: Floats) -> None:
    """The same sums, all in one sweep."""
    a = b = c = d = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for r in range(first, stop):
        factors, terms = _four(left, r, i), _four(right, r, k)
        a, b = _add_scaled(a, factors[0], terms), _add_scaled(b, factors[1], terms)
        c, d = _add_scaled(c, factors[2], terms), _add_scaled(d, factors[3], terms)
    for q in range(TILE):
        store(tile, (0, q, 0), a[q])
        store(tile, (1, q, 0), b[q])
        store(tile, (2, q, 0), c[q])
        store(tile, (3, q, 0), d[q])


multiply = _multiply_whole if WIDE_REGISTERS else _multiply_by_quarter


@routine
def invert(matrix: Floats, size: int, lower: Floats, tile: Floats, inverse: Floats) -> None:
    """inverse = M^-1 = W'W, packed by rows, where U'U = M and W = U'^-1. U replaces M, and W goes to `lower`.

    The diagonal of `matrix` holds the reciprocals of U's.
    """
    end, zero = len(matrix), size * 0  # a literal 0 would have `multiply` compiled twice
    for r in range(size, end):
        store(matrix, (r, r, 0), splat(1.0))
    for i in range(0, end, TILE):
        multiply(matrix, i, matrix, i, zero, i, tile)
        _factor_tile(matrix, i, tile)
        for k in range(i + TILE, end, TILE):
            multiply(matrix, i, matrix, k, zero, i, tile)
            _substitute(matrix, i, tile, matrix, k)
        for k in range(0, i + TILE, TILE):
            multiply(matrix, i, lower, k, k, i, tile)
            for p in range(TILE):
                for q in range(TILE):
                    store(lower, (i + p, k + q, 0), splat(1.0 if i + p == k + q else 0.0))
            _substitute(matrix, i, tile, lower, k)
    for i in range(0, end, TILE):
        for k in range(i, end, TILE):
            multiply(lower, i, lower, k, k, end, tile)
            for r in range(i, min(i + TILE, size)):
                for c in range(max(k, r), min(k + TILE, size)):
                    store(inverse, (packed(size, r, c), 0), load(tile, (r - i, c - k, 0)))


@routine(inline=True)
def packed(size: int, r: int, c: int) -> int:
    """The place of an entry with r <= c, when the upper triangle is stored row after row."""
    return r * size - (r * (r + 1) >> 1) + c


@routine
def _factor_tile(matrix: Floats, i: int, tile: Floats) -> None:
    """The Cholesky factor of the tile on the diagonal at row i, less `tile`."""
    for r in range(i, i + TILE):
        least = load(matrix, (r, r, 0)) * DAMPING + 1e-300
        for c in range(r, i + TILE):
            rest = load(matrix, (r, c, 0)) - load(tile, (r - i, c - i, 0))
            for p in range(i, r):
                rest -= load(matrix, (p, r, 0)) * load(matrix, (p, c, 0))
            if c == r:
                store(matrix, (r, r, 0), 1.0 / square_root(larger(rest + least, least)))
            else:
                store(matrix, (r, c, 0), rest * load(matrix, (r, r, 0)))


@routine
def _substitute(factor: Floats, i: int, tile: Floats, matrix: Floats, k: int) -> None:
    """X = U'^-1 (X - tile), for the tile X of `matrix` at (i, k) and the tile U of `factor` at (i, i)."""
    top, second, third = _four(factor, i, i), _four(factor, i + 1, i), _four(factor, i + 2, i)
    for q in range(TILE):
        a = (load(matrix, (i, k + q, 0)) - load(tile, (0, q, 0))) * top[0]
        b = (load(matrix, (i + 1, k + q, 0)) - load(tile, (1, q, 0)) - top[1] * a) * second[1]
        c = (load(matrix, (i + 2, k + q, 0)) - load(tile, (2, q, 0)) - top[2] * a - second[2] * b) * third[2]
        d = load(matrix, (i + 3, k + q, 0)) - load(tile, (3, q, 0)) - top[3] * a - second[3] * b - third[3] * c
        store(matrix, (i, k + q, 0), a)
        store(matrix, (i + 1, k + q, 0), b)
        store(matrix, (i + 2, k + q, 0), c)
        store(matrix, (i + 3, k + q, 0), d * load(factor, (i + 3, i + 3, 0)))


@routine
def apply(inverse: Floats, vector: Floats, out: Floats) -> None:
    """out = inverse vector, for a packed `inverse`."""
    size, at = len(vector), 0
    for r in range(size):
        store(out, (r, 0), splat(0.0))
    for r in range(size):
        factor = load(vector, (r, 0))
        row = load(out, (r, 0)) + load(inverse, (at, 0)) * factor
        for c in range(r + 1, size):
            term = load(inverse, (at + c - r, 0))
            row += term * load(vector, (c, 0))
            store(out, (c, 0), load(out, (c, 0)) + term * factor)
        store(out, (r, 0), row)
        at += size - r
