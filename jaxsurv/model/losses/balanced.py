"""A balanced loss: it weighs nearness to the MLE against nearness to the truth."""

from dataclasses import dataclass

import jax.numpy as jnp

from jaxsurv.model.expectations import Expectation, Posterior, Value, derived
from jaxsurv.model.losses.base import LOSSES, Loss, Numbers
from jaxsurv.model.losses.standard import Linex
from jaxsurv.numerics.elementary import log1p

# Nearer to 0 than this, the two terms of `_mixing_gap` cancel, and its series is used instead.
_SERIES_BELOW = 3e-4


@LOSSES.register
@dataclass(frozen=True)
class BalancedLinex(Loss):
    """`w linex(d, mle) + (1 - w) linex(d, x)`."""

    keyword = "blinex"
    example = "blinex(c=1 w=0.3)"
    needs_mle = True

    c: float
    w: float

    def problem(self) -> str | None:
        if problem := Linex(self.c).problem():
            return problem
        if not 0 <= self.w < 1:
            return "w must be at least 0 and below 1"
        return None

    def formula(self, d: Numbers, x: Numbers, mle: Numbers | None = None) -> Numbers:
        assert mle is not None
        linex = Linex(self.c).formula
        return self.w * linex(d, mle) + (1 - self.w) * linex(d, x)

    def expectations(self) -> tuple[Expectation, ...]:
        return Linex(self.c).expectations()

    def estimate(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`-log(w exp(-c mle) + (1 - w) E[exp(-c x)]) / c`."""
        assert mle is not None
        log_moment = posterior.log_mean_exp(-self.c)
        log_mixed = _log_mixture(self.w, -self.c * mle.value, log_moment.value)
        return derived(log_mixed / -self.c, log_moment, mle)

    def risk(self, posterior: Posterior, mle: Value | None = None) -> Value:
        """`c (w mle + (1 - w) E[x] - d)`, as a sum of two gaps, neither of which cancels.

        One is the plain LINEX risk. The other comes from mixing the estimate's two exponents,
        `-c mle` and `log E[exp(-c x)]`, which lie `apart`.
        """
        assert mle is not None
        linex_risk = posterior.exp_gap(-self.c)
        mean = posterior.mean()
        apart = self.c * (mean.value - mle.value) - linex_risk.value
        risk = (1 - self.w) * linex_risk.value + _mixing_gap(self.w, apart)
        return derived(risk, linex_risk, mean, mle)


def _log_mixture(w: float, first: Numbers, second: Numbers) -> Numbers:
    """`log(w exp(first) + (1 - w) exp(second))`.

    It is measured from the larger exponent, so that it keeps its digits when both are small.
    """
    if w == 0:
        return second
    first_is_larger = first > second
    weight_of_smaller = jnp.where(first_is_larger, 1 - w, w)
    drop = jnp.where(first_is_larger, second - first, first - second)
    larger = jnp.where(first_is_larger, first, second)
    return larger + log1p(weight_of_smaller * jnp.expm1(drop))


def _mixing_gap(w: float, apart: Numbers) -> Numbers:
    """`log(w exp(apart) + 1 - w) - w apart`.

    That is the cumulant generating function of a centred Bernoulli(w) variable. Its series is
    `v apart**2 (1/2 + (1 - 2 w) apart / 6 + (1 - 6 v) apart**2 / 24)`, with `v = w (1 - w)`.
    """
    v = w * (1 - w)
    series = v * apart**2 * (1 / 2 + apart * ((1 - 2 * w) / 6 + apart * (1 - 6 * v) / 24))
    near_zero = jnp.abs(apart) < _SERIES_BELOW
    direct = _log_mixture(w, apart, jnp.zeros_like(apart)) - w * apart
    return jnp.where(near_zero, series, direct)
