"""The one simulator.

On the scale of the cumulative hazard `H`, the gap to the next failure is a standard exponential divided by the number
of units at risk, so no plan needs a sort.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.family import Model, Parameters
from jaxsurv.model.likelihood import Known, Likelihood
from jaxsurv.model.plans import Plan, Rule
from jaxsurv.model.sample import MASKED, Sample, count_by_cause
from jaxsurv.numerics import streams
from jaxsurv.numerics.elementary import keep, log, log_of_positive
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.streams import Bits, Stream
from jaxsurv.numerics.trees import align, float_type, pytree, static


@pytree
class Run:
    """A batch of tests on the scale of `H`, each followed to its last row whether or not it stops before.

    Units due to leave after the test has stopped leave at its end, so stopping only clips the times.
    """

    model: Parameters
    rule: Rule
    hazard: Array  # (rows, *batch): H at each failure
    leaving: Array
    failures: Array
    cause: Array
    limit: Array | None  # H at the time limit
    may_be_masked: bool = static()

    def sample(self) -> Sample:
        log_time = self.model.log_time_at(log_of_positive(self.hazard))
        if self.limit is not None:
            log_time = self._stopped(log_time, self._log_limit())
        group_size = jnp.asarray(self.rule.group_size, log_time.dtype)
        causes = self.model.family.own_causes or self.model.causes
        return Sample(keep(log_time), self.failures, self.cause, self.leaving, group_size, causes)

    def likelihood(self, known: Known) -> Likelihood:
        """The likelihood under the simulated family. With all shapes known, the times are never formed."""
        if known.free_shapes:
            return Likelihood.of(self.sample(), known, self.may_be_masked, ordered=True)
        batch, causes = self.hazard.shape[1:], self.model.causes
        hazard = self.hazard if self.limit is None else self._stopped(self.hazard, self.limit)
        log_exposure = log(row_sum(hazard, self.leaving) * self.rule.group_size) - self.model.log_rate
        failures = jnp.broadcast_to(row_sum(self.failures), batch)
        by_cause = jnp.broadcast_to(count_by_cause(self.failures, self.cause, causes), (causes, *batch))
        return Likelihood(known, keep(failures), keep(by_cause), None, keep(log_exposure), self.may_be_masked)

    def duration(self) -> Array:
        """When the test ended."""
        log_time = self.model.log_time_at(log(self.hazard[-1]))
        if self.limit is None:
            return jnp.exp(log_time)
        log_end = self._log_limit()
        if self.rule.awaited is not None:
            log_end = jnp.maximum(log_end, self.model.log_time_at(log(self.hazard[self.rule.awaited - 1])))
        return jnp.exp(jnp.minimum(log_time, log_end))

    def _log_limit(self) -> Array:
        return log(jnp.asarray(self.rule.time_limit, self.hazard.dtype))

    def _stopped(self, path: Array, limit: Array) -> Array:
        """Clip a path, on any increasing scale, at the end of the test."""
        awaited = self.rule.awaited
        return jnp.minimum(path, keep(limit if awaited is None else jnp.maximum(limit, path[awaited - 1])))


def run_tests(stream: Stream, model: Parameters, rule: Rule, masking: Array | None = None) -> Run:
    """One test for each stream. The model may be shared or differ by stream."""
    dtype, rank = model.log_rate.dtype, len(stream.shape)

    def hazard_at(time: Any) -> Array | None:
        if time is None:
            return None
        return keep(lax.stop_gradient(jnp.exp(model.log_cumulative_hazard(log(jnp.asarray(time, dtype))))))

    row = align(jnp.arange(rule.rows), rank)
    bits = lax.optimization_barrier(stream.bits(row))
    planned = jnp.asarray(rule.leaving, dtype)
    hazard, leaving = _walk(bits, planned, jnp.asarray(rule.group_size, dtype), hazard_at(rule.removals_until))
    seen, limit = align(planned, rank) > 0, hazard_at(rule.time_limit)
    if limit is not None:
        seen &= (hazard <= limit) | (False if rule.awaited is None else row < rule.awaited)
    shares = list(model.shares)
    if model.family.own_causes:
        shares = [jnp.exp(x) for x in model.family.log_shares(model.log_time_at(log(hazard)), *model.shapes)]
    cause = _causes(bits, shares, masking) if len(shares) > 1 else jnp.zeros(row.shape, jnp.int32)
    return Run(model, rule, hazard, leaving, seen.astype(dtype), cause, limit, masking is not None)


def _walk(bits: Bits, planned: Array, group_size: Array, removals_until: Array | None) -> tuple[Array, Array]:
    """`H` at each failure, and the units that leave there."""
    final = jnp.arange(len(planned)) == (planned > 0).sum() - 1
    start = jnp.zeros(bits[0].shape[1:], planned.dtype)

    def step(state: tuple[Array, Array], row: tuple[Bits, Array, Array]) -> tuple[tuple[Array, Array], Any]:
        (hazard, at_risk), (draw, leaving, is_final) = state, row
        pace = keep(jnp.where(at_risk > 0, 1 / (jnp.maximum(at_risk, 1) * group_size), 0))
        hazard = keep(hazard + streams.exponential(draw, planned.dtype) * pace)
        if removals_until is None:
            return (hazard, at_risk - leaving), (hazard, None)
        leaving = jnp.where(is_final, at_risk, jnp.where(hazard < removals_until, leaving, jnp.minimum(leaving, 1)))
        return (hazard, at_risk - leaving), (hazard, leaving)

    units = planned.sum() if removals_until is None else start + planned.sum()
    _, (hazard, leaving) = lax.scan(step, (start, units), (bits, planned, final))
    return hazard, align(planned, start.ndim) if leaving is None else leaving


def _causes(bits: Bits, shares: list[Array], masking: Array | None) -> Array:
    """The lowest `masking` of a uniform's range hides the cause; the causes divide the rest by their shares."""
    draw = streams.spare_uniform(bits, shares[0].dtype)
    edge = jnp.zeros((), shares[0].dtype) if masking is None else masking
    cause = jnp.zeros(draw.shape, jnp.int32) if masking is None else jnp.where(draw < edge, jnp.int32(MASKED), 0)
    width = 1 - edge
    for share in shares[:-1]:
        edge = keep(edge + width * share)
        cause += draw >= edge
    return cause


def check_masking(masking: Any, causes: int) -> Any:
    """The probability that a cause is hidden; None where it is certainly 0."""
    masking = checks.scalar("masking", masking)
    checks.require_all("masking", masking, lambda p: (p >= 0) & (p <= 1), "a probability from 0 to 1")
    if isinstance(masking, float) and masking == 0:
        return None
    if causes == 1:
        raise InputError("masking hides which cause failed, so it needs a list of rates, one for each cause")
    return masking


def simulate(key: Array, model: Model, plan: Plan, *, masking: ArrayLike = 0.0) -> Sample:
    """Run one life test. A kernel, differentiable in the model's parameters.

    `masking` is the probability that a failure's cause is hidden. The sample has a row for every failure that the
    plan could see; where the test stopped sooner, the remaining rows hold the units censored at its end.
    """
    checks.random_key(key)
    checks.instance("model", model, Model, "a model such as Weibull(rate=0.5, shape=1.5)")
    checks.instance("plan", plan, Plan, "a plan such as Progressive('10 0*19')")
    hidden, dtype = check_masking(masking, model.causes), float_type(model)
    hidden = None if hidden is None else jnp.asarray(hidden, dtype)
    return run_tests(Stream.from_key(key), Parameters.of(model, dtype), plan.rule(), hidden).sample()
