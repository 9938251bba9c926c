"""The tree solver's linear algebra against dense NumPy, and its optimum against simplex."""

from itertools import islice

import numpy as np
import pytest
from samples import MODELS, grid_instance, model_of, random_instance, seeds

from msplan.engines.tree import multifrontal, systems
from msplan.engines.tree.solver import TreeSolver
from msplan.model.matrix import extensive_matrix
from msplan.model.program import build_program
from msplan.model.translation import prices_of
from msplan.runtime.threads import Threads
from msplan.search.lagrangian import dual_bound
from msplan.solvers import highs


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(10))
def test_the_fronts_solve_the_reduced_system_however_the_tree_is_split(seed, name, monkeypatch):
    monkeypatch.setattr(multifrontal, "TASK", [10**9, 300, 1][seed % 3])
    solver = TreeSolver(build_program(model_of(random_instance(seed, 5, 3, 11, 5), name)), Threads(2))
    list(islice(solver.errors(), 2))
    iterate, newton, rng = solver.iterate, solver.newton, np.random.default_rng(seed)
    quadratic, right = rng.random((2, len(iterate.values)))
    newton.cholesky.factorise(quadratic, newton.rows.ratio, newton.nodes.inverse)

    rows = iterate.rows.matrix.toarray()
    plain, coupling = rows[iterate.plain], rows[iterate.coupling].reshape(*iterate.shape, -1)
    matrix = np.diag(quadratic) + plain.T * newton.rows.ratio[iterate.plain] @ plain
    for slot in iterate.lane:
        upper = np.zeros((iterate.shape[1],) * 2)
        upper[np.triu_indices_from(upper)] = newton.nodes.inverse[slot // 8, :, slot % 8]
        matrix += coupling[slot].T @ (upper + np.triu(upper, 1).T) @ coupling[slot]
    np.testing.assert_allclose(matrix @ newton.cholesky.solve(right.copy()), right, atol=1e-7)


def bounds(model):
    program = build_program(model)
    found = (
        TreeSolver(program).solve(None, 1e-8, lambda: False),
        highs.relax(program, extensive_matrix(program), lambda solver: highs.run_until(solver, lambda: False)),
    )
    return [dual_bound(model, prices_of(model, program, relaxed.duals)) for relaxed in found]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", seeds(range(20), range(20, 40)))
def test_it_reaches_the_bound_of_simplex(seed, name):
    by_tree, by_simplex = bounds(model_of(random_instance(seed, 4, 3, 11, 9, units=[3, 300, 10**6][seed % 3]), name))
    assert by_tree == pytest.approx(by_simplex, rel=1e-6)


def test_fronts_large_enough_for_blas():
    by_tree, by_simplex = bounds(model_of(grid_instance(stages=2, sites=140, clients=9)))
    assert by_tree == pytest.approx(by_simplex, rel=1e-6)


def test_large_systems_are_inverted_one_at_a_time_to_the_same_bound(monkeypatch):
    model = model_of(random_instance(3, 5, 3, 11, 5), "multistage")
    monkeypatch.setattr(systems, "LARGE", 0)
    ours, simplex = bounds(model)
    assert ours == pytest.approx(simplex, rel=1e-6)
