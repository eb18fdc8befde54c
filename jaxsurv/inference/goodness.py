"""Goodness-of-fit tests by the parametric bootstrap: replay the plan under the fitted model, refit, measure again."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.inference.distances import distances
from jaxsurv.inference.intervals.resampling import Replay, one_at_a_time
from jaxsurv.inference.point.maximum import Maximum, maximise_objective
from jaxsurv.model.known import Known
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.sample import Sample
from jaxsurv.model.simulation import Run
from jaxsurv.numerics.newton import Search
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.status import Status

# With as many parameters as failures, every resample has the data's own distance, and rounding must not rank them.
_TIE = 1e-6


class Tested(NamedTuple):
    """`distance` and `p_value` are `(2, *batch)`, in the order of `distances.STATISTICS`."""

    distance: Array
    p_value: Array
    used: Array
    status: Array


def goodness_of_fit(
    stream: Stream,
    sample: Sample,
    known: Known,
    maximum: Maximum,
    rule: Rule,
    resamples: int,
    masked: bool = False,
    fewest: int = 0,
    search: Search | None = None,
) -> Tested:
    """`p = (1 + resamples at least as far from their own fit) / (1 + resamples used)`.

    A resample is left out if it has no MLE, or a cause with under `fewest` failures: so the data are set against
    samples that would have been tested too.
    """
    likelihood = Likelihood.of(sample, known, masked)
    observed = distances(maximum.point, sample)

    def measure(run: Run) -> Array:
        resample = run.sample()
        own = Likelihood.of(resample, known, masked, ordered=True)
        refit = maximise_objective(own, search=search)
        return jnp.where(
            (refit.status == 0) & (own.fewest >= fewest), distances(refit.point, resample), jnp.nan
        )

    def count(replay: Replay, distance: Array) -> tuple[Array, Array]:
        resampled = replay.resample(measure, rule, resamples)
        usable = ~jnp.isnan(resampled).any(0)
        return (usable & (resampled >= distance[:, None] * (1 - _TIE))).sum(1), usable.sum()

    replays = Replay.of(stream, likelihood, maximum.point)
    beyond, used = one_at_a_time(
        lambda one: count(*one), (replays, observed), likelihood.failures.shape
    )
    status = first_status(
        failed(maximum.status),
        (jnp.isnan(observed).any(0), Status.OUT_OF_RANGE),
        (used == 0, Status.TOO_FEW_RESAMPLES),
    )
    return Tested(
        observed, (1 + beyond) / (1 + used), jnp.where(maximum.status == 0, used, 0), status
    )
