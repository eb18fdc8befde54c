"""Profile intervals where a parameter moves an end of the support, against SciPy."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxsurv as js

DROP = stats.chi2.ppf(0.95, 1) / 2


@functools.cache
def profiler(family, *targets):
    """For one complete sample: (targets, [estimate, lower, upper, status])."""

    def rows(time):
        fit = js.mle(family, js.Sample.from_data(time), targets=targets, intervals=["profile"])
        found = [fit.targets[name] for name in targets]
        return jnp.array([[each.estimate, *each.intervals["profile"]] for each in found])

    return jax.jit(rows)


def best(function, low, high):
    found = optimize.minimize_scalar(
        lambda x: -function(x), bounds=(low, high), options={"xatol": 1e-10}
    )
    return -found.fun


@pytest.mark.slow
def test_a_rate_beside_a_threshold_at_the_first_failure():
    time = 3 + np.random.default_rng(0).exponential(size=12)
    n, exposure = len(time), np.log(time / time.min()).sum()

    def fall(ratio):
        return n * (ratio - 1 - np.log(ratio)) - DROP

    ratios = [1, optimize.brentq(fall, 0.1, 1), optimize.brentq(fall, 1, 9)]
    rate, threshold = profiler("pareto", "rate", "threshold")(time)
    np.testing.assert_allclose(rate, [*np.multiply(ratios, n / exposure), 0], rtol=1e-8)
    assert threshold[-1] == js.Status.ON_BOUNDARY


def weibull3_profile(time, shape, threshold):
    x = time - threshold
    return stats.weibull_min.logpdf(x, shape, scale=np.mean(x**shape) ** (1 / shape)).sum()


def weibull3_sample(shape):
    return 200 + 100 * stats.weibull_min.ppf((np.arange(60) + 0.5) / 60, shape)


@pytest.mark.slow
def test_a_threshold_inside_its_range():
    time = weibull3_sample(2.5)
    shape, threshold = np.array(profiler("weibull3", "shape", "threshold")(time))
    peak = weibull3_profile(time, shape[0], threshold[0])
    assert shape[-1] == threshold[-1] == 0
    for _, lower, upper in (shape[:3], threshold[:3]):
        assert lower < upper
    for end in shape[1:3]:
        height = best(functools.partial(weibull3_profile, time, end), 0, time.min())
        assert peak - height == pytest.approx(DROP, rel=1e-6)
    for end in threshold[1:3]:
        height = best(functools.partial(weibull3_profile, time, threshold=end), 0.2, 30)
        assert peak - height == pytest.approx(DROP, rel=1e-6)


@pytest.mark.slow
def test_a_region_that_reaches_the_first_failure_has_a_status():
    time = weibull3_sample(1.3)
    shape, threshold = np.array(profiler("weibull3", "shape", "threshold")(time))
    peak = weibull3_profile(time, shape[0], threshold[0])
    for nearer in time.min() - np.geomspace(1e-9, time.min() - threshold[0], 30):
        assert (
            peak - best(functools.partial(weibull3_profile, time, threshold=nearer), 0.2, 9) < DROP
        )
    assert shape[-1] == threshold[-1] == js.Status.ON_BOUNDARY


@pytest.mark.slow
def test_an_end_that_the_formula_implies():
    @js.family(bounds={"xi": "real"})
    def excesses(t, xi, scale):
        return jnp.log(1 + xi * t / scale) / xi

    def profile(time, xi):
        least = max(-xi * time.max(), 1)
        return best(lambda scale: stats.genpareto.logpdf(time, xi, 0, scale).sum(), least, 500)

    places = (np.arange(40) + 0.5) / 40
    time = stats.genpareto.ppf(places, -0.2, scale=90)
    ((estimate, lower, upper, status),) = np.array(profiler(excesses, "xi")(time))
    assert status == 0
    assert lower < estimate < upper
    for end in (lower, upper):
        assert profile(time, estimate) - profile(time, end) == pytest.approx(DROP, rel=1e-5)

    # Below -1 the likelihood is unbounded, and these data do not rule that out.
    time = stats.genpareto.ppf(places, -0.75, scale=90)
    ((estimate, _, _, status),) = np.array(profiler(excesses, "xi")(time))
    assert max(profile(time, estimate) - profile(time, xi) for xi in (-0.9, -0.95, -1)) < DROP
    assert status == js.Status.ON_BOUNDARY
