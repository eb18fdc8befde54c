"""How large an expectation is given the shapes, and whether it is already infinite there.

A power of a gamma rate, or the exponential of one, has closed forms that answer exactly. Any other
target is probed at the likeliest rate, at two rates far below it and at two far above.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsurv.inference.posterior.conjugate.conditional import given_shapes, has_closed_forms
from jaxsurv.inference.posterior.conjugate.rates import MixtureLengths, RatesPosterior
from jaxsurv.inference.posterior.existence.rays import DEPTH, distances, fails_to_fall, reach
from jaxsurv.inference.posterior.marginal import Marginal, Slices
from jaxsurv.inference.posterior.target_values import value_and_log
from jaxsurv.model.expectations import MEAN, MEAN_LOG, VARIANCE, Expectation, Posterior
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.elementary import log, softplus
from jaxsurv.numerics.trees import align
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status

_STEEPEST_POWER = 30  # a `|log x|` below this times the distance is that of a power of the shapes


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
        unsettled: it outgrows the prior, where the likelihood's formula has failed.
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


@dataclass(frozen=True)
class TargetTails:
    """One target at some slices of a posterior. Each part is computed when it is first needed."""

    marginal: Marginal
    slices: Slices
    target: Target

    def growth(self, expectation: Expectation) -> Growth:
        expectation = as_power(expectation)
        has_closed_form = has_closed_forms(self.target, [expectation])
        # A gamma has a mean log and every positive moment, which grow as its typical value does.
        is_moment = not is_exponential(expectation) and expectation.parameter > 0
        is_moment_of_rate = is_moment and self.target.in_rate is InRate.PROPORTIONAL
        rate_is_harmless = is_moment_of_rate or (has_closed_form and expectation == MEAN_LOG)
        if self.marginal.priors.rates is None and is_steep(self.target, expectation):
            return self._against_likelihood(expectation)
        if self.marginal.is_fixed_by_shapes(self.target) or rate_is_harmless:
            return Growth(self._log_integrand(expectation, self.typical))
        return self._exact(expectation) if has_closed_form else self._probed(expectation)

    @functools.cached_property
    def typical(self) -> Readings:
        """At the likeliest rates."""
        return Readings.of(self.target, self._typical_point)

    @functools.cached_property
    def _typical_point(self) -> Parameters:
        return self.marginal.typical(self.slices)

    def _log_integrand(self, expectation: Expectation, target: Readings) -> Float[Array, "..."]:
        """The log of the size of what is averaged: `exp(c x)`, `x**p` or `|log x|`."""
        if is_exponential(expectation):
            return expectation.parameter * target.value
        if expectation != MEAN_LOG:
            return expectation.parameter * target.log_value
        if self.target.in_rate is InRate.EXPONENTIAL:  # `|log x|` is `exp(link)`, and may overflow
            return softplus(target.link)
        # The log of a power of the shapes rises too slowly to diverge, so it counts as level.
        level = _STEEPEST_POWER * float(distances(target.log_value.dtype)[-1])
        return log(jnp.maximum(jnp.abs(target.log_value), level))

    def _against_likelihood(self, expectation: Expectation) -> Growth:
        """With a known rate, the integrand is about `exp(|c| exp(link) - rate T)`.

        Where the density has vanished, the two terms are compared by their logs.
        """
        log_rate = self.marginal.objective.known.log_rate
        assert log_rate is not None
        log_size = self._log_integrand(expectation, self.typical)
        log_gain = math.log(abs(expectation.parameter)) + self.typical.link
        log_loss = log_rate + self.slices.log_exposure
        vanished = self.slices.log_density == -jnp.inf
        gains = vanished & (log_gain > log_loss)
        loss_overflows = log_loss > math.log(jnp.finfo(log_loss.dtype).max)
        # If that is not why the density vanished, only the prior is sure to hold the gain down.
        prior_holds = log_size + self.marginal.log_prior(self.slices.shapes) < DEPTH
        return Growth(
            log_size=jnp.where(vanished & loss_overflows & (log_gain < log_loss), 0, log_size),
            infinite=gains & loss_overflows,
            unsettled=gains & ~prior_holds,
        )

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

    @functools.cached_property
    def _conditional(self) -> Posterior:
        """The target's posterior, if its rate were that gamma: `T + b` stands as the exposure."""
        prior = self.marginal.priors.rates
        assert prior is not None
        _, log_divisor = self._rate
        without_b = Gamma(prior.shape, jnp.zeros_like(prior.rate))
        rates = RatesPosterior.of(self.marginal.objective, log_divisor, without_b, MixtureLengths())
        shapes = self.marginal.fill(self.slices.shapes)
        return given_shapes(rates, shapes, self.target, (), False).posterior

    def _exact(self, expectation: Expectation) -> Growth:
        log_size, status = expectation.under(self._conditional)
        diverges = status == Status.DIVERGENT_EXPECTATION.value
        return Growth(log_size, diverges & ~jnp.isnan(self.slices.log_density))

    # By probes along the rate

    @functools.cached_property
    def _along_rate(self) -> tuple[Readings, Float[Array, "rates *slices"]]:
        """The target at five rates, and their log density over that of the first, the likeliest."""
        count, log_divisor = self._rate
        low = -reach(count.dtype) / 2
        high = -math.log(jnp.finfo(count.dtype).eps) / 2
        offsets = jnp.asarray([0, low / 2, low, high, high + 1], count.dtype)
        offsets = align(offsets, log_divisor.ndim)
        log_density = count * (offsets - jnp.expm1(offsets))
        if self.target.in_rate is InRate.SHARE:  # the offset moves the share's logit
            log_share = -softplus(-offsets)
            return Readings(jnp.exp(log_share), log_share, offsets), log_density
        typical = self._typical_point
        log_rate = keep(log(count) - log_divisor + offsets)
        shares = jnp.ones(1, count.dtype) if self.target.of_one_rate else typical.shares
        point = Parameters(typical.family, log_rate, shares, typical.shapes)
        return Readings.of(self.target, point), log_density

    def _probed(self, expectation: Expectation) -> Growth:
        """The integral over the rate is as large as its integrand's highest probe."""
        readings, log_density = self._along_rate
        log_size = self._log_integrand(expectation, readings)
        _, towards_zero, _, towards_infinity = fails_to_fall(log_size, log_density)
        infinite = towards_zero
        # A power of the rate cannot outgrow a gamma's upper tail, though it may still be rising.
        if is_steep(self.target, expectation):
            infinite |= towards_infinity
        highest = functools.reduce(jnp.fmax, log_size + log_density)
        return Growth(highest, infinite & jnp.isfinite(self.slices.log_density))
