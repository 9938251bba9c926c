"""Kernels on the rows of a range of blocks. A block has its nodes' coupling rows and an even share of the plain rows.

With r = rows(v), each row's product s u is aimed at  target = aim * centre - second * ds_predicted * du_predicted.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from msplan.engines.tree import batched
from msplan.engines.tree.systems import FLOOR, Block, NodeSystems, Scratch, Step
from msplan.problem.arrays import Bools, Floats, Ints, Places
from msplan.solvers.compiler import kernel, routine
from msplan.solvers.simd import LANES, entry, set_entry

# What `move` and `finish` report for each block: sums, and then the largest relative falls.
PRODUCTS, BY_PRIMAL, BY_DUAL, BY_BOTH, SLACKS, PRICES, OTHERS, RISKS = range(8)
ByRow = Annotated[Floats, "all_rows"]
ByColumn = Annotated[Floats, "_"]
Row = Annotated[int, "all_rows"]


class Sparse(NamedTuple):
    first: Annotated[NDArray[np.uint64], "all_rows + 1"]
    column: Annotated[Places, "_entries"]
    value: Annotated[Floats, "_entries"]


def compress(matrix: Any) -> Sparse:
    return Sparse(
        matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), np.require(matrix.data, float, ["C", "W"])
    )


class RowState(NamedTuple):
    matrix: Sparse
    constant: Annotated[Floats, "all_rows"]
    of_risk: Annotated[Bools, "all_rows"]
    first_plain: Annotated[Ints, "blocks + 1"]
    centre: Annotated[Floats, "all_rows"]
    slack: Annotated[Floats, "all_rows"]  # s
    dual: Annotated[Floats, "all_rows"]  # u
    activity: Annotated[Floats, "all_rows"]  # r
    ratio: Annotated[Floats, "all_rows"]  # s / u for a coupling row, and u / s for a plain one
    d_slack: Annotated[Floats, "all_rows"]
    d_dual: Annotated[Floats, "all_rows"]
    report: Annotated[Floats, "blocks, 8"]


@routine(inline=True)
def _dot(matrix: Sparse, row: int, vector: Floats) -> float:
    total = 0.0
    for at in range(matrix.first[row], matrix.first[row + 1]):
        total += matrix.value[at] * vector[matrix.column[at]]
    return total


@kernel
def multiply(matrix: Sparse, vector: ByColumn, less: ByRow, out: ByRow, start: Row, stop: Row) -> None:
    """out = matrix vector - less, in the rows from `start` to `stop`."""
    for row in range(start, stop):
        out[row] = _dot(matrix, row, vector) - less[row]


@kernel
def move(rows: RowState, values: ByColumn, step: Step, start: Block, stop: Block) -> None:
    """s += primal * ds and u += dual * du, but neither falls below FLOOR of itself. The variables have moved."""
    count = rows.first_plain[0] // len(rows.report)
    for b in range(start, stop):
        products = 0.0
        for first, end in ((b * count, (b + 1) * count), (rows.first_plain[b], rows.first_plain[b + 1])):
            for r in range(np.uint64(first), np.uint64(end)):
                s, u = rows.slack[r], rows.dual[r]
                if step.primal > 0 or step.dual > 0:
                    s = rows.slack[r] = max(s + step.primal * rows.d_slack[r], FLOOR * s)
                    u = rows.dual[r] = max(u + step.dual * rows.d_dual[r], FLOOR * u)
                rows.ratio[r] = s / u if first < rows.first_plain[0] else u / s
                rows.activity[r] = _dot(rows.matrix, np.int64(r), values) + rows.constant[r]
                products += s * u
        rows.report[b, PRODUCTS] = products


@kernel
def prepare(rows: RowState, nodes: NodeSystems, step: Step, work: Scratch, start: Block, stop: Block) -> None:
    """`d_dual` becomes the duals that a full step would reach if the variables stood still:

    u + M^-1 e, with e = usage + target / u - r, on the coupling rows, whose `d_slack` keeps target / u for `finish`;
    (target + u (s - r)) / s on the plain rows.
    """
    size = work.by_row.shape[1]
    for b in range(start, stop):
        for lane in range(LANES):
            for i in range(size):
                r = np.uint64((b * LANES + lane) * size + i)
                rows.d_slack[r] = _target(rows, step, r) / rows.dual[r]
                set_entry(
                    work.by_row,
                    (0, i, lane),
                    _usage(nodes, step, b * LANES + lane, i) + rows.d_slack[r] - rows.activity[r],
                )
        batched.apply(nodes.inverse[b], work.by_row[0], work.by_row[1])
        for lane in range(LANES):
            for i in range(size):
                r = np.uint64((b * LANES + lane) * size + i)
                rows.d_dual[r] = rows.dual[r] + entry(work.by_row, (1, i, lane))
        for p in range(np.uint64(rows.first_plain[b]), np.uint64(rows.first_plain[b + 1])):
            rows.d_dual[p] = _target(rows, step, p) / rows.slack[p] - rows.ratio[p] * (rows.activity[p] - rows.slack[p])


@routine(inline=True)
def _target(rows: RowState, step: Step, r: Any) -> float:
    return step.aim * rows.centre[r] - step.second * rows.d_slack[r] * rows.d_dual[r] if step.aim > 0 else 0.0


@routine(inline=True)
def _usage(nodes: NodeSystems, step: Step, slot: int, i: int) -> float:
    usage = entry(nodes.usage, (0, slot, i))
    if step.aim > 0:
        usage += step.aim * entry(nodes.usage, (1, slot, i)) + step.second * entry(nodes.usage, (2, slot, i))
    return usage


@kernel
def finish(
    rows: RowState,
    nodes: NodeSystems,
    step: Step,
    d_values: ByColumn,
    d_coupling: Annotated[Floats, "blocks * LANES, rows"],
    work: Scratch,
    start: Block,
    stop: Block,
) -> None:
    """ds and du from dv: on the coupling rows du = M^-1 (e - J dv), and on the plain rows ds = r + G dv - s."""
    size = work.by_row.shape[1]
    for b in range(start, stop):
        for lane in range(LANES):
            for i in range(size):
                r = np.uint64((b * LANES + lane) * size + i)
                excess = _usage(nodes, step, b * LANES + lane, i) + rows.d_slack[r] - rows.activity[r]
                set_entry(work.by_row, (0, i, lane), excess - _dot(rows.matrix, np.int64(r), d_values))
        batched.apply(nodes.inverse[b], work.by_row[0], work.by_row[1])
        for lane in range(LANES):
            for i in range(size):
                r = np.uint64((b * LANES + lane) * size + i)
                rows.d_dual[r] = d_coupling[b * LANES + lane, i] = entry(work.by_row, (1, i, lane))
                rows.d_slack[r] = rows.d_slack[r] - rows.ratio[r] * rows.d_dual[r] - rows.slack[r]
        for p in range(np.uint64(rows.first_plain[b]), np.uint64(rows.first_plain[b + 1])):
            moved = _dot(rows.matrix, np.int64(p), d_values)
            rows.d_slack[p] = moved + (rows.activity[p] - rows.slack[p])
            rows.d_dual[p] -= rows.ratio[p] * moved + rows.dual[p]
        _report(rows, b, size * LANES)


@routine
def _report(rows: RowState, b: int, count: int) -> None:
    by_primal = by_dual = by_both = slacks = risks = 0.0
    for kind, first, end in (
        (PRICES, b * count, (b + 1) * count),
        (OTHERS, rows.first_plain[b], rows.first_plain[b + 1]),
    ):
        duals = 0.0
        for r in range(np.uint64(first), np.uint64(end)):
            s, u, ds, du = rows.slack[r], rows.dual[r], rows.d_slack[r], rows.d_dual[r]
            by_primal, by_dual, by_both = by_primal + ds * u, by_dual + s * du, by_both + ds * du
            if -ds > slacks * s:
                slacks = -ds / s
            if -du > duals * u:
                duals = -du / u
            if rows.of_risk[r]:
                risks = max(risks, -du / u)
        rows.report[b, kind] = duals
    report = rows.report[b]
    report[BY_PRIMAL], report[BY_DUAL], report[BY_BOTH], report[SLACKS], report[RISKS] = (
        by_primal,
        by_dual,
        by_both,
        slacks,
        risks,
    )
