"""A cause's scale under each estimator, against closed forms, SciPy's quadrature and its
optimiser.
"""

import math

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import jaxsurv as js
from jaxsurv import Status
from tests.oracles import gather

TIME = np.array([0.2, 0.35, 0.5, 0.6, 0.8, 0.9, 1.1, 1.3, 1.4, 1.7])
CAUSE = np.array([0, 0, 1, 0, 0, 1, 0, 0, 0, 0])  # the second has 2 failures
MASKED = np.array([0, -1, 1, 0, -1, 1, 0, 0, -1, 0])
DROP = stats.chi2.ppf(0.95, 1) / 2
slow = pytest.mark.slow


def run(kernel, family, cause, *before, **keys):
    def result(time):
        return kernel(*before, family, js.Sample.from_data(time, cause=cause, causes=2), **keys)

    return jax.jit(result)(TIME).targets


def profile_of_scale2(cause):
    """The log-likelihood, maximised over the shape and the first rate, as a function of the
    log of `scale2`.
    """

    def log_likelihood(x, log_scale):
        shape = math.exp(x[1])
        rates = np.exp([x[0], -shape * log_scale])
        hazard = np.append(rates, rates.sum())[cause] * shape * TIME ** (shape - 1)
        return np.log(hazard).sum() - rates.sum() * (TIME**shape).sum()

    def profile(log_scale):
        options = {"xatol": 1e-9, "fatol": 1e-13}
        return -optimize.minimize(
            lambda x: -log_likelihood(x, log_scale), [0, 0], (), "Nelder-Mead", options=options
        ).fun

    return profile


def test_profile_limits_with_masking_and_for_a_cause_with_no_failure():
    def scale2(cause):
        sample = js.Sample.from_data(TIME, cause=cause, causes=2)
        return js.mle("weibull", sample, targets=["scale2"], intervals=["profile"]).targets[
            "scale2"
        ]

    found = jax.jit(jax.vmap(scale2))(np.stack([MASKED, 0 * CAUSE]))
    lower, upper, status = found.intervals["profile"]
    profile = profile_of_scale2(MASKED)
    peak = -optimize.minimize_scalar(lambda x: -profile(x), (0, 1)).fun
    assert lower[0] < found.estimate[0] < upper[0]
    assert [peak - profile(math.log(end[0])) for end in (lower, upper)] == pytest.approx(
        [DROP] * 2, rel=1e-7
    )

    profile = profile_of_scale2(0 * CAUSE)
    assert profile(100) - profile(math.log(lower[1])) == pytest.approx(DROP, rel=1e-7)
    assert (upper[1], status[1]) == (math.inf, Status.UNBOUNDED_INTERVAL)
    assert found.status[1] == Status.CAUSE_WITHOUT_FAILURES
    assert np.isnan(found.estimate[1])


def test_bayes_with_a_known_shape_uses_the_cause_s_own_posterior():
    """With equal `b`, the total is a gamma and the share an independent beta, even with
    masked failures.
    """
    keys = {"known": {"shape": 2}, "prior": {"rate": [1, 0.5]}, "targets": ["scale2"]}
    found = run(js.bayes, "weibull", MASKED, **keys)["scale2"].losses["se"].estimate
    total, share = stats.gamma(12, scale=1 / (0.5 + (TIME**2).sum())), stats.beta(3, 6)
    assert found == pytest.approx(
        total.expect(lambda x: x**-0.5) * share.expect(lambda x: x**-0.5), rel=1e-7
    )


@pytest.mark.parametrize(
    "method", ["bayes", pytest.param("lindley", marks=slow), pytest.param("mcmc", marks=slow)]
)
def test_a_mean_needs_enough_failures_of_that_cause(method):
    """`E[rate**(-1/0.3)]` needs `D + a` above 3.33: the first cause has 9, and the second 3."""
    before, size = ((jax.random.key(0),), {"draws": 2000}) if method == "mcmc" else ((), {})
    keys = {"known": {"shape": 0.3}, "prior": {"rate": [1, 1]}, "targets": ["scale1", "scale2"]}
    found = run(getattr(js, method), "weibull", CAUSE, *before, **keys, **size)
    assert np.isfinite(found["scale1"].losses["se"].estimate)
    assert found["scale2"].losses["se"].status == Status.DIVERGENT_EXPECTATION
    assert np.isnan(found["scale2"].losses["se"].estimate)


@slow
def test_ebayes_and_lindley_with_a_known_shape():
    exposure, keys = (TIME**2).sum(), {"known": {"shape": 2}, "targets": ["scale2"]}
    sample = js.Sample.from_data(TIME, cause=CAUSE)
    found = js.ebayes("weibull", sample, upper=3, hyperpriors=["uniform"], **keys)[
        "uniform"
    ].targets["scale2"]
    average = integrate.dblquad(
        lambda a, b: special.poch(2 + a, -0.5) * (exposure + b) ** 0.5 / 3, 0, 3, 0, 1
    )[0]
    assert found.losses["se"].estimate == pytest.approx(average, rel=1e-8)

    # For u = rate**p the expansion is u (1 + (p (p - 1) / 2 + p (a - b rate)) / D).
    rate = 2 / exposure
    found = run(js.lindley, "weibull", CAUSE, prior={"rate": [1, 0.5]}, **keys)["scale2"]
    assert found.losses["se"].estimate == pytest.approx(
        rate**-0.5 * (1 + (0.375 - 0.5 * (1 - 0.5 * rate)) / 2)
    )


@slow
@pytest.mark.parametrize("method", ["bayes", "mcmc"])
def test_a_free_shape_leaves_an_interval_but_no_mean(method):
    def density(shape):
        likelihood = shape**10 * np.prod(TIME ** (shape - 1)) * (1 + (TIME**shape).sum()) ** -12
        return stats.gamma(2).pdf(shape) * likelihood

    def below(scale):
        def given(shape):
            return density(shape) * stats.gamma(3).sf(scale**-shape * (1 + (TIME**shape).sum()))

        return (
            integrate.quad(given, 0, 15, epsabs=0)[0] / integrate.quad(density, 0, 15, epsabs=0)[0]
        )

    keys = {
        "prior": {"rate": [1, 1], "shape": [2, 1]},
        "targets": ["scale2"],
        "intervals": ["credible"],
    }
    before = (jax.random.key(0),) if method == "mcmc" else ()
    found = run(getattr(js, method), "weibull", CAUSE, *before, **keys)["scale2"]
    assert found.losses["se"].status == Status.DIVERGENT_EXPECTATION
    # A quarter of the draws count.
    tolerance = 4 * math.sqrt(0.025 * 0.975 / 5000) if method == "mcmc" else 1e-5
    assert [below(float(end)) for end in found.intervals["credible"][:2]] == pytest.approx(
        [0.025, 0.975], abs=tolerance
    )


@slow
def test_a_cause_s_own_shape_makes_every_power_diverge():
    """At the peak `rate1` is below 1, so only away from it does `1 / scale1` explode as
    `shape1` goes to 0.
    """
    prior = {"rate1": [1, 1], "shape1": [2, 1]}
    keys = {"known": {"rate2": 0.25, "shape2": 2}, "prior": prior, "targets": ["scale1", "scale2"]}
    sample = js.Sample.from_data(TIME, cause=CAUSE)
    result = js.lindley("competing_weibull", sample, losses=["se", "ge(1)", "linex(1)"], **keys)
    found, remote = result.targets, result.remote["scale1"]
    estimates = {loss: float(each.estimate) for loss, each in found["scale1"].losses.items()}
    finite = [
        loss for loss, value in estimates.items() if math.isfinite(value) and not remote[loss]
    ]
    assert finite == ["linex(1)"]
    assert found["scale2"].losses["se"].estimate == pytest.approx(2)


@slow
def test_bayes_with_each_cause_s_own_known_shape():
    keys = {
        "known": {"shape": [2, 0.3]},
        "prior": {"rate1": [1, 1], "rate2": [1, 1]},
        "targets": ["scale1", "scale2"],
    }
    found = run(js.bayes, "competing_weibull", CAUSE, **keys)
    expected = special.poch(9, -0.5) * (1 + (TIME**2).sum()) ** 0.5
    assert found["scale1"].losses["se"].estimate == pytest.approx(expected, rel=1e-7)
    assert found["scale2"].losses["se"].status == Status.DIVERGENT_EXPECTATION


@slow
def test_the_percentile_bootstrap_ranks_infinite_scales():
    """`0.8**10` of the resamples, more than a tail, have no failure of the second cause."""
    frame = pd.DataFrame({"time": TIME, "event": 1, "cause": CAUSE + 1})
    estimators = [
        {"method": "mle", "intervals": ["boot_p"], "bootstrap": 401}
    ]  # its quantiles fall on replicates
    table = js.fit(
        frame, "exponential", targets=["rate2", "scale2"], plan={"n": 10}, estimators=estimators
    ).table
    values, statuses = gather(table), gather(table, value="status")
    assert values["scale2", "boot_p", "lower"] == pytest.approx(
        1 / values["rate2", "boot_p", "upper"], rel=1e-9
    )
    assert statuses["scale2", "boot_p", "upper"] == "unbounded interval"
    assert values["scale2", "boot_p", "resamples"] == 401


@slow
def test_studies_and_designs():
    model = {"family": "exponential", "rate": [0.25, 0.75]}
    spec = {
        "replications": 64,
        "targets": ["scale1", "B0.1"],
        "models": [model],
        "plans": [{"n": 6}],
    }
    result = js.run_study(spec)
    truths = gather(result.table, value="truth")
    assert (truths["scale1", "mean"], truths["B0.1", "mean"]) == pytest.approx(
        (4, -math.log(0.999))
    )
    assert set(result.left_out["reason"]) == {"cause without failures"}
    assert "B0.1" in result.render("latex")

    exact = js.run_study(
        {"exact": True, "targets": ["median"], "models": [js.Exponential(2)], "plans": [{"n": 6}]}
    )
    assert gather(exact.table)["median", "mse"] == pytest.approx(
        (math.log(2) / 2) ** 2 / 6, rel=1e-8
    )

    # The variance of `1 / rate1` is its square over that cause's expected failures.
    best = js.design({"n": 6, "m": 4, "criterion": "variance(scale1)", "model": model})
    assert best.table["value"].iloc[0] == pytest.approx(4**2 / (4 * 0.25), rel=1e-7)
