"""The one likelihood, `sum(failures * log h) - sum(leaving * group_size * H)`.

With `H = rate * G`, exposure `T = sum(leaving * group_size * G)` and `D` failures, it falls into three parts:

    D log(rate T) - rate T                          the failures expected
    + sum(failures * log dG/dt) - D log T           the shapes alone: the profile
    + sum(D_k log share_k)                          the causes

So the rate profiles out, and a masked failure counts in the first two parts only.
"""

import dataclasses
from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.known import Known
from jaxsurv.model.sample import Sample
from jaxsurv.model.simulation import Run
from jaxsurv.numerics.elementary import exp, log, log_or_minus_inf
from jaxsurv.numerics.rows import row_sum, tilted_sum
from jaxsurv.numerics.trees import align, pytree
from jaxsurv.objectives.objective import Objective, Terms
from jaxsurv.runtime.fusion import keep


@pytree
class Likelihood(Objective):
    """It is its own rate form. With all shapes known the exposure is sufficient, and `rows` may be None."""

    factorises = True

    known_log_exposure: Array | None = None

    @classmethod
    def of(
        cls, sample: Sample, known: Known, may_be_masked: bool = True, ordered: bool = False
    ) -> Self:
        whole = super().of(sample, known, may_be_masked, ordered)
        if known.free_shapes:
            return whole
        return dataclasses.replace(
            whole, known_log_exposure=whole.terms(known.fill({})).log_exposure
        )

    @classmethod
    def of_run(cls, run: Run, known: Known) -> Self:
        """With all shapes known, the times are never formed."""
        if known.free_shapes or not run.has_totals:
            return super().of_run(run, known)
        failures, by_cause, log_exposure = run.totals()
        return cls(known, failures, by_cause, None, run.masking is not None, log_exposure)

    def terms(self, shapes: tuple[Array, ...]) -> Terms:
        """The log exposure and the profile. Without rows the profile is a constant, given as 0."""
        rows, family = self.rows, self.family
        if rows is None:
            assert self.known_log_exposure is not None
            return Terms(self.known_log_exposure, jnp.zeros_like(self.known_log_exposure))
        rank = max([rows.last.ndim, *(jnp.ndim(shape) for shape in shapes)])
        offset, weight = align(rows.offset, rank), align(rows.weight, rank)
        at_last, power = family.baseline_and_power(rows.last, shapes)
        if family.power_law:
            total = tilted_sum(power, offset, weight)
            log_slopes = self.failures * (log(power) + (power - 1) * rows.mean_offset - rows.last)
        else:
            log_baseline, powers = family.baseline_and_power(rows.last + offset, shapes)
            relative, failures = log_baseline - keep(at_last), align(rows.failures, rank)
            each = relative + log(jnp.where(failures > 0, powers, 1)) - offset
            for cause, share in enumerate(
                family.log_shares(rows.last + offset, *shapes) if family.own_causes else ()
            ):
                each += jnp.where(align(rows.cause, rank) == cause, share, 0)
            log_slopes = (
                row_sum(jnp.where(failures > 0, each, 0), failures) - self.failures * rows.last
            )
            total = row_sum(exp(relative), weight)
        log_sum = log_or_minus_inf(total)
        return Terms(
            at_last + log_sum, log_slopes - self.failures * jnp.where(self.failures > 0, log_sum, 0)
        )

    def given(self, terms: Terms, log_rate: Array) -> Array:
        """The log-likelihood without the causes' part."""
        log_expected = log_rate + terms.log_exposure
        return (
            self.failures * jnp.where(self.failures > 0, log_expected, 0)
            - jnp.exp(log_expected)
            + terms.profile
        )

    def causes_part(self, shares: Array) -> Array:
        rank = max(shares.ndim, self.by_cause.ndim) - 1
        counts = align(self.by_cause, rank)
        return (counts * log(jnp.where(counts > 0, align(shares, rank), 1))).sum(0)

    def at(self, point: Parameters) -> Array:
        """The log-likelihood."""
        value = self.given(self.terms(point.shapes), point.log_rate)
        return value + self.causes_part(point.shares) if self.causes > 1 else value
