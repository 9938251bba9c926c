"""The extensive form for branch and bound: with bounds on the flows, and the cover cuts that its relaxation needs."""

from collections.abc import Callable

import numpy as np

from msplan.bounds.cuts import add_flow_bounds
from msplan.bounds.flow_covers import broken_covers
from msplan.model.affine import Affine
from msplan.model.matrix import FlowColumns, Matrix, extensive_form
from msplan.model.model import Model
from msplan.model.program import Program
from msplan.solvers import highs

MOST_FLOWS = 200_000  # beyond this, one more relaxation by simplex costs more than its cuts win
MOST_ROUNDS = 30
WORTHWHILE = 0.01  # of all that the cuts have gained, for a round


def strong_matrix(model: Model, program: Program, halt: Callable[[], bool]) -> tuple[Matrix, FlowColumns]:
    build, flows = extensive_form(program)
    add_flow_bounds(build, model, program, flows)
    matrix = build.finish(program.offset)
    if len(flows.column) <= MOST_FLOWS:
        build.require("flow covers", _binding_covers(program, matrix, flows, halt), np.arange(len(matrix.objective)))
        matrix = build.finish(program.offset)
    return matrix, flows


def _binding_covers(program: Program, matrix: Matrix, flows: FlowColumns, halt: Callable[[], bool]) -> Affine:
    """Cut and solve again while that pays. The cuts are valid whatever becomes of the solves."""
    solver, count = highs.load(matrix, False, highs.objective_unit(program)), len(matrix.objective)
    cuts = binding = Affine.zeros(0, count)
    values: list[float] = []
    while highs.run_until(solver, halt) == highs.Outcome.kOptimal:
        solution = np.array(solver.getSolution().col_value)
        binding = cuts[cuts(solution) < 1e-6]
        values.append(solver.getObjectiveValue())
        stalled = len(values) > 2 and values[-1] - values[-3] <= WORTHWHILE * (values[-1] - values[0])
        if stalled or len(values) > MOST_ROUNDS or not len(new := broken_covers(program, flows, solution)):
            break
        entries, cuts = new.matrix, Affine.stack([cuts, new], count)
        added = solver.addRows(
            len(new),
            -new.constant,
            np.full(len(new), np.inf),
            entries.nnz,
            entries.indptr[:-1],
            entries.indices,
            entries.data,
        )
        highs.checked(added, "add cuts")
    return binding
