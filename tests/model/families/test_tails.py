"""Formulas typed as printed keep their digits where the printed arithmetic has none left."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, optimize

import jaxsurv as js
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.families.quantiles import simulated_log_times
from tests.zoo.formulas import ZOO
from tests.zoo.namespaces import MPMATH, NUMPY
from tests.zoo.verdicts import family

HEIGHTS = np.array([1e-30, 1e-8, 0.5, 40, 900])
"""Of `H`. At the last, the survival has underflowed."""


def exact_cumulative_hazard(entry, time):
    given = entry.formula(MPMATH, time, *map(mpmath.mpf, entry.truths[0]))
    if entry.form == "hazard":
        return given
    return -mpmath.log(given if entry.form == "survival" else 1 - given)


@pytest.mark.parametrize(
    "name",
    [
        "exponentiated_exponential",
        "dagum",
        "power_lindley",
        pytest.param("kumaraswamy_weibull", marks=pytest.mark.slow),
        pytest.param("birnbaum_saunders", marks=pytest.mark.slow),
        pytest.param("inverted_exponentiated_rayleigh", marks=pytest.mark.slow),
    ],
)
def test_the_inverse_and_the_curves_in_both_tails(name):
    entry = ZOO[name]
    model = family(name)(*entry.truths[0])

    @jax.jit
    def curves(heights):
        time = jnp.exp(Parameters.of(model).log_time_at(jnp.log(heights)))
        return time, model.cumulative_hazard(time), model.hazard(time)

    times, cumulative_hazards, hazards = np.array(curves(HEIGHTS))
    with mpmath.workdps(1500):
        step = 1 + mpmath.mpf(10) ** -30
        here = np.array([exact_cumulative_hazard(entry, mpmath.mpf(t)) for t in times])
        beyond = np.array([exact_cumulative_hazard(entry, step * t) for t in times])
        slopes = (beyond - here) / (step - 1) / times
    np.testing.assert_allclose(HEIGHTS, here.astype(float), rtol=1e-11)
    np.testing.assert_allclose(cumulative_hazards, here.astype(float), rtol=1e-11)
    np.testing.assert_allclose(hazards, slopes.astype(float), rtol=1e-11)


def smooth(m, t, a, b):
    return a * t + t**b


def kinked(m, t, a, b):
    return a * t + b * m.maximum(t - 1, 0)


def with_a_shelf(m, t, a, b):
    return a * t / (1e-3 + t) + t ** (4 * b)


@pytest.mark.parametrize("formula", [smooth, kinked, with_a_shelf])
def test_simulated_times_are_exact_whether_or_not_a_table_suits_the_curve(formula):
    made = js.family(lambda t, a, b: formula(jnp, t, a, b), name=f"tabulated_{formula.__name__}")
    assert made.searches_for_inverse(np.float64)
    log_heights = np.linspace(-25, 4, 300)  # past both ends of the table
    found = jax.jit(simulated_log_times)(Parameters.of(made(0.7, 2.5)), log_heights)

    def root(log_height):
        def excess(x):
            return np.log(formula(np, np.exp(x), 0.7, 2.5)) - log_height

        return optimize.brentq(excess, -50, 10, xtol=1e-14)

    np.testing.assert_allclose(found, list(map(root, log_heights)), rtol=0, atol=1e-11)


def moments_of(model):
    point = Parameters.of(model)
    arguments = point.log_rate, *point.shapes
    return jnp.exp(jnp.stack([model.log_mean(*arguments), model.log_moment_ratio(*arguments)]))


@pytest.mark.parametrize(
    "name", ["alpha_power_exponential", pytest.param("exponential_poisson", marks=pytest.mark.slow)]
)
def test_moments_where_one_minus_f_runs_out_of_digits(name):
    entry = ZOO[name]
    values = entry.truths[0]

    def moment(order, values):
        def integrand(t):
            return order * t ** (order - 1) * (1 - entry.formula(NUMPY, t, *values))

        return integrate.quad(integrand, 0, 150, epsabs=1e-12)[0]

    model = family(name)(*values)
    expected = moment(1, values), moment(2, values) / moment(1, values) ** 2
    np.testing.assert_allclose(jax.jit(moments_of)(model), expected, rtol=1e-7)

    slope = jax.jit(jax.grad(lambda model: moments_of(model)[0]))(model).values[entry.parameters[0]]
    lower, upper = (moment(1, (values[0] + step, values[1])) for step in (-1e-3, 1e-3))
    np.testing.assert_allclose(slope, (upper - lower) / 2e-3, rtol=1e-5)


def test_a_heavy_tail_that_runs_out_of_digits_still_has_no_mean():
    assert np.isposinf(jax.jit(moments_of)(family("half_cauchy")(1.5))).all()


def test_terms_that_cancel_at_early_times_leave_a_survival_of_one():
    survival = jax.jit(family("maxwell")(1.3).survival)(np.logspace(-20, -6, 50))
    np.testing.assert_allclose(survival, 1, rtol=1e-14)


def two_weibulls(m, t, a, b):
    return (a * t) ** 0.5 + (t / 5) ** b


def with_a_power_tail(m, t, a, b):
    return m.log(1 + (a * t) ** b) + m.log(1 + t) / 4


@pytest.mark.parametrize(
    ("formula", "shapes"),
    [(two_weibulls, (2.0, 36.0)), pytest.param(with_a_power_tail, (2.0,), marks=pytest.mark.slow)],
)
def test_moments_where_one_hazard_overtakes_another(formula, shapes):
    made = js.family(lambda t, a, b: formula(jnp, t, a, b), name=formula.__name__)
    found = jax.jit(moments_of)

    def moment(order, shape):
        def integrand(x):
            return order * mpmath.exp(order * x - formula(mpmath, mpmath.exp(x), 0.02, shape))

        far = [20, 50, 100, 200] if formula is with_a_power_tail else []
        return float(mpmath.quad(integrand, [-60, -20, -5, 0, 1.4, 1.6, 1.7, 2, 3, 5, *far]))

    for shape in shapes:
        expected = moment(1, shape), moment(2, shape) / moment(1, shape) ** 2
        np.testing.assert_allclose(found(made(0.02, shape)), expected, rtol=1e-7)
