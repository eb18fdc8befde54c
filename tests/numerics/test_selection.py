import jax
import numpy as np

from jaxsurv.numerics.selection import quantiles

PROBABILITIES = (0.0, 0.025, 0.5, 0.975, 1.0)


def test_quantiles_are_numpys_whatever_the_ties_tails_and_gaps():
    rng, size = np.random.default_rng(0), 201
    normal = rng.normal(size=(20, size))
    rows = np.concatenate(
        [
            normal,
            np.round(normal),
            np.maximum(normal, 0),
            np.exp(normal * 150) * np.sign(rng.normal(size=normal.shape)),
            1 + np.finfo(float).eps * np.round(normal),
            np.where(rng.random(normal.shape) < 0.3, np.nan, normal),
            [np.full(size, -3.0), np.where(np.arange(size) == 7, 2.0, np.nan)],
        ]
    )
    found = jax.jit(quantiles, static_argnums=1)(
        np.vstack([rows, np.full(size, np.nan)]), PROBABILITIES
    )
    np.testing.assert_allclose(
        found[:, :-1], np.nanquantile(rows, PROBABILITIES, axis=-1), rtol=1e-11
    )
    assert (found[:, -1] == 0).all()


def test_the_gradient_is_the_interpolation_weights():
    values = np.array([5, np.nan, 1, np.inf, 3, 2], np.float32)
    slope = jax.jit(jax.grad(lambda x: quantiles(x, (0.3,))[0]))(values)
    np.testing.assert_allclose(slope, [0, 0, 0, 0, 0.2, 0.8], atol=1e-6)
