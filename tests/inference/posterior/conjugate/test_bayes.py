"""Bayes with known shapes, against sums over a grid of rates, SciPy and mpmath."""

import functools
import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import jaxsurv as js
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths
from jaxsurv.inference.posterior.known_shapes import ConjugateBayes
from jaxsurv.model.losses.base import MEASURES
from jaxsurv.model.losses.names import find_losses
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.status import Status
from tests.inference.posterior.bayes_support import run, targets

SHAPE = 1.5
KNOWN = {"shape": SHAPE}


def bayes(family, prior, names, losses, measures=("estimate",), intervals=(), terms=None):
    prior = Gamma(*np.array(prior, float).reshape(-1, 2).T)
    wanted = targets(family, len(prior.shape), *names)
    return ConjugateBayes(
        prior,
        terms or MixtureLengths(),
        wanted,
        find_losses(losses),
        measures,
        intervals,
        0.9,
        "",
        True,
    )


def by_definition(weights, x, loss):
    """The estimate, and the two expected losses at it, as plain weighted sums."""
    name, _, number = loss.partition("(")
    c = float(number[:-1] or 0)
    scale, back = (np.log, np.exp) if name == "ge" else (np.asarray, np.asarray)
    estimate = (
        (weights * x).sum()
        if name == "se"
        else back(-special.logsumexp(-c * scale(x), b=weights) / c)
    )
    error = scale(estimate) - scale(x)
    risk = error**2 if name == "se" else np.expm1(c * error) - c * error
    return estimate, (weights * risk).sum(), (weights * (x - estimate) ** 2).sum()


def on_grid(prior, by_cause, masked, exposure, points):
    """The rates and their posterior weights: the trapezoid rule in the logs, on the likelihood."""
    rates = np.meshgrid(*[np.exp(np.linspace(-11, 3, points))] * len(prior), indexing="ij")
    logs = masked * np.log(sum(rates))
    for rate, (a, b), failures in zip(rates, prior, by_cause, strict=True):
        logs = logs + (failures + a) * np.log(rate) - (exposure + b) * rate
    return rates, special.softmax(logs)


@pytest.mark.slow
def test_three_causes_with_masked_failures_and_unequal_priors():
    prior, by_cause, losses = [(1.5, 2), (2, 0.5), (0, 6)], [3, 2, 5], ["linex(-1.5)"]
    names = ["rate2", "survival(0.8)", "relative_risk1"]
    estimator = bayes(js.Weibull, prior, names, losses, MEASURES, terms=MixtureLengths(8, 128))
    values, _ = run(estimator, js.Weibull, KNOWN, np.c_[by_cause], [9, 9], masked=np.array([0, 5]))
    for case, masked in enumerate((0, 5)):
        rates, weights = on_grid(prior, by_cause, masked, 9, 85)
        formulas = rates[1], np.exp(-sum(rates) * 0.8**SHAPE), rates[0] / sum(rates)
        for name, x in zip(names, formulas, strict=True):
            for loss in losses:
                found = [values[name, loss, measure][case] for measure in MEASURES]
                assert_allclose(
                    found, by_definition(weights, x, loss), rtol=1e-9, err_msg=f"{name} {loss}"
                )


@pytest.mark.parametrize(
    ("family", "name", "formula", "losses"),
    [
        (
            js.Weibull,
            "mean",
            lambda r: math.gamma(1 + 1 / SHAPE) * r ** (-1 / SHAPE),
            ["se", "linex(2)", "ge(1.2)"],
        ),
        (
            js.Burr12,
            "survival(2)",
            lambda r: (1 + 2**SHAPE) ** -r,
            ["linex(20)", "linex(-20)", "ge(-2)"],
        ),
    ],
)
def test_targets_that_are_not_linear_in_the_rate(family, name, formula, losses):
    failures, exposure = np.array([7, 40, 10_000]), np.array([9, 30, 2e4])
    values, _ = run(
        bayes(family, (0.5, 1), [name], losses, MEASURES), family, KNOWN, failures, exposure
    )
    for case, (shape, rate) in enumerate(zip(failures + 0.5, exposure + 1, strict=True)):
        rates = shape / rate * np.exp(np.linspace(-22, 9, 2000) / shape**0.5)
        weights = special.softmax(shape * np.log(rates) - rate * rates)
        for loss in losses:
            found = [values[name, loss, measure][case] for measure in MEASURES]
            assert_allclose(
                found, by_definition(weights, formula(rates), loss), rtol=1e-9, err_msg=loss
            )


def test_thousands_of_masked_failures():
    """With two causes the weights are a sum of one index, which mpmath does with no logarithms."""
    masked, shapes, rates = 5000, (mp.mpf(31), mp.mpf(72)), (mp.mpf(1002), mp.mpf(1040))
    estimator = bayes(
        js.Exponential,
        [(1, 2), (2, 40)],
        ["rate1"],
        ["se"],
        MEASURES,
        ("credible",),
        MixtureLengths(8192, 1),
    )
    values, _ = run(estimator, js.Exponential, {}, [[30], [70]], 1000, masked)
    weights = [mp.mpf(1)]
    for j in range(masked):
        left = masked - j
        weights.append(
            weights[-1]
            * left
            / (j + 1)
            * (shapes[0] + j)
            / (shapes[1] + left - 1)
            * rates[1]
            / rates[0]
        )
    total = mp.fsum(weights)
    weights, own = (
        np.array([float(weight / total) for weight in weights]),
        31 + np.arange(masked + 1),
    )
    mean = weights @ own / 1002
    assert values["rate1", "se", "estimate"] == pytest.approx(mean, rel=1e-9)
    assert values["rate1", "se", "risk"] == pytest.approx(
        weights @ (own * (own + 1)) / 1002**2 - mean**2, rel=1e-9
    )
    ends = [
        weights @ special.gammainc(own, 1002 * values["rate1", "credible", side])
        for side in ("lower", "upper")
    ]
    assert_allclose(ends, [0.05, 0.95], rtol=1e-8)


def shortest(quantile):
    """The shortest interval of probability 0.9, by a search over its lower tail."""

    def length(p):
        return quantile(p + 0.9) - quantile(p)

    inner = optimize.minimize_scalar(
        length, bounds=(0, 0.1), method="bounded", options={"xatol": 1e-13}
    ).x
    best = min((0, 0.1, inner), key=length)
    return quantile(best), quantile(best + 0.9)


def test_intervals_of_one_cause():
    """The cases include densities that are highest at 0, at 1, and at both."""
    failures, exposure = np.array([0, 0, 3, 1, 12, 100_000]), np.array([0.5, 30, 0.7, 2, 20, 1e5])
    estimator = bayes(
        js.Exponential, (0.4, 0), ["survival(1)"], ["se"], (), intervals=("credible", "hpd")
    )
    values, _ = run(estimator, js.Exponential, {}, failures, exposure)
    for case, (shape, rate) in enumerate(zip(failures + 0.4, exposure, strict=True)):

        def quantile(p, a=shape, b=rate):
            return np.exp(-special.gammainccinv(a, p) / b)

        credible, hpd = (
            [values["survival(1)", kind, side][case] for side in ("lower", "upper")]
            for kind in estimator.intervals
        )
        assert_allclose(credible, quantile(np.array([0.05, 0.95])), rtol=1e-9)
        assert_allclose(hpd, shortest(quantile), rtol=1e-6, atol=1e-9, err_msg=str(case))


@pytest.mark.slow
def test_intervals_of_two_causes_with_masked_failures_and_unequal_priors():
    names = ["hazard(1)", "relative_risk1"]
    estimator = bayes(
        js.Exponential,
        [(1, 2), (2, 7)],
        names,
        ["se"],
        (),
        intervals=("credible",),
        terms=MixtureLengths(4, 128),
    )
    values, _ = run(estimator, js.Exponential, {}, [[3], [2]], 9, masked=3)

    def joint(total, share):
        return (
            total**10
            * share**3
            * (1 - share) ** 3
            * math.exp(-total * (11 * share + 16 * (1 - share)))
        )

    quad = functools.partial(integrate.quad, epsabs=0, epsrel=1e-11)
    marginals = (
        (lambda x: quad(lambda s: joint(x, s), 0, 1)[0], 8),
        (lambda s: quad(joint, 0, 8, (s,))[0], 1),
    )
    for name, (density, end) in zip(names, marginals, strict=True):
        lower, upper = (values[name, "credible", side][0] for side in ("lower", "upper"))
        tails = quad(density, 0, lower)[0], quad(density, upper, end)[0]
        assert_allclose(tails, 0.05 * quad(density, 0, end)[0], rtol=1e-9)


def test_what_does_not_exist_has_a_reason():
    losses = ["se", "linex(-3)", "ge(2)"]
    estimator = bayes(js.Burr12, (0, 0), ["rate", "survival(2)", "quantile(0.5)"], losses)
    g = math.log1p(2**SHAPE)
    failures, exposure = (
        np.array([0, 2, 3, 3, 3]),
        np.array([5, 5, 2 * g - 0.01, 2 * g + 0.01, 3.01]),
    )
    values, statuses = run(estimator, js.Burr12, KNOWN, failures, exposure)
    ok, diverges = Status.CONVERGED, Status.DIVERGENT_EXPECTATION
    assert {status[0] for status in statuses.values()} == {Status.IMPROPER_POSTERIOR}
    assert list(statuses["rate", "linex(-3)", "estimate"][1:]) == [ok, diverges, diverges, ok]
    assert list(statuses["rate", "ge(2)", "estimate"][1:]) == [diverges, ok, ok, ok]
    assert list(statuses["survival(2)", "ge(2)", "estimate"][1:]) == [ok, diverges, ok, ok]
    # A Burr XII quantile grows like exp(1 / rate), so only its negative powers have expectations.
    assert {
        *statuses["quantile(0.5)", "se", "estimate"][1:],
        *statuses["quantile(0.5)", "linex(-3)", "estimate"][1:],
    } == {diverges}
    inverse_square = stats.gamma(2, scale=1 / 5).expect(
        lambda r: (0.5 ** (1 / r) / (1 - 0.5 ** (1 / r))) ** (2 / SHAPE), epsrel=1e-11
    )
    assert values["quantile(0.5)", "ge(2)", "estimate"][1] == pytest.approx(
        inverse_square**-0.5, rel=1e-9
    )


def test_a_mixture_that_is_too_short_says_so():
    estimator = bayes(
        js.Exponential,
        [(1, 0), (1, 50)],
        ["rate1", "hazard(1)"],
        ["se", "linex(-2)"],
        terms=MixtureLengths(4, 32),
    )
    _, statuses = run(
        estimator, js.Exponential, {}, [[3], [2]], [900, 900, 5, 1], masked=np.array([4, 5, 0, 0])
    )
    ok, short = Status.CONVERGED, Status.INACCURATE_INTEGRAL
    assert list(statuses["rate1", "se", "estimate"]) == [ok, short, ok, ok]
    assert list(statuses["hazard(1)", "se", "estimate"]) == [ok, ok, short, short]
    assert statuses["hazard(1)", "linex(-2)", "estimate"][3] != ok
