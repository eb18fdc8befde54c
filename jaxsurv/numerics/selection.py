"""Quantiles by bisection on how many values lie below a pivot. A sort is scalar on a CPU."""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.runtime.fusion import barrier, keep

_Values = Float[Array, "*batch values"]
_Pivots = Float[Array, "probabilities *batch"]

_STRETCHES = 10
# Splitting the range evenly is enough for most samples. After that the floats between the bounds
# are halved, which is sure to end, since a float has at most 64 bits.
_EVEN_SPLITS = 20
_MOST_SPLITS = _EVEN_SPLITS + 70


def quantiles(values: _Values, probabilities: tuple[float, ...]) -> _Pivots:
    """`numpy.nanquantile(values, probabilities, axis=-1)`: differentiable, and in linear time.

    Of `n` values in order, counted from 0, the quantile `p` is at place `p (n - 1)`, by linear
    interpolation. It is infinite, or NaN, if a neighbour of that place is infinite, and 0 if there
    are no values.
    """
    present = ~jnp.isnan(values)
    count = present.sum(-1, dtype=jnp.int32)
    values = barrier(jnp.where(present, values, jnp.inf))
    last_place = jnp.maximum(count - 1, 0).astype(values.dtype)
    place = jnp.stack([p * last_place for p in probabilities])
    rank = place.astype(jnp.int32) + 1  # of the lower neighbour
    fraction = place - jnp.floor(place)

    fixed = lax.stop_gradient(values)
    least = jnp.broadcast_to(-_largest(-fixed), place.shape)
    most = jnp.broadcast_to(_largest(jnp.where(present, fixed, -jnp.inf)), place.shape)
    pivot = _separator(fixed, rank, jnp.minimum(least, most), most)

    below = values <= pivot[..., None]
    lower = _largest(jnp.where(below, values, -jnp.inf))
    upper = -_largest(jnp.where(below, -jnp.inf, -values))
    untied = _count_to(fixed, pivot) == rank  # otherwise both neighbours are `lower`
    interpolates = untied & (fraction > 0)
    gap = jnp.where(interpolates, upper, 0) - jnp.where(interpolates, lower, 0)
    return jnp.where(count > 0, lower + fraction * gap, 0)


class _Bisection(NamedTuple):
    splits: Int[Array, ""]
    low: _Pivots
    high: _Pivots
    running: Bool[Array, ""]


def _separator(
    values: _Values, rank: Int[Array, "probabilities *batch"], low: _Pivots, high: _Pivots
) -> _Pivots:
    """A number with `rank` values at or below it; where a tie spans that rank, the tied value."""

    def halve(state: _Bisection) -> _Bisection:
        splits, low, high, _ = state
        even = low / 2 + high / 2
        splits_evenly = (splits < _EVEN_SPLITS) & (even > low) & (even < high)
        pivot = jnp.where(splits_evenly, even, _middle_float(low, high))
        count = _count_to(values, pivot)
        running = (count != rank) & (pivot > low)
        return _Bisection(
            splits=splits + 1,
            low=jnp.where(count <= rank, pivot, low),
            high=jnp.where(count >= rank, pivot, high),
            running=running.any(),
        )

    def unfinished(state: _Bisection) -> Bool[Array, ""]:
        return state.running & (state.splits < _MOST_SPLITS)

    first = _Bisection(jnp.int32(0), low, high, running=jnp.asarray(True))
    return lax.while_loop(unfinished, halve, first).high


def _middle_float(low: _Pivots, high: _Pivots) -> _Pivots:
    """The float with as many floats below it as above, from `low` up to but not with `high`."""
    integer = _integer_as_wide(low)

    def reflect(bits: Array) -> Array:
        """Between a float's bits and an integer that rises with the float, in either direction."""
        return jnp.where(bits < 0, np.iinfo(integer).min - bits, bits)

    a = reflect(lax.bitcast_convert_type(low, integer))
    b = reflect(lax.bitcast_convert_type(high, integer))
    middle = (a >> 1) + (b >> 1) + (a & b & 1)  # (a + b) // 2, without overflow
    return lax.bitcast_convert_type(reflect(middle), low.dtype)


def _largest(values: _Values) -> Float[Array, "*batch"]:
    """`values.max(-1)`. That is scalar code, so most of it is done first between stretches."""
    count = values.shape[-1]
    length = math.ceil(count / _STRETCHES)
    starts = np.minimum(np.arange(_STRETCHES) * length, count - length)  # the last may overlap
    stretches = [values[..., start : start + length] for start in np.unique(starts)]
    return keep(functools.reduce(lambda a, b: jnp.where(a > b, a, b), stretches)).max(-1)


def _count_to(values: _Values, pivot: _Pivots) -> Int[Array, "probabilities *batch"]:
    """Counted in integers as wide as the values, which a comparison gives without repacking."""
    below = values <= pivot[..., None]
    return below.sum(-1, dtype=_integer_as_wide(values)).astype(jnp.int32)


def _integer_as_wide(floats: Array) -> np.dtype:
    return np.dtype(f"int{8 * floats.dtype.itemsize}")
