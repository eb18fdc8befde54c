"""E-Bayes against mpmath, and the properties that Bayes and E-Bayes estimates must have."""

import functools
import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import jaxsurv as js
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths
from jaxsurv.inference.posterior.ebayes.estimator import EBayes
from jaxsurv.inference.posterior.ebayes.hyperpriors import Square
from jaxsurv.inference.posterior.known_shapes import ConjugateBayes
from jaxsurv.model.losses.names import find_losses
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.status import Status
from tests.inference.posterior.bayes_support import run, targets

HYPERPRIORS, UPPER = ("uniform", "decreasing", "increasing"), 2
RATIOS, FAILURES = (1e-8, 1e-3, 1, 30, 1e5, 1e12), (0, 1, 20, 100_000)


def ebayes(
    names,
    losses,
    beta=(1, 1),
    upper=UPPER,
    hyperpriors=HYPERPRIORS,
    precise=True,
    causes=1,
    masked=0,
):
    square, wanted = (
        Square.checked(hyperpriors, upper, beta, precise),
        targets(js.Exponential, causes, *names),
    )
    return EBayes(square, MixtureLengths(masked), wanted, find_losses(losses), ("estimate",), "")


def estimates(values, name, loss):
    """`(cases, hyperpriors)`."""
    return np.transpose([values[name, loss, hyperprior, "estimate"] for hyperprior in HYPERPRIORS])


def from_integrals(plain, times_b):
    """The three averages over `b`, from the integrals of `f` and of `b f`."""
    return np.array(
        [plain / UPPER, 2 * (UPPER * plain - times_b) / UPPER**2, 2 * times_b / UPPER**2]
    )


@mp.workdps(80)
def rate_closed_forms(exposure, c):
    """The averages of `1 / (T + b)` and of `log(1 + c / (T + b)) / c`.

    They have digits enough to survive cancelling.
    """

    def of_log(x):
        plain = (x + UPPER) * mp.log(x + UPPER) - x * mp.log(x) - UPPER
        return from_integrals(
            plain, ((UPPER**2 - x**2) * mp.log(x + UPPER) + x**2 * mp.log(x) + x * UPPER) / 2
        )

    exposure = mp.mpf(exposure)
    span = mp.log1p(UPPER / exposure)
    averages = (
        from_integrals(span, UPPER - exposure * span),
        (of_log(exposure + c) - of_log(exposure)) / c,
    )
    return [average.astype(float) for average in averages]


def beta_average(function, p, q):
    """Each half in a power of the distance to its end, which removes the density's singularity."""
    k, m = (1 / min(mp.mpf(x), 1) for x in (p, q))
    cuts = [0, 0.5, 0.8, 0.95, 1]
    left = mp.quad(lambda s: function(a := s**k / 2) * k * a**p * (1 - a) ** (q - 1) / s, cuts)
    right = mp.quad(
        lambda s: function(a := 1 - s**m / 2) * m * (s**m / 2) ** q * a ** (p - 1) / s, cuts
    )
    return (left + right) / mp.beta(p, q)


def b_rule(exposure, panels, size):
    """Nodes in `b`, and three hyperpriors' weights: composite Gauss-Legendre in `log(T + b)`."""
    x, w = special.roots_legendre(size)
    edges = np.log1p(UPPER / exposure) * np.asarray(panels)
    b = exposure * np.expm1((edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2).ravel())
    weights = np.outer(np.diff(edges), w / 2).ravel() * (exposure + b)
    return b, from_integrals(weights, weights * b)


@pytest.mark.parametrize("beta", [(0.01, 50), (50, 0.01)])
def test_against_mpmath_over_the_whole_range(beta):
    failures, exposure = np.transpose(
        [(d, ratio * UPPER) for d, ratio in itertools.product(FAILURES, RATIOS)]
    )
    estimator = ebayes(["rate", "survival(0.001)"], ["se", "linex(1.5)", "ge(-2)"], beta)
    values, _ = run(estimator, js.Exponential, {}, failures, exposure)
    (p, q), found = beta, functools.partial(estimates, values)
    roots = {
        d: float(beta_average(lambda a, d=d: mp.sqrt((d + a) * (d + a + 1)), p, q))
        for d in FAILURES
    }
    for case, (d, t) in enumerate(zip(failures, exposure, strict=True)):
        inverse, logarithm = rate_closed_forms(t, mp.mpf(1.5))
        assert_allclose(found("rate", "se")[case], (d + p / (p + q)) * inverse, rtol=1e-9)
        assert_allclose(found("rate", "linex(1.5)")[case], (d + p / (p + q)) * logarithm, rtol=1e-9)
        assert_allclose(found("rate", "ge(-2)")[case], roots[d] * inverse, rtol=1e-9)
        # Over `a`, survival's estimate is the Beta distribution's moment generating function.
        b, weights = b_rule(
            t, [0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.98, 0.993, 1] if t < 1 else [0, 0.5, 1], 16
        )
        logs = np.log1p(0.001 / (t + b))
        expected = weights @ [float(mp.exp(-d * mp.mpf(x)) * mp.hyp1f1(p, p + q, -x)) for x in logs]
        assert_allclose(found("survival(0.001)", "se")[case], expected, rtol=1e-9)


@mp.workdps(45)
def survival_under_linex(d, exposure, a_rule, b_nodes, parameters):
    """The alternating series, with digits to spare: `(parameters, hyperpriors)`."""
    b, b_weights = b_rule(exposure, [0, 1], b_nodes)
    factors = [[mp.mpf(-c) ** i / mp.factorial(i) for i in range(90)] for c in parameters]
    total = 0
    for rate, weights in zip(exposure + b, b_weights.T, strict=True):
        logs = [mp.log1p(i / mp.mpf(rate)) for i in range(90)]
        for a, weight in zip(*a_rule, strict=True):
            moments = [mp.exp(-(d + mp.mpf(a)) * x) for x in logs]
            each = [
                float(-mp.log(mp.fdot(f, moments)) / c)
                for f, c in zip(factors, parameters, strict=True)
            ]
            total = total + weight * np.outer(each, weights)
    return total


def test_survival_under_linex_against_mpmath():
    parameters, cases = (
        (-20, -0.01, 4, 20),
        [(3, 2, 12), (20, 5, 9), (100_000, 2e5, 2), (2, 2e12, 1), (0, 200, 3)],
    )
    failures, exposure, _ = np.transpose(cases)
    values, _ = run(
        ebayes(["survival(1)"], [f"linex({c})" for c in parameters]),
        js.Exponential,
        {},
        failures,
        exposure,
    )
    x, w = special.roots_legendre(10)
    # With no failure the estimate is nearly singular at a = 0, which a tanh-sinh rule bears.
    t = np.arange(-30, 31) / 10
    steep = (
        special.expit(np.pi * np.sinh(t)),
        np.pi / 40 * np.cosh(t) / np.cosh(np.pi / 2 * np.sinh(t)) ** 2,
    )
    for case, (d, exposure, b_nodes) in enumerate(cases):
        expected = survival_under_linex(
            d, exposure, ((x + 1) / 2, w / 2) if d else steep, b_nodes, parameters
        )
        assert_allclose(
            [estimates(values, "survival(1)", f"linex({c})")[case] for c in parameters],
            expected,
            rtol=1e-9,
        )


def test_a_studys_few_nodes_are_enough_for_any_sample():
    """The rule of a fit is checked against mpmath above.

    A sample's figures do not depend on its neighbours either.
    """
    cases = np.transpose(
        list(itertools.product((0, 1, 2, 5, 20, 1000), np.geomspace(1e-6, 1e6, 24)))
    )
    arguments = (["rate", "survival(0.001)"], ["se", "linex(1.5)", "ge(-2)"], (0.01, 50))
    fits = [
        run(ebayes(*arguments), js.Exponential, {}, *part)[0] for part in np.hsplit(cases, 6)
    ]  # compiled above
    study, _ = run(ebayes(*arguments, precise=False), js.Exponential, {}, *cases)
    alone, _ = run(
        ebayes(*arguments, precise=False), js.Exponential, {}, *(cases[:, [100] * cases.shape[1]])
    )
    for key, values in study.items():
        assert not np.isnan(values).any()
        assert_allclose(
            values, np.concatenate([fit[key] for fit in fits]), rtol=5e-6, err_msg=str(key)
        )
        assert alone[key][0] == values[100]


def test_existence_is_judged_over_the_whole_square():
    estimator = ebayes(["rate"], ["linex(-3)", "ge(2)"], hyperpriors=["uniform"])
    values, statuses = run(estimator, js.Exponential, {}, [1, 2, 5], [2.9999, 3.0001, 9])
    assert list(statuses["rate", "linex(-3)", "uniform", "estimate"]) == [
        Status.DIVERGENT_EXPECTATION,
        0,
        0,
    ]
    assert list(statuses["rate", "ge(2)", "uniform", "estimate"]) == [
        Status.DIVERGENT_EXPECTATION,
        0,
        0,
    ]
    inverse, logarithm = rate_closed_forms(3.0001, -3)
    assert values["rate", "linex(-3)", "uniform", "estimate"][1] == pytest.approx(
        2.5 * logarithm[0], rel=1e-9
    )
    root = float(mp.quad(lambda a: mp.sqrt(a * (a + 1)), [0, 1]))
    assert values["rate", "ge(2)", "uniform", "estimate"][1] == pytest.approx(
        root * inverse[0], rel=1e-9
    )


def test_a_density_of_ones_own_with_masked_causes():
    def tilted(a, b):
        return (1 + a * b) / (1 + b * b)

    estimator = ebayes(["rate1"], ["se"], (2, 3), hyperpriors=[tilted], causes=2, masked=4)
    values, _ = run(estimator, js.Exponential, {}, [[3], [1]], 5, masked=4)

    def integral(function):
        return mp.fp.quad(
            lambda a, b: function(a, b) * tilted(a, b) * a * (1 - a) ** 2, [0, 1], [0, UPPER]
        )

    # The total rate is gamma, and the share is Beta and independent of it.
    expected = integral(lambda a, b: (8 + 2 * a) / (5 + b) * (3 + a) / (4 + 2 * a)) / integral(
        lambda a, b: 1
    )
    assert values["rate1", "se", "tilted", "estimate"] == pytest.approx(expected, rel=1e-9)


def test_a_study_takes_a_density_of_ones_own_and_stores_its_name(tmp_path):
    """The table is the line that `decreasing` names."""
    knots = np.array([0.0, UPPER])

    def tabulated(a, b):
        return jnp.interp(b, knots, knots[::-1])

    estimators = [{"method": "ebayes", "upper": UPPER, "hyperpriors": [tabulated, "decreasing"]}]
    spec = {
        "models": [js.Exponential(0.5)],
        "plans": [{"n": 8}],
        "estimators": estimators,
        "replications": 16,
    }
    with jax.enable_x64(False):
        js.run_study(spec, out=tmp_path)
    stored = js.load_study(tmp_path)
    own, named = (
        stored.table[stored.table["prior"] == name]["value"] for name in ("tabulated", "decreasing")
    )
    assert len(own) == 4
    assert_allclose(own, named, rtol=1e-12)
    assert stored.run["spec"]["estimators"][0]["hyperpriors"] == ["python:tabulated", "decreasing"]


PROPERTIES = (["rate", "survival(0.1)"], ["se", "linex(1e-09)", "ge(-1)"])
samples = given(st.integers(0, 1000), st.floats(0.5, 1e3), st.floats(0.01, 50))


@samples
def test_the_order_of_the_hyperpriors_and_the_losses_that_equal_squared_error(
    failures, exposure, upper
):
    values, _ = run(ebayes(*PROPERTIES, upper=upper), js.Exponential, {}, failures, exposure)
    for name, sign in zip(PROPERTIES[0], (1, -1), strict=True):
        for loss in PROPERTIES[1]:
            uniform, decreasing, increasing = sign * estimates(values, name, loss)[0]
            assert increasing < uniform < decreasing
        assert_allclose(
            estimates(values, name, "ge(-1)"), estimates(values, name, "se"), rtol=1e-10
        )
        assert_allclose(
            estimates(values, name, "linex(1e-09)"), estimates(values, name, "se"), rtol=2e-9
        )


@samples
def test_the_hyperpriors_have_a_common_limit(failures, exposure, upper):
    values, _ = run(ebayes(*PROPERTIES, upper=upper), js.Exponential, {}, failures, exposure * 1e12)
    assert_allclose(
        estimates(values, "rate", "se"), (failures + 0.5) / (exposure * 1e12), rtol=1e-9
    )


@given(st.integers(1, 1000), st.integers(1, 1000), st.integers(0, 16), st.floats(1e-3, 1e6))
def test_a_zero_prior_gives_the_mle_and_balanced_linex_leans_to_it(first, second, masked, exposure):
    wanted, losses = (
        targets(js.Exponential, 2, "rate1"),
        find_losses(["se", "linex(2)", "blinex(c=2 w=0.3)"]),
    )
    estimator = ConjugateBayes(
        Gamma(np.zeros(2), np.zeros(2)),
        MixtureLengths(16),
        wanted,
        losses,
        ("estimate",),
        (),
        0.9,
        "",
        True,
    )
    values, _ = run(estimator, js.Exponential, {}, [[first], [second]], exposure, masked)
    se, linex, balanced = (values["rate1", loss.name, "estimate"][0] for loss in losses)
    mle = (first + second + masked) / exposure * first / (first + second)
    assert se == pytest.approx(mle, rel=1e-11)
    assert balanced == pytest.approx(
        float(-mp.log(0.3 * mp.exp(-2 * mle) + 0.7 * mp.exp(-2 * linex)) / 2), rel=1e-8
    )
