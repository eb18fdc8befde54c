"""Bayes estimates of quantities that may be negative, in any unit of time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxsurv as js
from tests.real_line.reference import EVENT, TIME, log_likelihood

UNITS = (1.0, 1e-6, 1e6)


def prior_in(unit):
    return {"mu": jnp.array([0.0, 3 * unit]), "sigma": jnp.array([4.0, 2 / unit])}


def grid_means(law):
    """The posterior means of `mu`, `sigma` and the first decile."""
    mu, sigma = np.meshgrid(np.linspace(-8, 8, 401), np.geomspace(0.4, 15, 301), sparse=True)
    log_prior = stats.norm.logpdf(mu, 0, 3) + stats.gamma.logpdf(sigma, 4, scale=1 / 2)
    weights = special.softmax(log_likelihood(law, mu, sigma) + log_prior + np.log(sigma))
    return np.array([(weights * x).sum() for x in (mu, sigma, law.ppf(0.1, mu, sigma))])


TARGETS = ["mu", "sigma", "quantile(0.1)"]


@pytest.mark.slow
def test_mcmc_matches_a_grid_in_any_unit():
    @jax.jit
    def estimates(unit):
        sample = js.Sample.from_data(unit * TIME, EVENT)
        result = js.mcmc(jax.random.key(0), "gumbel", sample, prior=prior_in(unit), targets=TARGETS)
        means = [result.targets[name].losses["se"].estimate for name in TARGETS]
        return jnp.array([means, [result.summaries[name].mcse["se"] for name in TARGETS]])

    expected = grid_means(stats.gumbel_l)
    for unit in UNITS:
        means, errors = estimates(unit) / unit
        assert (errors < 0.03).all()
        assert (abs(means - expected) < 4 * errors).all()


@pytest.mark.slow
def test_lindley_matches_the_expansion_by_hand_in_any_unit():
    @jax.jit
    def estimates(unit):
        sample = js.Sample.from_data(unit * TIME)
        result = js.lindley("normal", sample, prior=prior_in(unit), targets=TARGETS)
        return jnp.array([result.targets[name].losses["se"].estimate for name in TARGETS])

    n, mean, deviation = len(TIME), TIME.mean(), TIME.std()
    mu = mean - deviation**2 / n * mean / 9
    sigma = deviation + deviation**2 / (2 * n) * (3 / deviation - 2) + 7 * deviation / (4 * n)
    expected = [mu, sigma, stats.norm.ppf(0.1, mu, sigma)]
    for unit in UNITS:
        np.testing.assert_allclose(estimates(unit) / unit, expected, rtol=1e-7)


@pytest.mark.slow
def test_a_conjugate_posterior_of_a_negative_life():
    @js.family(support="real", rate="rate")
    def log_weibull(t, rate, sigma):
        return rate * jnp.exp(t / sigma)

    sample = js.Sample.from_data(TIME, EVENT)
    keys = {"prior": {"rate": [2, 1], "sigma": [2, 1]}, "targets": ["median"]}
    result = js.bayes(log_weibull, sample, known={"sigma": 2}, intervals=["hpd"], **keys)
    median = result.targets["median"]

    # The median is `2 log(log(2) / rate)`, and `log rate` is a log-gamma variable.
    log_rate = stats.loggamma(EVENT.sum() + 2, -np.log(np.exp(TIME / 2).sum() + 1))
    offset = 2 * np.log(np.log(2))
    assert median.losses["se"].estimate == pytest.approx(offset - 2 * log_rate.mean(), rel=1e-7)
    assert median.losses["se"].risk == pytest.approx(4 * log_rate.var(), rel=1e-7)

    def ends(tail):
        return log_rate.ppf([tail + 0.95, tail])

    tail = optimize.brentq(lambda tail: np.diff(log_rate.pdf(ends(tail)))[0], 1e-6, 0.0499)
    np.testing.assert_allclose(median.intervals["hpd"][:2], offset - 2 * ends(tail), rtol=1e-6)

    # With sigma free, given which the median is `sigma (log(log 2) - log rate)`.
    sigma = np.exp(np.linspace(-4, 4, 2001))
    failures = EVENT.sum()
    log_divisor = np.logaddexp(special.logsumexp(TIME[:, None] / sigma, axis=0), 0)
    log_weights = (2 - failures) * np.log(sigma) - sigma + TIME @ EVENT / sigma
    weights = special.softmax(log_weights - (failures + 2) * log_divisor)
    means = sigma * (np.log(np.log(2)) + log_divisor - special.digamma(failures + 2))
    mean = weights @ means
    variance = weights @ ((means - mean) ** 2 + sigma**2 * special.polygamma(1, failures + 2))
    found = js.bayes(log_weibull, sample, **keys).targets["median"].losses["se"]
    assert (found.estimate, found.risk) == pytest.approx((mean, variance), rel=1e-7)


@pytest.mark.parametrize(
    ("method", "keys", "target", "message"),
    [
        ("bayes", {"losses": ["ge(1)"]}, "mu", "mu may be negative"),
        ("lindley", {"losses": ["ge(1)"]}, "median", "negative"),
        ("mcmc", {}, "cv", "cv has no Bayes estimate"),
    ],
)
def test_what_a_sign_rules_out_is_refused(method, keys, target, message):
    estimator = {"method": method, "prior": {"mu": [0, 3], "sigma": [4, 2]}, **keys}
    with pytest.raises(js.InputError, match=message):
        js.fit(TIME, "normal", targets=[target], estimators=[estimator])
