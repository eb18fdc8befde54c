"""The families that have closed forms throughout."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.model.families.base import FAMILIES, Model, Spread
from jaxsurv.numerics.elementary import inverse_log_softplus, log, log_softplus
from jaxsurv.numerics.special import log_central_binomial, log_gamma_ratio
from jaxsurv.runtime.fusion import keep

Rates = ArrayLike | list[Any] | tuple[Any, ...]


@FAMILIES.register
class Exponential(Model):
    """`H(t) = rate * t`. A list of rates means competing causes."""

    name = "exponential"
    parameters = ("rate",)
    power_law = True
    has_scale_target = True
    rate: Array

    def __init__(self, rate: Rates) -> None:
        super().__init__(rate=rate)

    @staticmethod
    def log_baseline(log_time: Array) -> Array:
        return log_time

    @staticmethod
    def inverse(log_baseline: Array) -> Array:
        return log_baseline

    @staticmethod
    def start(spread: Spread) -> tuple[Array, ...]:
        return ()

    @staticmethod
    def log_mean(log_rate: Array) -> Array:
        return -log_rate

    @staticmethod
    def log_moment_ratio(log_rate: Array) -> Array:
        return log(jnp.full_like(log_rate, 2))


@FAMILIES.register
class Weibull(Model):
    """`H(t) = rate * t**shape`. A list of rates means competing causes with a common shape."""

    name = "weibull"
    parameters = ("rate", "shape")
    power_law = True
    has_scale_target = True
    rate: Array
    shape: Array

    def __init__(self, rate: Rates, shape: ArrayLike) -> None:
        super().__init__(rate=rate, shape=shape)

    @staticmethod
    def log_baseline(log_time: Array, shape: Array) -> Array:
        return shape * log_time

    @staticmethod
    def inverse(log_baseline: Array, shape: Array) -> Array:
        return log_baseline * keep(1 / shape)

    @staticmethod
    def start(spread: Spread) -> tuple[Array, ...]:
        return (spread.power,)

    @staticmethod
    def log_mean(log_rate: Array, shape: Array) -> Array:
        return lax.lgamma(1 + 1 / shape) - log_rate / shape

    @staticmethod
    def log_moment_ratio(log_rate: Array, shape: Array) -> Array:
        return log_central_binomial(1 / shape)


@FAMILIES.register
class Burr12(Model):
    """`H(t) = rate * log(1 + t**shape)`. It has no scale parameter, so a fit depends on the unit of time."""

    name = "burr12"
    parameters = ("rate", "shape")
    rate: Array
    shape: Array

    def __init__(self, rate: Rates, shape: ArrayLike) -> None:
        super().__init__(rate=rate, shape=shape)

    @staticmethod
    def log_baseline(log_time: Array, shape: Array) -> Array:
        return log_softplus(shape * log_time)

    @staticmethod
    def inverse(log_baseline: Array, shape: Array) -> Array:
        return inverse_log_softplus(log_baseline) / shape

    @staticmethod
    def start(spread: Spread) -> tuple[Array, ...]:
        return (spread.power,)

    @staticmethod
    def log_mean(log_rate: Array, shape: Array) -> Array:
        """`E[T**r] = Gamma(1 + r/shape) Gamma(rate - r/shape) / Gamma(rate)`, for `r < rate * shape`."""
        exists = jnp.exp(log_rate) * shape > 1
        rate = jnp.where(exists, jnp.exp(log_rate), 2 / shape)
        return jnp.where(
            exists, lax.lgamma(1 + 1 / shape) + log_gamma_ratio(rate, -1 / shape), jnp.inf
        )

    @staticmethod
    def log_moment_ratio(log_rate: Array, shape: Array) -> Array:
        exists = jnp.exp(log_rate) * shape > 2
        rate = jnp.where(exists, jnp.exp(log_rate), 3 / shape)
        tail = log_gamma_ratio(rate, -2 / shape) - 2 * log_gamma_ratio(rate, -1 / shape)
        return jnp.where(exists, log_central_binomial(1 / shape) + tail, jnp.inf)


@FAMILIES.register
class WeibullPareto(Model):
    """`H(t) = delta * (t / theta)**beta`.

    The likelihood sees `delta` and `theta` only through `delta * theta**-beta`, so they have MLEs only when one of
    them is known.
    """

    name = "weibull_pareto"
    parameters = ("delta", "beta", "theta")
    rate_name = "delta"
    power_law = True
    scale_name = "theta"
    delta: Array
    beta: Array
    theta: Array

    def __init__(self, delta: Rates, beta: ArrayLike, theta: ArrayLike) -> None:
        super().__init__(delta=delta, beta=beta, theta=theta)

    @staticmethod
    def log_baseline(log_time: Array, beta: Array, theta: Array) -> Array:
        return beta * (log_time - keep(log(theta)))

    @staticmethod
    def inverse(log_baseline: Array, beta: Array, theta: Array) -> Array:
        return Weibull.inverse(log_baseline, beta) + keep(log(theta))

    @staticmethod
    def start(spread: Spread) -> tuple[Array, ...]:
        return spread.power, jnp.exp(spread.last)

    @staticmethod
    def log_mean(log_rate: Array, beta: Array, theta: Array) -> Array:
        return Weibull.log_mean(log_rate, beta) + log(theta)

    @staticmethod
    def log_moment_ratio(log_rate: Array, beta: Array, theta: Array) -> Array:
        return Weibull.log_moment_ratio(log_rate, beta)
