"""Verdicts at a formula's overflow, where the answer follows from the tails by hand."""

import numpy as np
import pytest

import jaxsurv as js

TIMES = np.array([0.21, 0.34, 0.48, 0.62, 0.71, 0.93, 1.05, 1.31, 1.64, 2.2])
GAMMA = [2, 1]


def figure(method, family, prior, target, loss):
    sample = js.Sample.from_data(TIMES)
    result = method(family, sample, prior=prior, targets=[target], losses=[loss])
    return result.targets[target].losses[loss]


@pytest.mark.slow
def test_a_hazard_beyond_the_last_time_outgrows_the_chen_likelihood():
    """It grows as `exp(10**shape)`, and the density falls as `exp(-12 * 2.2**shape)`."""
    found = figure(js.bayes, "chen", {"rate": GAMMA, "shape": GAMMA}, "hazard(10)", "se")
    assert found.status == js.Status.DIVERGENT_EXPECTATION


@pytest.mark.slow
@pytest.mark.parametrize("method", [js.bayes, js.lindley])
def test_a_rounding_in_the_median_does_not_pass_for_growth(method):
    """A log-logistic's median is its scale.

    Each failure's density is at most `shape / (4 t)`, and `E[1 / x]` is finite under Gamma(2, 1).
    """
    prior = {"scale": GAMMA, "shape": GAMMA}
    median = figure(method, "loglogistic", prior, "median", "ge(1)")
    scale = figure(method, "loglogistic", prior, "scale", "ge(1)")
    assert median.status == 0
    assert float(median.estimate) == pytest.approx(float(scale.estimate), rel=1e-7)


@pytest.mark.slow
def test_an_exponential_that_cancels_the_prior_is_warned_of():
    """`exp(scale)` times the Gamma(2, 1) prior is `scale`.

    The likelihood falls as `scale**(-30 shape)`, so the integral is infinite at any shape below
    1 / 15. The peak's shape is far above that, and no sampler would go there.
    """
    sample = js.Sample.from_data(np.random.default_rng(1).weibull(1.5, 30))
    prior = {"scale": GAMMA, "shape": GAMMA}
    result = js.bayes(
        "generalized_exponential", sample, prior=prior, targets=["scale"], losses=["linex(-1)"]
    )
    assert result.remote["scale"]["linex(-1)"]
