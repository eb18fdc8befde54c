"""The families whose lifetimes may have either sign: log lives, strengths, measurements.

Each `start` is given the place where a rough Gumbel fit's `H` is 1, and one over its width.
"""

import functools

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr

from jaxsurv.model.families.catalogue import replaceable
from jaxsurv.model.families.support import REAL_LINE

_location_and_scale = functools.partial(replaceable, bounds={"mu": "real"}, support=REAL_LINE)


@_location_and_scale(
    "normal",
    start=lambda place, slope: {"mu": place - 0.4 / slope, "sigma": 1.3 / slope},
)
def Normal(t: Array, mu: Array, sigma: Array) -> Array:
    """The normal family: `H(t) = -log(1 - Phi((t - mu) / sigma))`, for `t` of either sign.

    `Phi` is the standard normal distribution function. Specs call it "normal".

    Args:
        mu: the mean, of either sign.
        sigma: the positive standard deviation.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Normal(mu=1.0, sigma=2.0)
        >>> round(float(model.quantile(0.025)), 2)
        -2.92
    """
    return -log_ndtr((mu - t) / sigma)


@_location_and_scale(
    "gumbel",
    start=lambda place, slope: {"mu": place, "sigma": 1 / slope},
)
def Gumbel(t: Array, mu: Array, sigma: Array) -> Array:
    """The smallest extreme value family: `H(t) = exp((t - mu) / sigma)`, for `t` of either sign.

    It is the distribution of the logarithm of a Weibull life, whose scale is `exp(mu)` and whose
    shape is `1 / sigma`. Specs call it "gumbel".

    Args:
        mu: the mode, of either sign, by which 63.2% have failed.
        sigma: positive, in the unit of time.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Gumbel(mu=-1.0, sigma=2.0)
        >>> round(float(model.survival(-1.0)), 3)
        0.368
    """
    return jnp.exp((t - mu) / sigma)
