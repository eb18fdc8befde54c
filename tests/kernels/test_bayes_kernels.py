"""`bayes` and `ebayes` as public kernels."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js
from jaxsurv.kernels.bayes import bayes
from jaxsurv.kernels.ebayes import ebayes

TIMES, CAUSES = np.array([0.3, 0.5, 0.9, 1.2, 1.4]), np.array([0, 1, -1, 0, -1])


def test_bayes_under_jit_vmap_and_grad():
    def figures(times, prior):
        result = bayes(
            js.Weibull,
            js.Sample.from_data(times),
            prior={"rate": prior},
            known={"shape": 2},
            losses=["se", "linex(-100.0)"],
            intervals=["credible"],
        )
        rate = result.targets["rate"]
        return jnp.stack([rate.losses["se"].estimate, rate.intervals["credible"].upper]), result

    batch, prior = np.stack([TIMES, 2 * TIMES]), jnp.array([2.0, 0.5])
    (in_times, in_prior), result = jax.jit(
        jax.vmap(jax.jacrev(figures, (0, 1), has_aux=True), (0, None))
    )(batch, prior)
    rates, rate = (batch**2).sum(1) + 0.5, result.targets["rate"]
    upper = stats.gamma.ppf(0.975, 7) / rates
    assert_allclose(rate.losses["se"].estimate, 7 / rates, rtol=1e-12)
    assert_allclose(rate.intervals["credible"].upper, upper, rtol=1e-10)
    assert_allclose(in_times[:, 0], -7 / rates[:, None] ** 2 * 2 * batch, rtol=1e-10)
    in_shape = np.diff(stats.gamma.ppf(0.975, [7 - 1e-5, 7 + 1e-5])) / 2e-5 / rates
    assert_allclose(in_prior[:, 1], np.c_[in_shape, -upper / rates], rtol=1e-7)
    assert np.isnan(rate.losses["linex(-100.0)"].estimate).all()
    assert list(result.status) == [js.Status.DIVERGENT_EXPECTATION] * 2


@pytest.mark.slow
def test_ebayes_with_masked_causes_under_jit_vmap_and_grad():
    def estimate(upper):
        result = ebayes(
            "exponential",
            js.Sample.from_data(TIMES, cause=CAUSES),
            upper=upper,
            targets=["hazard(1)"],
        )
        return result["uniform"].targets["hazard(1)"].losses["se"].estimate

    upper, exposure = np.array([2.0, 3e4]), TIMES.sum()
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(estimate)))(upper)
    assert_allclose(value, 6 * np.log1p(upper / exposure) / upper, rtol=1e-10)
    assert_allclose(slope, (6 / (exposure + upper) - value) / upper, rtol=1e-9)


def test_the_gradient_in_priors_that_happen_to_be_equal():
    def hazard(b):
        sample = js.Sample.from_data(TIMES, cause=np.maximum(CAUSES, 0))
        result = bayes(
            "exponential", sample, prior={"rate1": [1, b], "rate2": [1, 2]}, targets=["hazard(1)"]
        )
        return result.targets["hazard(1)"].losses["se"].estimate

    assert jax.grad(hazard)(2.0) == pytest.approx(-5 / (TIMES.sum() + 2) ** 2, rel=1e-7)


def test_float32():
    with jax.enable_x64(False):
        result = ebayes(
            "exponential",
            js.Sample.from_data(TIMES),
            upper=2,
            hyperpriors="uniform",
            targets="mean",
        )
    estimate = result["uniform"].targets["mean"].losses["se"].estimate
    assert estimate.dtype == np.float32
    assert estimate == pytest.approx((TIMES.sum() + 1) * np.log(5 / 4), rel=1e-5)


def negative(a, b):
    return a - 0.5


def not_for_arrays(a, b):
    return 1.0 if a > 0.5 else 2.0


@pytest.mark.parametrize(
    ("kernel", "keys", "message"),
    [
        (bayes, {"prior": {}}, "no entry for rate"),
        (bayes, {"prior": {"rate": [1, 1]}, "intervals": ["wald"]}, "unknown interval 'wald'"),
        (bayes, {"prior": {"rate": [1, 1]}, "losses": []}, "losses is empty"),
        (ebayes, {"upper": 0}, "upper must be positive"),
        (ebayes, {"upper": 1, "beta": [1, 0]}, "beta must be from"),
        (ebayes, {"upper": 1, "hyperpriors": ["unifrom"]}, "did you mean 'uniform'"),
        (ebayes, {"upper": 1, "hyperpriors": [lambda a, b: a]}, "name of its own"),
        (ebayes, {"upper": 1, "hyperpriors": [negative]}, "not negative"),
        (ebayes, {"upper": 1, "hyperpriors": [not_for_arrays]}, "jax.numpy function"),
    ],
)
def test_bad_arguments(kernel, keys, message):
    with pytest.raises(js.InputError, match=message):
        kernel("exponential", js.Sample.from_data(TIMES), **keys)
