"""Signed parameters, units, derivatives and medians, against closed forms and SciPy."""

import warnings

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import jaxsurv as js
from tests.dense import cases

TIMES = np.array([-1.3, 0.4, 0.9, 2.2, -0.2, 1.6, 0.1])


def rows(data, family, targets, estimator, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.ResultWarning)
        table = js.fit(data, family, targets=targets, estimators=[estimator], **options).table
    return {
        (*row.prior.split(), row.target, row.loss or row.interval, row.measure): row.value
        for row in table.itertuples()
    }


@pytest.mark.slow
def test_a_normal_mean_has_students_t_in_any_unit():
    """Under a flat prior on `mu` and `log(sigma)`."""
    for unit in (1, 1e-6, 1e6):
        times = TIMES * unit
        exact = stats.t(len(times) - 1, times.mean(), stats.sem(times))
        prior = {"mu": [0, 1e9 * unit], "sigma": [0, 0]}
        bayes = {"method": "bayes", "prior": prior, "losses": ["se", "absolute"]}
        found = rows({"time": times}, "normal", ["mu"], bayes | {"intervals": ["credible", "hpd"]})
        deviation = stats.sem(times) * stats.t(6).expect(abs)
        assert found["mu", "se", "estimate"] == pytest.approx(exact.mean(), rel=1e-8)
        assert found["mu", "se", "risk"] == pytest.approx(exact.var(), rel=1e-7)
        assert found["mu", "absolute", "estimate"] == pytest.approx(exact.median(), rel=1e-6)
        assert found["mu", "absolute", "risk"] == pytest.approx(deviation, rel=1e-6)
        for kind in ("credible", "hpd"):
            ends = [found["mu", kind, end] for end in ("lower", "upper")]
            np.testing.assert_allclose(ends, exact.interval(0.95), rtol=1e-5)


@pytest.mark.slow
def test_a_signed_shape_with_a_unit_of_time():
    case = cases()["gompertz-real-5-proper"]
    (a, b), (mean, deviation) = case.prior["rate"], case.prior["shape"]
    for unit in (1e-8, 1e8):
        data = case.data | {"time": np.multiply(case.data["time"], unit)}
        prior = {"rate": [a, b * unit], "shape": [mean / unit, deviation / unit]}
        bayes = {"method": "bayes", "prior": prior}
        found = rows(data, "gompertz", ["shape"], bayes, bounds=case.bounds)
        exact, _ = case.targets["shape"]["mean"]
        assert found["shape", "se", "estimate"] * unit == pytest.approx(exact, rel=1e-7)


def shape_density(shape, times, a, b):
    """Of a complete Weibull sample, with Gamma(a, b) on the rate and Gamma(3, 2) on the shape."""
    log_kernel = (len(times) + 2) * np.log(shape) + shape * (np.log(times).sum() - 2)
    return np.exp(log_kernel - (len(times) + a) * np.log((times**shape).sum() + b))


def shape_quantile(probability, *arguments):
    def area(end):
        return integrate.quad(shape_density, 0, end, arguments, epsabs=0, epsrel=1e-12)[0]

    return optimize.brentq(lambda end: area(end) - probability * area(30), 0.05, 20, xtol=1e-13)


def shape_figures(*arguments):
    """The median, the mean deviation from it, and the ends of the shortest interval."""

    def imbalance(tail):
        lower, upper = (shape_quantile(p, *arguments) for p in (tail, tail + 0.95))
        return np.log(shape_density(lower, *arguments) / shape_density(upper, *arguments))

    def integral(function):
        weighted = lambda x: function(x) * shape_density(x, *arguments)  # noqa: E731
        return integrate.quad(weighted, 0, 30, points=[median], epsabs=0, epsrel=1e-12)[0]

    median = shape_quantile(0.5, *arguments)
    deviation = integral(lambda x: abs(x - median)) / integral(lambda x: 1)
    tail = optimize.brentq(imbalance, 0.005, 0.045, xtol=1e-13)
    ends = [shape_quantile(p, *arguments) for p in (tail, tail + 0.95)]
    return np.array([median, deviation, *ends])


@pytest.mark.slow
def test_the_gradients_of_a_median_its_risk_and_a_shortest_interval():
    times = np.exp(TIMES / 2)

    def figures(b):
        prior = {"rate": [2.0, b], "shape": [3.0, 2.0]}
        asked = {"targets": ["shape"], "losses": ["absolute"], "intervals": ["hpd"]}
        shape = js.bayes(js.Weibull, js.Sample.from_data(times), prior=prior, **asked).targets[
            "shape"
        ]
        loss, ends = shape.losses["absolute"], shape.intervals["hpd"]
        return jax.numpy.stack([loss.estimate, loss.risk, ends.lower, ends.upper])

    found, slopes = jax.jit(lambda b: jax.jvp(figures, (b,), (1.0,)))(1.0)
    np.testing.assert_allclose(found, shape_figures(times, 2, 1), rtol=1e-6)
    difference = shape_figures(times, 2, 1.001) - shape_figures(times, 2, 0.999)
    np.testing.assert_allclose(slopes, difference / 0.002, rtol=1e-4)


@pytest.mark.slow
def test_ebayes_averages_the_medians():
    times = np.exp(TIMES / 2)
    ebayes = {"method": "ebayes", "prior": {"shape": [3, 2]}, "upper": 2, "losses": ["absolute"]}
    found = rows({"time": times}, "weibull", ["shape"], ebayes)
    nodes, weights = special.roots_sh_legendre(5)
    medians = [[shape_quantile(0.5, times, a, 2 * b) for b in nodes] for a in nodes]
    expected = weights @ medians @ weights
    assert found["uniform", "shape", "absolute", "estimate"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_a_target_that_no_free_parameter_moves():
    """With `beta` known to be 1, the lifetime is exponential, whatever `delta` and `theta` are."""
    prior = {"delta": [2, 1], "theta": [2, 1]}
    bayes = {"method": "bayes", "prior": prior, "losses": ["absolute"], "intervals": ["hpd"]}
    found = rows({"time": np.exp(TIMES)}, "weibull_pareto", ["cv"], bayes, known={"beta": 1})
    figures = [("absolute", "estimate"), ("hpd", "lower"), ("hpd", "upper")]
    assert [found["cv", *figure] for figure in figures] == pytest.approx([1, 1, 1], rel=1e-12)


@pytest.mark.slow
def test_tied_first_failures_leave_a_three_parameter_weibull_no_posterior():
    """Their densities give `gap**(3 (shape - 1))`, which has no integral for `shape <= 2/3`."""
    prior = {"rate": [1, 100], "shape": [20, 10], "threshold": [2, 0.02]}
    keys = {"targets": ["shape"], "estimators": [{"method": "bayes", "prior": prior}]}
    for first, status in (([120, 120, 120], "improper posterior"), ([120, 125, 130], "ok")):
        table = js.fit([*first, 150, 190, 260], "weibull3", **keys).table
        assert set(table["status"]) == {status}
