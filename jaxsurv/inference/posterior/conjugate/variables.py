"""The one random number that a target depends on, given the shapes.

It is the log of a rate, which is here, or the logit of a cause's share, which is in `shares`.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.inference.posterior.conjugate.mixture import log_last_share, log_sum
from jaxsurv.inference.posterior.conjugate.panels import TailLengths
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.special import log_gamma_ratio
from jaxsurv.numerics.trees import align

# Quadrature takes a smaller shape to be this. The difference is below rounding.
_LEAST_SHAPE = 1e-18

# How far quadrature looks from the centre. On the left the log density falls by `shape` for each
# unit, and on the right it falls exponentially.
_FALL_ON_LEFT = 60
_RIGHT_REACH = 40
# On the left it looks at least this part of the log of the largest float: not so far that a sound
# rate leaves floating point.
_LEAST_LEFT_REACH = 0.7

# The range of `log z` in which the incomplete gamma function is called.
_LEAST_LOG_Z = -40  # below it, `z` may underflow although `z**shape` does not
_LARGEST_LOG_Z = 80  # `z` is finite even in float32


class Distribution(Protocol):
    """A distribution on the whole line. Its methods take values with any further axes in front."""

    @property
    def centre(self) -> Float[Array, "*batch"]:
        """Roughly where its bulk lies."""

    @property
    def width(self) -> Float[Array, "*batch"]:
        """Roughly its standard deviation."""

    def log_density(self, y: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """Up to a constant."""

    def cdf(self, y: Float[Array, "*batch"]) -> Float[Array, "*batch"]: ...


class Variable(Distribution, Protocol):
    """A distribution that quadrature can integrate over."""

    @property
    def reach(self) -> TailLengths:
        """How far quadrature looks on each side of the centre."""

    def cut_short(self, y: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """The log of the last term's share of the density, if there should be more terms."""

    def prepared(self, with_cdf: bool = True) -> Self:
        """Itself, with all that is free of `y` computed now, outside any loop that evaluates it."""


def compute_now(variable: Variable, *names: str) -> None:
    """Fill these cached properties. One that a loop filled would be a part of the loop's body."""
    for name in names:
        getattr(variable, name)


class _GammaMoments(NamedTuple):
    mean: Float[Array, "*batch"]
    variance: Float[Array, "*batch"]


@dataclass(frozen=True)
class LogGamma:
    """The `Variable` `y = log v`, where `v` is Gamma(shape + J, rate).

    Attributes:
        log_weights: `log P(J = j)`. Without them `J` is 0.
        slowest: if the weights are an infinite series cut short, the rate at which the true
            density's tail falls.
    """

    shape: Float[Array, "*batch"]
    rate: Float[Array, "*batch"]
    log_weights: Float[Array, "components *batch"] | None = None
    slowest: Float[Array, "*batch"] | None = None

    @property
    def steps(self) -> Float[Array, "components *#batch"]:
        """`j`, as the weights' first axis."""
        assert self.log_weights is not None
        steps = jnp.arange(len(self.log_weights), dtype=self.rate.dtype)
        return align(steps, self.log_weights.ndim - 1)

    @functools.cached_property
    def log_rate(self) -> Float[Array, "*batch"]:
        return log(self.rate)

    @functools.cached_property
    def log_rising(self) -> Float[Array, "components *batch"]:
        """`log(Gamma(shape + j) / Gamma(shape))`."""
        return log_gamma_ratio(*jnp.broadcast_arrays(self.shape, self.steps))

    def prepared(self, with_cdf: bool = True) -> Self:
        compute_now(self, "centre", "log_rate")
        if self.log_weights is not None:
            compute_now(self, "log_rising")
            if with_cdf:
                compute_now(self, "_log_cdf_factors")
        return self

    # Where it lies

    @functools.cached_property
    def _moments(self) -> _GammaMoments:
        """Those of `rate * v`. A shape below 1 counts as 1, where the density's right edge is."""
        mean = variance = self.shape + jnp.zeros_like(self.rate)
        if self.log_weights is not None:
            weights = jnp.exp(self.log_weights)
            mean_step = row_sum(weights * self.steps)
            step_variance = row_sum(weights * (self.steps - mean_step) ** 2)
            mean = mean + mean_step
            variance = variance + mean_step + step_variance
        return lax.stop_gradient(_GammaMoments(jnp.maximum(mean, 1), jnp.maximum(variance, 1)))

    @functools.cached_property
    def centre(self) -> Float[Array, "*batch"]:
        return lax.stop_gradient(log(self._moments.mean / self.rate))

    @property
    def width(self) -> Float[Array, "*batch"]:
        return jnp.minimum(jnp.sqrt(self._moments.variance) / self._moments.mean, 1)

    @property
    def reach(self) -> TailLengths:
        until_negligible = _FALL_ON_LEFT / jnp.maximum(self.shape, _LEAST_SHAPE)
        at_least = _LEAST_LEFT_REACH * jnp.log(jnp.finfo(self.rate.dtype).max)
        return TailLengths(
            below=jnp.maximum(until_negligible, at_least),
            above=jnp.full_like(self.rate, _RIGHT_REACH),
        )

    # Its density

    def log_density(self, y: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """`shape y - rate exp(y)` for `J = 0`, and the log of the components' factors."""
        # From the centre, so that the two terms, each of the size of the shape, do not cancel.
        away = y - self.centre
        rise = jnp.maximum(self.shape, _LEAST_SHAPE) * away
        fall = self.rate * jnp.exp(self.centre) * jnp.expm1(away)
        if self.log_weights is None:
            return rise - fall
        return rise - fall + log_sum(self._log_components(y))

    def _log_components(self, y: Float[Array, "*batch"]) -> Float[Array, "components *batch"]:
        """`log(P(J = j) (rate v)**j Gamma(shape) / Gamma(shape + j))`."""
        assert self.log_weights is not None
        rank = max(y.ndim, self.log_weights.ndim - 1)
        constants = self.log_weights - self.log_rising
        return align(constants, rank) + align(self.steps, rank) * (y + self.log_rate)

    def cut_short(self, y: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        if self.slowest is None:
            return jnp.full_like(y, -jnp.inf)
        return log_last_share(self._log_components(y))

    # Its distribution function

    def cdf(self, y: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """With `z = rate v`, one incomplete gamma function `P` serves all components:

            P(shape, z) - sum_j P(J > j) z**(shape + j) exp(-z) / Gamma(shape + j + 1),

        because `P(a + 1, z) = P(a, z) - z**a exp(-z) / Gamma(a + 1)`.
        """
        log_z = jnp.minimum(y + self.log_rate, _LARGEST_LOG_Z)
        shape, log_z = jnp.broadcast_arrays(self.shape, log_z)
        z = jnp.exp(log_z)

        # For a tiny `z`, `P(shape, z)` is its leading term, `z**shape / Gamma(shape + 1)`.
        tiny = log_z < _LEAST_LOG_Z
        log_leading = shape * log_z - lax.lgamma(self.shape + 1)
        leading = jnp.exp(jnp.where(tiny, log_leading, 0))
        first = jnp.where(tiny, leading, lax.igamma(shape, jnp.where(tiny, 1, z)))
        if self.log_weights is None:
            return first

        steps = align(self.steps[:-1], z.ndim)
        log_factors = align(self._log_cdf_factors, z.ndim)
        return first - row_sum(jnp.exp(log_leading - z + steps * log_z + log_factors))

    @functools.cached_property
    def _log_cdf_factors(self) -> Float[Array, "components-1 *batch"]:
        """`log(P(J > j) Gamma(shape + 1) / Gamma(shape + j + 1))`."""
        assert self.log_weights is not None

        def add(total: Array, weight: Array) -> tuple[Array, Array]:
            return total + weight, total + weight

        weights = jnp.exp(self.log_weights)
        _, beyond = lax.scan(add, jnp.zeros_like(weights[0]), weights[1:], reverse=True)
        possible = beyond > 0
        log_beyond = jnp.where(possible, log(jnp.where(possible, beyond, 1)), -jnp.inf)
        return log_beyond - self.log_rising[1:] + log(self.shape)
