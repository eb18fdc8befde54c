"""The posterior's mode and curvature, against SciPy's densities."""

import functools

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxsurv as js
from jaxsurv.inference.posterior.axes import axis_of
from jaxsurv.inference.posterior.marginal import Marginal
from jaxsurv.inference.posterior.peak import find_peak
from jaxsurv.kernels.shared import likelihood_of
from jaxsurv.model.priors.tables import find_priors

TIME = np.array([0.31, 0.48, 0.93, 1.05, 2.2])
PRIORS = {"proper": (3.0, 2.0), "vague": (0.001, 0.001)}


@functools.partial(jax.jit, static_argnums=0)
def peak_of(family, time, prior):
    likelihood = likelihood_of(family, js.Sample.from_data(time), None)
    priors = find_priors(likelihood.family, 1, (), prior)
    return find_peak(Marginal.of(likelihood, priors))[1]


def log_gamma_of_log(x, a, b):
    return a * x - b * np.exp(x)


def assert_is_peak(peak, log_density):
    """In the peak's own deviations, the density has its top at 0 and a unit Hessian."""
    size = len(peak.mode)
    spread = np.array([[*row, *[0] * (size - len(row))] for row in peak.spread], float)

    def fall(z):
        return -log_density(*(np.array(peak.mode) + spread @ z))

    top = optimize.minimize(fall, np.full(size, 0.1), method="Powell", tol=1e-12).x
    steps = 1e-3 * np.eye(size)
    hessian = [
        [(fall(i + j) - fall(i - j) - fall(j - i) + fall(-i - j)) / 4e-6 for j in steps]
        for i in steps
    ]
    assert peak.status == 0
    np.testing.assert_allclose(top, 0, atol=1e-5)
    np.testing.assert_allclose(hessian, np.eye(size), atol=1e-3)


@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e6])
def test_a_signed_parameter_with_a_prior_near_or_far(prior, unit):
    time = TIME * unit

    def log_density(mu, log_sigma):
        log_likelihood = stats.norm(mu, np.exp(log_sigma)).logpdf(np.log(time)).sum()
        return log_likelihood + stats.norm(0, 2).logpdf(mu) + log_gamma_of_log(log_sigma, *prior)

    assert_is_peak(peak_of("lognormal", time, {"mu": (0.0, 2.0), "sigma": prior}), log_density)


@pytest.mark.slow
@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
def test_a_threshold_and_a_shape_with_the_rate_integrated_out(prior):
    a, b = prior

    def log_density(log_shape, x):
        shape, threshold = np.exp(log_shape), TIME[0] * special.expit(x)
        gaps = TIME - threshold
        log_slopes = (log_shape + (shape - 1) * np.log(gaps)).sum()
        of_rate = -(len(TIME) + a) * np.log((gaps**shape).sum() + b)
        of_threshold = log_gamma_of_log(np.log(threshold), a, b) + np.log(gaps[0])
        return log_slopes + of_rate + log_gamma_of_log(log_shape, a, b) + of_threshold

    table = dict.fromkeys(["rate", "shape", "threshold"], prior)
    assert_is_peak(peak_of("weibull3", TIME, table), log_density)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-7, 1e4])
def test_a_signed_parameter_in_an_unknown_unit_and_a_bounded_one(unit):
    @js.family(bounds={"slope": "real", "weight": (0, 1)}, name=f"tilted{round(1e7 * unit)}")
    def tilted(t, slope, weight):
        return weight * jax.numpy.expm1(slope * t) / (slope * unit)

    axis = axis_of(likelihood_of(tilted, js.Sample.from_data(TIME * unit), None), "slope")

    def log_density(coordinate, x):
        slope = float(axis.constrain(coordinate))
        weight, rise = special.expit(x), slope * unit * TIME
        log_likelihood = (np.log(weight) + rise - weight * np.expm1(rise) / (slope * unit)).sum()
        of_weight = log_gamma_of_log(np.log(weight), 3, 2) + np.log1p(-weight)
        return log_likelihood + stats.norm(0, 1 / unit).logpdf(slope) + of_weight

    prior = {"slope": (0.0, 1 / unit), "weight": (3.0, 2.0)}
    assert_is_peak(peak_of(tilted, TIME * unit, prior), log_density)


def test_a_level_ridge_has_no_peak():
    prior = dict.fromkeys(["delta", "beta", "theta"], (0.0, 0.0))
    peak = peak_of("weibull_pareto", TIME, prior)
    assert peak.status == js.Status.NOT_IDENTIFIABLE
