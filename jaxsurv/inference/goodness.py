"""Goodness-of-fit tests by the parametric bootstrap: replay the plan under the fitted model, refit, measure again."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.distances import distances
from jaxsurv.inference.maximum import maximise_likelihood
from jaxsurv.model.likelihood import Known, Likelihood
from jaxsurv.model.plans import Rule
from jaxsurv.model.sample import Sample
from jaxsurv.model.simulation import run_tests
from jaxsurv.numerics.newton import Search
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import align, failed, first_status
from jaxsurv.status import Status

_NUMBERS_IN_A_TILE = 1 << 16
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
    rule: Rule,
    resamples: Array,
    masked: bool = False,
    fewest: int = 0,
    search: Search | None = None,
) -> Tested:
    """`p = (1 + resamples at least as far from their own fit) / (1 + resamples used)`.

    A resample is left out if it has no MLE, or a cause with under `fewest` failures: so the data are set against
    samples that would have been tested too.
    """
    likelihood = Likelihood.of(sample, known, masked)
    maximum = maximise_likelihood(likelihood, search=search)
    observed, batch = distances(maximum.point, sample), likelihood.failures
    masking = likelihood.masked / jnp.maximum(likelihood.failures, 1) if masked else None
    tile = min(max(_NUMBERS_IN_A_TILE // (rule.rows * batch.size), 8), 256)

    def add_tile(number: Array, totals: tuple[Array, Array]) -> tuple[Array, Array]:
        index = align(number * tile + jnp.arange(tile), batch.ndim)
        resample = run_tests(stream.child(index), maximum.point, rule, masking).sample()
        own = Likelihood.of(resample, known, masked, ordered=True)
        refit = maximise_likelihood(own, search=search)
        distance = distances(refit.point, resample)
        counts = (index < resamples) & (refit.status == 0) & (own.fewest >= fewest)
        counts &= ~jnp.isnan(distance).any(0)
        return totals[0] + (counts & (distance >= observed[:, None] * (1 - _TIE))).sum(1), totals[1] + counts.sum(0)

    tiles = jnp.where((maximum.status == 0).any(), -(-resamples // tile), 0)
    beyond, used = lax.fori_loop(0, tiles, add_tile, (jnp.zeros(observed.shape, int), jnp.zeros(batch.shape, int)))
    status = first_status(
        failed(maximum.status),
        (jnp.isnan(observed).any(0), Status.OUT_OF_RANGE),
        (used == 0, Status.TOO_FEW_RESAMPLES),
    )
    return Tested(observed, (1 + beyond) / (1 + used), used, status)
