import numpy as np
import pytest
from planner import random_planner
from samples import model_of

from msplan.engines.branching.strengthen import strong_matrix
from msplan.model.matrix import extensive_matrix
from msplan.model.program import build_program
from msplan.solvers import highs


def optimum(matrix, whole):
    solver = highs.load(matrix, whole, mip_rel_gap=0.0, mip_abs_gap=0.0, mip_feasibility_tolerance=1e-9)
    return solver.getObjectiveValue() if highs.run_until(solver, lambda: False) == highs.Outcome.kOptimal else np.inf


@pytest.mark.slow
def test_the_cuts_keep_the_optimum_and_close_most_of_the_relaxations_gap():
    closed = []
    for seed in range(40):
        model = model_of(random_planner(seed, stages=3, nodes=6, facilities=4, customers=6, units=5))
        program = build_program(model)
        plain, (strong, _) = (
            extensive_matrix(program),
            strong_matrix(model, program, lambda solver: highs.run_until(solver, lambda: False)),
        )
        best, relaxed = optimum(plain, True), optimum(plain, False)
        assert optimum(strong, True) == pytest.approx(best, rel=1e-7), seed
        if relaxed * 1.001 < best < np.inf:
            closed.append((optimum(strong, False) - relaxed) / (best - relaxed))
    assert len(closed) > 15
    assert np.median(closed) > 0.7
