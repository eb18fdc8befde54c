"""Likelihood-ratio intervals against SciPy's constrained optimiser, on likelihoods written
out in NumPy.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxsurv as js


def log_likelihood(family, rates, shape, time, event, cause, leaving):
    power, slope = time**shape, shape * time ** (shape - 1)
    if family == "burr12":
        power, slope = np.log1p(power), slope / (1 + power)
    hazard = np.append(rates, np.sum(rates))[cause] * slope  # cause -1 is masked
    return np.sum(event * np.log(hazard) - leaving * np.sum(rates) * power)


def brute_force(log_density, target, start, level):
    """The least and greatest `target(x)` where the deviance is below the chi-square
    quantile, from several starts.
    """
    best = optimize.minimize(lambda x: -log_density(x), start, method="Nelder-Mead", tol=1e-12)
    room = {
        "type": "ineq",
        "fun": lambda x: stats.chi2.ppf(level, 1) + 2 * (log_density(x) + best.fun),
    }
    found = []
    with np.errstate(all="ignore"):
        for sign in (1, -1):
            for shift in (-0.7, 0, 0.7):
                fit = optimize.minimize(
                    lambda x, sign=sign: sign * target(x),
                    best.x + shift * np.eye(len(start))[-1],
                    method="SLSQP",
                    jac="3-point",
                    constraints=room,
                    bounds=[(x - 30, x + 30) for x in best.x],
                    options={"ftol": 1e-12, "maxiter": 60},
                )
                if room["fun"](fit.x) > -1e-9:
                    found.append(target(fit.x))
    return min(found), max(found)


def profiled(family, targets, level, causes=1, **options):
    """One compilation for a stack of samples: (targets, [lower, upper, status], samples)."""

    def one(time, event, cause, leaving):
        sample = js.Sample.from_data(time, event, cause=cause, removed=leaving - 1, causes=causes)
        fit = js.mle(family, sample, targets=targets, intervals=["profile"], level=level, **options)
        return jnp.array([fit.targets[name].intervals["profile"] for name in targets])

    return lambda samples: np.asarray(jax.jit(jax.vmap(one, out_axes=-1))(*np.stack(samples, 1)))


def rows(time, event=1, cause=0, leaving=1):
    return np.array(np.broadcast_arrays(time, event, cause, leaving), float)


def density(family, sample, split):
    time, event, cause, leaving = sample
    return lambda x: log_likelihood(
        family, *split(np.exp(x)), time, event, cause.astype(int), leaving
    )


def test_weibull_with_two_or_three_failures_at_a_high_level():
    samples = [
        rows([0.3, 0.9, 1.4]),
        rows([0.4, 1.1, 1.1], [1, 1, 0], 0, [1, 1, 8]),
        rows([0.1, 0.5, 2], 1, 0, [9, 1, 3]),
    ]
    links = {
        "shape": lambda x: x[1],
        "survival(0.6)": lambda x: x[0] + np.exp(x[1]) * np.log(0.6),
        "hazard(0.6)": lambda x: x[0] + x[1] + np.expm1(x[1]) * np.log(0.6),
    }
    no_maximum, no_failures = rows([1, 1, 1]), rows([1, 2, 3], 0)
    ends = profiled("weibull", list(links), 0.999)([*samples, no_maximum, no_failures])
    assert (ends[:, 2] == [0, 0, 0, js.Status.NO_FINITE_MAXIMUM, js.Status.NO_FAILURES]).all()
    assert np.isnan(ends[:, :2, 3:]).all()
    for place, sample in enumerate(samples):
        for (name, link), found in zip(links.items(), ends[:, :2, place], strict=True):
            expected = np.exp(
                brute_force(
                    density("weibull", sample, lambda p: (p[:1], p[1])), link, [0, 0], 0.999
                )
            )
            np.testing.assert_allclose(
                found, np.exp(-expected[::-1]) if "survival" in name else expected, rtol=2e-8
            )


@pytest.mark.slow
def test_a_burr_mean_has_no_upper_limit_where_the_region_reaches_a_heavy_tail():
    light, heavy = rows([0.2, 0.3, 0.35, 0.5, 0.6, 0.8]), rows([0.2, 0.5, 0.9, 1.5, 2.5, 4])
    ((lower, upper, status),) = profiled("burr12", ["mean"], 0.95)([light, heavy])

    def log_mean(x):
        rate, shape = np.exp(x)
        return x[0] + special.betaln(max(rate - 1 / shape, 1e-9), 1 + 1 / shape)

    densities = [density("burr12", sample, lambda p: (p[:1], p[1])) for sample in (light, heavy)]
    expected = np.exp([brute_force(each, log_mean, [0, 0], 0.95) for each in densities])
    assert (
        brute_force(densities[1], sum, [0, 0], 0.95)[0] < 0
    )  # rate * shape < 1 somewhere in the region
    np.testing.assert_allclose(lower, expected[:, 0], rtol=1e-8)
    np.testing.assert_allclose(upper, [expected[0, 1], np.inf], rtol=1e-8)
    assert status.tolist() == [0, js.Status.UNBOUNDED_INTERVAL]


@pytest.mark.slow
def test_competing_and_masked_causes():
    time, leaving = [0.2, 0.35, 0.5, 0.8, 1.1, 1.6], [2, 1, 1, 1, 1, 3]
    masked, lopsided = rows(time, 1, [0, 1, -1, 2, 0, -1], leaving), rows(time, 1, 0, leaving)
    links = {
        "rate1": lambda x: x[0],
        "rate2": lambda x: x[1],
        "relative_risk1": lambda x: x[0] - special.logsumexp(x[:3]),
    }
    ends = profiled("weibull", list(links), 0.95, causes=3)(
        [masked, lopsided, rows(time, 1, -1, leaving)]
    )
    assert (ends[:, 2] == [0, 0, js.Status.NOT_IDENTIFIABLE]).all()
    for link, found in zip(links.values(), ends[:, :2, 0], strict=True):
        expected = brute_force(
            density("weibull", masked, lambda p: (p[:3], p[3])), link, np.zeros(4), 0.95
        )
        np.testing.assert_allclose(found, np.exp(expected), rtol=1e-8)

    # With every failure of cause 1, the others' rates are best at 0.
    alone, drop = density("weibull", lopsided, lambda p: (p[:1], p[1])), stats.chi2.ppf(0.95, 1) / 2
    np.testing.assert_allclose(
        ends[0, :2, 1], np.exp(brute_force(alone, links["rate1"], [0, 0], 0.95)), rtol=1e-8
    )
    assert ends[1, 0, 1] == 0
    found = density("weibull", lopsided, lambda p: ([p[0], ends[1, 1, 1]], p[1]))
    peaks = [
        optimize.minimize(lambda x, f=f: -f(x), [0, 0], method="Nelder-Mead", tol=1e-12).fun
        for f in (found, alone)
    ]
    assert peaks[0] - peaks[1] == pytest.approx(drop, abs=1e-8)
    np.testing.assert_allclose(ends[2, :2, 1], [np.exp(-drop / 6), 1], rtol=1e-8)


def test_weibull_pareto_has_the_weibulls_intervals_for_what_is_identifiable():
    sample = rows([0.2, 0.35, 0.5, 0.8, 1.1], 1, 0, [2, 1, 1, 1, 3])
    table = js.fit(
        {"time": sample[0], "removed": sample[3] - 1},
        "weibull_pareto",
        targets=["theta", "beta"],
        intervals=["profile"],
    ).table.query("interval == 'profile'")
    assert table["status"].tolist() == ["not identifiable"] * 2 + ["ok"] * 2
    expected = brute_force(
        density("weibull", sample, lambda p: (p[:1], p[1])), lambda x: x[1], [0, 0], 0.95
    )
    np.testing.assert_allclose(table["value"][2:], np.exp(expected), rtol=1e-8)


@pytest.mark.slow
def test_with_a_known_rate_an_extreme_may_lie_inside_the_region():
    sample = rows([0.3, 0.6, 0.9, 1.1, 1.5])
    ends = profiled("weibull", ["mean"], 0.95, known={"rate": 1.0})([sample])[..., 0]
    region = brute_force(
        density("weibull", sample, lambda p: ([1.0], p[0])), lambda x: x[0], [0], 0.95
    )
    least = optimize.minimize_scalar(special.gamma, (1, 2), tol=1e-12).fun
    np.testing.assert_allclose(
        ends[0], [least, special.gamma(1 + np.exp(-np.array(region))).max(), 0], rtol=1e-8
    )


def poisson_ends(failures, level):
    """The two roots of `D (x - 1 - log x) = chi2 / 2`."""
    argument = -np.exp(-1 - stats.chi2.ppf(level, 1) / (2 * failures))
    return np.array([-special.lambertw(argument, branch).real for branch in (0, -1)])


def test_exponential_ends_and_their_gradients_in_single_precision():
    dtype, tolerance = np.float32, 1e-4

    def upper(time, event):
        fit = js.mle(
            "exponential", js.Sample.from_data(time, event), targets=["rate"], intervals=["profile"]
        )
        return jnp.nan_to_num(fit.targets["rate"].intervals["profile"].upper)

    time, events = (
        np.array([0.5, 1, 2.5], dtype),
        np.array([[1, 0, 0], [1, 1, 1], [0, 0, 0]], dtype),
    )
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(upper), (None, 0)))(time, events)
    with_no_failure = stats.chi2.ppf(0.95, 1) / 2
    expected = (
        np.array([poisson_ends(1, 0.95)[1], 3 * poisson_ends(3, 0.95)[1], with_no_failure]) / 4
    )
    assert values.dtype == dtype
    np.testing.assert_allclose(values, expected, rtol=tolerance)
    np.testing.assert_allclose(slopes, np.outer(-expected / 4, np.ones(3)), rtol=10 * tolerance)
