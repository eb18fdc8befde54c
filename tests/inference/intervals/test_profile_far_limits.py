"""Profile limits far from the estimate, and in any unit of time, against SciPy.

In each family here `t` or `log t` has a location and a scale. The log-likelihood is concave in
`(location / scale, 1 / scale)`, so every limit is finite, and nested scalar searches find it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxsurv as js

DROP = stats.chi2.ppf(0.95, 1) / 2
ROWS = 6
LARGEST_LOG = np.log(np.finfo(float).max)


class Standard(NamedTuple):
    log_density: Callable
    log_survival: Callable
    quantile: Callable


NORMAL = Standard(lambda z: -z * z / 2, lambda z: special.log_ndtr(-z), special.ndtri)
SMALLEST = Standard(lambda z: z - np.exp(z), lambda z: -np.exp(z), stats.gumbel_l.ppf)
LARGEST = Standard(
    lambda z: -z - np.exp(-z), lambda z: np.log(-np.expm1(-np.exp(-z))), stats.gumbel_r.ppf
)
LOGISTIC = Standard(
    lambda z: z + 2 * special.log_expit(-z), lambda z: special.log_expit(-z), special.logit
)
FAMILIES: dict[str, tuple[Standard, list[str]]] = {
    "lognormal": (NORMAL, ["mu", "sigma"]),
    "normal": (NORMAL, ["mu", "sigma"]),
    "gumbel": (SMALLEST, ["mu", "sigma"]),
    "loglogistic": (LOGISTIC, ["scale", "shape"]),
    "inverse_weibull": (LARGEST, ["scale", "shape"]),
    "weibull": (SMALLEST, ["scale", "shape"]),
}


def censored(failures, end, survivors):
    """Times, events and counts, padded to one size."""
    padding = ROWS - len(failures) - 1
    time = [*failures, *[end] * (1 + padding)]
    event = [1] * len(failures) + [0] * (1 + padding)
    return np.array([time, event, [1] * len(failures) + [survivors] + [0] * padding], float)


HEAVILY_CENSORED = [
    censored([6], 1100, 1004),
    censored([614, 714, 725, 942, 993], 1500, 1000),
    censored([18, 120], 1500, 53),
    censored([900], 1000, 1e6),
    censored([997, 998, 999.5], 1000, 2),
]


def scipy_limits(standard, clock, event, count, probability):
    """Of the location, the log of the scale and a quantile, all on the family's clock."""
    origin, width = clock.max(), np.ptp(clock)
    y = (clock - origin) / width

    def log_likelihood(place, z_there, log_scale):
        z = (y - place) * np.exp(-log_scale) + z_there
        terms = np.where(event, standard.log_density(z) - log_scale, standard.log_survival(z))
        return np.nan_to_num(count[count > 0] @ terms[count > 0], nan=-1e300, neginf=-1e300)

    def greatest(function, grid):
        best = grid[np.argmax([function(x) for x in grid])]
        step = grid[1] - grid[0]
        return optimize.minimize_scalar(
            lambda x: -function(x), bounds=(best - step, best + step), options={"xatol": 1e-10}
        )

    def by_scale(log_scale):
        return greatest(lambda z: log_likelihood(0, z, log_scale), np.linspace(-20, 20, 11))

    def by_place(z_there, place):
        return greatest(lambda s: log_likelihood(place, z_there, s), np.linspace(-8, 16, 13))

    def ends(fall, centre):
        def end(step):
            while fall(centre + step) < DROP:
                step *= 2
            return optimize.brentq(lambda x: fall(x) - DROP, centre, centre + step, rtol=1e-10)

        return np.array([end(-1), end(1)])

    def of_quantile(z_there):
        centre = (z_there - by_scale(top.x).x) * np.exp(top.x)
        return origin + width * ends(lambda x: by_place(z_there, x).fun + peak, centre)

    with np.errstate(all="ignore"):
        top = greatest(lambda s: -by_scale(s).fun, np.linspace(-4, 4, 5))
        peak = -top.fun
        log_scales = np.log(width) + ends(lambda s: by_scale(s).fun + peak, top.x)
        return of_quantile(0), log_scales, of_quantile(standard.quantile(probability))


@functools.cache
def profiler(family: Any, *targets: str):
    """For one sample: (targets, [lower, upper, status])."""

    def ends(time, event, count):
        sample = js.Sample.from_data(time, event, count=count)
        fit = js.mle(family, sample, targets=targets, intervals=["profile"])
        return jnp.array([fit.targets[name].intervals["profile"] for name in targets])

    return jax.jit(ends)


def check(family, sample, unit=1.0, origin=0.0):
    standard, parameters = FAMILIES[family]
    time, event, count = sample
    time = origin + unit * time
    is_on_line = family in ("normal", "gumbel")
    clock = time if is_on_line else np.log(time)
    location, log_scale, quantile = scipy_limits(standard, clock, event, count, 0.1)
    found = np.array(profiler(family, *parameters, "quantile(0.1)")(time, event, count))
    has_shape = "shape" in parameters
    scale_row = found[0]
    # Another target's limit may then be in a model that floats cannot hold.
    scale_overflows = has_shape and location[1] > LARGEST_LOG

    def compare(row, expected, is_logarithm):
        *ends, status = row
        if scale_overflows and status == js.Status.OUT_OF_RANGE and row is not scale_row:
            return
        if is_logarithm and np.abs(expected).max() > LARGEST_LOG:
            assert status == js.Status.UNBOUNDED_INTERVAL, (row, expected)
            with np.errstate(over="ignore"):
                np.testing.assert_allclose(ends, np.exp(expected), rtol=1e-5)
            return
        assert status == 0, (row, expected)
        ends = np.log(ends) if is_logarithm else ends
        np.testing.assert_allclose(ends, expected, rtol=0, atol=1e-6 * np.ptp(expected))

    compare(scale_row, location, has_shape)
    compare(found[1], -log_scale[::-1] if has_shape else log_scale, True)
    compare(found[2], quantile, not is_on_line)


@pytest.mark.parametrize("sample", HEAVILY_CENSORED[:3])
def test_a_lognormal_with_few_failures_among_many_units(sample):
    check("lognormal", sample)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["loglogistic", "weibull"])
def test_a_positive_scale_that_is_far_away_or_overflows(family):
    for sample in [*HEAVILY_CENSORED, censored([0.1], 1000, 80_000)]:
        check(family, sample, unit=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["normal", "gumbel"])
def test_with_no_failure_a_location_in_any_unit(family):
    standard, _ = FAMILIES[family]
    z = optimize.brentq(lambda z: 20 * standard.log_survival(z) + DROP, -9, 9, xtol=1e-14)

    @jax.jit
    def ends(time, sigma):
        sample = js.Sample.from_data(time[None], np.zeros(1), count=np.array([20.0]))
        targets = ["mu", "quantile(0.1)"]
        fit = js.mle(family, sample, known={"sigma": sigma}, targets=targets, intervals=["profile"])
        return jnp.array([fit.targets[name].intervals["profile"] for name in targets])

    for unit in (1e-12, 1e-6, 1.0, 1e9):
        lower, upper, status = np.array(ends(np.array(-5 * unit), np.array(2 * unit))).T
        mu = -5 - 2 * z
        np.testing.assert_allclose(lower / unit, [mu, mu + 2 * standard.quantile(0.1)], rtol=1e-9)
        assert (upper == np.inf).all()
        assert (status == js.Status.UNBOUNDED_INTERVAL).all()
