import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv.numerics.rows import running_sum, tilted_sum

RNG = np.random.default_rng(0)
POINT = RNG.uniform(0.5, 2, 16), -RNG.uniform(0, 3, (5, 16)), RNG.uniform(1, 4, (5, 1))
STEPS = [RNG.normal(size=x.shape) for x in POINT]


@pytest.mark.parametrize("shape", [(5,), (70, 3), (1001, 2, 2)])
def test_running_sum_matches_numpy(shape):
    values = np.random.default_rng(0).exponential(size=shape)
    np.testing.assert_allclose(jax.jit(running_sum)(values), values.cumsum(0), rtol=1e-14)


def plainly(power, offsets, weights):
    return (weights * jnp.exp(power * offsets)).sum(0)


def along(function, place):
    def slope(*point):
        return jax.jvp(
            lambda x: function(*point[:place], x, *point[place + 1 :]),
            (point[place],),
            (STEPS[place],),
        )[1]

    return slope


@pytest.mark.parametrize("first", range(3))
def test_a_tilted_sum_has_the_plain_formulas_derivatives_in_every_order(first):
    def derivatives(function):
        inner = along(along(function, 0), first)
        return [
            inner,
            *(along(inner, place) for place in range(3)),
            along(along(function, first), 0),
        ]

    found, expected = (
        jax.jit(lambda f=f: [d(*POINT) for d in derivatives(f)])() for f in (tilted_sum, plainly)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13)


def test_a_tilted_sum_differentiates_in_reverse():
    def gradient(function):
        return jax.jit(jax.grad(lambda *point: along(function, 0)(*point).sum(), (0, 1, 2)))(*POINT)

    for found, expected in zip(gradient(tilted_sum), gradient(plainly), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13)
