"""The p-values over many simulated samples, all in one batch."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxsurv.inference.goodness import goodness_of_fit
from jaxsurv.inference.point.maximise import maximise_objective
from jaxsurv.model.families.closed_forms import Weibull
from jaxsurv.model.known import Known
from jaxsurv.model.plans.schemes import Hybrid1
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.streams import Stream
from jaxsurv.objectives.likelihood import Likelihood

SAMPLES, RESAMPLES, GROUP_SIZE = 400, 39, 2
REMOVALS = [5, *[0] * 9, 3, *[0] * 13, 2]


def life_test(rng, lifetimes, time_limit):
    """Run unit by unit, with no use of the package's simulator. Rows of (time, failures,
    leaving).
    """
    alive, rows = sorted(lifetimes.min(1)), []
    for removed in REMOVALS:
        if alive and alive[0] > time_limit:
            rows.append((time_limit, 0, len(alive)))
            break
        rows.append((alive.pop(0), 1, 1 + removed))
        alive = sorted(rng.permutation(alive)[removed:])
    return rows + [(1.0, 0, 0)] * (len(REMOVALS) - len(rows))


@jax.jit
def kernel(sample, rule):
    stream = Stream.from_text("p-values").child(jnp.arange(SAMPLES))
    known = Known.of(Weibull, {}, float)
    maximum = maximise_objective(Likelihood.of(sample, known))
    return goodness_of_fit(stream, sample, known, maximum, rule, RESAMPLES)


def p_values(draw, time_limit):
    rng, plan = np.random.default_rng(0), Hybrid1(REMOVALS, time_limit, group_size=GROUP_SIZE)
    tests = [life_test(rng, draw(rng, (plan.n, GROUP_SIZE)), time_limit) for _ in range(SAMPLES)]
    time, failures, leaving = np.transpose(tests, (2, 1, 0))
    tested = kernel(
        Sample(np.log(time), failures, np.zeros(time.shape, int), leaving, float(GROUP_SIZE)),
        plan.rule(),
    )
    assert (tested.status == 0).all() and (tested.used == RESAMPLES).all()
    return np.asarray(tested.p_value)


@pytest.mark.parametrize(
    "time_limit", [1e9, 1.8], ids=["progressive", "usually stopped by the time limit"]
)
def test_p_values_are_uniform_under_the_true_model(time_limit):
    for p in p_values(lambda rng, size: 2 * rng.weibull(1.5, size), time_limit):
        rank = np.rint(p * (RESAMPLES + 1)).astype(int) - 1
        assert stats.chisquare(np.bincount(rank // 4, minlength=10)).pvalue > 0.001
        assert abs((p <= 0.05).mean() - 0.05) < 3 * np.sqrt(0.05 * 0.95 / SAMPLES)
        assert abs(rank.mean() - RESAMPLES / 2) < 3 * (RESAMPLES + 1) / np.sqrt(12 * SAMPLES)


def test_a_wrong_model_is_rejected():
    """No unit fails before time 1, and the tail is heavy: far from any Weibull."""
    for p in p_values(lambda rng, size: 1 + rng.pareto(1, size), 1e9):
        assert (p <= 0.05).mean() > 0.5
