"""The posterior median and the mean deviation about it with known shapes, against SciPy."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxsurv as js

TIMES = np.array([0.4, 0.9, 1.3, 2.1, 2.6])


def assert_matches(found, variable, target=lambda x: x):
    median = target(variable.median())
    halves = [(0, variable.median()), (variable.median(), variable.support()[1])]
    deviation = sum(
        integrate.quad(lambda x: abs(target(x) - median) * variable.pdf(x), *half, epsrel=1e-11)[0]
        for half in halves
    )
    assert found.losses["absolute"].estimate == pytest.approx(median, rel=1e-9)
    assert found.losses["absolute"].risk == pytest.approx(deviation, rel=1e-8)


def test_a_rate_and_a_falling_function_of_it():
    sample = js.Sample.from_data(TIMES)
    keys = {"known": {"shape": 2.0}, "prior": {"rate": [2, 1]}, "losses": ["absolute"]}
    found = js.bayes("weibull", sample, targets=["rate", "scale", "cv"], **keys).targets
    rate = stats.gamma(7, scale=1 / ((TIMES**2).sum() + 1))
    assert_matches(found["rate"], rate)
    assert_matches(found["scale"], rate, lambda x: x**-0.5)
    assert found["cv"].losses["absolute"].estimate == pytest.approx(np.sqrt(4 / np.pi - 1))
    assert found["cv"].losses["absolute"].risk == 0


@pytest.mark.slow
def test_the_median_exists_where_the_mean_does_not():
    sample = js.Sample.from_data(TIMES)
    keys = {"known": {"shape": 1.0}, "prior": {"rate": [2, 1]}, "losses": ["absolute"]}
    found = js.bayes("burr12", sample, targets=["median"], **keys).targets["median"]
    rate = stats.gamma(7, scale=1 / (np.log1p(TIMES).sum() + 1))
    assert found.losses["absolute"].estimate == pytest.approx(2 ** (1 / rate.median()) - 1)
    assert found.losses["absolute"].status == js.Status.DIVERGENT_EXPECTATION  # of the risk


@pytest.mark.slow
def test_masked_causes():
    """The share is Beta(3, 4) whatever is masked, and a rate is that share of a gamma total."""
    sample = js.Sample.from_data(TIMES, cause=[0, 1, -1, 1, -1])
    keys = {"prior": {"rate": [2, 1]}, "losses": ["absolute"]}
    found = js.bayes("exponential", sample, targets=["relative_risk1", "rate1"], **keys).targets
    share, total = stats.beta(3, 4), stats.gamma(9, scale=1 / (TIMES.sum() + 1))
    assert_matches(found["relative_risk1"], share)
    median = optimize.brentq(lambda x: share.expect(lambda s: total.cdf(x / s)) - 0.5, 0.1, 2)
    assert found["rate1"].losses["absolute"].estimate == pytest.approx(median, rel=1e-7)


@pytest.mark.slow
def test_ebayes_averages_the_medians():
    keys = {"upper": 2.0, "hyperpriors": ["uniform"], "losses": ["absolute"]}
    found = js.ebayes("exponential", js.Sample.from_data(TIMES), **keys)["uniform"]
    over_a, _ = integrate.quad(lambda a: stats.gamma(5 + a).median(), 0, 1)
    over_b = np.log1p(2 / TIMES.sum()) / 2
    estimate = found.targets["rate"].losses["absolute"].estimate
    assert estimate == pytest.approx(over_a * over_b, rel=1e-8)


@pytest.mark.slow
def test_an_exact_study_has_the_mean_of_the_median():
    """It is a standard gamma's median over the exposure, whose inverse has the mean `rate / 9`."""
    spec = {
        "exact": True,
        "models": [{"family": "exponential", "rate": 2.0}],
        "plans": [{"n": 10, "m": 10}],
        "estimators": [{"method": "bayes", "prior": {"rate": [1, 0]}, "losses": ["absolute"]}],
    }
    table = js.run_study(spec, progress=False).table
    (mean,) = table.query("target == 'rate' and measure == 'mean'")["value"]
    assert mean == pytest.approx(stats.gamma(11).median() * 2 / 9, rel=1e-8)
