"""Normal-theory intervals: `g^-1(g(estimate) -+ z * se(g(estimate)))` for a transformation `g`."""

import math
from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.inference.point.maximum import Estimate
from jaxsurv.model.targets.scales import Function, Scale
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import softplus

NORMAL_INTERVALS = ("wald", "log", "logit", "arcsine")


class End(NamedTuple):
    """One end of an interval. Its value means something where the status is 0 or `UNBOUNDED_INTERVAL`."""

    value: Array
    status: Array


def normal_quantile(level: float) -> float:
    """`z` with `P(|Z| < z) = level`."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def transformation(kind: str, scale: Scale) -> tuple[Function, Function] | None:
    """`g` as a function of the link, and its inverse; None where the interval does not suit the target."""
    log_value, log_complement = scale.log_value, scale.log_complement
    if kind == "wald":
        return scale.value, lambda x: x
    if kind == "log" and log_value:
        return log_value, jnp.exp
    if kind == "log" or not (log_value and log_complement):
        return None
    if kind == "logit":
        return lambda x: log_value(x) - log_complement(x), lambda x: jnp.exp(-softplus(-x))
    return (
        lambda x: jnp.arctan2(jnp.exp(log_value(x) / 2), jnp.exp(log_complement(x) / 2)),
        lambda angle: (
            jnp.sin(jnp.clip(angle, 0, math.pi / 2)) ** 2
        ),  # beyond these the sine turns back
    )


def _transformed(function: Function, estimate: Estimate) -> tuple[Array, Array]:
    centre, slope = with_slope(function, jnp.where(estimate.error_status == 0, estimate.link, 0))
    return centre, jnp.abs(slope) * estimate.link_error


def standard_error(estimate: Estimate, scale: Scale) -> Array:
    return _transformed(scale.value, estimate)[1]


def normal_interval(
    estimate: Estimate, transform: tuple[Function, Function], level: float
) -> tuple[Array, Array]:
    """The two ends. A Wald interval is not cut to the target's range."""
    forward, back = transform
    centre, error = _transformed(forward, estimate)
    reach = normal_quantile(level) * error
    return back(centre - reach), back(centre + reach)
