import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv import Status
from jaxsurv.numerics import linalg, newton


def test_cholesky_solves_a_batch_and_flags_an_indefinite_matrix():
    rng = np.random.default_rng(0)
    roots, vectors = rng.normal(size=(5, 3, 4)), rng.normal(size=(5, 3))
    matrices = roots @ roots.transpose(0, 2, 1)
    matrices[-1, 2, 2] = -1

    @jax.jit
    def solve(matrix, vector):
        factor, definite = linalg.cholesky(
            [[matrix[i, j] for j in range(i + 1)] for i in range(3)], 1e-10
        )
        return jnp.stack(linalg.solve(factor, list(vector)), 1), definite

    found, definite = map(np.asarray, solve(matrices.transpose(1, 2, 0), vectors.T))
    assert definite.tolist() == [True] * 4 + [False]
    np.testing.assert_allclose(
        found[:-1], np.linalg.solve(matrices, vectors[..., None])[:-1, :, 0], rtol=1e-10
    )
    assert np.isfinite(found).all()


def test_one_dimension_from_far_starts():
    """`slope * x - exp(x)` peaks at `log(slope)`, and has no peak unless the slope is positive."""
    slope, start = np.array([2, 2, 2, 1e-3, 1e4, 0, -1]), np.array([0.0, 20, -15, 5, 0, 0, 0])
    search = jax.jit(
        lambda start: newton.maximise(
            lambda x: slope * x[0] - jnp.exp(x[0]), (start,), jnp.array(True)
        )
    )
    (found,), status = jax.tree.map(np.asarray, search(start))
    assert status.tolist() == [Status.CONVERGED] * 5 + [Status.NO_FINITE_MAXIMUM] * 2
    assert found[:5] == pytest.approx(np.log(slope[:5]), abs=1e-11)


def test_two_dimensions_tell_a_peak_from_a_ridge_and_from_a_slope():
    peak, rise = np.array([1.0, 1, 0, 0]), np.array([0, 0, 0, 1.0])

    def objective(point):
        x, y = point  # Rosenbrock's valley where `peak` is 1
        return -10 * (y - peak * x**2) ** 2 - peak * (1 - x) ** 2 + rise * x

    start = np.array([-1.2, 0, 0.5, 0.5]), np.array([1.0, 3, 1, 1])
    found, status = jax.jit(lambda start: newton.maximise(objective, start, jnp.array(True)))(start)
    assert status.tolist() == [0, 0, Status.NOT_IDENTIFIABLE, Status.NO_FINITE_MAXIMUM]
    assert np.array(found)[:, :2] == pytest.approx(1, abs=1e-10)
