"""Profile limits with no failure, against SciPy's distributions and closed forms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv import Status
from jaxsurv.model.families.formula import define
from tests.oracles import gather

TIME, COUNT = np.array([800.0, 1200, 1500]), np.array([4, 6, 10])
DROP = stats.chi2.ppf(0.95, 1) / 2
slow = pytest.mark.slow


def profile(family, known, targets, time=TIME, causes=1):
    def ends(time):
        sample = js.Sample.from_data(time, 0, count=COUNT, causes=causes)
        fit = js.mle(family, sample, known=known, targets=targets, intervals=["profile"])
        return {name: fit.targets[name].intervals["profile"] for name in targets}

    return {name: tuple(map(float, interval)) for name, interval in jax.jit(ends)(time).items()}


def at_limit(law, low, high):
    """The parameter at which the deviance is `z**2`."""
    return optimize.brentq(
        lambda x: -COUNT @ law(x).logsf(TIME) - DROP, low, high, xtol=1e-300, rtol=1e-14
    )


def test_every_target_of_a_weibull_with_two_causes():
    rate = DROP / (COUNT @ TIME**2)
    law = stats.weibull_min(2, scale=rate**-0.5)
    expected = {
        "rate2": (0, rate, 0),
        "hazard(900)": (0, 1800 * rate, 0),
        "survival(900)": (law.sf(900), 1, 0),
        "scale2": (rate**-0.5, math.inf, Status.UNBOUNDED_INTERVAL),
        "mean": (law.mean(), math.inf, Status.UNBOUNDED_INTERVAL),
        "relative_risk1": (0, 1, Status.UNBOUNDED_INTERVAL),
        "cv": (math.nan, math.nan, Status.KNOWN),
        "shape": (math.nan, math.nan, Status.KNOWN),
    }
    found = profile("weibull", {"shape": 2}, list(expected), causes=2)
    np.testing.assert_allclose(
        [found[name] for name in expected], list(expected.values()), rtol=1e-12
    )


def extreme_value(t, mu, sigma):
    return jnp.exp(-mu / sigma) * jnp.expm1(t / sigma)


@pytest.mark.parametrize(
    ("family", "known", "free", "law", "bracket"),
    [
        ("loglogistic", {"shape": 3}, "scale", lambda x: stats.fisk(3, scale=x), (1e3, 1e5)),
        pytest.param(
            "lognormal",
            {"sigma": 0.5},
            "mu",
            lambda x: stats.lognorm(0.5, scale=math.exp(x)),
            (5, 12),
            marks=slow,
        ),
        pytest.param(
            "inverse_weibull",
            {"shape": 3},
            "scale",
            lambda x: stats.invweibull(3, scale=x),
            (1e3, 5e3),
            marks=slow,
        ),
        pytest.param(
            "weibull_pareto",
            {"delta": 3, "beta": 2},
            "theta",
            lambda x: stats.weibull_min(2, scale=x / 3**0.5),
            (1e3, 1e5),
            marks=slow,
        ),
        pytest.param(
            define(extreme_value, bounds={"mu": "real"}),
            {"sigma": 600},
            "mu",
            lambda x: stats.gompertz(math.exp(-x / 600), scale=600),
            (1e3, 1e4),
            marks=slow,
        ),
    ],
)
def test_a_scale_or_a_location_acts_as_the_rate(family, known, free, law, bracket):
    limit = at_limit(law, *bracket)
    worst = law(limit)
    expected = {
        free: (limit, math.inf, Status.UNBOUNDED_INTERVAL),
        "B10": (worst.ppf(0.1), math.inf, Status.UNBOUNDED_INTERVAL),
        "hazard(2000)": (0, worst.pdf(2000) / worst.sf(2000), 0),
        "survival(1000)": (worst.sf(1000), 1, 0),
    }
    found = profile(family, known, list(expected))
    np.testing.assert_allclose(
        [found[name] for name in expected], list(expected.values()), rtol=1e-9
    )


@slow
def test_a_probe_that_overflows_does_not_pass_for_an_infinite_moment():
    assert profile("lognormal", {"sigma": 1}, ["cv"])["cv"][2] == Status.KNOWN


@slow
def test_a_side_that_stops_short_of_the_range_is_not_given():
    """As `sigma` falls, B10 rises only to `exp(mu)`, and the median does not move."""

    def law(sigma):
        return stats.lognorm(sigma, scale=math.exp(8))

    sigma = at_limit(law, 0.1, 3)
    found = profile("lognormal", {"mu": 8}, ["sigma", "B10", "median"])
    np.testing.assert_allclose(found["sigma"], (0, sigma, 0), rtol=1e-9)
    np.testing.assert_allclose(
        found["B10"], (law(sigma).ppf(0.1), math.nan, Status.NO_FAILURES), rtol=1e-9
    )
    assert found["median"][2] == Status.KNOWN


@slow
def test_a_shape_that_cannot_make_failures_vanish_gives_no_number():
    found = profile("weibull", {"rate": 0.01}, ["shape", "survival(900)"])
    np.testing.assert_equal(list(found.values()), [(math.nan, math.nan, Status.NO_FAILURES)] * 2)


@slow
def test_moments_that_are_infinite_in_part_or_all_of_the_region():
    targets = ["mean", "cv"]
    assert [end[2] for end in profile("burr12", {"shape": 2}, targets).values()] == [
        Status.INFINITE_MOMENT
    ] * 2
    short = TIME / 1e4
    law = stats.burr12(2, DROP / (COUNT @ np.log1p(short**2)))
    found = profile("burr12", {"shape": 2}, targets, short)
    np.testing.assert_allclose(
        found["cv"], (law.std() / law.mean(), math.inf, Status.UNBOUNDED_INTERVAL), rtol=1e-9
    )


@slow
def test_the_limit_has_a_gradient_beside_a_sample_with_failures():
    def lower(time, event):
        sample = js.Sample.from_data(time, event, count=COUNT)
        fit = js.mle(
            "lognormal", sample, known={"sigma": 0.5}, targets=["median"], intervals=["profile"]
        )
        return fit.targets["median"].intervals["profile"].lower

    events = np.array([[0, 0, 0], [1, 0, 0]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lower), (None, 0)))(TIME, events)
    np.testing.assert_allclose(
        slopes @ TIME, values, rtol=1e-7
    )  # a limit on a time is proportional to the times


def test_a_limit_that_underflows_leaves_the_other_end_exact():
    """The rate's upper limit is about 1e-488."""
    data = pd.DataFrame({"time": TIME * 1e9, "event": 0, "count": COUNT})
    fit = js.fit(data, "weibull", known={"shape": 40}, targets=["rate"], intervals=["profile"])
    ends = fit.table[fit.table["interval"] == "profile"].set_index("measure")
    assert ends["status"].to_dict() == {"lower": "ok", "upper": "out of range"}
    assert ends.loc["lower", "value"] == 0


def test_no_exposure_sets_no_limit():
    frame = pd.DataFrame({"time": [0.0], "event": [0]})
    result = js.fit(frame, known={"shape": 2}, targets=["scale"], intervals=["profile"])
    assert set(result.table["status"]) == {"no failures"}
    assert len(result.notes) == 1


def test_a_study_counts_tests_with_no_failure_in_coverage():
    """A test has no failure with probability `exp(-2.5)`, and its limit then misses, since
    2.5 is above `DROP`.
    """
    spec = {
        "replications": 256,
        "targets": ["rate", "B10"],
        "models": [js.Exponential(0.5)],
        "plans": [{"scheme": "hybrid1", "n": 5, "time_limit": 1}],
        "estimators": [{"method": "mle", "intervals": ["profile"]}],
    }
    result = js.run_study(spec)
    used, values = gather(result.table, value="used"), gather(result.table)
    with_failures = used["rate", "mean"]
    assert (
        abs(256 - with_failures - 256 * math.exp(-2.5)) < 4 * stats.binom(256, math.exp(-2.5)).std()
    )
    assert used["rate", "profile", "coverage"] == used["B10", "profile", "coverage"] == 256
    assert (used["rate", "profile", "length"], used["B10", "profile", "length"]) == (
        256,
        with_failures,
    )
    assert values["rate", "profile", "coverage"] == pytest.approx(
        values["B10", "profile", "coverage"], rel=1e-12
    )
    assert values["rate", "profile", "coverage"] <= with_failures / 256
