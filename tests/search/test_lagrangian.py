import numpy as np
import pytest
from samples import MODELS, brute_force, model_of, random_instance, seeds

from msplan.model.matrix import extensive_matrix
from msplan.model.model import Prices
from msplan.model.program import build_program
from msplan.model.translation import prices_of
from msplan.search.lagrangian import dual_bound
from msplan.solvers import highs


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", seeds(range(6), range(6, 12)))
def test_optimal_prices_prove_the_relaxation_and_no_prices_pass_the_optimum(seed, name):
    instance, rng = (
        random_instance(seed, stages=3, branches=2, sites=2, clients=2, units=1),
        np.random.default_rng(seed),
    )
    model, optimum = model_of(instance, name), brute_force(instance, name)
    program = build_program(model)
    matrix = extensive_matrix(program)
    best = prices_of(
        model, program, highs.relax(program, matrix, lambda solver: highs.run_until(solver, lambda: False)).duals
    )
    solver = highs.load(matrix, False)
    highs.run_until(solver, lambda: False)
    assert dual_bound(model, best) == pytest.approx(
        solver.getObjectiveValue() * program.scale.money, rel=1e-7, abs=1e-9
    )
    for noise in (0, 1e-6, 1e-2, 1, 1e3, np.inf, np.nan):
        prices = Prices._make(part + noise * rng.normal(size=part.shape) for part in best)
        assert 0 <= dual_bound(model, prices) <= optimum * (1 + 1e-12)
