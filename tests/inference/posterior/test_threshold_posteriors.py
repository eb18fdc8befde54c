"""Posteriors that drop to 0 where a threshold passes the first failure."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxsurv as js

TIME = 3 + np.random.default_rng(0).exponential(size=12)
PRIOR = {"rate": [2, 1], "threshold": [3, 1]}


def exponential2_means():
    """Given the threshold, the rate is a gamma."""
    count = len(TIME) + 2

    def divisor(threshold):
        return 1 + (TIME - threshold).sum()

    def integral(function):
        def integrand(x):
            return function(x) * stats.gamma.pdf(x, 3) * divisor(x) ** -count

        return integrate.quad(integrand, 0, TIME.min(), epsabs=0)[0]

    total = integral(lambda _: 1)
    return integral(lambda x: count / divisor(x)) / total, integral(lambda x: x) / total


def means(result):
    return np.array([result.targets[name].losses["se"].estimate for name in PRIOR])


@pytest.mark.slow
def test_quadrature_and_mcmc_stop_at_the_first_failure():
    sample, expected = js.Sample.from_data(TIME), exponential2_means()
    np.testing.assert_allclose(means(js.bayes("exponential2", sample, prior=PRIOR)), expected, 1e-7)
    drawn = js.mcmc(jax.random.key(0), "exponential2", sample, prior=PRIOR)
    errors = np.array([drawn.summaries[name].mcse["se"] for name in PRIOR])
    assert (abs(means(drawn) - expected) < 4 * errors).all()
    assert drawn.draws["threshold"].max() <= TIME.min()


@pytest.mark.slow
def test_lindleys_expansion_needs_a_peak_and_stays_short_of_the_first_failure():
    prior = {"rate": [2, 2], "shape": [4, 2], "threshold": [100, 1]}

    @jax.jit
    def status(time):
        result = js.lindley("weibull3", js.Sample.from_data(time), prior=prior)
        return result.targets["threshold"].losses["se"].status

    places = (np.arange(40) + 0.5) / 40
    # The prior pulls the threshold up, and the expansion knows of nothing to stop it.
    assert status(2 + stats.weibull_min.ppf(places, 3)) == js.Status.INVALID_APPROXIMATION
    assert status(2 + stats.weibull_min.ppf(places, 0.6)) == js.Status.UNBOUNDED_LIKELIHOOD
