"""Formulas typed as printed keep their digits where the printed arithmetic has none left."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import optimize

import jaxsurv as js
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.families.quantiles import simulated_log_times
from tests.zoo.formulas import ZOO
from tests.zoo.namespaces import MPMATH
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
