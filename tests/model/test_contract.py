"""What every family and every plan must satisfy. A new one is tested by being registered."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxsurv as js
from jaxsurv import Status
from jaxsurv.model.families.base import FAMILIES, Parameters
from jaxsurv.model.plans.base import PLANS
from jaxsurv.model.targets.names import find_target
from jaxsurv.workflows.study.cells import make_cells

# A parameter that is not listed takes a point inside its domain. The second moment should exist.
VALUES = {
    "burr12": {"rate": 2.5},
    "lomax": {"rate": 3.0},
    "loglogistic": {"shape": 3.0},
    "inverse_weibull": {"shape": 3.0},
    "competing_weibull": {"rate": [0.5, 0.8], "shape": [0.9, 2.2]},
}
SETTINGS = {"time_limit": 0.9, "removals_until": 0.3, "k": 2}
# Their searches are slow to compile, and test_formula.py compares their MLEs with SciPy's.
SLOW_TO_FIT = (
    "lomax",
    "gompertz",
    "chen",
    "loglogistic",
    "lognormal",
    "inverse_weibull",
    "generalized_exponential",
    "competing_weibull",
)

UNITS = 400
PLAN = js.Progressive(n=UNITS, m=300, removals="even")
LOG_TIME = np.linspace(-30, 25, 20_001)
PROBABILITIES = np.array([1e-10, 0.01, 0.3, 0.5, 0.9, 0.9999])

every_family = pytest.mark.parametrize("name", FAMILIES.built_in)
every_plan = pytest.mark.parametrize("scheme", PLANS)


def example(name):
    family = FAMILIES.built_in[name]

    def inside(domain):
        low = domain.low if math.isfinite(domain.low) else min(domain.high - 2, -1)
        return low + min(1.4, 0.6 * (domain.high - low))

    return family(
        **{key: inside(family.domain(key)) for key in family.parameters} | VALUES.get(name, {})
    )


@jax.jit
def _describe(model, data):
    """All that the tests ask of a model, in one compilation."""
    point, time = Parameters.of(model), model.quantile(PROBABILITIES)
    times = [np.append(0, np.exp(LOG_TIME)), data.time, time * (1 - 1e-6), time, time * (1 + 1e-6)]
    cuts = np.cumsum([len(each) for each in times[:-1]])
    on_grid, on_data, *near = jnp.split(model.cumulative_hazard(jnp.concatenate(times)), cuts)
    hazard = model.hazard(jnp.concatenate([data.time, time]))
    return {
        "time": time,
        "hazard": hazard[PLAN.m :],
        "near": near,
        "on_grid": on_grid,
        "on_data": on_data,
        "textbook": data.failures @ jnp.log(hazard[: PLAN.m]) - data.leaving @ on_data,
        "log_likelihood": js.log_likelihood(model, data),
        "sample": js.simulate(jax.random.key(0), model, PLAN),
        **{
            name: find_target(name, type(model), model.causes).value(point)
            for name in ("mean", "cv")
        },
    }


def describe(model, data):
    return jax.tree.map(np.asarray, _describe(*jax.tree.map(np.asarray, (model, data))))


@functools.cache
def described(name):
    """The example model, with a sample of its own as the data."""
    model, ones = example(name), np.ones(PLAN.m)
    blank = js.Sample(ones, ones, ones.astype(np.int32), ones, 1.0, model.causes)
    return describe(model, describe(model, blank)["sample"])


@every_family
def test_quantile_and_hazard_follow_from_the_cumulative_hazard(name):
    found = described(name)
    before, at, after = found["near"]
    np.testing.assert_allclose(at, -np.log1p(-PROBABILITIES), rtol=1e-9)
    np.testing.assert_allclose(
        found["hazard"], (after - before) / (2e-6 * found["time"]), rtol=1e-6
    )


@every_family
def test_moments_are_integrals_of_a_survival_that_falls_from_one_to_zero(name):
    found = described(name)
    survival = np.exp(-found["on_grid"])
    assert survival[[0, -1]] == pytest.approx([1, 0], abs=1e-12)
    assert (np.diff(survival) <= 1e-15).all()
    mean, square = (
        integrate.trapezoid(r * np.exp(r * LOG_TIME) * survival[1:], LOG_TIME) for r in (1, 2)
    )
    assert [found["mean"], found["cv"]] == pytest.approx(
        [mean, math.sqrt(square / mean**2 - 1)], rel=1e-5
    )


@every_family
def test_normalised_spacings_are_standard_exponential(name):
    sample, hazard = described(name)["sample"], described(name)["on_data"]
    at_risk = np.cumsum(sample.leaving[::-1])[::-1]
    assert stats.kstest(np.diff(hazard, prepend=0) * at_risk, "expon").pvalue > 1e-3


@every_family
def test_the_likelihood_of_masked_failures_is_the_textbook_one(name):
    sample = described(name)["sample"]
    found = describe(
        example(name), dataclasses.replace(sample, cause=np.full_like(sample.cause, -1))
    )
    np.testing.assert_allclose(found["log_likelihood"], found["textbook"], rtol=1e-11)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW_TO_FIT)) for n in FAMILIES.built_in],
)
def test_the_mle_is_the_peak_of_the_likelihood_and_its_covariance_the_curvature(name):
    family, truth, sample = FAMILIES.built_in[name], example(name).values, described(name)["sample"]
    known = {family.scale_name: truth[family.scale_name]} if family.scale_name else {}
    fit = jax.jit(lambda sample: js.mle(family, sample, known=known))
    result = jax.tree.map(np.asarray, fit(sample))
    assert result.status == Status.CONVERGED

    # Along these axes the log-likelihood should fall as -x @ x / 2.
    axes, size, h = np.zeros((len(truth), len(result.parameters))), len(result.parameters), 1e-3
    axes[[list(truth).index(key) for key in result.parameters]] = np.linalg.cholesky(
        result.covariance
    )
    peak = np.array(list(result.model.values.values()))

    def at(step):
        return float(
            describe(result.model.unchecked(*(peak + h * axes @ step)), sample)["log_likelihood"]
        )

    assert at(np.zeros(size)) == pytest.approx(float(result.log_likelihood), rel=1e-11)
    assert [(at(a) - at(-a)) / (2 * h) for a in np.eye(size)] == pytest.approx([0] * size, abs=1e-5)
    curvature = [
        [at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in np.eye(size)] for b in np.eye(size)
    ]
    assert np.array(curvature) / (4 * h**2) == pytest.approx(-np.eye(size), abs=1e-3)
    deviance = 2 * (result.log_likelihood - described(name)["log_likelihood"])
    assert 0 <= deviance < stats.chi2.isf(1e-4, size)

    nothing = fit(dataclasses.replace(sample, failures=0 * sample.failures))
    assert int(nothing.status) == Status.NO_FAILURES
    assert np.isnan([nothing.model.values[key] for key in result.parameters]).all()


def example_plan(scheme):
    return PLANS[scheme](
        "1 0 2 0 1", group_size=2, **{key: SETTINGS[key] for key in PLANS[scheme].settings}
    )


@every_plan
def test_a_plan_accounts_for_every_unit_and_never_looks_ahead(scheme):
    """Under any stopping rule, `failures - rate * exposure` has mean 0 and variance `E[failures]`."""
    plan, rate, count = example_plan(scheme), 0.5, 20_000

    @jax.jit
    def batch(plan):
        keys = jax.random.split(jax.random.key(1), count)
        return jax.vmap(js.simulate, (0, None, None))(keys, js.Exponential(rate), plan)

    sample = jax.tree.map(np.asarray, batch(plan))
    assert (sample.leaving.sum(1) == 9).all()
    assert (sample.leaving >= sample.failures).all()
    assert (np.diff(sample.log_time) >= 0).all()
    assert (np.diff(sample.failures) <= 0).all()
    failures = sample.failures.sum(1)
    martingale = failures - rate * 2 * (sample.leaving * np.exp(sample.log_time)).sum(1)
    for centred in (martingale, martingale**2 - failures):
        assert abs(centred.mean()) < 4 * stats.sem(centred)


@every_plan
def test_a_plan_survives_a_spec(scheme):
    study = js.Study(
        models=[example(name) for name in FAMILIES.built_in],
        plans=[example_plan(scheme)],
        replications=1,
    )
    cells = make_cells(js.Study(**study.to_dict()))
    assert [(repr(cell.model), repr(cell.plan)) for cell in cells] == [
        (repr(example(name)), repr(example_plan(scheme))) for name in FAMILIES.built_in
    ]
