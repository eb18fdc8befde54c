"""Normal-theory intervals: `g^-1(g(estimate) -+ z se(g(estimate)))` for a transformation `g`."""

import math
from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsurv.inference.point.maximum import Estimate
from jaxsurv.model.targets.scales import LOGIT, Function, Scale
from jaxsurv.numerics.derivatives import with_slope

NORMAL_INTERVALS = ("wald", "log", "logit", "arcsine")


class End(NamedTuple):
    """One end of an interval. It has a value where the status is 0 or `UNBOUNDED_INTERVAL`."""

    value: Float[Array, "*batch"]
    status: Int[Array, "*batch"]


class Transformation(NamedTuple):
    """The scale `g` on which an estimate is taken to be normal."""

    from_link: Function
    to_value: Function


def in_order_of_value(scale: Scale, least_link: End, greatest_link: End) -> tuple[End, End]:
    """An interval of the link as the target's lower and upper end."""
    return (least_link, greatest_link) if scale.increasing else (greatest_link, least_link)


def normal_quantile(level: float) -> float:
    """`z` with `P(|Z| < z) = level`."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def transformation(kind: str, scale: Scale) -> Transformation | None:
    """That of one of the `NORMAL_INTERVALS`; None where it does not suit a target on this scale."""
    if kind == "wald":
        return Transformation(scale.value, lambda value: value)
    log_value, log_complement = scale.log_value, scale.log_complement
    if log_value is None:  # the target may be negative
        return None
    if kind == "log":
        return Transformation(log_value, jnp.exp)
    if log_complement is None:  # the target is not a probability
        return None
    if kind == "logit":
        return Transformation(lambda link: log_value(link) - log_complement(link), LOGIT.value)

    def angle(link: Array) -> Array:
        """`arcsin(sqrt(p))`, as the angle with sine `sqrt(p)` and cosine `sqrt(1 - p)`."""
        return jnp.arctan2(jnp.exp(log_value(link) / 2), jnp.exp(log_complement(link) / 2))

    return Transformation(angle, _squared_sine)


def _squared_sine(angle: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """The angle is cut to the first quadrant, beyond which the sine turns back."""
    return jnp.sin(jnp.clip(angle, 0, math.pi / 2)) ** 2


def _delta_method(
    from_link: Function, estimate: Estimate
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """A function of the estimate's link, and its standard error."""
    link = jnp.where(estimate.error_status == 0, estimate.link, 0)
    centre, slope = with_slope(from_link, link)
    return centre, jnp.abs(slope) * estimate.link_error


def standard_error(estimate: Estimate, scale: Scale) -> Float[Array, "*batch"]:
    """On the target's own scale."""
    _, error = _delta_method(scale.value, estimate)
    return error


def normal_interval(
    estimate: Estimate, transform: Transformation, level: float
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """The two ends. A Wald interval is not cut to the target's range."""
    centre, error = _delta_method(transform.from_link, estimate)
    reach = normal_quantile(level) * error
    return transform.to_value(centre - reach), transform.to_value(centre + reach)
