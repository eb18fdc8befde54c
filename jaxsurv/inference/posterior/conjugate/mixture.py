"""Mixtures of posteriors, and with point masses for components, any posterior on quadrature nodes."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.posterior.conjugate.gamma import always
from jaxsurv.model.expectations import Posterior, Value, derived
from jaxsurv.numerics.elementary import log, log1p, polynomial
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.status import Status

NEGLIGIBLE = -30.0
"""The log of a share of an integral that changes no figure."""
_EXPONENTIAL_SERIES = (1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720, 1 / 5040, 1 / 40320, 1 / 362880)


@jax.jit
def log_sum(logs: Array) -> Array:
    """`log(sum(exp(logs)))` over the first axis, on the vectorised `log`."""
    top = lax.stop_gradient(logs.max(0))
    top = jnp.where(jnp.isfinite(top), top, 0)
    return top + log(row_sum(jnp.exp(logs - top)))


@dataclass(frozen=True)
class Certain(Posterior):
    """A point mass. `log_value` is None for a value that may be negative."""

    value: Array
    log_value: Array | None

    def mean(self) -> Value:
        return always(self.value)

    def variance(self) -> Value:
        return always(jnp.zeros_like(self.value))

    def mean_log(self) -> Value:
        assert self.log_value is not None
        return always(self.log_value)

    def log_mean_exp(self, c: float) -> Value:
        return always(c * self.value)

    def log_mean_power(self, p: float) -> Value:
        return always(p * self.mean_log().value)

    def exp_gap(self, c: float) -> Value:
        return self.variance()

    def power_gap(self, p: float) -> Value:
        return self.variance()


class Remembered(Posterior):
    """Computes each expectation once, however many figures read it, which keeps the compiled program small."""

    def __init__(self, posterior: Posterior) -> None:
        self._once = functools.cache(lambda name, *parameter: getattr(posterior, name)(*parameter))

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

    def exp_gap(self, c: float) -> Value:
        return self._once("exp_gap", c)

    def power_gap(self, p: float) -> Value:
        return self._once("power_gap", p)


@dataclass(frozen=True)
class Mixture(Posterior):
    """Components along the first axis, with weights that sum to 1. One of weight 0 is not looked at.

    A mixture that is an infinite series cut short has a `tail`: a posterior whose expectations are finite exactly
    where the whole series' are.
    """

    log_weights: Array
    components: Posterior
    tail: Posterior | None = None

    def mean(self) -> Value:
        each = self._each(lambda posterior: posterior.mean())
        return derived(self._average(each.value), each)

    def variance(self) -> Value:
        means, each = (
            self._each(lambda posterior: posterior.mean()),
            self._each(lambda posterior: posterior.variance()),
        )
        return derived(
            self._average(each.value + (means.value - self._average(means.value)) ** 2), means, each
        )

    def mean_log(self) -> Value:
        each = self._each(lambda posterior: posterior.mean_log())
        return derived(self._average(each.value), each)

    def log_mean_exp(self, c: float) -> Value:
        return self._log_average(self._each(lambda posterior: posterior.log_mean_exp(c)))

    def log_mean_power(self, p: float) -> Value:
        return self._log_average(self._each(lambda posterior: posterior.log_mean_power(p)))

    def exp_gap(self, c: float) -> Value:
        return self._gap(
            c, self._each(lambda each: each.mean()), self._each(lambda each: each.exp_gap(c))
        )

    def power_gap(self, p: float) -> Value:
        return self._gap(
            p, self._each(lambda each: each.mean_log()), self._each(lambda each: each.power_gap(p))
        )

    def _each(self, expectation: Callable[[Posterior], Value]) -> Value:
        """The components' values, and the status of them all."""
        each, present = expectation(self.components), self.log_weights > -jnp.inf
        status = jnp.where(present, each.status, 0).max(0)
        if self.tail is not None:
            status = first_status(failed(expectation(self.tail).status), failed(status))
        return Value(jnp.where(present, each.value, 0), status)

    def _average(self, values: Array) -> Array:
        weights = jnp.exp(self.log_weights)
        return row_sum(weights * jnp.where(weights > 0, values, 0))

    def _log_average(self, logs: Value, near_zero: Callable[[Array], Array] = jnp.expm1) -> Value:
        """`log E[exp(logs)]`. Near 0 that is `log1p(E[near_zero(logs)])`, which keeps its digits."""
        tilted = self.log_weights + logs.value
        whole, large = log_sum(tilted), logs.value > 1
        near = jnp.abs(whole) < 0.5
        # Above 1 the exponential could overflow where its weight underflows, so the two are multiplied in logs.
        capped = jnp.minimum(logs.value, 1)
        rest = self._average(near_zero(capped) - jnp.where(large, jnp.exp(capped), 0))
        excess = rest + row_sum(jnp.exp(jnp.where(large & near, tilted, -jnp.inf)))
        cut_short = self.tail is not None and tilted[-1] - whole > NEGLIGIBLE
        status = first_status(failed(logs.status), (cut_short, Status.INACCURATE_INTEGRAL))
        return Value(jnp.where(near, log1p(jnp.where(near, excess, 0)), whole), status)

    def _gap(self, c: float, centres: Value, gaps: Value) -> Value:
        """The components' deviations average 0, so their first-order term is left out instead of cancelling."""
        deviations = c * (centres.value - self._average(centres.value))
        exponents = gaps.value + deviations

        def second_order(x: Array) -> Array:
            small = jnp.abs(x) < 0.05
            curved = jnp.where(
                small,
                x**2 * polynomial(jnp.where(small, x, 0), _EXPONENTIAL_SERIES),
                jnp.expm1(x) - x,
            )
            return curved + gaps.value + (x - exponents)

        return self._log_average(derived(exponents, gaps, centres), second_order)
