"""Families typed with no hints, on made-up data that a plain local search gets wrong.

The expected values are SciPy's, or closed forms.
"""

import functools
import math
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import gammaincc
from scipy import optimize, stats

import jaxsurv as js
from tests.oracles import gather

CASES = Path(__file__).parent / "cases"
slow = pytest.mark.slow


def piecewise(t, early, late):
    return early * jnp.minimum(t, 100.0) + late * jnp.maximum(t - 100.0, 0.0)


def shifted_weibull(t, shape, scale, threshold):
    return (jnp.maximum(t - threshold, 0.0) / scale) ** shape


def pareto1(t, alpha, k):
    return alpha * jnp.log(jnp.maximum(t, k) / k)


def generalized_pareto(t, xi, scale):
    return jnp.log1p(xi * t / scale) / xi


def signed_gompertz(t, rate, slope):
    return rate * jnp.expm1(slope * t) / slope


def extreme_value(t, mu, sigma):
    return jnp.exp(-mu / sigma) * jnp.expm1(t / sigma)


def own_gamma(t, shape, scale):
    return -jnp.log(gammaincc(shape, t / scale))


def own_kumaraswamy(t, a, b):
    return -b * jnp.log1p(-(t**a))


def makeham(t, alpha, beta, lam):
    return lam * t + alpha / beta * (jnp.exp(beta * t) - 1)


DECLARED = {
    pareto1: {"rate": "alpha"},
    generalized_pareto: {"bounds": {"xi": "real"}},
    signed_gompertz: {"rate": "rate", "bounds": {"slope": "real"}},
    extreme_value: {"bounds": {"mu": "real"}},
    own_kumaraswamy: {"rate": "b"},
}


@functools.cache
def family(formula):
    return formula if isinstance(formula, str) else js.family(formula, **DECLARED.get(formula, {}))


def read(case):
    return pd.read_csv(CASES / f"{case}.csv")


def estimates(result, column="value"):
    rows = result.table.query("measure == 'estimate'")
    return dict(zip(rows["target"], rows[column], strict=True))


@pytest.mark.parametrize(
    ("case", "formula", "expected"),
    [
        ("generalized-pareto", generalized_pareto, {"xi": -0.20515956, "scale": 94.617814}),
        ("location-in-thousands", extreme_value, {"mu": 5564.9843, "sigma": 590.76231}),
        ("lomax-maximum", "lomax", {"rate": 0.13216662, "scale": 0.22641713}),
        ("lomax-two-peaks", "lomax", {"rate": 0.1947075, "scale": 2.1815767}),
        ("inverse-weibull-heavy", "inverse_weibull", {"shape": 0.10537939, "scale": 2.8119709e12}),
        ("unit-interval", own_kumaraswamy, {"a": 1.9515095, "b": 4.3486762}),
        ("gompertz-negative", signed_gompertz, {"rate": 0.07358079, "slope": -0.060724461}),
        pytest.param(
            "gamma-family", own_gamma, {"shape": 3.0624162, "scale": 34.140836}, marks=slow
        ),
    ],
)
def test_the_highest_peak_is_found(case, formula, expected):
    assert estimates(js.fit(read(case), family(formula))) == pytest.approx(expected, rel=2e-7)


@slow
def test_a_peak_far_from_the_usual_values_beats_a_limit():
    """The likelihood also rises, to a lower limit, as `lam` goes to 0."""
    result = js.fit(read("makeham-late-rise"), family(makeham))
    expected = {"alpha": 2.241792e-09, "beta": 0.005927826, "lam": 0.0004371917}
    assert estimates(result) == pytest.approx(expected, rel=1e-5)


def test_a_falling_hazard_gets_the_advice_to_widen_the_gompertz():
    data = read("gompertz-negative")
    positive = js.fit(data, "gompertz")
    assert set(positive.table["status"]) == {"no finite maximum"}
    assert "--bounds shape=real" in positive.notes[0]
    assert 'bounds = { shape = "real" }' in positive.notes[0]
    signed = js.fit(data, "gompertz", bounds={"shape": "real"})
    assert estimates(signed) == pytest.approx({"rate": 0.07358079, "shape": -0.060724461}, rel=2e-7)


def test_a_piece_is_identifiable_just_where_the_data_reach_it():
    data = read("piecewise-exponential")
    targets = ["early", "late", "survival(50)", "survival(300)"]
    whole = estimates(js.fit(data, family(piecewise), targets=targets))
    expected = [0.0054337982, 0.00386349, math.exp(-50 * 0.0054337982), 0.26818511]
    assert list(whole.values()) == pytest.approx(expected, rel=2e-7)

    early = data.assign(time=data["time"] / 10)
    result = js.fit(early, family(piecewise), targets=targets)
    assert list(estimates(result, "status").values()) == ["ok", "not identifiable"] * 2
    rate = early["event"].sum() / early["time"].sum()
    values = gather(result.table.query("interval == ''"))
    assert values["early", "estimate"] == pytest.approx(rate, rel=1e-7)
    assert values["early", "se"] == pytest.approx(rate / math.sqrt(early["event"].sum()), rel=1e-6)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_a_threshold_gets_the_interior_maximum_and_a_note_in_any_unit(unit):
    data = read("weibull-threshold")
    result = js.fit(data.assign(time=unit * data["time"]), family(shifted_weibull))
    expected = {"shape": 2.2031163, "scale": 121.37812 * unit, "threshold": 200.96649 * unit}
    assert estimates(result) == pytest.approx(expected, rel=2e-7)
    (note,) = result.notes
    assert "unbounded as threshold nears the first failure" in note


def test_a_spike_with_no_peak_beside_it_is_no_estimate():
    """The shape is far below 1, so the likelihood rises all the way to the first failure."""
    data = read("weibull-threshold")
    time = 100 + stats.weibull_min(0.5).ppf((np.arange(len(data)) + 0.5) / len(data))
    result = js.fit(data.assign(time=time, event=1), family(shifted_weibull))
    assert set(result.table["status"]) == {"unbounded likelihood"}


def test_a_threshold_at_the_first_failure_stands_without_an_interval():
    time = 3 * np.exp(np.arange(1, 21) / 25)
    result = js.fit(time, family(pareto1))
    alpha = len(time) / np.log(time / time[0]).sum()
    assert estimates(result) == pytest.approx({"alpha": alpha, "k": time[0]}, rel=1e-9)
    errors = result.table.query("measure == 'se'")
    assert errors["status"].tolist() == ["ok", "on boundary"]
    assert errors["value"].iloc[0] == pytest.approx(alpha / math.sqrt(len(time)))
    assert not any("unbounded" in note for note in result.notes)


def study(model, n, replications):
    spec = {"replications": replications, "seed": 1, "models": [model], "plans": [{"n": n}]}
    return js.run_study({**spec, "estimators": [{"method": "mle"}]})


def test_a_pareto_study_has_the_exact_means():
    n, alpha, k = 20, 2.0, 3.0
    result = study({"family": family(pareto1).name, "alpha": alpha, "k": k}, n, 20_000)
    means = result.table.query("measure == 'mean'").set_index("target")
    exact = {"alpha": n * alpha / (n - 2), "k": k * n * alpha / (n * alpha - 1)}
    for target, mean in exact.items():
        assert means.loc[target, "used"] == 20_000
        assert abs(means.loc[target, "value"] - mean) < 4 * means.loc[target, "mcse"]


@slow
def test_a_study_says_that_its_likelihood_is_unbounded():
    model = {"family": "weibull3", "rate": 1.0, "shape": 1.5, "threshold": 5.0}
    with pytest.warns(js.ResultWarning, match="unbounded as threshold nears the first failure"):
        result = study(model, 15, 200)
    assert "unbounded likelihood" in set(result.left_out["reason"])


def lomax_profile(log_scale, time):
    total = np.log1p(time / np.exp(log_scale)).sum()
    return len(time) * (np.log(len(time) / total) - log_scale - 1) - total


@slow
def test_each_sample_of_a_batch_gets_its_own_highest_peak():
    """Small Lomax samples often have two peaks, or a peak below the exponential limit."""
    times = stats.lomax(0.7).rvs((400, 5), random_state=np.random.default_rng(0))
    found = jax.jit(jax.vmap(lambda time: js.mle("lomax", js.Sample.from_data(time))))(times)
    grid = np.linspace(-20, 14, 341)
    for time, status, reached in zip(times, found.status, found.log_likelihood, strict=True):
        start = max(grid, key=lambda x: lomax_profile(x, time))
        limit = -len(time) * (1 + np.log(time.mean()))
        if lomax_profile(start, time) <= limit:
            assert status == js.Status.NO_FINITE_MAXIMUM
            continue
        best = optimize.minimize_scalar(
            lambda x, time=time: -lomax_profile(x, time), bounds=(start - 0.1, start + 0.1)
        )
        assert reached == pytest.approx(-best.fun, abs=1e-7)


@slow
def test_an_estimate_at_the_boundary_has_the_gradient_of_its_closed_form():
    def fitted(time):
        model = js.mle(family(pareto1), js.Sample.from_data(time)).model
        return jnp.stack([model.alpha, model.k])

    def closed(time):
        return jnp.stack([len(time) / jnp.log(time / time[0]).sum(), time[0]])

    time = jnp.array([3.1, 3.5, 4.0, 5.5, 9.0])
    expected = jax.jacrev(closed)(time)
    np.testing.assert_allclose(jax.jit(jax.jacrev(fitted))(time), expected, rtol=1e-6, atol=1e-9)


@slow
@pytest.mark.parametrize(
    ("case", "formula", "expected"),
    [
        ("weibull-threshold", shifted_weibull, [2.2031163, 121.37812, 200.96649]),
        ("generalized-pareto", generalized_pareto, [-0.20515956, 94.617814]),
        ("location-in-thousands", extreme_value, [5564.9843, 590.76231]),
    ],
)
def test_float32_finds_the_same_peak(case, formula, expected):
    data = read(case)
    sample = js.Sample.from_data(
        data["time"].to_numpy(np.float32), np.asarray(data.get("event", 1))
    )
    model = jax.jit(lambda sample: js.mle(family(formula), sample).model)(sample)
    values = np.array(list(model.values.values()))
    assert values.dtype == np.float32
    np.testing.assert_allclose(values, expected, rtol=1e-3)
