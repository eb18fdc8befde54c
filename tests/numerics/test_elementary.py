import functools
import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from jaxsurv.numerics import elementary, special
from jaxsurv.runtime import compiling

RNG = np.random.default_rng(0)
LINE = np.array([-700, -100, -37, -18.1, -18, -5, -1e-3, 0, 1e-3, 1, 6.5, 18, 40, 700])
RUNNERS = [functools.partial(compiling.call, whole=True), lambda function, x: jax.jit(function)(x)]


def exactly(function, *arguments):
    with mpmath.workdps(50):
        return np.array(
            [float(function(*map(mpmath.mpf, row))) for row in zip(*arguments, strict=True)]
        )


def test_log_is_within_three_ulp():
    near = [
        centre * (1 + RNG.normal(0, 1, 300) * 10 ** RNG.uniform(-16, -1, 300))
        for centre in (1, 0.5**0.5, 2**0.5)
    ]
    x = np.concatenate(
        [
            np.exp(RNG.uniform(-708, 709, 1000)),
            RNG.uniform(0.3, 3, 3000),
            *near,
            2.0 ** np.arange(-9, 9),
        ]
    )
    expected = exactly(mpmath.log, x)
    assert (
        np.abs(np.asarray(elementary.log(x)) - expected) <= 3 * np.spacing(np.abs(expected))
    ).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_log_at_the_edges(dtype):
    info = np.finfo(dtype)
    found = elementary.log(
        np.array([0, -0.0, np.inf, -1, -np.inf, np.nan, 1, info.tiny, info.max], dtype)
    )
    expected = [
        -np.inf,
        -np.inf,
        np.inf,
        np.nan,
        np.nan,
        np.nan,
        0,
        math.log(info.tiny),
        math.log(info.max),
    ]
    assert found.dtype == dtype
    np.testing.assert_allclose(found, expected, rtol=2 * info.eps)


@pytest.mark.parametrize("run", RUNNERS)
def test_log1p_keeps_the_digits_that_adding_one_loses(run):
    near = np.concatenate([RNG.uniform(-0.6, 1.2, 3000), 10 ** RNG.uniform(-20, 0, 500)])
    np.testing.assert_array_max_ulp(
        np.asarray(run(elementary.log1p, near)), exactly(mpmath.log1p, near), 4
    )
    x = np.concatenate(
        [10 ** RNG.uniform(-30, 300, 200), -(10 ** RNG.uniform(-30, 0, 200)), [0, np.inf]]
    )
    np.testing.assert_allclose(run(elementary.log1p, x), np.log1p(x), rtol=1e-15)
    np.testing.assert_equal(
        np.asarray(run(elementary.log1p, np.array([-1, -2, np.nan]))), [-np.inf, np.nan, np.nan]
    )


REFERENCES = {
    "softplus": (lambda x: mpmath.log1p(mpmath.exp(x)), 4),
    "log_softplus": (lambda x: mpmath.log(mpmath.log1p(mpmath.exp(x))), 4),
    "log_one_minus_exp_minus_exp": (
        lambda x: mpmath.log(-mpmath.expm1(-mpmath.exp(min(x, 10)))),
        1,
    ),
    "inverse_log_softplus": (
        lambda x: mpmath.exp(x) + mpmath.log(-mpmath.expm1(-mpmath.exp(min(x, 10)))),
        1,
    ),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_values_and_derivatives_match_mpmath(name):
    reference, highest = REFERENCES[name]
    orders = [getattr(elementary, name)]
    for _ in range(highest):
        orders.append(lambda x, lower=orders[-1]: jax.jvp(lower, (x,), (jnp.ones_like(x),))[1])
    found = jax.jit(
        lambda x: [function(x) for function in orders] + [jax.vmap(jax.grad(orders[0]))(x)]
    )(LINE)
    for order, values in zip([*range(highest + 1), 1], found, strict=True):
        expected = exactly(lambda x, order=order: mpmath.diff(reference, x, order), LINE)
        np.testing.assert_allclose(values, expected, rtol=1e-13, atol=2e-15)


@pytest.mark.parametrize("function", [elementary.log_or_minus_inf, elementary.sqrt_or_zero])
def test_guarded_functions_have_no_slope_at_zero(function):
    assert jax.jit(jax.grad(function))(0.0) == 0


def test_log_gamma_ratio_does_not_cancel():
    x, step = (
        grid.ravel()
        for grid in np.meshgrid([3, 19.9, 20.1, 23, 1e3, 1e9, 1e18], [-2.5, -0.3, 0.7, 30])
    )
    expected = exactly(lambda x, step: mpmath.loggamma(x + step) - mpmath.loggamma(x), x, step)
    np.testing.assert_allclose(jax.jit(special.log_gamma_ratio)(x, step), expected, rtol=1e-13)


def test_log_central_binomial_does_not_cancel():
    x = np.array([1e-12, 1e-6, 0.0299, 0.0301, 0.5, 3, 200])
    expected = exactly(lambda x: mpmath.loggamma(1 + 2 * x) - 2 * mpmath.loggamma(1 + x), x)
    np.testing.assert_allclose(jax.jit(special.log_central_binomial)(x), expected, rtol=1e-11)


@pytest.mark.parametrize("run", RUNNERS)
def test_exp_is_within_three_ulp(run):
    x = np.concatenate(
        [RNG.uniform(-708, 709.78, 1500), RNG.normal(0, 1, 1500) * 10 ** RNG.uniform(-17, 1, 1500)]
    )
    np.testing.assert_array_max_ulp(np.asarray(run(elementary.exp, x)), exactly(mpmath.exp, x), 3)


@pytest.mark.parametrize(
    "function", [elementary.exp, lambda x: elementary.exp_of_product(jnp.ones(()), x)]
)
def test_exp_underflows_and_overflows_and_keeps_nan(function):
    x = np.repeat([-np.inf, -1e300, -746, -707.9, 0, 709.78, 709.79, 1e300, np.inf, np.nan], 8)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(compiling.call(function, x, whole=True), np.exp(x), rtol=3e-13)


def test_exp_of_product_loses_only_what_rounding_the_product_does():
    factor, x = RNG.uniform(0.01, 20, 2000), -(10 ** RNG.uniform(-5, 1.5, 2000))
    found, expected = (
        jax.jit(elementary.exp_of_product)(factor, x),
        exactly(lambda a, b: mpmath.exp(a * b), factor, x),
    )
    assert (
        np.abs(found / expected - 1) <= np.finfo(float).eps * (3 + 2 * np.abs(factor * x))
    ).all()
