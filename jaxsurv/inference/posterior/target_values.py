"""Targets as the posterior methods read them: each with its logarithm."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.elementary import log
from jaxsurv.runtime.fusion import stack


def value_and_log(
    target: Target, point: Parameters
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """A target and the log of its size, which stays finite where the target overflows."""
    scale = target.scale
    is_shape = target.parameter in target.family.shape_names()
    if is_shape or scale.log_value is None:
        value = target.value(point)
        return value, log(jnp.abs(value))
    link = target.link(point)
    return scale.value(link), scale.log_value(link)


def stacked(
    targets: Sequence[Target], point: Parameters
) -> tuple[Float[Array, "targets *batch"], Float[Array, "targets *batch"]]:
    """`value_and_log` of several targets."""
    batch = point.log_rate.shape
    pairs = [value_and_log(target, point) for target in targets]
    values = stack(jnp.broadcast_to(value, batch) for value, _ in pairs)
    logs = stack(jnp.broadcast_to(log_value, batch) for _, log_value in pairs)
    return values, logs
