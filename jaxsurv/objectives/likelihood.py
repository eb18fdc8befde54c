"""The one likelihood, `sum(failures * log h) - sum(leaving * group_size * H)`.

With `H = rate * G`, the exposure `T = sum(leaving * group_size * G)` and `D` failures, it falls
into three parts:

    D log(rate T) - rate T                          the failures expected
    + sum(failures * log dG/dt) - D log T           the shapes alone: the profile
    + sum(D_k log share_k)                          the causes

So the rate profiles out, and a masked failure counts in the first two parts only.

A formula with no rate gains nothing from that split, which costs it logarithms. Its profile is the
whole log-likelihood, and its log exposure is given as 0.
"""

import dataclasses
import operator
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Parameters, Shapes
from jaxsurv.model.families.formula import FormulaFamily
from jaxsurv.model.families.support import POSITIVE_TIMES
from jaxsurv.model.known import Known
from jaxsurv.model.sample import Sample
from jaxsurv.model.simulation import Run
from jaxsurv.numerics.derivatives import UpToSecond
from jaxsurv.numerics.elementary import exp, log, log_or_minus_inf
from jaxsurv.numerics.rows import row_sum, tilted_sum
from jaxsurv.numerics.trees import align, pytree
from jaxsurv.objectives import formula_terms
from jaxsurv.objectives.formula_terms import RowTimes
from jaxsurv.objectives.objective import Objective, Terms
from jaxsurv.objectives.rows import Rows
from jaxsurv.runtime.fusion import keep


class _RowSums(NamedTuple):
    """The sums over rows, with `G` in units of its value at the last time, so that none overflows.

    That unit cancels in the profile.
    """

    log_unit: Float[Array, "*batch"]  # log G at the last time
    exposure: Float[Array, "*batch"]  # T
    log_slopes: Float[Array, "*batch"]  # sum(failures * log dG/dt)


@pytree
class Likelihood(Objective):
    """The log-likelihood, which is its own rate form.

    Attributes:
        known_log_exposure: `log T`, if all shapes are known. It is then sufficient, and `rows` may
            be None.
        times: the rows' times, for a family that is given by a formula.
    """

    factorises = True

    known_log_exposure: Float[Array, "*batch"] | None = None
    times: RowTimes | None = None

    @classmethod
    def of(
        cls, sample: Sample, known: Known, may_be_masked: bool = True, ordered: bool = False
    ) -> Self:
        likelihood = super().of(sample, known, may_be_masked, ordered)
        if known.free_shapes and issubclass(known.family, FormulaFamily):
            return likelihood._with_times(sample, ordered)
        if known.free_shapes:
            return likelihood
        log_exposure = likelihood.terms(known.fill({})).log_exposure
        return dataclasses.replace(likelihood, known_log_exposure=log_exposure)

    def _with_times(self, sample: Sample, ordered: bool) -> Self:
        assert self.rows is not None
        log_time = sample.on_clock
        if not ordered:
            log_time = jnp.where(self.rows.weight != 0, log_time, self.rows.last)
        time = log_time if self.family.time_support.is_real_line else exp(log_time)
        return dataclasses.replace(self, times=RowTimes(keep(log_time), time))

    @classmethod
    def of_run(cls, run: Run, known: Known) -> Self:
        """With all shapes known, the times are never formed."""
        if known.free_shapes or not run.has_totals:
            return super().of_run(run, known)
        failures, by_cause, log_exposure = run.totals()
        return cls(
            known=known,
            failures=failures,
            by_cause=by_cause,
            may_be_masked=run.masking is not None,
            known_log_exposure=log_exposure,
        )

    def at(self, point: Parameters) -> Float[Array, "*batch"]:
        """The log-likelihood."""
        value = self.given(self.terms(point.shapes), point.log_rate)
        return value + self.causes_part(point.shares) if self.causes > 1 else value

    def given(self, terms: Terms, log_rate: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """`D log(rate T) - rate T + profile`: the log-likelihood without the causes' part."""
        if not self.has_exposure:
            return terms.profile
        log_expected = log_rate + terms.log_exposure
        value = self._times_failures(log_expected) - jnp.exp(log_expected) + terms.profile
        if self.family.time_support == POSITIVE_TIMES:
            return value
        # A unit is past the end of the support, or a failure before its start.
        is_impossible = jnp.isinf(terms.log_exposure) & (self.failures > 0)
        return jnp.where(is_impossible, -jnp.inf, value)

    def causes_part(self, shares: Float[Array, "causes *batch"]) -> Float[Array, "*batch"]:
        """`sum(D_k log share_k)`. A cause with no failure adds 0, even if its share is 0."""
        rank = max(shares.ndim, self.by_cause.ndim) - 1
        counts = align(self.by_cause, rank)
        log_shares = log(jnp.where(counts > 0, align(shares, rank), 1))
        return (counts * log_shares).sum(0)

    def terms(self, shapes: Shapes) -> Terms:
        """`log T`, and the profile `sum(failures * log dG/dt) - D log T`.

        Without rows the profile is a constant, given as 0.
        """
        if self.rows is None:
            assert self.known_log_exposure is not None
            return Terms(self.known_log_exposure, jnp.zeros_like(self.known_log_exposure))
        if not self.has_exposure:
            assert self.times is not None and issubclass(self.family, FormulaFamily)
            value = formula_terms.log_likelihood_value(self.family, self.rows, self.times, shapes)
            return Terms(jnp.zeros_like(value), value)
        return self._split_terms(self.rows, shapes)

    def log_exposure(self, shapes: Shapes) -> Float[Array, "*batch"]:
        """`log T`, also of a formula with no rate. It is finite where `T` overflows."""
        if self.rows is None:
            return self.terms(shapes).log_exposure
        return self._split_terms(self.rows, shapes).log_exposure

    @property
    def has_exposure(self) -> bool:
        return self.times is None or self.family.rate_name is not None

    def _split_terms(self, rows: Rows, shapes: Shapes) -> Terms:
        rank = max([rows.last.ndim, *(jnp.ndim(shape) for shape in shapes)])
        summed = self._power_law_sums if self.family.power_law else self._general_sums
        sums = summed(rows, shapes, rank)
        log_relative_exposure = log_or_minus_inf(sums.exposure)
        return Terms(
            log_exposure=sums.log_unit + log_relative_exposure,
            profile=sums.log_slopes - self._times_failures(log_relative_exposure),
        )

    def to_second(
        self, shapes: Shapes, varied: tuple[str, ...], profiled: bool
    ) -> UpToSecond[Terms]:
        """A formula's derivatives are taken on paper."""
        family = self.family
        if self.times is None or self.rows is None or not issubclass(family, FormulaFamily):
            return super().to_second(shapes, varied, profiled)
        arguments = family, self.rows, self.times, shapes, varied
        if family.rate_name is None:
            value = formula_terms.log_likelihood(*arguments)
            return value.map(lambda entry: Terms(jnp.zeros_like(entry), entry))

        log_exposure, log_slopes = formula_terms.log_exposure_and_slopes(*arguments)
        if profiled:
            value = log_slopes.map(lambda x, y: x - self._times_failures(y), log_exposure)
        else:
            log_rate = self.known.log_rate
            assert log_rate is not None
            expected = jnp.exp(log_rate + log_exposure.value)
            value = log_slopes.map(operator.sub, log_exposure.chain(expected, expected, expected))
            value = value._replace(value=value.value + self.failures * log_rate)
        return log_exposure.map(Terms, value)

    def _power_law_sums(self, rows: Rows, shapes: Shapes, rank: int) -> _RowSums:
        """Here `G = exp(power * offset)`, so `log dG/dt = log power + (power - 1) offset - last`.

        That is linear in the offset, so the failures enter through their mean offset alone.
        """
        log_unit, power = self.family.baseline_and_power(rows.last, shapes)
        exposure = tilted_sum(power, align(rows.offset, rank), align(rows.weight, rank))
        mean_log_slope = log(power) + (power - 1) * rows.mean_offset - rows.last
        return _RowSums(log_unit, exposure, self.failures * mean_log_slope)

    def _general_sums(self, rows: Rows, shapes: Shapes, rank: int) -> _RowSums:
        family = self.family
        failures = align(rows.failures, rank)
        log_time = align(self.times.log_time if self.times else rows.last + rows.offset, rank)
        # Any unit gives the same terms. Its derivatives cancel the rows', which may be huge.
        log_last, _ = family.log_baseline_and_slope(rows.last, shapes)
        log_unit = keep(jnp.where(jnp.isinf(log_last), 0, log_last))
        if self.times and issubclass(family, FormulaFamily):
            relative, log_slope = formula_terms.relative_baseline_and_slope(
                family, self.times, shapes, log_unit
            )
        else:
            log_baseline, log_slope = family.log_baseline_and_slope(log_time, shapes)
            relative = exp(log_baseline - log_unit)
        log_slope -= log_unit
        if family.own_causes:  # a failure then has only its own cause's part of the hazard
            for cause, log_share in enumerate(family.log_shares(log_time, *shapes)):
                log_slope += jnp.where(align(rows.cause, rank) == cause, log_share, 0)
        log_slopes = row_sum(jnp.where(failures > 0, log_slope, 0), failures)
        exposure = row_sum(relative, align(rows.weight, rank))
        return _RowSums(log_unit, exposure, log_slopes)

    def _times_failures(self, logarithm: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """`D * logarithm`, where `0 * log 0` is 0."""
        return self.failures * jnp.where(self.failures > 0, logarithm, 0)
