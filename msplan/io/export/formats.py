"""The lines of an MPS or LP file.

Solvers disagree on an objective's constant, on the default bounds of whole columns and on short section words. So
the constant is a column that a row holds at 1, every bound is stated, and sections have their full names.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import sparse

from msplan.model.matrix import Matrix
from msplan.problem.arrays import Floats, Ints

CONSTANT = "constant"


def mps_lines(name: str, matrix: Matrix, columns: Sequence[str], rows: Sequence[str]) -> Iterator[str]:
    """Free-format MPS."""
    matrix, columns, rows = _portable(matrix, columns, rows)
    entries, inside = matrix.entries, False
    yield from (f"NAME {name} FREE", "ROWS", " N cost")
    yield from (
        f" {'G' if high == np.inf else 'E'} {row}" for row, high in zip(rows, matrix.row_upper.tolist(), strict=True)
    )
    yield "COLUMNS"
    for c, (column, cost, whole) in enumerate(
        zip(columns, matrix.objective.tolist(), matrix.whole.tolist(), strict=True)
    ):
        if whole != inside:
            yield f" marker{c} 'MARKER' '{'INTORG' if (inside := whole) else 'INTEND'}'"
        span = slice(*entries.indptr[c : c + 2])
        if cost or span.start == span.stop:
            yield f" {column} cost {cost!r}"
        yield from (
            f" {column} {rows[r]} {value!r}"
            for r, value in zip(entries.indices[span].tolist(), entries.data[span].tolist(), strict=True)
        )
    yield "RHS"
    yield from (f" rhs {row} {low!r}" for row, low in zip(rows, matrix.row_lower.tolist(), strict=True) if low)
    yield "BOUNDS"
    for column, low, high in _bounded(matrix, columns):
        yield f" LO bound {column} {low!r}"
        if high < np.inf:
            yield f" UP bound {column} {high!r}"
    yield "ENDATA"


def lp_lines(name: str, matrix: Matrix, columns: Sequence[str], rows: Sequence[str]) -> Iterator[str]:
    """CPLEX's LP format, with one term a line."""
    matrix, columns, rows = _portable(matrix, columns, rows)

    def terms(chosen: Ints, values: Floats) -> Iterator[str]:
        return (
            f"  {'-' if value < 0 else '+'} {abs(value)!r} {columns[c]}"
            for c, value in zip(chosen.tolist(), values.tolist(), strict=True)
        )

    priced = np.flatnonzero(
        (matrix.objective != 0) | (np.diff(matrix.entries.indptr) == 0) | (np.array(columns) == CONSTANT)
    )
    yield from chain((f"\\ {name}", "Minimize", " cost:"), terms(priced, matrix.objective[priced]), ["Subject To"])
    entries = matrix.entries.tocsr()
    for r, (row, low, high) in enumerate(zip(rows, matrix.row_lower.tolist(), matrix.row_upper.tolist(), strict=True)):
        span = slice(*entries.indptr[r : r + 2])
        yield from chain(
            [f" {row}:"],
            terms(entries.indices[span], entries.data[span]),
            [f"  {'>=' if high == np.inf else '='} {low!r}"],
        )
    yield "Bounds"
    for column, low, high in _bounded(matrix, columns):
        yield f" {low!r} <= {column} <= {high!r}" if high < np.inf else f" {column} >= {low!r}"
    if matrix.whole.any():
        yield from chain(["Generals"], (f" {columns[c]}" for c in np.flatnonzero(matrix.whole).tolist()))
    yield "End"


def _bounded(matrix: Matrix, columns: Sequence[str]) -> Iterator[tuple[str, float, float]]:
    """The columns with any bounds but every format's default, which is merely not to be negative."""
    chosen = np.flatnonzero(np.isfinite(matrix.column_upper) | (matrix.column_lower != 0))
    return zip(
        [columns[c] for c in chosen.tolist()],
        matrix.column_lower[chosen].tolist(),
        matrix.column_upper[chosen].tolist(),
        strict=True,
    )


def _portable(matrix: Matrix, columns: Sequence[str], rows: Sequence[str]) -> tuple[Matrix, list[str], list[str]]:
    """With the constant as a column. A row without entries is left out if it holds, and else put on that column."""
    empty = np.bincount(matrix.entries.indices, minlength=len(rows)) == 0
    kept = np.flatnonzero(~empty | (matrix.row_lower > 0))
    shift = empty[kept].astype(float)
    blocks = [[matrix.entries.tocsr()[kept], sparse.csr_array(shift[:, None])], [None, sparse.csr_array([[1.0]])]]
    entries = sparse.csc_array(sparse.bmat(blocks))
    changed = replace(
        matrix,
        objective=np.r_[matrix.objective, matrix.offset],
        offset=0.0,
        column_lower=np.r_[matrix.column_lower, 0],
        column_upper=np.r_[matrix.column_upper, np.inf],
        whole=np.r_[matrix.whole, False],
        row_lower=np.r_[matrix.row_lower[kept] + shift, 1],
        row_upper=np.r_[matrix.row_upper[kept] + shift, 1],
        entries=entries,
    )
    return changed, [*columns, CONSTANT], [*(rows[r] for r in kept.tolist()), f"{CONSTANT}_is_1"]
