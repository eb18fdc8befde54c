"""Fits, plots, tests of fit and data files on the real line."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from tests.oracles import gather
from tests.real_line.reference import (
    EVENT,
    LAWS,
    TIME,
    log_likelihood,
    scipy_covariance,
    scipy_fit,
)

TARGETS = {
    "mu": lambda law: law.args[0],
    "sigma": lambda law: law.args[1],
    "mean": lambda law: law.mean(),
    "quantile(0.1)": lambda law: law.ppf(0.1),
    "survival(-1)": lambda law: law.sf(-1),
    "hazard(0)": lambda law: law.pdf(0) / law.sf(0),
}
FAMILIES = ["normal", pytest.param("gumbel", marks=pytest.mark.slow)]


@pytest.mark.parametrize("family", FAMILIES)
def test_estimates_and_errors_match_scipy(family):
    law = LAWS[family]
    best, covariance = scipy_fit(law), scipy_covariance(law)
    found = gather(js.fit((TIME, EVENT), family, targets=list(TARGETS)).table)
    for name, target in TARGETS.items():
        slope = [(target(law(*best + h)) - target(law(*best - h))) / 2e-5 for h in 1e-5 * np.eye(2)]
        assert found[name, "estimate"] == pytest.approx(target(law(*best)), rel=1e-6)
        assert found[name, "se"] == pytest.approx(np.sqrt(slope @ covariance @ slope), rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_fit_moves_with_the_unit_and_the_origin(family):
    best = scipy_fit(LAWS[family])
    for unit, origin in [(1e-9, 0), (1e9, 0), (600, 5000), (1, -1e6)]:
        found = gather(js.fit((origin + unit * TIME, EVENT), family).table)
        mu, sigma = found["mu", "estimate"], found["sigma", "estimate"]
        np.testing.assert_allclose([(mu - origin) / unit, sigma / unit], best, rtol=1e-6)


def test_the_plots_are_on_a_linear_axis_that_holds_the_negative_times():
    survival, probability = js.fit((TIME, EVENT), "normal").plot().axes
    for axes in (survival, probability):
        assert axes.get_xscale() == "linear"
        assert axes.get_xlim()[0] < TIME[0]
    time, height = survival.lines[-1].get_data()
    np.testing.assert_allclose(height, stats.norm.sf(time, *scipy_fit(stats.norm)), atol=1e-7)


@pytest.mark.slow
def test_the_tests_of_fit_match_scipy():
    time = TIME**3
    table = js.fit(time, "normal").goodness_of_fit()
    fitted = {"loc": time.mean(), "scale": time.std()}
    resamples = np.random.default_rng(0).normal(size=(4000, len(time)))
    standard = stats.zscore(resamples, axis=1)
    distance = stats.kstest(time, stats.norm(**fitted).cdf).statistic
    p_value = (stats.kstest(standard, stats.norm.cdf, axis=1).statistic >= distance).mean()
    anderson = stats.goodness_of_fit(stats.norm, time, known_params=fitted, n_mc_samples=9)
    np.testing.assert_allclose(table["value"], [distance, anderson.statistic], rtol=1e-8)
    assert abs(table["p_value"][0] - p_value) < 4 * np.sqrt(p_value * (1 / 1999 + 1 / 4000))


@pytest.mark.slow
def test_a_comparison_leaves_out_the_families_that_cannot_give_the_data():
    with pytest.warns(js.ResultWarning, match="left out weibull: .* is negative"):
        table = js.compare((TIME, EVENT), ["weibull", "normal", "gumbel"])
    found = dict(zip(table["family"], table["log_likelihood"], strict=True))
    expected = {name: log_likelihood(law, *scipy_fit(law)) for name, law in LAWS.items()}
    assert found == pytest.approx(expected)


@pytest.mark.slow
def test_the_bootstrap_of_a_normal_mean_gives_students_interval():
    n = len(TIME)
    sample, plan = js.Sample.from_data(TIME), js.Progressive([0] * n)
    found = js.bootstrap(jax.random.key(0), "normal", sample, plan, resamples=40_000)["mu"]
    expected = {
        "boot_p": stats.norm.interval(0.95, TIME.mean(), TIME.std() / n**0.5),
        "boot_t": stats.t.interval(0.95, n - 1, TIME.mean(), stats.sem(TIME)),
    }
    for kind, ends in expected.items():  # the Monte Carlo error is under 0.01
        np.testing.assert_allclose(found.intervals[kind][:2], ends, atol=0.04)


def test_a_file_may_have_negative_times_only_for_a_family_on_the_real_line(tmp_path):
    path = tmp_path / "logs.csv"
    path.write_text("time,event\n" + "".join(f"{t},{e}\n" for t, e in np.c_[TIME, EVENT]))
    found = gather(js.fit(path, "normal").table)
    assert found["mu", "estimate"] == pytest.approx(scipy_fit(stats.norm)[0], rel=1e-6)
    with pytest.raises(js.InputError, match="row 2.* is negative.* real line"):
        js.fit(path, "weibull")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.fit([0.0, 1.0]), "no time for a failure.* real line"),
        (lambda: js.mle("weibull", js.Sample.from_data([1, -1])), "row 2 .* is negative"),
        (lambda: js.mle("weibull", js.Sample.from_data([0, 1])), "row 1 .* must be positive"),
        (lambda: js.fit([1, 2], targets=["survival(-1)"]), "t must be positive"),
        (
            lambda: js.simulate(
                jax.random.key(0), js.Weibull(1, 1), js.Hybrid1([0, 0], time_limit=-1)
            ),
            "time_limit must be positive",
        ),
    ],
)
def test_other_families_refuse_times_that_are_not_positive(call, message):
    with pytest.raises(js.InputError, match=message):
        call()


def test_a_traced_negative_time_has_a_status():
    status = jax.jit(lambda time: js.mle("weibull", js.Sample.from_data(time)).status)
    assert status(TIME) == js.Status.INVALID_INPUT
