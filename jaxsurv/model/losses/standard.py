"""The usual losses."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxsurv.model.checks import format_number
from jaxsurv.model.expectations import (
    MEAN,
    MEAN_LOG,
    VARIANCE,
    Expectation,
    Posterior,
    Value,
    derived,
)
from jaxsurv.model.losses.base import Loss
from jaxsurv.numerics.elementary import exp, log1p


@dataclass(frozen=True)
class SquaredError(Loss):
    """`(d - x)**2`."""

    @property
    def name(self) -> str:
        return "se"

    def expectations(self) -> tuple[Expectation, Expectation]:
        return MEAN, VARIANCE

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        return posterior.mean()

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        mean, variance = posterior.mean(), posterior.variance()
        return derived(variance.value, mean, variance)


@dataclass(frozen=True)
class Linex(Loss):
    """`exp(c (d - x)) - c (d - x) - 1`. A positive `c` makes overestimates the more costly."""

    c: float

    @property
    def name(self) -> str:
        return f"linex({format_number(self.c)})"

    def expectations(self) -> tuple[Expectation, Expectation]:
        return Expectation("log_mean_exp", -self.c), MEAN

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`-log E[exp(-c x)] / c`."""
        moment = posterior.log_mean_exp(-self.c)
        return Value(moment.value * (-1 / self.c), moment.status)

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`c (E[x] - d)`."""
        return posterior.exp_gap(-self.c)


@dataclass(frozen=True)
class GeneralEntropy(Loss):
    """`(d / x)**q - q log(d / x) - 1`."""

    q: float
    needs_positive = True

    @property
    def name(self) -> str:
        return f"ge({format_number(self.q)})"

    def expectations(self) -> tuple[Expectation, Expectation]:
        return Expectation("log_mean_power", -self.q), MEAN_LOG

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`E[x**-q]**(-1 / q)`."""
        moment = posterior.log_mean_power(-self.q)
        return Value(exp(moment.value * (-1 / self.q)), moment.status)

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`q (E[log x] - log d)`."""
        return posterior.power_gap(-self.q)


@dataclass(frozen=True)
class BalancedLinex(Loss):
    """`w linex(d, mle) + (1 - w) linex(d, x)`."""

    c: float
    w: float
    needs_mle = True

    @property
    def name(self) -> str:
        return f"blinex(c={format_number(self.c)} w={format_number(self.w)})"

    def expectations(self) -> tuple[Expectation, Expectation]:
        return Linex(self.c).expectations()

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`-log(w exp(-c mle) + (1 - w) E[exp(-c x)]) / c`."""
        assert mle is not None
        moment = posterior.log_mean_exp(-self.c)
        return derived(self._log_mixed(-self.c * mle.value, moment.value) / -self.c, moment, mle)

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`c (w mle + (1 - w) E[x] - d)`, with both exponents measured from their weighted mean."""
        assert mle is not None
        gap, mean = posterior.exp_gap(-self.c), posterior.mean()
        apart = self.c * (mean.value - mle.value) - gap.value
        return derived((1 - self.w) * gap.value + self._mixing_gap(apart), gap, mean, mle)

    def _log_mixed(self, first: Array, second: Array) -> Array:
        """`log(w exp(first) + (1 - w) exp(second))`, from the larger, so that it keeps its digits for a small `c`."""
        if not self.w:
            return second
        above = first > second
        weight, below = (
            jnp.where(above, 1 - self.w, self.w),
            jnp.where(above, second - first, first - second),
        )
        return jnp.where(above, first, second) + log1p(weight * jnp.expm1(below))

    def _mixing_gap(self, apart: Array) -> Array:
        """`log(w exp(apart) + 1 - w) - w apart`: a Bernoulli's cumulant series where the two terms would cancel."""
        w, spread = self.w, self.w * (1 - self.w)
        series = (
            spread * apart**2 * (1 / 2 + apart * ((1 - 2 * w) / 6 + apart * (1 - 6 * spread) / 24))
        )
        return jnp.where(
            jnp.abs(apart) < 3e-4, series, self._log_mixed(apart, jnp.zeros_like(apart)) - w * apart
        )
