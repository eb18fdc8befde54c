"""Goodness-of-fit tests by the parametric bootstrap.

The plan is replayed under the fitted model, and each resample is refitted and measured again.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsurv.inference.distances import distances
from jaxsurv.inference.intervals.resampling import Replay, one_at_a_time
from jaxsurv.inference.point.maximise import maximise_objective
from jaxsurv.inference.point.maximum import Maximum
from jaxsurv.model.known import Known
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.sample import Sample
from jaxsurv.model.simulation import Run
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.status import Status

# Distances within this fraction are tied. With as many parameters as failures, every resample has
# the data's own distance, and rounding must not rank them.
_TIE = 1e-6


class Tested(NamedTuple):
    """The statistics are in the order of `distances.STATISTICS`."""

    distance: Float[Array, "statistics *batch"]
    p_value: Float[Array, "statistics *batch"]
    used: Int[Array, "*batch"]  # resamples
    status: Int[Array, "*batch"]


def goodness_of_fit(
    stream: Stream,
    sample: Sample,
    known: Known,
    maximum: Maximum,
    rule: Rule,
    resamples: int,
    masked: bool = False,
    fewest: int = 0,
) -> Tested:
    """`p = (1 + resamples at least as far from their own fit) / (1 + resamples used)`.

    `maximum` is the sample's own fit. A resample is left out if it has no MLE, or a cause with
    under `fewest` failures. So the data are set against samples that would have been tested too.
    """
    likelihood = Likelihood.of(sample, known, masked)
    observed = distances(maximum.point, sample)

    def measure(run: Run) -> Float[Array, "statistics lanes"]:
        """Each resample's distances from its own fit; NaN where it is left out."""
        resample = run.sample()
        own = Likelihood.of(resample, known, masked, ordered=True)
        refit = maximise_objective(own)
        is_testable = (refit.status == 0) & (own.fewest >= fewest)
        return jnp.where(is_testable, distances(refit.point, resample), jnp.nan)

    def count(
        replay: Replay, distance: Float[Array, "statistics"]
    ) -> tuple[Int[Array, "statistics"], Int[Array, ""]]:
        """Of one sample's resamples, those at least as far from their fit, and those used."""
        resampled = replay.resample(measure, rule, resamples)
        is_used = ~jnp.isnan(resampled).any(0)
        is_as_far = resampled >= distance[:, None] * (1 - _TIE)
        return (is_used & is_as_far).sum(1), is_used.sum()

    replays = Replay.of(stream, likelihood, maximum.point)
    batch = likelihood.failures.shape
    as_far, used = one_at_a_time(lambda one: count(*one), (replays, observed), batch)
    status = first_status(
        failed(maximum.status),
        (jnp.isnan(observed).any(0), Status.OUT_OF_RANGE),
        (used == 0, Status.TOO_FEW_RESAMPLES),
    )
    return Tested(
        distance=observed,
        p_value=(1 + as_far) / (1 + used),
        used=jnp.where(maximum.status == 0, used, 0),
        status=status,
    )
