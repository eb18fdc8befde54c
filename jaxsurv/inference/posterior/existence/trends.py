"""Whether an integrand, `size * density`, is falling at the far end of a tail.

Both factors come as logarithms, with the places on the first axis.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsurv.inference.posterior.edge import DEPTH
from jaxsurv.inference.posterior.existence.directions import tail_distances
from jaxsurv.numerics.trees import align, epsilon

_FAR = 16.0  # from this distance on, a trend is taken for that of the whole tail
_LEVEL = 1e-3  # a logarithm that changes by less than this over a step is level
_WIDEST_TIE = 0.1  # two logs that rounding leaves less sure than this cannot be called level
_POWER_GROWTH = 4.0  # over twice the distance, the log of a power grows by less than this factor
_ROUNDINGS = 64  # of a formula's constants, which a shape far from the peak may magnify


class Steps(NamedTuple):
    """The integrand from each place to the next.

    Attributes:
        is_readable: neither an overflow nor rounding hides which way it goes.
        fails_to_fall: it rises or is level, and either has no integral.
    """

    is_readable: Bool[Array, "places-1 *batch"]
    fails_to_fall: Bool[Array, "places-1 *batch"]

    @classmethod
    def of(
        cls, log_size: Float[Array, "places *batch"], log_density: Float[Array, "places *batch"]
    ) -> Self:
        # The two logs are differenced apart, since one may be large enough to swallow the other.
        change = (log_size[1:] - log_size[:-1]) + (log_density[1:] - log_density[:-1])
        magnitude = 1 + jnp.abs(log_size[1:]) + jnp.abs(log_density[1:])
        rounding = epsilon(change.dtype) ** 0.75 * magnitude
        is_clear = (rounding < _WIDEST_TIE) | (jnp.abs(change) > rounding)
        is_readable = jnp.isfinite(change) & is_clear
        return cls(is_readable, is_readable & (change >= -rounding))


def grows_for_ever(
    log_size: Float[Array, "places *batch"],
    log_density: Float[Array, "places *batch"],
    least_height: Float[Array, "*batch"],
) -> Bool[Array, "*batch"]:
    """Whether the integrand fails to fall over the last step of the tail that can be read.

    That step must be far out, with the density falling and the integrand above `least_height`; or
    else the integrand must have left the peak's far behind. Both logs are over the peak's.
    """
    steps = Steps.of(log_size, log_density)
    is_last = _last(steps.is_readable & ~_may_be_rounding(log_size))
    height = log_size[1:] + log_density[1:]
    in_tail = _is_far(log_density) & (log_density[1:] <= log_density[:-1] + _LEVEL)
    is_telling = (in_tail & (height >= least_height)) | (height > DEPTH)
    size_rises = log_size[1:] > log_size[:-1] + _LEVEL  # if not, the posterior bounds the integral
    return (is_last & steps.fails_to_fall & size_rises & is_telling).any(0)


def overtakes_unseen(
    log_size: Float[Array, "places *batch"], log_density: Float[Array, "places *batch"]
) -> Bool[Array, "*batch"]:
    """Whether the size's formula gives out, as a numerical moment's does, while it is overtaking.

    Over the step before, its log must have outgrown that of any power, and that of the density.
    """
    inner, outer, unseen = log_size[:-2], log_size[1:-1], log_size[2:]
    gives_out = jnp.isnan(unseen) & jnp.isfinite(log_density[2:]) & ~_is_far(log_density)[:-1]
    outgrows_powers = outer > jnp.maximum(_POWER_GROWTH * jnp.abs(inner), 1)
    outgrows_density = outer * -log_density[:-2] >= inner * -log_density[1:-1]
    return (gives_out & outgrows_powers & outgrows_density).any(0)


def levels_off(
    log_density: Float[Array, "places *batch"], least_height: Float[Array, "*batch"]
) -> Bool[Array, "*batch"]:
    """Whether the density itself has stopped falling, far out and above `least_height`."""
    is_number = ~jnp.isnan(log_density)
    is_last = _last(is_number[1:] & is_number[:-1])
    is_level = log_density[1:] - log_density[:-1] >= -_LEVEL
    return (is_last & _is_far(log_density) & is_level & (log_density[1:] >= least_height)).any(0)


def _may_be_rounding(log_size: Float[Array, "places *batch"]) -> Bool[Array, "places-1 *batch"]:
    """Whether a size outgrows every power of the shapes, but by no more than a rounding could.

    A log-logistic's median is `scale * 1**(1 / shape)`, and that 1 is computed. Far enough out, its
    last digit is all that the size shows.
    """
    dtype = log_size.dtype
    magnified = _ROUNDINGS * epsilon(dtype) * np.exp(tail_distances(dtype)[1:])
    outgrows_powers = log_size[1:] > _POWER_GROWTH * jnp.abs(log_size[:-1]) + DEPTH
    is_small = log_size[1:] < align(jnp.asarray(magnified, dtype), log_size.ndim - 1)
    return outgrows_powers & is_small


def _last(flags: Bool[Array, "steps *batch"]) -> Bool[Array, "steps *batch"]:
    """Marks the outermost step that is flagged."""
    steps = align(jnp.arange(len(flags)), flags.ndim - 1)
    return steps == jnp.where(flags, steps, -1).max(0)


def _is_far(log_density: Float[Array, "places *batch"]) -> Bool[Array, "places-1 *batch"]:
    """Whether each step ends far from the peak."""
    return align(jnp.asarray(tail_distances(log_density.dtype)[1:] >= _FAR), log_density.ndim - 1)
