"""The extensive form for branch and bound: with bounds on the flows, and the cover cuts that its relaxation needs."""

import numpy as np

from msplan.engines import tuning
from msplan.engines.branching.flow_covers import broken_covers
from msplan.engines.branching.forms import gated_form
from msplan.model.affine import Affine
from msplan.model.matrix import FlowColumns, Matrix
from msplan.model.model import Model
from msplan.model.program import Program
from msplan.search.work import UNMETERED, Meter
from msplan.solvers import highs


def strong_matrix(
    model: Model, program: Program, solve: highs.Runner, meter: Meter = UNMETERED
) -> tuple[Matrix, FlowColumns]:
    build, flows = gated_form(model, program)
    matrix = build.finish(program.offset)
    if len(flows.column) <= tuning.COVERED_FLOWS:
        build.require(
            "flow covers", _binding_covers(program, matrix, flows, solve, meter), np.arange(len(matrix.objective))
        )
        matrix = build.finish(program.offset)
    return matrix, flows


def _binding_covers(program: Program, matrix: Matrix, flows: FlowColumns, solve: highs.Runner, meter: Meter) -> Affine:
    """Cut and solve again while that pays. The cuts are valid whatever becomes of the solves."""
    solver, count = highs.load(matrix, False, highs.objective_unit(program)), len(matrix.objective)
    cuts = binding = Affine.zeros(0, count)
    values: list[float] = []
    while solve(solver) == highs.Outcome.kOptimal:
        solution = np.array(solver.getSolution().col_value)
        binding = cuts[cuts(solution) < 1e-6]
        values.append(solver.getObjectiveValue())
        stalled = len(values) > 2 and values[-1] - values[-3] <= tuning.COVER_GAIN * (values[-1] - values[0])
        if (
            stalled
            or len(values) > tuning.COVER_ROUNDS
            or not len(new := broken_covers(program, flows, solution, meter))
        ):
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
