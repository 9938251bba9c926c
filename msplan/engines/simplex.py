"""Solve the relaxation by HiGHS's simplex, certify its prices and round its solution."""

from functools import partial

import highspy

from msplan.engines.rounding.engine import offer_relaxed
from msplan.model.matrix import extensive_matrix
from msplan.model.program import Program, Relaxed
from msplan.problem.errors import SolverError
from msplan.search.run import Run
from msplan.search.work import matrix_ticks, meter_highs
from msplan.solvers import background, highs


def relax_by_simplex(run: Run) -> None:
    """If HiGHS fails, the bound is left without a relaxation, and the schedule goes on from there."""
    program = run.capped_program()
    try:
        relaxed = vertex(run, program)
    except SolverError as error:
        run.log.event(str(error))
        return
    if relaxed:
        run.progress.iteration += 1
        run.bound.certify_duals(program, relaxed.duals)
        offer_relaxed(run, program, relaxed)
        run.record()


def vertex(run: Run, program: Program) -> Relaxed | None:
    """An optimum of the relaxation, or None if the run must halt first."""
    run.limits.spend(matrix_ticks(run.flows))
    matrix = background.unless(run.must_halt, lambda: extensive_matrix(program))
    return highs.relax(program, matrix, partial(run_highs, run)) if matrix else None


def run_highs(run: Run, solver: highspy.Highs) -> highs.Outcome | None:
    """Run HiGHS on this rank, within the run's limits."""
    meter_highs(solver, run.limits)
    return None if run.must_halt() else highs.run_until(solver, run.must_halt)
