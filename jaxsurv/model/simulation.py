"""The one simulator.

On the scale of the cumulative hazard `H`, the gap to the next failure is a standard exponential
divided by the number of units at risk, so no plan needs a sort.
"""

import itertools
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, UInt

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.families.quantiles import simulated_log_times
from jaxsurv.model.plans.rule import Rule, Time
from jaxsurv.model.plans.stopping import Stopping
from jaxsurv.model.sample import MASKED, Sample, log_of_times
from jaxsurv.model.totals import totals_to_last_row, totals_until_stopped
from jaxsurv.numerics import streams
from jaxsurv.numerics.elementary import log, log_of_positive
from jaxsurv.numerics.rows import running_sum
from jaxsurv.numerics.streams import Bits, Stream
from jaxsurv.numerics.trees import align, pytree
from jaxsurv.runtime.fusion import barrier, keep


@pytree
class Run:
    """A batch of tests on the scale of `H`, each followed to its last row even if it stops before.

    Units due to leave after the test has stopped leave at its end, so stopping only clips the
    times.

    Attributes:
        masking: the probability that a cause is hidden; None where it is certainly 0.
        hazard: `H` at each row's failure.
        leaving: the failed unit and those withdrawn with it.
        failures: 1 where the test sees the row's failure, else 0.
        stopping: the stopping rule, on the scale of `H`; None if every test runs to its last row.
    """

    stream: Stream
    model: Parameters
    rule: Rule
    masking: Float[Array, ""] | None
    hazard: Float[Array, "rows *batch"]
    leaving: Float[Array, "rows *batch"]
    failures: Float[Array, "rows *batch"]
    cause: Int[Array, "rows *batch"]
    stopping: Stopping | None

    def sample(self) -> Sample:
        """The tests as their data."""
        unclipped = simulated_log_times(self.model, log_of_positive(self.hazard))
        log_time = unclipped
        if (stopping := self._stopping_in_log_time()) is not None:
            log_end = keep(stopping.end(lambda j: unclipped[j - 1]))
            log_time = jnp.minimum(unclipped, log_end)
        log_time = keep(log_time)
        is_real_line = self.model.family.time_support.is_real_line
        return Sample(
            log_time=log_of_times(log_time, self.failures) if is_real_line else log_time,
            failures=self.failures,
            cause=self.cause,
            leaving=self.leaving,
            group_size=jnp.asarray(self.rule.group_size, log_time.dtype),
            causes=self.model.family.own_causes or self.model.causes,
            signed_time=log_time if is_real_line else None,
        )

    def duration(self) -> Float[Array, "*batch"]:
        """When the test ended."""

        def log_time_of(row: int) -> Float[Array, "*batch"]:
            return self.model.log_time_at(log(self.hazard[row]))

        log_end = log_time_of(-1)
        if (stopping := self._stopping_in_log_time()) is not None:
            log_end = jnp.minimum(log_end, stopping.end(lambda j: log_time_of(j - 1)))
        return self.model.family.time_support.from_clock(log_end)

    def _stopping_in_log_time(self) -> Stopping | None:
        to_clock = self.model.family.time_support.to_clock
        return self.rule.stopping(lambda time: to_clock(jnp.asarray(time, self.hazard.dtype)))

    @property
    def has_totals(self) -> bool:
        """Whether `totals` can be had without forming the rows."""
        return self.stopping is None or self.rule.removals_until is None

    def totals(
        self,
    ) -> tuple[Float[Array, "*batch"], Float[Array, "causes *batch"], Float[Array, "*batch"]]:
        """The failures, those known to be of each cause, and the log exposure.

        The exposure is `sum(leaving * group_size * G)`, where `H = rate * G`.
        """
        cuts = _cause_cuts(self.stream, list(self.model.shares), self.masking)
        if self.stopping is None:
            total_hazard, below = totals_to_last_row(
                self.stream, self.rule, cuts, self.hazard.dtype
            )
        else:
            total_hazard, below = totals_until_stopped(self.stream, self.rule, cuts, self.stopping)
        between_cuts = [below[k] - (below[k - 1] if k else 0) for k in range(len(below))]
        by_cause = between_cuts if self.masking is None else between_cuts[1:]
        log_exposure = log(total_hazard) - self.model.log_rate
        return below[-1], keep(jnp.stack(by_cause)), keep(log_exposure)


def run_tests(
    stream: Stream, model: Parameters, rule: Rule, masking: Float[Array, ""] | None = None
) -> Run:
    """One test for each stream. The model may be shared or differ by stream."""
    dtype = model.log_rate.dtype
    rank = len(stream.shape)

    def hazard_at(time: Time) -> Float[Array, "*batch"]:
        log_time = model.family.time_support.to_clock(jnp.asarray(time, dtype))
        log_hazard = model.log_cumulative_hazard(log_time)
        return keep(lax.stop_gradient(jnp.exp(log_hazard)))

    row = align(jnp.arange(rule.rows), rank)
    bits = barrier(stream.bits(row))
    gaps = streams.exponential(bits, dtype)
    planned = jnp.asarray(rule.leaving, dtype)
    group_size = jnp.asarray(rule.group_size, dtype)
    if rule.removals_until is None:
        at_risk = lax.cumsum(planned, reverse=True)
        hazard = running_sum(gaps * align(_pace(at_risk, group_size), rank))
        leaving = align(planned, rank)
    else:
        hazard, leaving = _adaptive_walk(gaps, planned, group_size, hazard_at(rule.removals_until))

    seen = align(planned, rank) > 0
    stopping = rule.stopping(hazard_at)
    if stopping is not None:
        seen &= stopping.sees(row, hazard)

    lowest_cause = jnp.full(row.shape, 0 if masking is None else MASKED, jnp.int32)
    cuts = _cause_cuts(stream, _shares_at(model, hazard), masking)
    return Run(
        stream=stream,
        model=model,
        rule=rule,
        masking=masking,
        hazard=hazard,
        leaving=leaving,
        failures=seen.astype(dtype),
        cause=_draw_causes(bits, cuts, lowest_cause),
        stopping=stopping,
    )


def _pace(at_risk: Float[Array, "*shape"], group_size: Float[Array, ""]) -> Float[Array, "*shape"]:
    """The mean gap in `H` to the next failure; 0 once nobody is left."""
    return keep(jnp.where(at_risk > 0, 1 / (jnp.maximum(at_risk, 1) * group_size), 0))


def _adaptive_walk(
    gaps: Float[Array, "rows *batch"],
    planned: Float[Array, "rows"],
    group_size: Float[Array, ""],
    removals_until: Float[Array, "*batch"],
) -> tuple[Float[Array, "rows *batch"], Float[Array, "rows *batch"]]:
    """`H` at each failure and the units that leave there, if withdrawals stop at a given `H`."""

    def step(
        state: tuple[Array, Array], row: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        hazard, at_risk = state
        gap, due, is_final = row
        hazard = keep(hazard + gap * _pace(at_risk, group_size))
        failed_unit = jnp.minimum(due, 1)  # none on an unused row
        leaving = jnp.where(hazard < removals_until, due, failed_unit)
        leaving = jnp.where(is_final, at_risk, leaving)
        return (hazard, at_risk - leaving), (hazard, leaving)

    is_final = jnp.arange(len(planned)) == (planned > 0).sum() - 1
    zero = jnp.zeros_like(gaps[0])
    _, by_row = lax.scan(step, (zero, zero + planned.sum()), (gaps, planned, is_final))
    return by_row


def _shares_at(model: Parameters, hazard: Float[Array, "rows *batch"]) -> list[Array]:
    """Each cause's chance of being that of a failure at `hazard`."""
    if not model.family.own_causes:
        return list(model.shares)
    log_time = simulated_log_times(model, log_of_positive(hazard))
    return [jnp.exp(log_share) for log_share in model.family.log_shares(log_time, *model.shapes)]


def _cause_cuts(
    stream: Stream, shares: list[Array], masking: Float[Array, ""] | None
) -> list[UInt[Array, "*batch"]]:
    """Cuts in a draw's range: its lowest `masking` hides the cause, and causes share the rest."""
    hidden = [] if masking is None else [masking]
    start = sum(hidden)
    between_causes = [start + (1 - start) * below for below in itertools.accumulate(shares[:-1])]
    return [
        streams.spare_threshold(lax.stop_gradient(edge), stream.state)
        for edge in hidden + between_causes
    ]


def _draw_causes(
    bits: Bits, cuts: list[UInt[Array, "*batch"]], lowest: Int[Array, "rows *batch"]
) -> Int[Array, "rows *batch"]:
    """Each row's cause: one more than the `lowest` for each cut that its draw is not below."""
    cause = lowest
    for cut in cuts:
        cause += ~streams.spare_below(bits, cut)
    return cause


def check_masking(masking: Any, causes: int) -> float | Float[Array, ""] | None:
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
