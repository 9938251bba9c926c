"""HiGHS: loading a matrix, running it within the solve's limits, and the relaxation by simplex."""

import time
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from msplan.model.matrix import Matrix, program_duals
from msplan.model.program import Program, Relaxed
from msplan.problem.errors import SolverError
from msplan.solvers import background

Outcome = highspy.HighsModelStatus
STOPPED = (Outcome.kTimeLimit, Outcome.kInterrupt, Outcome.kSolutionLimit)
Runner = Callable[[highspy.Highs], Outcome | None]  # runs HiGHS within some limits
GRACE = 1.0  # seconds that HiGHS gets to notice a request to stop


def load(matrix: Matrix, whole: bool, money: float = 1.0, amount: float = 1.0, **options: Any) -> highspy.Highs:
    """A silent solver holding `matrix`, with its objective divided by `money` and its variables by `amount`.

    It gets one thread. It would otherwise take every core, beside the engines that share them.
    """
    highs = highspy.Highs()
    usual = {"output_flag": False, "threads": 1, "large_matrix_value": np.inf}  # or it would refuse vast costs in rows
    for name, value in (usual | options).items():
        checked(highs.setOptionValue(name, value), f"set its option {name}")
    entries, integrality = matrix.entries, (matrix.whole & whole).astype(np.int32)
    status = highs.passModel(
        len(matrix.objective), len(matrix.row_lower), entries.nnz,
        int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize),
        matrix.offset / money / amount, matrix.objective / money,
        matrix.column_lower / amount, matrix.column_upper / amount,
        matrix.row_lower / amount, matrix.row_upper / amount,
        entries.indptr.astype(np.int32), entries.indices.astype(np.int32), entries.data, integrality,
    )  # fmt: skip
    checked(status, "load the model")
    return highs


def checked(status: highspy.HighsStatus, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS could not {action}.")


def run_until(highs: highspy.Highs, halt: Callable[[], bool]) -> Outcome | None:
    """Run until done or until `halt` says so. None means that HiGHS is still busy, and must not be touched.

    HiGHS fixes its thread count for each thread that calls it, so a fresh thread also frees it from earlier solves.
    """
    highs.HandleUserInterrupt = True
    future = background.start(highs.run)
    try:
        background.finishes(future, halt)
    finally:
        if not future.done():
            highs.cancelSolve()
    deadline = time.monotonic() + GRACE
    return highs.getModelStatus() if background.finishes(future, lambda: time.monotonic() > deadline) else None


def objective_unit(program: Program) -> float:
    """Dividing by this lifts the leaves' small weights clear of HiGHS's absolute tolerances."""
    return 1 / (len(program.tree) - program.tree.parents)


def relax(program: Program, matrix: Matrix, solve: Runner) -> Relaxed | None:
    """The relaxation at a vertex, or None if `solve` halts first."""
    money, amount = objective_unit(program), max(1.0, program.service.demand.sum(1).max() / 1e6)
    for options in ({}, {"presolve": "off"}, {"solver": "ipm"}):
        highs = load(matrix, False, money, amount, **options)
        outcome = solve(highs)
        if outcome is None or outcome in STOPPED:
            return None
        if outcome == Outcome.kInfeasible and options:
            break
        if outcome == Outcome.kOptimal:
            solution = highs.getSolution()
            values, duals = np.array(solution.col_value) * amount, np.array(solution.row_dual) * money
            return Relaxed(values[: len(program)], program_duals(program, matrix, duals), 0.0)
    raise SolverError(f"HiGHS could not solve the relaxation: it ended with {highs.getModelStatus().name}.")
