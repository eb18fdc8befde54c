"""Simulation, studies and designs on the real line. A Gumbel time is the log of a Weibull one."""

import math
import random

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxsurv as js
from jaxsurv.model.plans.removals import resolve_removals
from tests.oracles import gather, life_test
from tests.real_line.reference import scipy_fit

MU, SIGMA = -1.0, 2.0
GUMBEL = {"family": "gumbel", "mu": MU, "sigma": SIGMA}
REMOVALS = [2, 0, 1, 0, 0, 3]
SCHEMES = {
    "progressive": {},
    "hybrid1": {"time_limit": -1.5},
    "hybrid2": {"time_limit": 0.0},
    "adaptive1": {"time_limit": -1.5},
    "adaptive2": {"time_limit": -4.0},
    "generalized_hybrid": {"time_limit": -3.0, "k": 3},
    "improved_adaptive2": {"time_limit": -1.0, "removals_until": -4.0},
}


def test_a_complete_normal_study_has_the_textbook_moments():
    n = 8
    spec = {
        "replications": 20_000,
        "models": [{"family": "normal", "mu": MU, "sigma": SIGMA}],
        "plans": [{"n": n, "m": n}],
        "estimators": [{"method": "mle", "intervals": ["wald"]}],
    }
    table = js.run_study(spec).table
    found, error = gather(table), gather(table, value="mcse")
    reach = stats.norm.ppf(0.975) * math.sqrt((n - 1) / n)
    expected = {
        ("mu", "mean"): MU,
        ("mu", "mse"): SIGMA**2 / n,
        ("mu", "wald", "coverage"): 1 - 2 * stats.t.sf(reach, n - 1),
        ("sigma", "mean"): SIGMA * stats.chi.mean(n - 1) / math.sqrt(n),
    }
    for key, value in expected.items():
        assert abs(found[key] - value) < 4 * error[key], key


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_plan_matches_a_test_run_unit_by_unit(scheme):
    settings = SCHEMES[scheme]
    plan = {"scheme": scheme, "removals": REMOVALS, **settings}
    model = {**GUMBEL, "known": ["sigma"]}
    spec = {"replications": 20_000, "models": [model], "plans": [plan]}
    table = js.run_study({**spec, "targets": ["mu", "duration"]}).table
    means = table.query("measure == 'mean'").set_index("target")

    as_weibull = {key: x if key == "k" else math.exp(x) for key, x in settings.items()}
    rng, rate = random.Random(0), math.exp(-MU / SIGMA)
    tests = [life_test(rng, scheme, REMOVALS, [rate], 1 / SIGMA, **as_weibull) for _ in range(5000)]
    expected = {
        "failures": [test.failures for test in tests],
        "duration": [math.log(test.duration) for test in tests],
        "mu": [SIGMA * math.log(test.exposure / test.failures) for test in tests if test.failures],
    }
    for name, values in expected.items():
        error = math.hypot(means["mcse"][name], stats.sem(values))
        assert abs(means["value"][name] - np.mean(values)) <= 4 * error + 1e-12, name


@pytest.mark.slow
def test_a_replayed_sample_has_its_negative_times():
    plan = {"scheme": "hybrid1", "n": 20, "time_limit": -0.5}
    one = js.replay({"models": [GUMBEL], "plans": [plan]}, 1, 7)
    assert one.data["time"].max() == -0.5
    units = one.data.loc[one.data.index.repeat(one.data["count"])]
    expected = scipy_fit(stats.gumbel_l, units["time"].to_numpy(), units["event"].to_numpy())
    found = one.table.query("measure == 'estimate'")["value"]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * SIGMA)


def test_a_simulated_sample_has_the_models_distribution():
    sample = js.simulate(jax.random.key(0), js.Normal(MU, SIGMA), js.Progressive([0] * 5000))
    assert stats.kstest(sample.time, stats.norm(MU, SIGMA).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_a_design_has_the_expected_duration_and_the_weibulls_information():
    n, m = 8, 3
    spec = {"n": n, "m": m, "model": {**GUMBEL, "known": ["sigma"]}}
    quickest = js.design({**spec, "criterion": "duration"}).table.iloc[0]
    assert resolve_removals(quickest["removals"]).tolist() == [0, 0, n - m]
    duration, _ = integrate.quad(
        lambda p: stats.gumbel_l.ppf(p, MU, SIGMA) * stats.beta.pdf(p, m, n - m + 1), 0, 1
    )
    assert duration < 0
    assert quickest["duration"] == pytest.approx(duration, rel=1e-6)
    # Each failure has the information `1 / sigma**2` about `mu`, whatever the removals.
    variance = js.design({**spec, "criterion": "trace"}).table["value"]
    np.testing.assert_allclose(variance, SIGMA**2 / m, rtol=1e-6)
