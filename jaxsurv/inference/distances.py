"""How far a model lies from a sample's product-limit estimate.

Both are taken for the time to a group's first failure, which is what was observed, and over the time that the test
ran. With `F` the model's distribution and `P` the estimate, for `n` units or groups:

    Kolmogorov-Smirnov    sup |P - F|
    Anderson-Darling      n * integral (P - F)**2 / (F (1 - F)) dF

Where the last unit failed, `P` is 1 for ever after and the integral runs to infinity. So a complete sample gives the
classical statistics, and a Type-I or Type-II sample those of Pettitt and Stephens.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.elementary import log, log_one_minus_exp_minus_exp
from jaxsurv.numerics.trees import align

STATISTICS = ("kolmogorov_smirnov", "anderson_darling")


class _Walk(NamedTuple):
    log_time: Array
    at_risk: Array
    withdrawn: Array  # at `log_time`: they stay at risk for the failures tied with them
    survival: Array
    largest_gap: Array
    steps: Array  # the integral's terms from the estimate's steps
    end: Array  # and from its upper limit, were the test to end here


def distances(model: Parameters, sample: Sample) -> Array:
    """`(2, *batch)`: the `STATISTICS`, in one pass over rows in order of time. Unused rows may be anywhere.

    Where `P` is constant the antiderivative is `P**2 log F + (1 - P)**2 H - F`, which is summed by parts.
    """
    log_hazard = model.log_cumulative_hazard(sample.log_time) + log(sample.group_size)
    rank = log_hazard.ndim - 1
    units = sample.leaving.sum(0)

    def step(before: _Walk, row: tuple[Array, ...]) -> tuple[_Walk, None]:
        log_time, failures, leaving, hazard, log_failed = row
        used = (leaving > 0) & (log_time > -jnp.inf)
        gone = jnp.where(used & (log_time > before.log_time), before.withdrawn, 0)
        at_risk = before.at_risk - gone
        survival = before.survival * jnp.where(
            failures > 0, (at_risk - failures) / jnp.maximum(at_risk, failures), 1
        )
        fitted, drop = jnp.exp(-hazard), before.survival - survival
        gap = jnp.maximum(before.survival - fitted, fitted - survival)
        both = before.survival + survival
        term = jnp.where(failures > 0, drop * (both * hazard - (2 - both) * log_failed), 0)
        end = jnp.where(
            survival > 0, (1 - survival) ** 2 * log_failed + survival**2 * hazard + fitted - 1, -1
        )
        after = _Walk(
            jnp.where(used, log_time, before.log_time),
            at_risk - failures,
            before.withdrawn - gone + leaving - failures,
            survival,
            jnp.where(used, jnp.maximum(before.largest_gap, gap), before.largest_gap),
            before.steps + term,
            jnp.where(used, end, before.end),
        )
        return after, None

    zero = jnp.zeros(log_hazard.shape[1:], log_hazard.dtype)
    counts = [align(column, rank) for column in (sample.log_time, sample.failures, sample.leaving)]
    rows = (*counts, jnp.exp(log_hazard), log_one_minus_exp_minus_exp(log_hazard))
    last, _ = lax.scan(
        step, _Walk(zero - jnp.inf, zero + units, zero, zero + 1, zero, zero, zero), rows
    )
    return jnp.stack([last.largest_gap, units * (last.steps + last.end)])
