"""Nearly degenerate samples give the true MLE, or say that there is none."""

import math

import jax
import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize

import jaxsurv as js
from jaxsurv import Status
from tests.oracles import gather, weibull_fit

TARGETS = {
    "weibull": ["scale", "shape"],
    "burr12": ["rate", "shape"],
}  # as in test_fit.py, to share its programs


def fit(family, time, event=1, count=1, targets=None):
    frame = pd.DataFrame({"time": time, "event": event, "count": count})
    result = js.fit(frame, family, targets=targets or TARGETS[family])
    return gather(result.table), gather(result.table, value="status"), result.notes


def check_weibull(time, event, count):
    values, status, _ = fit("weibull", time, event, count)
    expected = weibull_fit(time, np.multiply(event, count), count)
    if expected is None:
        assert set(status.values()) == {"no finite maximum" if any(event) else "no failures"}
        assert np.isnan(list(values.values())).all()
        return
    # A log time is rounded, which in a tight cluster is a visible part of the spread.
    rounding = 1e-9 + 4e-15 * expected[0] * (1 + abs(math.log(max(time))))
    assert values["shape", "estimate"] == pytest.approx(expected[0], rel=rounding)
    if abs(expected[1]) < 690:
        assert math.log(values["scale", "estimate"]) == pytest.approx(
            expected[1], rel=1e-9, abs=1e-9
        )
    elif abs(expected[1]) > 745:
        assert status["scale", "estimate"] == "out of range"


HARD = {
    "no failures": ([1, 2], [0, 0], [1, 5]),
    "censored at 0 alone": ([0], [0], [3]),
    "one unit": ([3], [1], [1]),
    "one failure": ([1, 2, 3], [0, 1, 0], [1, 1, 1]),
    "the only failure is last": ([1, 2, 3], [0, 0, 1], [1, 1, 1]),
    "the only failure ties with the last": ([1, 3, 3], [0, 1, 0], [1, 1, 9]),
    "all failures tied": ([5], [1], [20]),
    "all failures tied, and a survivor": ([5, 5.001], [1, 0], [20, 1]),
    "99.9999% censored": ([0.3, 2, 11, 1000], [1, 1, 1, 0], [1, 1, 1, 3_000_000]),
    "heavy ties": ([1, 2, 3], [1, 1, 1], [1, 10**9, 2]),
    "one early straggler": ([1e-9, 100, 100.001], [1, 1, 1], [1, 10**6, 10**6]),
    "tiny times": ([1e-9, 2e-9, 7e-9], [1, 1, 0], [1, 1, 1]),
    "huge times": ([1e12, 2e12, 7e12], [1, 1, 0], [1, 1, 1]),
    "the whole range": ([1e-150, 1, 1e150], [1, 1, 1], [1, 1, 1]),
    "tight cluster": ([1000.001, 1000.002, 1000.004], [1, 1, 1], [1, 2, 1]),
    "censoring at 0": ([0, 1, 2, 4], [0, 1, 1, 0], [7, 1, 1, 1]),
}


@pytest.mark.parametrize("case", HARD)
def test_weibull(case):
    check_weibull(*HARD[case])


@st.composite
def hard_samples(draw, centres, widths):
    rows = draw(st.integers(1, 8))

    def column(values):
        return np.array(draw(st.lists(values, min_size=rows, max_size=rows)))

    time = draw(st.sampled_from(centres)) * np.exp(
        draw(st.sampled_from(widths)) * column(st.integers(-20, 20)) / 20
    )
    return (
        time,
        column(st.sampled_from([1, 1, 0])),
        column(st.sampled_from([1, 1, 1, 3, 100, 10**6])),
    )


@given(hard_samples([1, 1e-9, 700, 1e12], [1, 1e-6, 1e-2, 20]))
def test_weibull_on_random_hard_samples(columns):
    check_weibull(*columns)


def burr_profile(log_shape, time, failures, count):
    """Per failure, up to a constant."""
    z = math.exp(log_shape) * np.log(time)
    log_baseline = np.where(z < -40, z, np.log(np.logaddexp(0, np.maximum(z, -40))))
    log_exposure = np.logaddexp.reduce(log_baseline + np.log(count))
    return log_shape - log_exposure - failures @ np.logaddexp(0, -z) / failures.sum()


@given(hard_samples([1, 0.9, 1e-9, 3, 1e12], [1, 1e-3, 0.1, 30]))
@example((np.array([3, 3.00015]), np.ones(2, int), np.ones(2, int)))
@example((np.array([0.95]), np.ones(1, int), np.ones(1, int)))
def test_burr_on_random_hard_samples(columns):
    time, event, count = columns
    values, status, _ = fit("burr12", *columns)
    first = time[event == 1].min(initial=math.inf)
    if first >= 1 or first == time.max():
        assert set(status.values()) == {"no finite maximum" if event.any() else "no failures"}
        return

    def cost(log_shape):
        return -burr_profile(log_shape, time, event * count, count)

    start = min(np.arange(-8, 28.0), key=cost)
    best = optimize.minimize_scalar(cost, bounds=(start - 1, start + 1), options={"xatol": 1e-9})
    assert status["shape", "estimate"] == "ok"
    rounding = 1e-12 + 1e-14 * math.exp(best.x) * np.abs(np.log(time)).max()
    assert cost(math.log(values["shape", "estimate"])) <= best.fun + rounding


@pytest.mark.parametrize(
    "time", [[699.4, 699.6, 700.7], [1e12, 1e12 + 1e5, 1e12 + 3e5], [1e-9, 1.001e-9, 1.003e-9]]
)
def test_a_known_rate_far_from_a_tight_cluster(time):
    y = np.log(time)
    shape = optimize.brentq(
        lambda shape: 3 / shape + y.sum() - 0.5 * np.exp(shape * y) @ y, 1e-3, 5, xtol=1e-15
    )
    assert gather(js.fit(time, known={"rate": 0.5}).table)["shape", "estimate"] == pytest.approx(
        shape, rel=1e-9
    )


def test_a_likelihood_that_rises_for_ever_says_why_and_what_to_try():
    _, status, (note,) = fit("burr12", [1.2, 3, 40, 500])
    assert set(status.values()) == {"no finite maximum"}
    assert "no failure before time 1" in note
    assert "another family" in note


def test_the_fit_does_not_depend_on_the_unit_of_time():
    time, event = np.array([0.3, 0.7, 1.1, 1.2, 2.9]), [1, 1, 0, 1, 1]
    plain, *_ = fit("weibull", time, event)
    for unit in (1e-200, 1e-9, 1e12, 1e200):
        scaled = {key: value * (unit if key[0] == "scale" else 1) for key, value in plain.items()}
        assert fit("weibull", unit * time, event)[0] == pytest.approx(scaled, rel=1e-11, abs=0)


@jax.jit
def kernel(time):
    return js.mle(js.Weibull, js.Sample.from_data(time), targets=["scale", "survival(1000.002)"])


def test_a_rate_that_underflows_spoils_nothing_else():
    time = np.array([1000.001, 1000.002, 1000.004])
    result = jax.tree.map(np.asarray, kernel(time))
    shape, log_scale = weibull_fit(time, np.ones(3), np.ones(3))
    assert result.status == Status.OUT_OF_RANGE
    assert np.isnan(result.model.rate)
    assert result.model.shape == pytest.approx(shape, rel=1e-8)
    survival = mpmath.exp(-((1000.002 / mpmath.exp(log_scale)) ** shape))
    assert result.targets["survival(1000.002)"].estimate == pytest.approx(float(survival), rel=1e-7)
    assert [target.status for target in result.targets.values()] == [0, 0]


@pytest.mark.parametrize("bad", [-1, 0, np.nan, np.inf])
def test_a_traced_bad_time_is_a_status(bad):
    result = kernel(np.array([1.0, bad, 2]))
    assert int(result.status) == Status.INVALID_INPUT
    assert np.isnan(result.model.shape)
