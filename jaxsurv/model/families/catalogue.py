"""The families that are written as a user would write them: one cumulative hazard each.

Each `start` turns a rough Weibull fit's scale and shape into values near enough to search from.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc, log_ndtr

from jaxsurv.model.families.base import FAMILIES
from jaxsurv.model.families.formula import Formula, FormulaFamily, define
from jaxsurv.model.families.support import Support

_AT_MEDIAN = 0.7  # about log 2: `H` where half have failed
_GAMMA_POWER = 1.8  # a Weibull's shape to this power is about that of the nearest gamma


def _built_in(name: str, **declarations: Any) -> Callable[[Formula], type[FormulaFamily]]:
    """`family` without its checks, which the tests make."""
    return lambda formula: FAMILIES.register(define(formula, name=name, **declarations))


def replaceable(name: str, **declarations: Any) -> Callable[[Formula], type[FormulaFamily]]:
    """A built-in family whose name a user's own may take, since it was once free."""
    return lambda formula: FAMILIES.register_replaceable(define(formula, name=name, **declarations))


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
    start=lambda scale, shape: {"scale": scale * jnp.exp(-0.8 / shape), "shape": 0.9 * shape},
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


@replaceable(
    "exponentiated_weibull",
    start=lambda scale, shape: {"scale": scale, "shape": shape, "power": 1.0},
)
def ExponentiatedWeibull(t: Array, scale: Array, shape: Array, power: Array) -> Array:
    """The exponentiated Weibull family: `F(t) = (1 - exp(-(t / scale)**shape))**power`.

    `H = -log(1 - F)`. The hazard is a bathtub if `shape > 1` and `shape * power < 1`, and has one
    peak if both are reversed. Specs call it "exponentiated_weibull".

    Args:
        scale: positive, in the unit of time.
        shape: positive. At 1 the lifetime is generalised exponential.
        power: positive. At 1 the lifetime is Weibull.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.ExponentiatedWeibull(scale=1.0, shape=2.0, power=2.0)
        >>> round(float(model.survival(1.0)), 3)
        0.6
    """
    return -jnp.log(1 - (1 - jnp.exp(-((t / scale) ** shape))) ** power)


@replaceable(
    "gamma",
    start=lambda scale, shape: {"shape": shape**_GAMMA_POWER, "scale": scale / shape**_GAMMA_POWER},
)
def Gamma(t: Array, shape: Array, scale: Array) -> Array:
    """The gamma family: its density is proportional to `t**(shape - 1) * exp(-t / scale)`.

    `H(t) = -log Q(shape, t / scale)`, where `Q` is the regularised upper incomplete gamma function.
    The mean is `shape * scale`. Specs call it "gamma".

    Args:
        shape: positive. The hazard rises if it is above 1, and falls if it is below.
        scale: positive, in the unit of time.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Gamma(shape=2.0, scale=3.0)
        >>> round(float(model.survival(3.0)), 3)
        0.736
    """
    return -jnp.log(gammaincc(shape, t / scale))


@replaceable("lindley", start=lambda scale, _shape: {"theta": 1.5 / scale})
def Lindley(t: Array, theta: Array) -> Array:
    """Lindley's family: `S(t) = (1 + theta * t / (1 + theta)) * exp(-theta * t)`.

    It is a mixture of an exponential and a gamma of shape 2. It has no scale parameter, so a fit
    depends on the unit of time. Specs call it "lindley". The function `lindley` is something else:
    an approximation to Bayes estimates.

    Args:
        theta: the positive limit to which the hazard rises.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Lindley(theta=1.0)
        >>> round(float(model.hazard(2.0)), 3)
        0.75
    """
    return theta * t - jnp.log1p(theta * t / (1 + theta))


@replaceable(
    "kumaraswamy",
    rate="b",
    support=Support(0.0, 1.0),
    start=lambda _scale, shape: {"a": shape},
)
def Kumaraswamy(t: Array, a: Array, b: Array) -> Array:
    """Kumaraswamy's family: `H(t) = -b * log(1 - t**a)`, for `t` between 0 and 1.

    It suits proportions, as the beta does. Specs call it "kumaraswamy".

    Args:
        a: positive.
        b: the positive rate. A list means competing causes, with a rate for each.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Kumaraswamy(a=2.0, b=3.0)
        >>> round(float(model.survival(0.5)), 3)
        0.422
    """
    return -b * jnp.log(1 - t**a)
