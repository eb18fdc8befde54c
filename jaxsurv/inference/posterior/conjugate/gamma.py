"""Closed forms for the targets that are simple functions of a gamma variable."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.model.expectations import Posterior, Value, derived
from jaxsurv.numerics.elementary import exp, log, log1p, polynomial
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.special import log_gamma_ratio
from jaxsurv.numerics.trees import first_status
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status


def always(value: Array) -> Value:
    return Value(value, first_status())


def finite_if(exists: Array, value: Array) -> Value:
    return Value(value, first_status((~exists, Status.DIVERGENT_EXPECTATION)))


@jax.jit
def log1p_gap(x: Array) -> Array:
    """`x - log(1 + x)`, by its series where the two cancel."""
    small = jnp.abs(x) < 0.05
    near = jnp.where(small, x, 0)
    return jnp.where(
        small, near**2 * polynomial(-near, tuple(1 / k for k in range(2, 14))), x - log1p(x)
    )


@dataclass(frozen=True)
class GammaPower(Posterior):
    """`x = scale * z**power` for a standard gamma `z`: a rate or a hazard, or a time under a power law."""

    shape: Array
    log_scale: Array
    power: Any

    def _shifted(self, p: float) -> Value:
        """`log E[z**(p power)] = log Gamma(shape + p power) - log Gamma(shape)`."""
        exists = self.shape + p * self.power > 0
        return finite_if(exists, log_gamma_ratio(self.shape, jnp.where(exists, p * self.power, 0)))

    def mean(self) -> Value:
        moment = self.log_mean_power(1)
        return derived(jnp.exp(moment.value), moment)

    def variance(self) -> Value:
        first, second = self._shifted(1), self._shifted(2)
        return derived(self.mean().value ** 2 * jnp.expm1(second.value - 2 * first.value), second)

    def mean_log(self) -> Value:
        return always(self.log_scale + self.power * lax.digamma(self.shape))

    def log_mean_power(self, p: float) -> Value:
        moment = self._shifted(p)
        return derived(moment.value + p * self.log_scale, moment)

    def power_gap(self, p: float) -> Value:
        moment = self._shifted(p)
        return derived(moment.value - p * self.power * lax.digamma(self.shape), moment)


@dataclass(frozen=True)
class ScaledGamma(GammaPower):
    """The case `power = 1`. `scale` is given besides its logarithm, so that neither need be made from the other."""

    scale: Array
    logs: dict[float, Array] = field(
        default_factory=dict
    )  # `log(1 - c scale)`, shared by copies with another shape

    def mean(self) -> Value:
        return always(self.shape * self.scale)

    def variance(self) -> Value:
        return always(self.shape * self.scale**2)

    def log_mean_exp(self, c: float) -> Value:
        """`-shape log(1 - c scale)`."""
        exists, step = self._within(c)
        if c not in self.logs:
            self.logs[c] = keep(log1p(step))
        return finite_if(exists, -self.shape * self.logs[c])

    def exp_gap(self, c: float) -> Value:
        exists, step = self._within(c)
        return finite_if(exists, self.shape * log1p_gap(step))

    def _within(self, c: float) -> tuple[Array, Array]:
        exists = c * self.scale < 1 if c > 0 else jnp.asarray(True)
        return exists, jnp.where(exists, -c * self.scale, 0)


@dataclass(frozen=True)
class Survival(Posterior):
    """`x = exp(-H)` for a gamma cumulative hazard `H`, so that `E[x**p] = (1 + p scale)**-shape`."""

    hazard: ScaledGamma
    tolerance: float

    def mean(self) -> Value:
        return always(exp(self.hazard.log_mean_exp(-1).value))

    def variance(self) -> Value:
        """`E[x**2] (1 - E[x]**2 / E[x**2])`, with the ratio simplified by hand."""
        shape, scale = self.hazard.shape, self.hazard.scale
        excess = -jnp.expm1(-shape * log1p(scale / (2 + 1 / scale)))
        return always(jnp.exp(self.hazard.log_mean_exp(-2).value) * excess)

    def mean_log(self) -> Value:
        return always(-self.hazard.mean().value)

    def log_mean_power(self, p: float) -> Value:
        return self.hazard.log_mean_exp(-p)

    def power_gap(self, p: float) -> Value:
        return self.hazard.exp_gap(-p)

    def log_mean_exp(self, c: float) -> Value:
        """`log(1 + sum(c**i / i! E[x**i]))`, for a `c` that `series_serves`."""
        orders, coefficients = self._series(c)
        logs, shape = keep(log1p(orders * self.hazard.scale)), self.hazard.shape
        return always(log1p(row_sum(exp(-shape * logs), coefficients)))

    def exp_gap(self, c: float) -> Value:
        """The same series in `E[x**i] - E[x]**i`, which starts at the variance."""
        (orders, coefficients), shape, scale = (
            self._series(c, extra=2),
            self.hazard.shape,
            self.hazard.scale,
        )
        logs = log1p(orders * scale)
        apart = jnp.where(
            scale < 1,
            log1p_gap(orders * scale) - orders * log1p_gap(scale),
            orders * logs[0] - logs,
        )
        excess = jnp.exp(-shape * logs) * -jnp.expm1(-shape * jnp.where(orders > 1, apart, 0))
        return always(log1p(jnp.exp(-c * self.mean().value) * row_sum(coefficients * excess)))

    def _series(self, c: float, extra: int = 0) -> tuple[Array, Array]:
        """As `x <= 1`, the tail is within twice its first term, and the sum is at least `exp(min(c, 0))`."""
        coefficients, bound = [c], self.tolerance * min(abs(c), 1) * math.exp(min(c, 0))
        while abs(coefficients[-1] * c) / (len(coefficients) + 1) > bound / 2 or len(
            coefficients
        ) < 2 * abs(c):
            coefficients.append(coefficients[-1] * c / (len(coefficients) + 1))
        for _ in range(extra):
            coefficients.append(coefficients[-1] * c / (len(coefficients) + 1))
        axes = (-1,) + (1,) * max(jnp.ndim(self.hazard.shape), jnp.ndim(self.hazard.scale))
        columns = np.arange(1, len(coefficients) + 1), coefficients
        orders, factors = (
            jnp.asarray(column, self.hazard.scale.dtype).reshape(axes) for column in columns
        )
        return orders, factors


def series_serves(c: float, dtype: Any) -> bool:
    """Below 0 the series for `E[exp(c survival)]` alternates, and loses `exp(-2c)` in accuracy."""
    return math.log(jnp.finfo(dtype).eps) / 8 <= c <= 30


def scaled_gamma(shape: Array, rate: Array, log_factor: Array) -> ScaledGamma:
    """A Gamma(shape, rate) variable times `exp(log_factor)`."""
    return ScaledGamma(shape, log_factor - log(rate), 1, exp(log_factor) / rate)
