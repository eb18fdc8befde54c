"""The one pass over a formula's rows, against mpmath's derivatives of the same log-likelihood."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.model.families.base import find_family
from jaxsurv.model.known import Known
from jaxsurv.objectives.likelihood import Likelihood

TIMES = np.array([0.3, 0.8, 1.1, 1.9, 2.4])
FAILED = np.array([1, 1, 0, 1, 0])

BASELINES = {
    "lomax": lambda t, scale: mpmath.log1p(t / scale),
    "gompertz": lambda t, shape: mpmath.expm1(shape * t) / shape,
    "chen": lambda t, shape: mpmath.expm1(t**shape),
}


@pytest.mark.parametrize(
    ("name", "shapes"),
    [("lomax", (1e-6, 0.7, 1e6)), ("gompertz", (1e-4, 0.7, 500.0)), ("chen", (0.7, 8.0))],
)
def test_the_profile_and_its_derivatives_even_where_the_baseline_overflows(name, shapes):
    family = find_family(name)
    baseline = BASELINES[name]

    def profile(log_shape):
        shape = mpmath.exp(log_shape)
        times = [mpmath.mpf(t) for t in TIMES]
        slopes = [mpmath.diff(lambda t: baseline(t, shape), t) for t in times]
        exposure = sum(baseline(t, shape) for t in times)
        return np.dot(FAILED, [mpmath.log(slope / exposure) for slope in slopes])

    @jax.jit
    def found(shape):
        likelihood = Likelihood.of(js.Sample.from_data(TIMES, FAILED), Known.of(family, {}, float))
        value, (slope,), ((bend,),) = likelihood.to_second((shape,), family.shape_names(), True)
        alone = likelihood.terms((shape,)).profile
        return jnp.stack([alone, value.profile, slope.profile, bend.profile])

    for shape in shapes:
        with mpmath.workdps(40):
            expected = np.array(list(mpmath.diffs(profile, mpmath.log(shape), 2)), float)
        np.testing.assert_allclose(found(shape), expected[[0, 0, 1, 2]], rtol=1e-8, atol=1e-12)


def test_a_formula_with_no_rate_has_its_value_and_three_derivatives_far_into_its_tails():
    family = find_family("generalized_exponential")
    shape = 2.5

    def exact(log_scale):
        total = 0
        for time, failed in zip(TIMES, FAILED, strict=True):
            z = time / mpmath.exp(log_scale)
            log_base = mpmath.log1p(-mpmath.exp(-z))
            log_density = mpmath.log(shape) - log_scale - z + (shape - 1) * log_base
            total += log_density if failed else mpmath.log(-mpmath.expm1(shape * log_base))
        return total

    def value(log_scale):
        model = family(scale=jnp.exp(log_scale), shape=shape)
        return js.log_likelihood(model, js.Sample.from_data(TIMES, FAILED))

    orders = [value]
    for _ in range(3):
        orders.append(jax.jacfwd(orders[-1]))
    found = jax.jit(lambda x: jnp.stack([order(x) for order in orders]))
    for log_scale in (-8.0, 0.3, 30.0):
        with mpmath.workdps(60):
            expected = np.array(list(mpmath.diffs(exact, log_scale, 3)), float)
        np.testing.assert_allclose(found(log_scale), expected, rtol=1e-8, atol=1e-9)
