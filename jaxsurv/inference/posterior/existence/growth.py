"""How large the thing that an expectation averages is, at each place on the rays.

That is its *size*: `x**p`, `exp(c x)` or `1 + |log x|`, for the target `x`. Where a free rate moves
it, it is read at several rates. Given the shapes, `z = log(rate / likeliest rate)` has the log
density `count (z - expm1(z))`, so those probes need no further pass over the data.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxsurv.inference.posterior.conjugate.conditional import has_closed_forms
from jaxsurv.inference.posterior.edge import DEPTH
from jaxsurv.inference.posterior.existence.directions import log_limit
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.existence.trends import Steps
from jaxsurv.inference.posterior.marginal import Slices
from jaxsurv.inference.posterior.target_values import value_and_log
from jaxsurv.model.expectations import MEAN, MEAN_DEVIATION, MEAN_LOG, VARIANCE, Expectation
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.elementary import exp, log, softplus
from jaxsurv.numerics.trees import epsilon
from jaxsurv.runtime.fusion import keep

_STEEPEST_POWER = 8  # a `|log x|` below this times the limit is that of a power of the parameters
_WORST_ROUNDING = 1e-3  # of a target's log, where the target is to be exponentiated
_DEEPEST_SEARCH = 10  # the fall of the log density, for each failure, past which no time is sought
_FURTHEST_POLE = 5.0  # beyond this distance and out of reach, an infinite moment is not believed
_NEWTON_STEPS = 2  # towards the rate's edges, which they then miss by under a thousandth


def is_exponential(expectation: Expectation) -> bool:
    """Whether it is of `exp(c x)`."""
    return expectation.kind == "log_mean_exp"


def as_power(expectation: Expectation) -> Expectation:
    """A mean, a mean deviation or a variance as the moment that exists when it does."""
    powers = {MEAN: 1.0, MEAN_DEVIATION: 1.0, VARIANCE: 2.0}
    if expectation in powers:
        return Expectation("log_mean_power", powers[expectation])
    return expectation


def _is_steep(target: Target, expectation: Expectation) -> bool:
    """Whether the size is the exponential of something that may itself grow as a power."""
    is_power_of_exponential = target.in_rate is InRate.EXPONENTIAL and expectation != MEAN_LOG
    return is_exponential(expectation) or is_power_of_exponential


class Growth(NamedTuple):
    """One expectation given the shapes, at each place. The logs are over the size at the peak.

    Attributes:
        log_size: right in how it grows along a ray, not in its value.
        infinite: whether the expectation is so already.
        log_at_edge: the largest integrand, with any density above the edge's lowered to that.
    """

    log_size: Float[Array, "places rays *batch"]
    infinite: Bool[Array, "places rays *batch"]
    log_at_edge: Float[Array, "places rays *batch"]


class Readings(NamedTuple):
    """A target at some models."""

    value: Float[Array, "*slices"]
    log_value: Float[Array, "*slices"]
    link: Float[Array, "*slices"]

    @classmethod
    def of(cls, target: Target, point: Parameters) -> "Readings":
        return cls(*value_and_log(target, point), target.link(point))


class _RateProbes(NamedTuple):
    """The values of `z` at which a target is read."""

    likeliest: ArrayLike
    lower_edge: ArrayLike
    upper_edge: ArrayLike
    following: ArrayLike  # as far below the likeliest as the shapes are from the peak
    low: ArrayLike
    lowest: ArrayLike
    high: ArrayLike
    highest: ArrayLike


_TO_EDGES = slice(0, 3)
_NEAR = slice(0, 4)
_LOWER_TAIL = slice(4, 6)
_UPPER_TAIL = slice(6, 8)


@dataclass(frozen=True)
class TargetTails:
    """One target along some rays. Each part is computed when it is first needed."""

    rays: Rays
    target: Target

    def growth(self, expectation: Expectation) -> Growth:
        """Of `E[x**p]`, `E[exp(c x)]` or `E[log x]`."""
        log_density = self.rays.along.log_density
        if self._rate_matters(expectation):
            return self._over_rates(expectation)
        log_size = keep(self._log_size(expectation, self.typical) + jnp.zeros_like(log_density))
        return Growth(
            log_size=_trend(expectation, log_size) - log_size[0, 0],
            infinite=log_size == jnp.inf,
            log_at_edge=_at_edge(log_size, log_size[0, 0], log_density),
        )

    @functools.cached_property
    def _is_read(self) -> Bool[Array, "places rays *batch"] | None:
        """Where the target is read, if not everywhere.

        A time that must be searched for is slow to find at absurd shapes, and all would wait.
        """
        log_density = self.rays.along.log_density
        is_time = self.target.trend_in_rate < 0 or self.target.moments_needed > 0
        if not (is_time and self.target.family.searches_for_inverse(log_density.dtype)):
            return None
        return log_density > -_DEEPEST_SEARCH * self.rays.marginal.size

    @functools.cached_property
    def _slices(self) -> Slices:
        """The peak stands in where the target is not read."""
        along, is_read = self.rays.along, self._is_read
        return along if is_read is None else along.map(lambda x: jnp.where(is_read, x, x[0, 0]))

    @functools.cached_property
    def typical(self) -> Readings:
        """At the likeliest rate."""
        marginal, slices = self.rays.marginal, self._slices
        if marginal.is_fixed_by_shapes(self.target):
            return Readings.of(self.target, marginal.point(slices))
        count, log_divisor = self._rate
        return Readings.of(self.target, marginal.point(slices, log(count) - log_divisor))

    def _rate_matters(self, expectation: Expectation) -> bool:
        """It does not if it only multiplies the size by a power that every gamma has."""
        if self.rays.marginal.is_fixed_by_shapes(self.target):
            return False
        if expectation == MEAN_LOG:
            return not has_closed_forms(self.target, [expectation])
        is_positive_power = not is_exponential(expectation) and expectation.parameter > 0
        return not (is_positive_power and self.target.in_rate is InRate.PROPORTIONAL)

    def _log_size(self, expectation: Expectation, target: Readings) -> Float[Array, "..."]:
        """Where it is in doubt it is `-inf`, which counts for nothing."""
        if is_exponential(expectation):
            log_size = expectation.parameter * target.value
        elif expectation != MEAN_LOG:
            log_size = expectation.parameter * target.log_value
        elif self.target.in_rate is InRate.EXPONENTIAL:  # `|log x|` is `exp(link)`: it may overflow
            log_size = softplus(target.link)
        else:
            log_size = log(1 + jnp.abs(target.log_value))

        doubts = [] if self._is_read is None else [~self._is_read]
        is_moment = self.target.moments_needed > 0
        if is_moment:  # a quadrature gives 0 only by rounding, and infinity at absurd shapes
            is_absurd = (self.rays.distance > _FURTHEST_POLE) | ~self.rays.is_straight
            doubts.append(target.log_value == -jnp.inf)
            doubts.append((target.log_value == jnp.inf) & is_absurd & ~self.rays.in_reach)
        if is_moment or is_exponential(expectation):
            # The target's log may be a difference of terms as large as the log density.
            rounding = epsilon(log_size.dtype) * jnp.abs(self.rays.along.log_density)
            doubts.append(rounding > _WORST_ROUNDING)
        if not (is_moment and expectation.kind == "log_mean_power"):  # see `overtakes_unseen`
            doubts.append(jnp.isnan(log_size))
        return jnp.where(functools.reduce(jnp.logical_or, doubts), -jnp.inf, log_size)

    # Along the rate

    def _over_rates(self, expectation: Expectation) -> Growth:
        """The integral over the rate is about as large as its integrand's highest probe."""
        readings, given_shapes = self._along_rate
        log_size = keep(self._log_size(expectation, readings))
        trend = _trend(expectation, log_size)
        # A power of the rate cannot outgrow a gamma's upper tail, though it may still be rising.
        tails = [_LOWER_TAIL, _UPPER_TAIL] if _is_steep(self.target, expectation) else [_LOWER_TAIL]
        rises = [Steps.of(trend[tail], given_shapes[tail]).fails_to_fall[0] for tail in tails]
        infinite = functools.reduce(jnp.logical_or, [*rises, *(log_size == jnp.inf)])

        at_peak = log_size[0, 0, 0]
        log_density = self.rays.along.log_density + given_shapes
        log_at_edge = _highest(_at_edge(log_size, at_peak, log_density)[_TO_EDGES])
        if has_closed_forms(self.target, [expectation]):
            # Such an integrand has no valley: if it is infinite, it rises from the likeliest rate.
            log_at_edge = jnp.where(infinite, jnp.inf, log_at_edge)
        return Growth(_highest((trend + given_shapes)[_NEAR]) - at_peak, infinite, log_at_edge)

    @functools.cached_property
    def _rate(self) -> tuple[Float[Array, "*batch"], Float[Array, "places rays *batch"]]:
        """The shape, and the log of the divisor, of a gamma with the tails of the target's rate."""
        marginal, log_divisors = self.rays.marginal, self._slices.log_divisors
        assert log_divisors is not None
        if not self.target.of_one_cause:
            return marginal.counts.sum(0) + marginal.objective.masked, log_divisors.min(0)
        own_row = self.target.index if len(log_divisors) > 1 else 0
        return marginal.counts[self.target.index], log_divisors[own_row]

    @functools.cached_property
    def _along_rate(self) -> tuple[Readings, Float[Array, "probes places rays *batch"]]:
        """The target at each of the `_RateProbes`, and their log density over the likeliest's."""
        count, log_divisor = self._rate
        lowest = -log_limit(count.dtype) / 2  # the rate's square still fits the type
        high = -math.log(epsilon(count.dtype)) / 2  # `exp(high)` is the root of `1 / eps`
        lower_edge, upper_edge = _rate_edges(count)
        probes = _RateProbes(
            likeliest=0.0,
            lower_edge=jnp.maximum(lower_edge, lowest),
            upper_edge=upper_edge,
            following=jnp.maximum(-self.rays.distance, lowest),
            low=lowest / 2,
            lowest=lowest,
            high=high,
            highest=high + 1,
        )
        z = keep(jnp.stack([offset + jnp.zeros_like(log_divisor) for offset in probes]))
        log_density = keep(count * (z + 1 - exp(z)))
        if self.target.in_rate is InRate.SHARE:  # `z` moves the share's logit
            log_share = -softplus(-z)
            return Readings(jnp.exp(log_share), log_share, z), log_density
        typical = self.rays.marginal.typical(self._slices)
        log_rate = keep(log(count) - log_divisor) + z
        shares = jnp.ones(1, count.dtype) if self.target.of_one_rate else typical.shares
        point = Parameters(typical.family, log_rate, shares, typical.shapes)
        return Readings.of(self.target, point), log_density


def _rate_edges(count: Float[Array, "*batch"]) -> Float[Array, "2 *batch"]:
    """The two `z` at which `count (z - expm1(z))` is `-DEPTH`."""
    fall = DEPTH / count
    excess = fall + jnp.sqrt(2 * fall)
    z = jnp.stack([-excess, log(1 + excess)])
    for _ in range(_NEWTON_STEPS):
        slope = jnp.exp(z) - 1
        z -= (slope - z - fall) / slope
    return keep(z)


def _trend(expectation: Expectation, log_size: Float[Array, "..."]) -> Float[Array, "..."]:
    """The log of a power of the parameters rises too slowly to diverge, so it counts as level."""
    if expectation != MEAN_LOG:
        return log_size
    return jnp.maximum(log_size, math.log(_STEEPEST_POWER * log_limit(log_size.dtype)))


def _at_edge(
    log_size: Float[Array, "..."], at_peak: Float[Array, "*batch"], log_density: Float[Array, "..."]
) -> Float[Array, "..."]:
    """The log integrand. Inside the edge, it is what this size would make of it at the edge."""
    log_integrand = log_size - at_peak + jnp.minimum(log_density, -DEPTH)
    return jnp.where(log_size == jnp.inf, jnp.inf, log_integrand)


def _highest(logs: Float[Array, "probes *slices"]) -> Float[Array, "*slices"]:
    """The largest that is a number."""
    return functools.reduce(jnp.fmax, list(logs))
