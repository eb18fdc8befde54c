"""How large an expectation is given the shapes, and whether it is already infinite there.

A power of a gamma rate, or the exponential of one, has closed forms that answer exactly. Any other
target is probed at the likeliest rate, and at rates far below and far above it.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxsurv.inference.posterior.conjugate.conditional import has_closed_forms
from jaxsurv.inference.posterior.conjugate.gamma import scaled_gamma
from jaxsurv.inference.posterior.existence.rays import DEPTH, fails_to_fall, reach
from jaxsurv.inference.posterior.marginal import Marginal, Slices
from jaxsurv.inference.posterior.target_values import value_and_log
from jaxsurv.model.expectations import MEAN, MEAN_LOG, VARIANCE, Expectation
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.elementary import log, softplus
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status


def is_exponential(expectation: Expectation) -> bool:
    """Whether it is of `exp(c x)`."""
    return expectation.kind == "log_mean_exp"


def as_power(expectation: Expectation) -> Expectation:
    """A mean or a variance as the moment that exists when it does. Others stay as they are."""
    powers = {MEAN: 1.0, VARIANCE: 2.0}
    if expectation in powers:
        return Expectation("log_mean_power", powers[expectation])
    return expectation


def is_steep(target: Target, expectation: Expectation) -> bool:
    """Whether the integrand is the exponential of something that may itself grow as a power."""
    is_power_of_exponential = target.in_rate is InRate.EXPONENTIAL and expectation != MEAN_LOG
    return is_exponential(expectation) or is_power_of_exponential


class Growth(NamedTuple):
    """One expectation given the shapes, at each slice.

    Attributes:
        log_size: right in how it grows along a ray, not in its value.
        infinite: the expectation is, or it outgrows the likelihood where both overflow.
        unsettled: it outgrows the prior where the likelihood's formula has failed, or cancels it.
    """

    log_size: Float[Array, "*slices"]
    infinite: Bool[Array, "*slices"] | bool = False
    unsettled: Bool[Array, "*slices"] | bool = False


class Readings(NamedTuple):
    """A target at some models."""

    value: Float[Array, "*slices"]
    log_value: Float[Array, "*slices"]
    link: Float[Array, "*slices"]

    @classmethod
    def of(cls, target: Target, point: Parameters) -> "Readings":
        return cls(*value_and_log(target, point), target.link(point))


class _RateProbes(NamedTuple):
    """The rates at which a target is probed, each as `log(rate / likeliest rate)`.

    The order matters: the first and the third step between neighbours run out along the two tails.
    """

    low: ArrayLike
    lowest: ArrayLike
    high: ArrayLike
    highest: ArrayLike
    likeliest: ArrayLike
    following: ArrayLike  # as far below the likeliest as the shapes are from the peak


@dataclass(frozen=True)
class TargetTails:
    """One target along some rays. Each part is computed when it is first needed."""

    marginal: Marginal
    slices: Slices
    target: Target

    def growth(self, expectation: Expectation) -> Growth:
        """Of an expectation that could diverge: a bounded integrand is not asked about."""
        expectation = as_power(expectation)
        has_closed_form = has_closed_forms(self.target, [expectation])
        # Where there are closed forms, the rate only shifts or scales the target's log.
        rate_is_harmless = has_closed_form and expectation == MEAN_LOG
        if self.marginal.priors.rates is None and is_steep(self.target, expectation):
            return self._against_likelihood(expectation)
        if self.marginal.is_fixed_by_shapes(self.target) or rate_is_harmless:
            return Growth(self._log_integrand(expectation, self.typical))
        return self._exact(expectation) if has_closed_form else self._probed(expectation)

    @functools.cached_property
    def typical(self) -> Readings:
        """At the likeliest rate."""
        if self.marginal.is_fixed_by_shapes(self.target):
            return Readings.of(self.target, self.marginal.point(self.slices))
        count, log_divisor = self._rate
        return Readings.of(self.target, self.marginal.point(self.slices, log(count) - log_divisor))

    def _log_integrand(self, expectation: Expectation, target: Readings) -> Float[Array, "..."]:
        """The log of the size of what is averaged: `exp(c x)`, `x**p` or `1 + |log x|`."""
        if is_exponential(expectation):
            return expectation.parameter * target.value
        if expectation != MEAN_LOG:
            return expectation.parameter * target.log_value
        if self.target.in_rate is InRate.EXPONENTIAL:  # `|log x|` is `exp(link)`, and may overflow
            return softplus(target.link)
        return log(1 + jnp.abs(target.log_value))

    def _against_likelihood(self, expectation: Expectation) -> Growth:
        """With a known rate, the integrand is about `exp(|c| exp(link) - rate T)`.

        Where the density has vanished, the two terms are compared by their logs.
        """
        log_rate = self.marginal.objective.known.log_rate
        assert log_rate is not None
        log_size = self._log_integrand(expectation, self.typical)
        log_gain = math.log(abs(expectation.parameter)) + self.typical.link
        shapes = self.marginal.fill(self.slices.shapes)
        log_loss = log_rate + self.marginal.objective.log_exposure(shapes)
        vanished = self.slices.log_density == -jnp.inf
        gains = vanished & (log_gain > log_loss)
        loss_overflows = log_loss > math.log(jnp.finfo(log_loss.dtype).max)
        # If that is not why the density vanished, only the prior is sure to hold the gain down.
        prior_holds = log_size + self.marginal.log_prior(self.slices.shapes) < DEPTH
        return Growth(
            log_size=jnp.where(vanished & loss_overflows & (log_gain < log_loss), 0, log_size),
            infinite=gains & loss_overflows,
            unsettled=(gains & ~prior_holds) | self._cancels_density(log_size),
        )

    def _cancels_density(self, log_size: Float[Array, "*slices"]) -> Bool[Array, "*slices"] | bool:
        """Whether the two logs cancel, as those of `exp(b x)` and a Gamma(a, b) prior do.

        The likelihood is then left to decide. With a second free shape it may fall slowest along a
        curve, where that shape makes up for the first, and no ray follows that.
        """
        if len(self.marginal.coordinates(self.slices.shapes)) < 2:
            return False
        tolerance = math.sqrt(jnp.finfo(log_size.dtype).eps)
        return jnp.abs(log_size + self.slices.log_density) < tolerance * log_size

    @functools.cached_property
    def _rate(self) -> tuple[Float[Array, "*batch"], Float[Array, "*slices"]]:
        """The shape, and the log of the divisor, of a gamma with the tails of the target's rate."""
        counts, log_divisors = self.marginal.counts, self.slices.log_divisors
        assert log_divisors is not None
        if not self.target.of_one_cause:
            return counts.sum(0) + self.marginal.objective.masked, log_divisors.min(0)
        own_row = self.target.index if len(log_divisors) > 1 else 0
        return counts[self.target.index], log_divisors[own_row]

    # In closed form

    def _exact(self, expectation: Expectation) -> Growth:
        """The rate is its likeliest value times `z / count`, for a standard gamma `z`."""
        count, _ = self._rate
        if is_steep(self.target, expectation):  # it is `E[exp(|c| exp(link))]`
            multiple = scaled_gamma(count, count, self.typical.link)
            log_size, status = multiple.log_mean_exp(abs(expectation.parameter))
            infinite = status == Status.DIVERGENT_EXPECTATION.value
        else:  # it is a multiple of `E[z**order] = Gamma(count + order) / Gamma(count)`
            order = expectation.parameter * self._power_of_rate
            infinite = count + order <= 0
            log_size = expectation.parameter * self.typical.link
            if self.target.in_rate is InRate.INVERSE_ROOT:  # only then does the order vary
                log_size += lax.lgamma(jnp.where(infinite, 1, count + order)) - order * log(count)
        return Growth(log_size, infinite & ~jnp.isnan(self.slices.log_density))

    @functools.cached_property
    def _power_of_rate(self) -> Float[Array, "*slices"] | float:
        """For a target that is a multiple of one."""
        if self.target.in_rate is InRate.PROPORTIONAL:
            return 1.0
        shapes = self.marginal.fill(self.slices.shapes)
        log_time = jnp.zeros_like(self.slices.log_density)
        _, power = self.target.family.baseline_and_power(log_time, shapes)
        return -1 / power

    # By probes along the rate

    @functools.cached_property
    def _along_rate(self) -> tuple[Readings, Float[Array, "rates *slices"]]:
        """The target at each of the `_RateProbes`, and their log density over the likeliest's."""
        count, log_divisor = self._rate
        lowest = -reach(count.dtype) / 2  # the rate's square still fits the type
        high = -math.log(jnp.finfo(count.dtype).eps) / 2  # `exp(high)` is the root of `1 / eps`
        probes = _RateProbes(
            low=lowest / 2,
            lowest=lowest,
            high=high,
            highest=high + 1,
            likeliest=0.0,
            following=-self._distance(),
        )
        offsets = jnp.stack([offset + jnp.zeros_like(log_divisor) for offset in probes])
        log_density = count * (offsets - jnp.expm1(offsets))
        if self.target.in_rate is InRate.SHARE:  # the offset moves the share's logit
            log_share = -softplus(-offsets)
            return Readings(jnp.exp(log_share), log_share, offsets), log_density
        typical = self.marginal.typical(self.slices)
        log_rate = keep(log(count) - log_divisor + offsets)
        shares = jnp.ones(1, count.dtype) if self.target.of_one_rate else typical.shares
        point = Parameters(typical.family, log_rate, shares, typical.shapes)
        return Readings.of(self.target, point), log_density

    def _distance(self) -> Float[Array, "*slices"] | float:
        """Of each place from the first on its ray, which is the peak."""
        moves = [jnp.abs(x - x[0]) for x in self.marginal.coordinates(self.slices.shapes)]
        return functools.reduce(jnp.maximum, moves) if moves else 0.0

    def _probed(self, expectation: Expectation) -> Growth:
        """The integral over the rate is as large as its integrand's highest probe."""
        readings, log_density = self._along_rate
        log_size = self._log_integrand(expectation, readings)
        towards_zero, _, towards_infinity, *_ = fails_to_fall(log_size, log_density)
        infinite = towards_zero
        # A power of the rate cannot outgrow a gamma's upper tail, though it may still be rising.
        if is_steep(self.target, expectation):
            infinite |= towards_infinity

        # The two fixed low rates count only if the size is infinite there. One of them would
        # otherwise take the lead somewhere along a ray, and that would look like a rise.
        _low, _lowest, *others = log_size + log_density
        overflows = (log_size == jnp.inf).any(0)
        highest = jnp.where(overflows, jnp.inf, functools.reduce(jnp.fmax, others))
        return Growth(highest, infinite & jnp.isfinite(self.slices.log_density))
