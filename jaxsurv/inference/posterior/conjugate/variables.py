"""The one random number that a target depends on, given the shapes: the log of a rate, or the logit of a share."""

import functools
from dataclasses import dataclass
from typing import Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.posterior.conjugate.mixture import log_sum
from jaxsurv.inference.posterior.conjugate.panels import Panels, adapt
from jaxsurv.numerics.elementary import log, log1p
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.special import log_gamma_ratio
from jaxsurv.numerics.trees import align

_LEAST_SHAPE = 1e-18  # below this, quadrature takes a gamma's shape to be this; the difference is below rounding


class Distribution(Protocol):
    """A distribution on the whole line. Its methods take values of the shape of `centre`, or with axes in front."""

    @property
    def centre(self) -> Array: ...

    @property
    def width(self) -> Array: ...

    def log_density(self, y: Array) -> Array:
        """Up to a constant."""

    def cdf(self, y: Array) -> Array: ...


@dataclass(frozen=True)
class LogGamma:
    """`log v`, where `v` is Gamma(shape + j, rate) with probability `exp(log_weights[j])`, or with no weights `j = 0`.

    If the weights are an infinite series cut short, `slowest` is the rate at which the true density's tail falls.
    """

    shape: Array
    rate: Array
    log_weights: Array | None = None
    slowest: Array | None = None

    @property
    def steps(self) -> Array:
        """`j`, as the weights' first axis."""
        assert self.log_weights is not None
        return align(
            jnp.arange(len(self.log_weights), dtype=self.rate.dtype), self.log_weights.ndim - 1
        )

    @functools.cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The mean and variance of `rate * v`. A shape below 1 counts as 1, where the density's right edge is."""
        mean = variance = self.shape + jnp.zeros_like(self.rate)
        if self.log_weights is not None:
            weights = jnp.exp(self.log_weights)
            extra = row_sum(weights * self.steps)
            mean, variance = (
                mean + extra,
                variance + extra + row_sum(weights * (self.steps - extra) ** 2),
            )
        return lax.stop_gradient((jnp.maximum(mean, 1), jnp.maximum(variance, 1)))

    @functools.cached_property
    def _log_rate(self) -> Array:
        return log(self.rate)

    @functools.cached_property
    def centre(self) -> Array:
        return lax.stop_gradient(log(self._moments[0] / self.rate))

    @property
    def width(self) -> Array:
        return jnp.minimum(jnp.sqrt(self._moments[1]) / self._moments[0], 1)

    @property
    def reach(self) -> tuple[Array, Array]:
        """How far quadrature looks below and above the centre: not so far that a sound rate leaves floating point."""
        overflow = 0.7 * jnp.log(jnp.finfo(self.rate.dtype).max)
        return jnp.maximum(60 / jnp.maximum(self.shape, _LEAST_SHAPE), overflow), jnp.full_like(
            self.rate, 40
        )

    def _terms(self, y: Array) -> Array:
        """Each component's log density over that of the first."""
        assert self.log_weights is not None
        rank = max(y.ndim, self.log_weights.ndim - 1)
        constants = self.log_weights - self._log_rising
        return align(constants, rank) + align(self.steps, rank) * (y + self._log_rate)

    @functools.cached_property
    def _log_rising(self) -> Array:
        return log_gamma_ratio(*jnp.broadcast_arrays(self.shape, self.steps))

    def log_density(self, y: Array) -> Array:
        # From the centre, so that the two terms, each of the size of the shape, do not cancel.
        away = y - self.centre
        first = jnp.maximum(self.shape, _LEAST_SHAPE) * away - self.rate * jnp.exp(
            self.centre
        ) * jnp.expm1(away)
        return first if self.log_weights is None else first + log_sum(self._terms(y))

    def cut_short(self, y: Array) -> Array:
        """The log of the last term's share of the density, if there should be more terms."""
        if self.slowest is None:
            return jnp.full_like(y, -jnp.inf)
        terms = self._terms(y)
        return terms[-1] - log_sum(terms)

    def cdf(self, y: Array) -> Array:
        """One incomplete gamma serves all components: `P(a + 1, z) = P(a, z) - z**a exp(-z) / Gamma(a + 1)`."""
        log_z = jnp.minimum(y + self._log_rate, 80)
        shape, log_z = jnp.broadcast_arrays(self.shape, log_z)
        z, log_first = jnp.exp(log_z), shape * log_z - lax.lgamma(self.shape + 1)
        tiny = log_z < -40  # `z` may underflow although `z**shape` does not
        whole = jnp.where(
            tiny, jnp.exp(jnp.where(tiny, log_first, 0)), lax.igamma(shape, jnp.where(tiny, 1, z))
        )
        if self.log_weights is None:
            return whole
        steps, factors = (align(x, z.ndim) for x in (self.steps[:-1], self._cdf_factors))
        return whole - row_sum(jnp.exp(log_first - z + steps * log_z + factors))

    @functools.cached_property
    def _cdf_factors(self) -> Array:
        """`log(P(J > j) Gamma(shape + 1) / Gamma(shape + j + 1))`."""
        assert self.log_weights is not None

        def add(total: Array, weight: Array) -> tuple[Array, Array]:
            return total + weight, total + weight

        weights = jnp.exp(self.log_weights)
        _, beyond = lax.scan(add, jnp.zeros_like(weights[0]), weights[1:], reverse=True)
        logs = jnp.where(beyond > 0, log(jnp.where(beyond > 0, beyond, 1)), -jnp.inf)
        return logs - self._log_rising[1:] + log(self.shape)

    def prepared(self, with_cdf: bool = True) -> "LogGamma":
        """With all that does not depend on `y` computed now, outside any loop that will evaluate it."""
        _ = (
            self.centre,
            self._log_rate,
            self.log_weights is None or (self._log_rising, with_cdf and self._cdf_factors),
        )
        return self


@dataclass(frozen=True)
class LogitShare:
    """`log(own / others)` for independent gamma rates whose density is tilted by `(own + others)**masked`."""

    own: LogGamma
    others: LogGamma
    masked: Array

    @property
    def centre(self) -> Array:
        return self.own.centre - self.others.centre

    @property
    def width(self) -> Array:
        return jnp.hypot(self.own.width, self.others.width)

    @property
    def reach(self) -> tuple[Array, Array]:
        return jnp.maximum(self.own.reach[0], 1e4), jnp.maximum(self.others.reach[0], 1e4)

    def _terms(self, y: Array) -> tuple[Array, Array | None]:
        """`s**a (1 - s)**b (s own.rate + (1 - s) others.rate)**-(a + b + masked)`, and its factor for each `b + j`."""
        shift = self.own._log_rate - self.others._log_rate
        odds = y + shift
        # softplus(x) is max(x, 0) and a bounded rest. Far out, the first parts of its differences are exact.
        plain, shifted = log1p(jnp.exp(-jnp.abs(jnp.stack([y, odds]))))
        above, below = jnp.maximum(odds, 0) + shifted, jnp.maximum(-odds, 0) + shifted
        tilt = (
            jnp.where(y < 0, -jnp.maximum(odds, 0), -shift - jnp.maximum(-odds, 0))
            + plain
            - shifted
        )
        first = self.masked * tilt - self.own.shape * below - self.others.shape * above
        if self._log_factors is None:
            return first, None
        return first, align(self._log_factors, odds.ndim) - align(
            self.others.steps, odds.ndim
        ) * above

    @functools.cached_property
    def _log_factors(self) -> Array | None:
        if self.others.log_weights is None:
            return None
        total = self.own.shape + self.others.shape + self.masked
        rising = log_gamma_ratio(*jnp.broadcast_arrays(total, self.others.steps))
        return self.others.log_weights + rising - self.others._log_rising

    def log_density(self, y: Array) -> Array:
        first, terms = self._terms(y)
        return first if terms is None else first + log_sum(terms)

    def cut_short(self, y: Array) -> Array:
        _, terms = self._terms(y)
        return jnp.full_like(y, -jnp.inf) if terms is None else terms[-1] - log_sum(terms)

    @functools.cached_property
    def _panels(self) -> tuple[Panels, Array]:
        panels = adapt(
            lambda y: self.log_density(y)[None],
            1,
            self.centre,
            self.width,
            self.reach,
            precise=True,
        )
        return panels, panels.masses(self.log_density)

    def cdf(self, y: Array) -> Array:
        panels, masses = self._panels
        return panels.fraction_below(self.log_density, masses, y)

    def prepared(self, with_cdf: bool = True) -> "LogitShare":
        self.own.prepared(False), self.others.prepared(False)
        _ = self._log_factors, with_cdf and self._panels
        return self


Variable = LogGamma | LogitShare
