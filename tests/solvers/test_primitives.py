"""The vector primitives, the dense kernels and the kernels' cache, each against plain NumPy."""

import numba
import numpy as np
import pytest

from msplan.engines.tree import batched
from msplan.engines.tree.dense import LARGE, partial_cholesky
from msplan.solvers import simd
from msplan.solvers.simd import LANES, aligned, padded


@numba.njit
def every_primitive(given, out):
    a, b = simd.load(given, (0, 0)), simd.load(given, (1, 1))
    simd.store(out, (0, 0), a + b)
    simd.store(out, (1, 0), 2.0 - a)
    simd.store(out, (2, 0), a * b)
    simd.store(out, (3, 0), a / 4.0)
    simd.store(out, (4, 0), simd.larger(a, b))
    simd.store(out, (5, 0), simd.smaller(a, 0.5))
    simd.store(out, (6, 0), simd.if_positive(a, b, -7.0))
    simd.store(out, (7, 0), simd.splat(simd.total(a)))
    a -= b
    a += 1.0
    simd.store(out, (8, 1), a)
    simd.set_entry(out, (9, 3), simd.entry(given, (1, 2)))


@pytest.mark.parametrize("seed", range(3))
def test_each_primitive_does_what_numpy_does_and_touches_nothing_else(seed):
    given, out = np.random.default_rng(seed).integers(-8, 9, (2, LANES + 1)) / 4, np.full((10, LANES + 1), 99.0)
    given[0, 0] = 0
    every_primitive(given, out)
    a, b, expected = given[0, :LANES], given[1, 1:], np.full(out.shape, 99.0)
    expected[:8, :LANES] = (
        a + b,
        2 - a,
        a * b,
        a / 4,
        np.maximum(a, b),
        np.minimum(a, 0.5),
        np.where(a > 0, b, -7),
        a * 0 + a.sum(),
    )
    expected[8, 1:], expected[9, 3] = a - b + 1, given[1, 2]
    assert out.tolist() == expected.tolist()


def test_arrays_start_on_a_cache_line():
    assert {aligned(3, size).ctypes.data % 64 for size in range(1, 20)} == {0}
    assert [padded(count) for count in (0, 1, 8, 9)] == [0, 8, 8, 16]


def positive_definite(size, seed, band=None):
    rng = np.random.default_rng(seed)
    root = np.triu(rng.normal(size=(size, size))) / size + np.eye(size)
    root = np.tril(root, band or size)
    work = aligned(padded(2 * size), padded(2 * size))
    work[:size, :size] = np.triu(root.T @ root)
    return root.T @ root, work


def callable_from_python(routine):
    return numba.njit(lambda *arguments: routine(*arguments), _nrt=False)


INVERT, APPLY, PARTIAL_CHOLESKY = map(callable_from_python, (batched.invert, batched.apply, partial_cholesky))


@pytest.mark.parametrize("multiply", [batched._multiply_by_quarter, batched._multiply_whole])
def test_tiles_are_multiplied_alike_for_either_width_of_register(multiply):
    (left, right), tile = np.random.default_rng(0).normal(size=(2, 7, 12, LANES)), aligned(4, 4, LANES)
    callable_from_python(multiply)(left, 4, right, 8, 1, 6, tile)
    np.testing.assert_allclose(tile, np.einsum("rpl,rql->pql", left[1:6, 4:8], right[1:6, 8:12]), atol=1e-12)


@pytest.mark.parametrize("size", [1, 2, 4, 7, 8, 9, 50])
def test_each_lane_is_inverted_and_applied_on_its_own(size):
    matrices = np.stack([positive_definite(size, lane)[0] * 10.0**lane for lane in range(LANES)])
    work, lower = aligned(2, batched.tiled(size), batched.tiled(size), LANES)
    work[:size, :size], lower[:] = np.moveaxis(np.triu(matrices), 0, -1), np.nan
    inverse, (vector, out) = aligned(size * (size + 1) // 2, LANES), aligned(2, size, LANES)
    INVERT(work, size, lower, aligned(batched.TILE, batched.TILE, LANES), inverse)
    vector[:] = np.random.default_rng(size).normal(size=vector.shape)
    APPLY(inverse, vector, out)
    np.testing.assert_allclose(np.einsum("lik,kl->il", matrices, out), vector, atol=1e-10)


@pytest.mark.parametrize(
    ("own", "size", "band"),
    [(0, 5, 5), (3, 3, 3), (5, 21, 21), (13, 40, 6), (96, LARGE + 9, 70), (101, LARGE + 9, 400)],
)
def test_a_partial_factorisation_leaves_the_schur_complement(own, size, band):
    matrix, work = positive_definite(size, own, band)
    PARTIAL_CHOLESKY(work, own, size, np.minimum(np.arange(own) + band + 1, size), aligned(size))
    schur = matrix[own:, own:] - matrix[own:, :own] @ np.linalg.solve(matrix[:own, :own], matrix[:own, own:])
    np.testing.assert_allclose(np.triu(work[own:size, own:size]), np.triu(schur), atol=1e-12)


def test_the_quick_reciprocal_has_eleven_digits_at_every_magnitude():
    @numba.njit
    def reciprocals(given, out):
        for at in range(0, len(given), LANES):
            simd.store(out, (at,), simd.reciprocal(simd.load(given, (at,))))

    given, out = 10 ** np.random.default_rng(0).uniform(-300, 300, 8000), np.zeros(8000)
    reciprocals(given, out)
    np.testing.assert_allclose(out * given, 1, rtol=1e-11)
