"""Squared and absolute error, LINEX and general entropy."""

import math
from dataclasses import dataclass

import jax.numpy as jnp

from jaxsurv.model.expectations import (
    MEAN,
    MEAN_DEVIATION,
    MEAN_LOG,
    MEDIAN,
    VARIANCE,
    Expectation,
    Posterior,
    Value,
    derived,
)
from jaxsurv.model.losses.base import LOSSES, Loss, Numbers
from jaxsurv.numerics.elementary import exp


@LOSSES.register
@dataclass(frozen=True)
class SquaredError(Loss):
    """`(d - x)**2`."""

    keyword = "se"
    example = "se"

    def formula(self, d: Numbers, x: Numbers, mle: Numbers | None = None) -> Numbers:
        return (d - x) ** 2

    def expectations(self) -> tuple[Expectation, ...]:
        return MEAN, VARIANCE

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`E[x]`."""
        return posterior.mean()

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`Var[x]`."""
        mean = posterior.mean()
        variance = posterior.variance()
        return derived(variance.value, mean, variance)


@LOSSES.register
@dataclass(frozen=True)
class AbsoluteError(Loss):
    """`|d - x|`. Its estimate exists under every proper posterior."""

    keyword = "absolute"
    example = "absolute"

    def formula(self, d: Numbers, x: Numbers, mle: Numbers | None = None) -> Numbers:
        return jnp.abs(d - x)

    def expectations(self) -> tuple[Expectation, ...]:
        return MEDIAN, MEAN_DEVIATION

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """The posterior median."""
        return posterior.median()

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`E[|x - median|]`."""
        return posterior.mean_deviation()


@LOSSES.register
@dataclass(frozen=True)
class Linex(Loss):
    """`exp(c (d - x)) - c (d - x) - 1`. A positive `c` makes overestimates the more costly."""

    keyword = "linex"
    example = "linex(1.5)"

    c: float

    def problem(self) -> str | None:
        if self.c == 0 or not math.isfinite(self.c):
            return "c must be finite and not 0; its limit at 0 is 'se'"
        return None

    def formula(self, d: Numbers, x: Numbers, mle: Numbers | None = None) -> Numbers:
        return jnp.expm1(self.c * (d - x)) - self.c * (d - x)

    def expectations(self) -> tuple[Expectation, ...]:
        return Expectation("log_mean_exp", -self.c), MEAN

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`-log E[exp(-c x)] / c`."""
        log_moment = posterior.log_mean_exp(-self.c)
        return Value(log_moment.value * (-1 / self.c), log_moment.status)

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`c (E[x] - d) = log E[exp(-c x)] + c E[x]`."""
        return posterior.exp_gap(-self.c)


@LOSSES.register
@dataclass(frozen=True)
class GeneralEntropy(Loss):
    """`(d / x)**q - q log(d / x) - 1`."""

    keyword = "ge"
    example = "ge(1.2)"
    needs_positive = True

    q: float

    def problem(self) -> str | None:
        if self.q == 0 or not math.isfinite(self.q):
            return "q must be finite and not 0"
        return None

    def formula(self, d: Numbers, x: Numbers, mle: Numbers | None = None) -> Numbers:
        return (d / x) ** self.q - self.q * jnp.log(d / x) - 1

    def expectations(self) -> tuple[Expectation, ...]:
        return Expectation("log_mean_power", -self.q), MEAN_LOG

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`E[x**-q]**(-1 / q)`."""
        log_moment = posterior.log_mean_power(-self.q)
        return Value(exp(log_moment.value * (-1 / self.q)), log_moment.status)

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`q (E[log x] - log d) = log E[x**-q] + q E[log x]`."""
        return posterior.power_gap(-self.q)
