"""How far a model lies from a sample's product-limit estimate.

Both are taken for the time to a group's first failure, which is what was observed, and over the
time that the test ran. With `F` the model's distribution and `P` the estimate, for `n` units or
groups:

    Kolmogorov-Smirnov    sup |P - F|
    Anderson-Darling      n * integral (P - F)**2 / (F (1 - F)) dF

Where the last unit failed, `P` is 1 for ever after and the integral runs to infinity. So a complete
sample gives the classical statistics, and a Type-I or Type-II sample those of Pettitt and Stephens.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.elementary import log, log_one_minus_exp_minus_exp
from jaxsurv.numerics.trees import align

STATISTICS = ("kolmogorov_smirnov", "anderson_darling")


class _FittedRow(NamedTuple):
    """A row of the sample, and the model at its time."""

    log_time: Float[Array, "*batch"]
    failures: Float[Array, "*batch"]
    leaving: Float[Array, "*batch"]
    cumulative_hazard: Float[Array, "*batch"]  # H
    log_failed: Float[Array, "*batch"]  # log F


class _Walk(NamedTuple):
    """What is known after the rows up to `log_time`."""

    log_time: Float[Array, "*batch"]
    at_risk: Float[Array, "*batch"]
    withdrawn: Float[Array, "*batch"]  # at `log_time`: still at risk for failures tied with them
    survival: Float[Array, "*batch"]  # 1 - P
    largest_gap: Float[Array, "*batch"]
    steps: Float[Array, "*batch"]  # the integral's terms from the estimate's steps
    end: Float[Array, "*batch"]  # and from its upper limit, were the test to end here


def distances(model: Parameters, sample: Sample) -> Float[Array, "statistics *batch"]:
    """The `STATISTICS`, in one pass over rows in order of time. Unused rows may be anywhere.

    Where `P` is constant the integrand has the antiderivative `A = P**2 log F + (1 - P)**2 H - F`.
    So the integral is `A` at the end of the test, plus the fall of `A` at each step of `P`.
    """
    log_hazard = model.log_cumulative_hazard(sample.on_clock) + log(sample.group_size)
    rank = log_hazard.ndim - 1
    rows = _FittedRow(
        log_time=align(sample.on_clock, rank),
        failures=align(sample.failures, rank),
        leaving=align(sample.leaving, rank),
        cumulative_hazard=jnp.exp(log_hazard),
        log_failed=log_one_minus_exp_minus_exp(log_hazard),
    )
    units = sample.leaving.sum(0)
    zero = jnp.zeros(log_hazard.shape[1:], log_hazard.dtype)
    start = _Walk(
        log_time=zero - jnp.inf,
        at_risk=zero + units,
        withdrawn=zero,
        survival=zero + 1,
        largest_gap=zero,
        steps=zero,
        end=zero,
    )
    last, _ = lax.scan(_pass_row, start, rows)
    return jnp.stack([last.largest_gap, units * (last.steps + last.end)])


def _pass_row(before: _Walk, row: _FittedRow) -> tuple[_Walk, None]:
    used = (row.leaving > 0) & (row.log_time > -jnp.inf)
    is_later = used & (row.log_time > before.log_time)
    gone = jnp.where(is_later, before.withdrawn, 0)
    at_risk = before.at_risk - gone
    # The units at risk, being a running difference, may round to fewer than the failures.
    surviving_share = (at_risk - row.failures) / jnp.maximum(at_risk, row.failures)
    survival = before.survival * jnp.where(row.failures > 0, surviving_share, 1)

    fitted_survival = jnp.exp(-row.cumulative_hazard)
    gap = jnp.maximum(before.survival - fitted_survival, fitted_survival - survival)

    # The fall of `A` at this step, with each difference of squares as a product.
    drop = before.survival - survival
    both = before.survival + survival
    fall = drop * (both * row.cumulative_hazard - (2 - both) * row.log_failed)
    # `A` here. Once `P` is 1 the integral runs to infinity, where `A` is -1.
    logs = (1 - survival) ** 2 * row.log_failed + survival**2 * row.cumulative_hazard
    value = logs + fitted_survival - 1
    end = jnp.where(survival > 0, value, -1)

    after = _Walk(
        log_time=jnp.where(used, row.log_time, before.log_time),
        at_risk=at_risk - row.failures,
        withdrawn=before.withdrawn - gone + row.leaving - row.failures,
        survival=survival,
        largest_gap=jnp.where(used, jnp.maximum(before.largest_gap, gap), before.largest_gap),
        steps=before.steps + jnp.where(row.failures > 0, fall, 0),
        end=jnp.where(used, end, before.end),
    )
    return after, None
