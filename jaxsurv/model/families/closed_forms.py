"""The families that have closed forms throughout. `Model` says what each method gives."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsurv.model.families.base import FAMILIES, Batch, Model, Shapes, Spread
from jaxsurv.numerics.elementary import inverse_log_softplus, log, log_softplus
from jaxsurv.numerics.special import log_central_binomial, log_gamma_ratio
from jaxsurv.runtime.fusion import keep

Rates = ArrayLike | Sequence[ArrayLike]


@FAMILIES.register
class Exponential(Model):
    """The exponential family: `H(t) = rate * t`.

    The hazard is constant, and the mean life is `1 / rate`. Specs call it "exponential".

    Args:
        rate: positive. A list means competing causes, with a rate for each.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Exponential(rate=0.5)
        >>> round(float(model.survival(2.0)), 3)
        0.368
    """

    name = "exponential"
    parameters = ("rate",)
    power_law = True
    has_scale_target = True
    rate: Float[Array, "*causes"]

    def __init__(self, rate: Rates) -> None:
        super().__init__(rate=rate)

    @staticmethod
    def log_baseline(log_time: Batch) -> Batch:
        return log_time

    @staticmethod
    def inverse(log_baseline: Batch) -> Batch:
        return log_baseline

    @staticmethod
    def start(spread: Spread) -> Shapes:
        return ()

    @staticmethod
    def log_mean(log_rate: Batch) -> Batch:
        return -log_rate

    @staticmethod
    def log_moment_ratio(log_rate: Batch) -> Batch:
        return log(jnp.full_like(log_rate, 2))


@FAMILIES.register
class Weibull(Model):
    """The Weibull family: `H(t) = rate * t**shape`.

    The hazard falls with age if `shape < 1`, and rises if `shape > 1`. The usual scale,
    `rate**(-1 / shape)`, is the target `scale`. Specs call it "weibull".

    Args:
        rate: positive. A list means competing causes, with a rate for each.
        shape: positive, and common to the causes.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Weibull(rate=0.5, shape=2.0)
        >>> round(float(model.survival(2.0)), 3)
        0.135
    """

    name = "weibull"
    parameters = ("rate", "shape")
    power_law = True
    has_scale_target = True
    rate: Float[Array, "*causes"]
    shape: Float[Array, ""]

    def __init__(self, rate: Rates, shape: ArrayLike) -> None:
        super().__init__(rate=rate, shape=shape)

    @staticmethod
    def log_baseline(log_time: Batch, shape: Batch) -> Batch:
        return shape * log_time

    @staticmethod
    def inverse(log_baseline: Batch, shape: Batch) -> Batch:
        return log_baseline * keep(1 / shape)

    @staticmethod
    def start(spread: Spread) -> Shapes:
        return (spread.power,)

    @staticmethod
    def log_mean(log_rate: Batch, shape: Batch) -> Batch:
        """`E[T**r] = Gamma(1 + r/shape) rate**(-r/shape)`."""
        return lax.lgamma(1 + 1 / shape) - log_rate / shape

    @staticmethod
    def log_moment_ratio(log_rate: Batch, shape: Batch) -> Batch:
        """The ratio is `Gamma(1 + 2/shape) / Gamma(1 + 1/shape)**2`."""
        return log_central_binomial(1 / shape)


@FAMILIES.register
class Burr12(Model):
    """The Burr XII family: `H(t) = rate * log(1 + t**shape)`.

    Moments exist only below the order `rate * shape`. It has no scale parameter, so a fit depends
    on the unit of time. Specs call it "burr12".

    Args:
        rate: positive. A list means competing causes, with a rate for each.
        shape: positive, and common to the causes.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Burr12(rate=2.0, shape=3.0)
        >>> round(float(model.survival(1.0)), 3)
        0.25
    """

    name = "burr12"
    parameters = ("rate", "shape")
    rate: Float[Array, "*causes"]
    shape: Float[Array, ""]

    def __init__(self, rate: Rates, shape: ArrayLike) -> None:
        super().__init__(rate=rate, shape=shape)

    @staticmethod
    def log_baseline(log_time: Batch, shape: Batch) -> Batch:
        return log_softplus(shape * log_time)

    @staticmethod
    def inverse(log_baseline: Batch, shape: Batch) -> Batch:
        return inverse_log_softplus(log_baseline) / shape

    @staticmethod
    def start(spread: Spread) -> Shapes:
        return (spread.power,)

    @staticmethod
    def log_mean(log_rate: Batch, shape: Batch) -> Batch:
        """`E[T**r] = Gamma(1 + r/shape) Gamma(rate - r/shape) / Gamma(rate)`.

        It exists for `r < rate * shape`. Elsewhere a harmless rate keeps the formula finite.
        """
        exists = jnp.exp(log_rate) * shape > 1
        rate = jnp.where(exists, jnp.exp(log_rate), 2 / shape)
        log_mean = lax.lgamma(1 + 1 / shape) + log_gamma_ratio(rate, -1 / shape)
        return jnp.where(exists, log_mean, jnp.inf)

    @staticmethod
    def log_moment_ratio(log_rate: Batch, shape: Batch) -> Batch:
        """The Weibull's ratio, times a factor for the tail, by the formula of `log_mean`."""
        exists = jnp.exp(log_rate) * shape > 2
        rate = jnp.where(exists, jnp.exp(log_rate), 3 / shape)
        tail = log_gamma_ratio(rate, -2 / shape) - 2 * log_gamma_ratio(rate, -1 / shape)
        return jnp.where(exists, log_central_binomial(1 / shape) + tail, jnp.inf)


@FAMILIES.register
class WeibullPareto(Model):
    """The Weibull-Pareto family: `H(t) = delta * (t / theta)**beta`.

    The likelihood sees `delta` and `theta` only through `delta * theta**-beta`, so they have MLEs
    only when one of them is known. Specs call it "weibull_pareto".

    Args:
        delta: the rate, which is positive. A list means competing causes, with a rate for each.
        beta: the positive shape.
        theta: the positive scale, in the unit of time.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.WeibullPareto(delta=0.5, beta=2.0, theta=3.0)
        >>> round(float(model.cumulative_hazard(6.0)), 3)
        2.0
    """

    name = "weibull_pareto"
    parameters = ("delta", "beta", "theta")
    rate_name = "delta"
    power_law = True
    scale_name = "theta"
    delta: Float[Array, "*causes"]
    beta: Float[Array, ""]
    theta: Float[Array, ""]

    def __init__(self, delta: Rates, beta: ArrayLike, theta: ArrayLike) -> None:
        super().__init__(delta=delta, beta=beta, theta=theta)

    @staticmethod
    def log_baseline(log_time: Batch, beta: Batch, theta: Batch) -> Batch:
        return beta * (log_time - keep(log(theta)))

    @staticmethod
    def inverse(log_baseline: Batch, beta: Batch, theta: Batch) -> Batch:
        return Weibull.inverse(log_baseline, beta) + keep(log(theta))

    @staticmethod
    def start(spread: Spread) -> Shapes:
        return spread.power, jnp.exp(spread.last)

    @staticmethod
    def log_mean(log_rate: Batch, beta: Batch, theta: Batch) -> Batch:
        return Weibull.log_mean(log_rate, beta) + log(theta)

    @staticmethod
    def log_moment_ratio(log_rate: Batch, beta: Batch, theta: Batch) -> Batch:
        return Weibull.log_moment_ratio(log_rate, beta)
