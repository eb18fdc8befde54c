"""Closed forms for the targets that are simple functions of a gamma variable."""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from jaxsurv.model.expectations import Posterior, Value, derived
from jaxsurv.numerics.elementary import exp, log, log1p, polynomial
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.special import log_gamma_ratio
from jaxsurv.numerics.trees import first_status
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status

SERIES_BELOW = 0.05
"""For a smaller argument, a function less its tangent at 0 is summed as a series."""

_LOG1P_GAP_SERIES = tuple(1 / k for k in range(2, 14))
_LARGEST_SERIES_C = 30  # the series for `E[exp(c survival)]` has more than `2 c` terms


def always(value: Float[Array, "*batch"]) -> Value:
    """An expectation that exists for every sample."""
    return Value(value, first_status())


def finite_if(exists: Bool[Array, "*batch"], value: Float[Array, "*batch"]) -> Value:
    """An expectation that diverges elsewhere."""
    return Value(value, first_status((~exists, Status.DIVERGENT_EXPECTATION)))


@jax.jit
def log1p_gap(x: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """`x - log(1 + x)`, by its series where the two cancel."""
    small = jnp.abs(x) < SERIES_BELOW
    small_x = jnp.where(small, x, 0)
    series = small_x**2 * polynomial(-small_x, _LOG1P_GAP_SERIES)
    return jnp.where(small, series, x - log1p(x))


@dataclass(frozen=True)
class GammaPower(Posterior):
    """`x = scale * z**power`, where `z` is Gamma(shape, 1): a time under a power law, for one.

    `E[x**p] = scale**p Gamma(shape + p power) / Gamma(shape)`, if that first argument is positive.
    """

    shape: Float[Array, "*batch"]
    log_scale: Float[Array, "*batch"]
    power: Float[Array, "*batch"] | float

    def _log_standard_moment(self, p: float) -> Value:
        """`log E[x**p]` at a scale of 1."""
        order = p * self.power
        exists = self.shape + order > 0
        return finite_if(exists, log_gamma_ratio(self.shape, jnp.where(exists, order, 0)))

    def mean(self) -> Value:
        log_mean = self.log_mean_power(1)
        return derived(jnp.exp(log_mean.value), log_mean)

    def variance(self) -> Value:
        """`E[x]**2 (E[x**2] / E[x]**2 - 1)`."""
        first = self._log_standard_moment(1)
        second = self._log_standard_moment(2)
        return derived(self.mean().value ** 2 * jnp.expm1(second.value - 2 * first.value), second)

    def mean_log(self) -> Value:
        return always(self.log_scale + self.power * lax.digamma(self.shape))

    def log_mean_power(self, p: float) -> Value:
        moment = self._log_standard_moment(p)
        return derived(moment.value + p * self.log_scale, moment)

    def power_gap(self, p: float) -> Value:
        moment = self._log_standard_moment(p)
        return derived(moment.value - p * self.power * lax.digamma(self.shape), moment)


@dataclass(frozen=True)
class ScaledGamma(GammaPower):
    """The case `power = 1`: a rate or a hazard.

    Attributes:
        scale: given besides its logarithm, so that neither need be made from the other.
        logs: `log(1 - c scale)` for each `c` so far. Copies with another shape share it.
    """

    scale: Float[Array, "*batch"]
    logs: dict[float, Float[Array, "*batch"]] = field(default_factory=dict)

    def mean(self) -> Value:
        return always(self.shape * self.scale)

    def variance(self) -> Value:
        return always(self.shape * self.scale**2)

    def log_mean_exp(self, c: float) -> Value:
        """`-shape log(1 - c scale)`."""
        exists, step = self._step(c)
        if c not in self.logs:
            self.logs[c] = keep(log1p(step))
        return finite_if(exists, -self.shape * self.logs[c])

    def exp_gap(self, c: float) -> Value:
        """`shape (-c scale - log(1 - c scale))`."""
        exists, step = self._step(c)
        return finite_if(exists, self.shape * log1p_gap(step))

    def _step(self, c: float) -> tuple[Bool[Array, "*batch"], Float[Array, "*batch"]]:
        """Whether `E[exp(c x)]` exists; and `-c scale`, or 0 where it does not."""
        exists = c * self.scale < 1 if c > 0 else jnp.asarray(True)
        return exists, jnp.where(exists, -c * self.scale, 0)


def scaled_gamma(
    shape: Float[Array, "*batch"], rate: Float[Array, "*batch"], log_factor: Float[Array, "*batch"]
) -> ScaledGamma:
    """A Gamma(shape, rate) variable times `exp(log_factor)`."""
    return ScaledGamma(
        shape=shape, log_scale=log_factor - log(rate), power=1, scale=exp(log_factor) / rate
    )


@dataclass(frozen=True)
class Survival(Posterior):
    """`x = exp(-H)` for a gamma cumulative hazard `H`, so that `E[x**p] = (1 + p scale)**-shape`.

    Attributes:
        tolerance: the relative error at which the series for `E[exp(c x)]` stops.
    """

    hazard: ScaledGamma
    tolerance: float

    def mean(self) -> Value:
        return always(exp(self.log_mean_power(1).value))

    def variance(self) -> Value:
        """`E[x**2] (1 - E[x]**2 / E[x**2])`.

        The ratio is `(1 + scale**2 / (1 + 2 scale))**-shape`, in which nothing cancels.
        """
        shape, scale = self.hazard.shape, self.hazard.scale
        log_ratio = -shape * log1p(scale / (2 + 1 / scale))
        return always(jnp.exp(self.log_mean_power(2).value) * -jnp.expm1(log_ratio))

    def mean_log(self) -> Value:
        return always(-self.hazard.mean().value)

    def log_mean_power(self, p: float) -> Value:
        return self.hazard.log_mean_exp(-p)

    def power_gap(self, p: float) -> Value:
        return self.hazard.exp_gap(-p)

    def log_mean_exp(self, c: float) -> Value:
        """`log(1 + sum(c**i / i! E[x**i]))`, for a `c` that `series_serves`."""
        i, coefficients = self._series(c)
        moments = exp(-self.hazard.shape * keep(log1p(i * self.hazard.scale)))
        return always(log1p(row_sum(moments, coefficients)))

    def exp_gap(self, c: float) -> Value:
        """`log(1 + exp(-c E[x]) sum(c**i / i! (E[x**i] - E[x]**i)))`.

        This series starts at the variance, and so is given two more terms.
        """
        shape, scale = self.hazard.shape, self.hazard.scale
        i, coefficients = self._series(c, extra=2)
        logs = log1p(i * scale)
        moments = jnp.exp(-shape * logs)

        # `E[x]**i / E[x**i]` is `exp(-shape apart)`, for `apart = i log1p(scale) - log1p(i scale)`.
        # At a small scale its first-order terms cancel, so they are left out.
        second_order = log1p_gap(i * scale) - i * log1p_gap(scale)
        apart = jnp.where(scale < 1, second_order, i * logs[0] - logs)
        excess = moments * -jnp.expm1(-shape * jnp.where(i > 1, apart, 0))
        return always(log1p(jnp.exp(-c * self.mean().value) * row_sum(coefficients * excess)))

    def _series(
        self, c: float, extra: int = 0
    ) -> tuple[Float[Array, "terms *#batch"], Float[Array, "terms *#batch"]]:
        """The orders `i`, from 1, and `c**i / i!`."""
        coefficients = _exponential_series(c, self.tolerance, extra)
        orders = np.arange(1, len(coefficients) + 1)
        rank = max(jnp.ndim(self.hazard.shape), jnp.ndim(self.hazard.scale))
        dtype = self.hazard.scale.dtype
        column = (-1,) + (1,) * rank
        return (
            jnp.asarray(orders, dtype).reshape(column),
            jnp.asarray(coefficients, dtype).reshape(column),
        )


def _exponential_series(c: float, tolerance: float, extra: int) -> list[float]:
    """`c**i / i!` from `i = 1`: enough terms for `exp(c x)` with `x <= 1`, and `extra` more.

    After `2 |c|` terms each is at most half the last, so the tail is within twice its first term.
    The sum is at least `exp(min(c, 0))`.
    """
    allowed_tail = tolerance * min(abs(c), 1) * math.exp(min(c, 0))
    coefficients = [c]

    def following() -> float:
        return coefficients[-1] * c / (len(coefficients) + 1)

    while len(coefficients) < 2 * abs(c) or 2 * abs(following()) > allowed_tail:
        coefficients.append(following())
    for _ in range(extra):
        coefficients.append(following())
    return coefficients


def series_serves(c: float, dtype: DTypeLike) -> bool:
    """Whether `Survival` can sum `E[exp(c x)]`.

    Below 0 the series alternates, and loses a factor `exp(-2c)` in accuracy. That may cost a
    quarter of the digits.
    """
    least_c = math.log(jnp.finfo(dtype).eps) / 8
    return least_c <= c <= _LARGEST_SERIES_C
