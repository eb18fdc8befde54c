"""The families that are written as a user would write them: one cumulative hazard each.

Each `start` turns a rough Weibull fit's scale and shape into values near enough to search from.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr

from jaxsurv.model.families.base import FAMILIES
from jaxsurv.model.families.formula import Formula, FormulaFamily, define

_AT_MEDIAN = 0.7  # about log 2: `H` where half have failed


def _built_in(name: str, **declarations: Any) -> Callable[[Formula], type[FormulaFamily]]:
    """`family` without its checks, which the tests make."""
    return lambda formula: FAMILIES.register(define(formula, name=name, **declarations))


@_built_in("rayleigh", rate="rate")
def Rayleigh(t: Array, rate: Array) -> Array:
    """The Rayleigh family: `H(t) = rate * t**2`.

    It is a Weibull of shape 2, so the hazard rises in a straight line. Specs call it "rayleigh".

    Args:
        rate: positive. A list means competing causes, with a rate for each.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Rayleigh(rate=0.5)
        >>> round(float(model.hazard(3.0)), 3)
        3.0
    """
    return rate * t**2


@_built_in(
    "lomax",
    rate="rate",
    start=lambda scale, shape: {"scale": scale},
)
def Lomax(t: Array, rate: Array, scale: Array) -> Array:
    """The Lomax family: `H(t) = rate * log(1 + t / scale)`.

    The hazard falls with age, and moments exist only below the order `rate`. Specs call it "lomax".

    Args:
        rate: positive. A list means competing causes, with a rate for each.
        scale: positive, in the unit of time.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Lomax(rate=2.0, scale=3.0)
        >>> round(float(model.survival(3.0)), 3)
        0.25
    """
    return rate * jnp.log1p(t / scale)


@_built_in(
    "gompertz",
    rate="rate",
    start=lambda scale, shape: {"shape": shape / scale},
)
def Gompertz(t: Array, rate: Array, shape: Array) -> Array:
    """The Gompertz family: `H(t) = rate * (exp(shape * t) - 1) / shape`.

    The hazard is `rate * exp(shape * t)`. Specs call it "gompertz".

    Args:
        rate: the hazard at time 0, which is positive. A list means competing causes, with a rate
            for each.
        shape: the positive growth of the log hazard in a unit of time.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Gompertz(rate=0.5, shape=1.0)
        >>> round(float(model.hazard(1.0)), 3)
        1.359
    """
    return rate * jnp.expm1(shape * t) / shape


@_built_in(
    "chen",
    rate="rate",
    start=lambda scale, shape: {"shape": shape / (1 + shape * jnp.maximum(jnp.log(scale), 0))},
)
def Chen(t: Array, rate: Array, shape: Array) -> Array:
    """Chen's family: `H(t) = rate * (exp(t**shape) - 1)`.

    The hazard is a bathtub if `shape < 1`, and otherwise rises. It has no scale parameter, so a fit
    depends on the unit of time. Specs call it "chen".

    Args:
        rate: positive. A list means competing causes, with a rate for each.
        shape: positive.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Chen(rate=0.5, shape=0.8)
        >>> round(float(model.cumulative_hazard(1.0)), 3)
        0.859
    """
    return rate * jnp.expm1(t**shape)


@_built_in(
    "loglogistic",
    start=lambda scale, shape: {"scale": scale * _AT_MEDIAN ** (1 / shape), "shape": 1.3 * shape},
)
def LogLogistic(t: Array, scale: Array, shape: Array) -> Array:
    """The log-logistic family: `H(t) = log(1 + (t / scale)**shape)`.

    The hazard rises and then falls if `shape > 1`. Moments exist only below the order `shape`.
    Specs call it "loglogistic".

    Args:
        scale: the median life, which is positive.
        shape: positive.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.LogLogistic(scale=2.0, shape=3.0)
        >>> round(float(model.survival(4.0)), 3)
        0.111
    """
    return jnp.log1p((t / scale) ** shape)


@_built_in(
    "lognormal",
    bounds={"mu": "real"},
    start=lambda scale, shape: {"mu": jnp.log(scale) - 0.4 / shape, "sigma": 1.3 / shape},
)
def LogNormal(t: Array, mu: Array, sigma: Array) -> Array:
    """The lognormal family: `H(t) = -log(1 - Phi((log t - mu) / sigma))`.

    `Phi` is the standard normal distribution function, so `log T` is normal. Specs call it
    "lognormal".

    Args:
        mu: the mean of `log T`, of either sign.
        sigma: the positive standard deviation of `log T`.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.LogNormal(mu=1.0, sigma=0.5)
        >>> round(float(model.quantile(0.5)), 3)
        2.718
    """
    return -log_ndtr((mu - jnp.log(t)) / sigma)


@_built_in(
    "inverse_weibull",
    start=lambda scale, shape: {"scale": scale * jnp.exp(-1 / shape), "shape": 0.6 * shape},
)
def InverseWeibull(t: Array, scale: Array, shape: Array) -> Array:
    """The inverse Weibull, or Frechet, family: `F(t) = exp(-(scale / t)**shape)`.

    `1 / T` is Weibull, and `H = -log(1 - F)`. Moments exist only below the order `shape`. Specs
    call it "inverse_weibull".

    Args:
        scale: positive, in the unit of time.
        shape: positive.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.InverseWeibull(scale=2.0, shape=3.0)
        >>> round(float(model.survival(2.0)), 3)
        0.632
    """
    return -jnp.log(1 - jnp.exp(-((scale / t) ** shape)))


@_built_in(
    "generalized_exponential",
    start=lambda scale, shape: {
        "scale": scale / shape,
        "shape": jnp.where(shape > 1, jnp.exp(shape - 1), shape),
    },
)
def GeneralizedExponential(t: Array, scale: Array, shape: Array) -> Array:
    """The generalised exponential family: `F(t) = (1 - exp(-t / scale))**shape`.

    `H = -log(1 - F)`. The hazard tends to `1 / scale`: from below if `shape > 1`, and from above if
    `shape < 1`. Specs call it "generalized_exponential".

    Args:
        scale: positive, in the unit of time.
        shape: positive. At 1 the lifetime is exponential.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.GeneralizedExponential(scale=1.0, shape=2.0)
        >>> round(float(model.quantile(0.25)), 3)
        0.693
    """
    return -jnp.log(1 - (1 - jnp.exp(-t / scale)) ** shape)
