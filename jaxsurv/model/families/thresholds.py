"""The families in which no unit fails before a threshold, which is a parameter."""

import jax.numpy as jnp
from jax import Array

from jaxsurv.model.families.catalogue import replaceable
from jaxsurv.model.families.support import Support

_FROM_THRESHOLD = Support(low="threshold")


@replaceable("pareto", rate="rate", support=_FROM_THRESHOLD)
def Pareto(t: Array, rate: Array, threshold: Array) -> Array:
    """The Pareto family: `H(t) = rate * log(t / threshold)`, for `t` above the threshold.

    Moments exist only below the order `rate`. The MLE of the threshold is the first failure. Specs
    call it "pareto".

    Args:
        rate: positive. A list means competing causes, with a rate for each.
        threshold: the least lifetime, which is positive.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Pareto(rate=2.0, threshold=3.0)
        >>> round(float(model.survival(6.0)), 3)
        0.25
    """
    return rate * jnp.log(t / threshold)


@replaceable("exponential2", rate="rate", support=_FROM_THRESHOLD)
def Exponential2(t: Array, rate: Array, threshold: Array) -> Array:
    """The two-parameter exponential family: `H(t) = rate * (t - threshold)`, above the threshold.

    The MLE of the threshold is the first failure. Specs call it "exponential2".

    Args:
        rate: positive. A list means competing causes, with a rate for each.
        threshold: the least lifetime, which is positive.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Exponential2(rate=0.5, threshold=3.0)
        >>> round(float(model.cumulative_hazard(7.0)), 3)
        2.0
    """
    return rate * (t - threshold)


@replaceable("weibull3", rate="rate", support=_FROM_THRESHOLD)
def Weibull3(t: Array, rate: Array, shape: Array, threshold: Array) -> Array:
    """The three-parameter Weibull family: `H(t) = rate * (t - threshold)**shape`.

    With `shape < 1` the likelihood is unbounded as the threshold nears the first failure, so the
    MLE is the maximum inside the range, where there is one. Specs call it "weibull3".

    Args:
        rate: positive. A list means competing causes, with a rate for each.
        shape: positive.
        threshold: the least lifetime, which is positive.

    Attributes:
        values: the parameters by name. Each is also an attribute under its own name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Weibull3(rate=0.5, shape=2.0, threshold=1.0)
        >>> round(float(model.hazard(4.0)), 3)
        3.0
    """
    return rate * (t - threshold) ** shape


Exponential2.has_scale_target = Weibull3.has_scale_target = True
