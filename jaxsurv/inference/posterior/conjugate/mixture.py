"""Mixtures of posteriors. With point masses for components, any posterior on quadrature nodes."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.inference.posterior.conjugate.gamma import SERIES_BELOW, always
from jaxsurv.model.expectations import Posterior, Value, derived
from jaxsurv.numerics.elementary import log, log1p, polynomial
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.status import Status

NEGLIGIBLE = -30.0
"""The log of a share of an integral that changes no figure."""

Question = Callable[[Posterior], Value]
"""A call of one of a posterior's methods."""

_EXPM1_GAP_SERIES = (1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720, 1 / 5040, 1 / 40320, 1 / 362880)
_NEAR_ZERO = 0.5  # a log average smaller than this is found from its excess over 1


@jax.jit
def log_sum(logs: Float[Array, "terms *batch"]) -> Float[Array, "*batch"]:
    """`log(sum(exp(logs)))` over the first axis, on the vectorised `log`."""
    top = lax.stop_gradient(logs.max(0))
    top = jnp.where(jnp.isfinite(top), top, 0)
    return top + log(row_sum(jnp.exp(logs - top)))


def log_normalised(log_weights: Float[Array, "terms *batch"]) -> Float[Array, "terms *batch"]:
    """The logs of the same weights, scaled to sum to 1."""
    return log_weights - log_sum(log_weights)


def log_last_share(log_terms: Float[Array, "terms *batch"]) -> Float[Array, "*batch"]:
    """The log of the last term's share of a sum. A series may stop where that is `NEGLIGIBLE`."""
    return log_terms[-1] - log_sum(log_terms)


def _expm1_gap(x: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """`exp(x) - 1 - x`, by its series where the terms cancel."""
    small = jnp.abs(x) < SERIES_BELOW
    series = x**2 * polynomial(jnp.where(small, x, 0), _EXPM1_GAP_SERIES)
    return jnp.where(small, series, jnp.expm1(x) - x)


@dataclass(frozen=True)
class Certain(Posterior):
    """A point mass. `log_value` is None for a value that may be negative."""

    value: Float[Array, "*batch"]
    log_value: Float[Array, "*batch"] | None

    def mean(self) -> Value:
        return always(self.value)

    def variance(self) -> Value:
        return self._zero()

    def mean_log(self) -> Value:
        assert self.log_value is not None
        return always(self.log_value)

    def log_mean_exp(self, c: float) -> Value:
        return always(c * self.value)

    def log_mean_power(self, p: float) -> Value:
        return always(p * self.mean_log().value)

    def median(self) -> Value:
        return always(self.value)

    def mean_deviation(self) -> Value:
        return self._zero()

    def exp_gap(self, c: float) -> Value:
        return self._zero()

    def power_gap(self, p: float) -> Value:
        return self._zero()

    def _zero(self) -> Value:
        return always(jnp.zeros_like(self.value))


ValueAt = Callable[[Array], Certain]
"""A target as a function of the one variable that it depends on."""


class Remembered(Posterior):
    """Computes each expectation once, however many figures read it, to keep the program small.

    The `median` is no average, so it is found apart and handed in, if it is wanted.
    """

    def __init__(self, posterior: Posterior, median: Value | None) -> None:
        @functools.cache
        def once(method: str, *arguments: float) -> Value:
            return getattr(posterior, method)(*arguments)

        self._once = once
        self._median = median

    def mean(self) -> Value:
        return self._once("mean")

    def variance(self) -> Value:
        return self._once("variance")

    def mean_log(self) -> Value:
        return self._once("mean_log")

    def log_mean_exp(self, c: float) -> Value:
        return self._once("log_mean_exp", c)

    def log_mean_power(self, p: float) -> Value:
        return self._once("log_mean_power", p)

    def median(self) -> Value:
        assert self._median is not None
        return self._median

    def mean_deviation(self) -> Value:
        return self._once("mean_deviation")

    def exp_gap(self, c: float) -> Value:
        return self._once("exp_gap", c)

    def power_gap(self, p: float) -> Value:
        return self._once("power_gap", p)


@dataclass(frozen=True)
class Mixture(Posterior):
    """A weighted average of posteriors.

    Attributes:
        log_weights: the weights sum to 1. A component of weight 0 is not looked at.
        components: one posterior, with the components along the first axis of its values.
        tail: for an infinite series cut short, a posterior whose expectations are finite exactly
            where the whole series' are.
    """

    log_weights: Float[Array, "components *batch"]
    components: Posterior
    tail: Posterior | None = None

    def mean(self) -> Value:
        means = self._each(lambda part: part.mean())
        return derived(self._average(means.value), means)

    def variance(self) -> Value:
        """The average of the components' variances, and of their means' squared deviations."""
        means = self._each(lambda part: part.mean())
        variances = self._each(lambda part: part.variance())
        deviations = means.value - self._average(means.value)
        return derived(self._average(variances.value + deviations**2), means, variances)

    def mean_log(self) -> Value:
        mean_logs = self._each(lambda part: part.mean_log())
        return derived(self._average(mean_logs.value), mean_logs)

    def log_mean_exp(self, c: float) -> Value:
        return self._log_average(self._each(lambda part: part.log_mean_exp(c)))

    def log_mean_power(self, p: float) -> Value:
        return self._log_average(self._each(lambda part: part.log_mean_power(p)))

    def exp_gap(self, c: float) -> Value:
        means = self._each(lambda part: part.mean())
        gaps = self._each(lambda part: part.exp_gap(c))
        return self._gap(c, means, gaps)

    def power_gap(self, p: float) -> Value:
        mean_logs = self._each(lambda part: part.mean_log())
        gaps = self._each(lambda part: part.power_gap(p))
        return self._gap(p, mean_logs, gaps)

    def _each(self, question: Question) -> Value:
        """The components' values, and one status for them all."""
        answers = question(self.components)
        present = self.log_weights > -jnp.inf
        status = jnp.where(present, answers.status, 0).max(0)
        if self.tail is not None:
            status = first_status(failed(question(self.tail).status), failed(status))
        return Value(jnp.where(present, answers.value, 0), status)

    def _average(self, values: Float[Array, "components *batch"]) -> Float[Array, "*batch"]:
        weights = jnp.exp(self.log_weights)
        return row_sum(weights * jnp.where(weights > 0, values, 0))

    def _log_average(self, logs: Value, excess_of: Callable[[Array], Array] = jnp.expm1) -> Value:
        """`log E[exp(logs)]`, where `E` averages over the components.

        Near 0 it is `log1p(E[expm1(logs)])`, which keeps its digits. `excess_of` may stand in for
        `expm1`, if the two differ by something that averages 0.
        """
        log_terms = self.log_weights + logs.value
        plain = log_sum(log_terms)
        near_zero = jnp.abs(plain) < _NEAR_ZERO

        # Above 1 the exponential could overflow where its weight underflows. So there it is taken
        # out of the excess, and added back with the two multiplied in logs.
        large = logs.value > 1
        capped = jnp.minimum(logs.value, 1)
        without_large = self._average(excess_of(capped) - jnp.where(large, jnp.exp(capped), 0))
        of_large = row_sum(jnp.exp(jnp.where(large & near_zero, log_terms, -jnp.inf)))
        excess = jnp.where(near_zero, without_large + of_large, 0)

        cut_short = self.tail is not None and log_terms[-1] - plain > NEGLIGIBLE
        status = first_status(failed(logs.status), (cut_short, Status.INACCURATE_INTEGRAL))
        return Value(jnp.where(near_zero, log1p(excess), plain), status)

    def _gap(self, c: float, means: Value, gaps: Value) -> Value:
        """The mixture's gap from its components': `log E[exp(gap + c (mean - E[mean]))]`.

        The deviations average 0, so their first-order term is left out instead of cancelling.
        """
        deviations = c * (means.value - self._average(means.value))
        exponents = gaps.value + deviations

        def expm1_less_deviations(x: Array) -> Array:
            # `x` is the exponent unless that was capped, so the last term is usually exactly 0.
            return _expm1_gap(x) + gaps.value + (x - exponents)

        return self._log_average(derived(exponents, gaps, means), expm1_less_deviations)
