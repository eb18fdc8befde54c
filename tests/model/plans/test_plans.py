"""Every plan against a life test run unit by unit."""

import functools
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.known import Known
from jaxsurv.model.plans.base import PLANS
from jaxsurv.model.simulation import run_tests
from jaxsurv.numerics.streams import Stream
from jaxsurv.objectives.likelihood import Likelihood
from tests.oracles import Outcome, life_test

REMOVALS, SHAPE = [1, 2, 0, 2], 1.5
# Limits that fall before and after failure m about equally often, so that every branch of a rule
# is taken.
SETTINGS = {
    "progressive": {},
    "hybrid1": {"time_limit": 0.75},
    "hybrid2": {"time_limit": 1.0},
    "adaptive1": {"time_limit": 1.0},
    "adaptive2": {"time_limit": 0.35},
    "generalized_hybrid": {"time_limit": 0.55, "k": 3},
    "improved_adaptive2": {"time_limit": 0.8, "removals_until": 0.35},
}
# Rates, group size and masking. A group's total rate is always 0.9.
BENCHES = {
    "plain": ((0.9,), 1, 0.0),
    "groups": ((0.3,), 3, 0.0),
    "causes": ((0.2, 0.4, 0.3), 1, 0.0),
    "groups, masked causes": ((0.1, 0.2, 0.15), 2, 0.3),
}
SIMULATED, BY_UNIT = 20_000, 3_000


@functools.cache
def by_unit(scheme, bench):
    rng, (rates, group_size, masking) = random.Random(f"{scheme} {bench}"), BENCHES[bench]
    tests = [
        life_test(rng, scheme, REMOVALS, rates, SHAPE, group_size, masking, **SETTINGS[scheme])
        for _ in range(BY_UNIT)
    ]
    return Outcome(*np.array(tests).T)


@jax.jit
def samples(keys, model, plan, masking):
    return jax.vmap(
        lambda key: js.simulate(key, model, plan, masking=masking if model.causes > 1 else 0.0)
    )(keys)


@functools.cache
def keys():
    return jax.random.split(jax.random.key(0), SIMULATED)


def through_simulate(model, plan, masking):
    sample = jax.tree.map(np.asarray, samples(keys(), model, plan, masking))
    time = np.exp(sample.log_time)
    return Outcome(
        *(
            (sample.failures * wanted).sum(1)
            for wanted in (1, sample.cause == 0, sample.cause == -1)
        ),
        np.where(sample.leaving > 0, time, 0).max(1),
        (sample.leaving * time**SHAPE).sum(1) * sample.group_size,
    )


@jax.jit
def sufficient(model, rule, masking):
    stream = Stream.from_text("plans").child(jnp.arange(SIMULATED))
    run = run_tests(stream, Parameters.of(model), rule, masking if model.causes > 1 else None)
    found = Likelihood.of_run(run, Known.of(js.Weibull, {"shape": SHAPE}, float))
    return Outcome(
        found.failures,
        found.by_cause[0],
        found.masked,
        run.duration(),
        jnp.exp(found.known_log_exposure),
    )


def without_times(model, plan, masking):
    """As a known-shape study runs, padded as when it shares a compilation with a longer plan."""
    return jax.tree.map(np.asarray, sufficient(model, plan.rule().padded(8), masking))


def assert_same_law(found, reference):
    for name, ours, theirs in zip(Outcome._fields, found, reference, strict=True):
        error = np.sqrt(ours.var() / SIMULATED + theirs.var() / BY_UNIT)
        assert abs(ours.mean() - theirs.mean()) <= 4.5 * error, name
        # Rounded, so that both put the tests that end at the time limit on one value.
        assert stats.ks_2samp(ours.round(9), theirs.round(9), method="asymp").pvalue > 1e-5, name


@pytest.mark.parametrize("route", [through_simulate, without_times])
@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("scheme", SETTINGS)
def test_plan_matches_a_test_run_unit_by_unit(scheme, bench, route):
    rates, group_size, masking = BENCHES[bench]
    plan = PLANS[scheme](REMOVALS, group_size=group_size, **SETTINGS[scheme])
    found = route(js.Weibull(list(rates), SHAPE), plan, masking)
    assert_same_law(found, by_unit(scheme, bench))


def test_the_reference_tells_the_schemes_apart():
    for first, second in [
        ("hybrid2", "adaptive1"),
        ("progressive", "adaptive2"),
        ("progressive", "hybrid1"),
    ]:
        durations = by_unit(first, "plain").duration, by_unit(second, "plain").duration
        assert stats.ks_2samp(*durations, method="asymp").pvalue < 1e-10
