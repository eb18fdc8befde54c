"""The sums that a known-shape study keeps are those of the very samples that it does not form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.known import Known
from jaxsurv.model.simulation import run_tests
from jaxsurv.numerics.streams import Stream
from jaxsurv.objectives.likelihood import Likelihood


@jax.jit
def both(rule):
    model = Parameters.of(js.Weibull([0.2, 0.3, 0.1], 1.5))
    run = run_tests(
        Stream.from_text("totals").child(jnp.arange(64)), model, rule, jnp.asarray(0.25)
    )
    return run.sample(), Likelihood.of_run(run, Known.of(js.Weibull, {"shape": 1.5}, float))


def assert_totals_match_the_rows(plan):
    sample, totals = jax.tree.map(np.asarray, both(plan.rule().padded(35)))
    exposure = 2 * (sample.leaving * np.exp(1.5 * sample.log_time)).sum(0)
    np.testing.assert_allclose(np.exp(totals.known_log_exposure), exposure, rtol=1e-12)
    np.testing.assert_array_equal(totals.failures, np.broadcast_to(sample.failures.sum(0), 64))
    np.testing.assert_array_equal(
        totals.by_cause, [(sample.failures * (sample.cause == k)).sum(0) for k in range(3)]
    )


@pytest.mark.parametrize(
    "plan",
    [
        js.Adaptive2("1*20", 0.5, group_size=2),
        *(
            plan("1*9 20", limit, group_size=2)
            for plan in (js.Adaptive1, js.Hybrid2)
            for limit in (0.01, 0.4, 50)
        ),
    ],
    ids=repr,
)
def test_totals_match_the_rows(plan):
    assert_totals_match_the_rows(plan)
