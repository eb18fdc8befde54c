"""The one simulator.

On the scale of the cumulative hazard `H`, the gap to the next failure is a standard exponential divided by the number
of units at risk, so no plan needs a sort.
"""

import itertools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.sample import MASKED, Sample
from jaxsurv.model.totals import totals_to_last_row, totals_to_limit
from jaxsurv.numerics import streams
from jaxsurv.numerics.elementary import log, log_of_positive
from jaxsurv.numerics.rows import running_sum
from jaxsurv.numerics.streams import Bits, Stream
from jaxsurv.numerics.trees import align, pytree
from jaxsurv.runtime.fusion import keep


@pytree
class Run:
    """A batch of tests on the scale of `H`, each followed to its last row whether or not it stops before.

    Units due to leave after the test has stopped leave at its end, so stopping only clips the times.
    """

    stream: Stream
    model: Parameters
    rule: Rule
    masking: Array | None
    hazard: Array  # (rows, *batch): H at each failure
    leaving: Array
    failures: Array
    cause: Array
    limit: Array | None  # H at the time limit

    def sample(self) -> Sample:
        log_time = self.model.log_time_at(log_of_positive(self.hazard))
        if self.limit is not None:
            end, awaited = self._log_limit(), self.rule.awaited
            log_time = jnp.minimum(
                log_time, keep(end if awaited is None else jnp.maximum(end, log_time[awaited - 1]))
            )
        group_size = jnp.asarray(self.rule.group_size, log_time.dtype)
        causes = self.model.family.own_causes or self.model.causes
        return Sample(keep(log_time), self.failures, self.cause, self.leaving, group_size, causes)

    @property
    def has_totals(self) -> bool:
        """Whether `totals` can be had without forming the rows."""
        return self.limit is None or self.rule.removals_until is None

    def totals(self) -> tuple[Array, Array, Array]:
        """The failures, those known to be of each cause, and the log exposure, of `sum(leaving * group_size * G)`."""
        masked = self.masking is not None
        cuts = _cause_cuts(self.stream, list(self.model.shares), self.masking)
        if self.limit is None:
            exposure, below = totals_to_last_row(self.stream, self.rule, cuts, self.hazard.dtype)
        else:
            exposure, below = totals_to_limit(self.stream, self.rule, cuts, self.limit)
        by_cause = jnp.stack(
            [below[k] - (below[k - 1] if k else 0) for k in range(masked, len(below))]
        )
        return below[-1], keep(by_cause), keep(log(exposure) - self.model.log_rate)

    def duration(self) -> Array:
        """When the test ended."""
        log_time = self.model.log_time_at(log(self.hazard[-1]))
        if self.limit is None:
            return jnp.exp(log_time)
        log_end = self._log_limit()
        if self.rule.awaited is not None:
            log_end = jnp.maximum(
                log_end, self.model.log_time_at(log(self.hazard[self.rule.awaited - 1]))
            )
        return jnp.exp(jnp.minimum(log_time, log_end))

    def _log_limit(self) -> Array:
        return log(jnp.asarray(self.rule.time_limit, self.hazard.dtype))


def run_tests(stream: Stream, model: Parameters, rule: Rule, masking: Array | None = None) -> Run:
    """One test for each stream. The model may be shared or differ by stream."""
    dtype, rank = model.log_rate.dtype, len(stream.shape)

    def hazard_at(time: Any) -> Array | None:
        if time is None:
            return None
        return keep(
            lax.stop_gradient(jnp.exp(model.log_cumulative_hazard(log(jnp.asarray(time, dtype)))))
        )

    row = align(jnp.arange(rule.rows), rank)
    bits = lax.optimization_barrier(stream.bits(row))
    planned = jnp.asarray(rule.leaving, dtype)
    hazard, leaving = _walk(
        bits, planned, jnp.asarray(rule.group_size, dtype), hazard_at(rule.removals_until)
    )
    seen, limit = align(planned, rank) > 0, hazard_at(rule.time_limit)
    if limit is not None:
        seen &= (hazard <= limit) | (False if rule.awaited is None else row < rule.awaited)
    shares = list(model.shares)
    if model.family.own_causes:
        shares = [
            jnp.exp(x)
            for x in model.family.log_shares(model.log_time_at(log(hazard)), *model.shapes)
        ]
    cause = jnp.full(row.shape, 0 if masking is None else MASKED, jnp.int32)
    for cut in _cause_cuts(stream, shares, masking):
        cause += ~streams.spare_below(bits, cut)
    return Run(stream, model, rule, masking, hazard, leaving, seen.astype(dtype), cause, limit)


def _walk(
    bits: Bits, planned: Array, group_size: Array, removals_until: Array | None
) -> tuple[Array, Array]:
    """`H` at each failure, and the units that leave there."""
    gaps, rank = streams.exponential(bits, planned.dtype), bits[0].ndim - 1

    def pace(at_risk: Array) -> Array:
        return keep(jnp.where(at_risk > 0, 1 / (jnp.maximum(at_risk, 1) * group_size), 0))

    if removals_until is None:
        return running_sum(gaps * align(pace(lax.cumsum(planned, reverse=True)), rank)), align(
            planned, rank
        )

    def step(
        state: tuple[Array, Array], row: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], Any]:
        (hazard, at_risk), (gap, leaving, is_final) = state, row
        hazard = keep(hazard + gap * pace(at_risk))
        leaving = jnp.where(
            is_final, at_risk, jnp.where(hazard < removals_until, leaving, jnp.minimum(leaving, 1))
        )
        return (hazard, at_risk - leaving), (hazard, leaving)

    final, start = jnp.arange(len(planned)) == (planned > 0).sum() - 1, jnp.zeros_like(gaps[0])
    return lax.scan(step, (start, start + planned.sum()), (gaps, planned, final))[1]


def _cause_cuts(stream: Stream, shares: list[Array], masking: Array | None) -> list[Array]:
    """Where a draw's range is cut: its lowest `masking` hides the cause, and the causes share the rest."""
    hidden = [] if masking is None else [masking]
    edges = [sum(hidden) + (1 - sum(hidden)) * below for below in itertools.accumulate(shares[:-1])]
    return [
        streams.spare_threshold(lax.stop_gradient(edge), stream.state) for edge in hidden + edges
    ]


def check_masking(masking: Any, causes: int) -> Any:
    """The probability that a cause is hidden; None where it is certainly 0."""
    masking = checks.scalar("masking", masking)
    checks.require_all(
        "masking", masking, lambda p: (p >= 0) & (p <= 1), "a probability from 0 to 1"
    )
    if isinstance(masking, float) and masking == 0:
        return None
    if causes == 1:
        raise InputError(
            "masking hides which cause failed, so it needs a list of rates, one for each cause"
        )
    return masking
