"""Quantiles without a sort, which is scalar on a CPU: bisection on how many values lie below a pivot."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.runtime.fusion import keep

_STRETCHES = 10
_EVEN_SPLITS = 20  # enough for most samples; then the floats between the bounds are halved, which is sure to end


def _middle_float(low: Array, high: Array) -> Array:
    """The float with as many floats below it as above, from `low` up to but not including `high`."""
    kind = np.dtype(f"int{8 * low.dtype.itemsize}")

    def ordered(bits: Array) -> Array:
        return jnp.where(bits < 0, np.iinfo(kind).min - bits, bits)

    a, b = (ordered(lax.bitcast_convert_type(x, kind)) for x in (low, high))
    return lax.bitcast_convert_type(ordered((a >> 1) + (b >> 1) + (a & b & 1)), low.dtype)


def _largest(values: Array) -> Array:
    """`values.max(-1)`. XLA runs that reduction as scalar code, so most of it is done first between whole stretches."""
    length = -(-values.shape[-1] // _STRETCHES)
    starts = np.minimum(
        np.arange(_STRETCHES) * length, values.shape[-1] - length
    )  # the last ones may overlap
    stretches = [values[..., start : start + length] for start in np.unique(starts)]
    return keep(functools.reduce(lambda a, b: jnp.where(a > b, a, b), stretches)).max(-1)


def _count_to(values: Array, pivot: Array) -> Array:
    """Counted in integers as wide as the values, which a comparison gives without repacking."""
    return (
        (values <= pivot[..., None])
        .sum(-1, dtype=f"int{8 * values.dtype.itemsize}")
        .astype(jnp.int32)
    )


def _separator(values: Array, rank: Array, low: Array, high: Array) -> Array:
    """A number with `rank` values at or below it; where a tie spans that rank, the tied value."""

    def halve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        splits, low, high, _ = state
        middle, even = _middle_float(low, high), low / 2 + high / 2
        pivot = jnp.where((splits < _EVEN_SPLITS) & (even > low) & (even < high), even, middle)
        count = _count_to(values, pivot)
        running = (count != rank) & (pivot > low)
        low, high = jnp.where(count <= rank, pivot, low), jnp.where(count >= rank, pivot, high)
        return splits + 1, low, high, running.any()

    def unfinished(state: tuple[Array, ...]) -> Array:
        return state[3] & (state[0] < _EVEN_SPLITS + 70)

    start: tuple[Array, ...] = (jnp.int32(0), low, high, jnp.asarray(True))
    return lax.while_loop(unfinished, halve, start)[2]


def quantiles(values: Array, probabilities: tuple[float, ...]) -> Array:
    """`numpy.nanquantile(values, probabilities, axis=-1)`, differentiable, and linear in the number of values.

    Of `n` values in order, counted from 0, the quantile `p` is at place `p (n - 1)`, by linear interpolation. It is
    infinite, or NaN, if a neighbour of that place is infinite, and 0 if there are no values.
    """
    present = ~jnp.isnan(values)
    count = present.sum(-1, dtype=jnp.int32)
    values = lax.optimization_barrier(jnp.where(present, values, jnp.inf))
    place = jnp.stack([p * jnp.maximum(count - 1, 0).astype(values.dtype) for p in probabilities])
    rank, fraction = place.astype(jnp.int32) + 1, place - jnp.floor(place)
    fixed = lax.stop_gradient(values)
    low, high = (
        jnp.broadcast_to(x, place.shape)
        for x in (-_largest(-fixed), _largest(jnp.where(present, fixed, -jnp.inf)))
    )
    pivot = _separator(fixed, rank, jnp.minimum(low, high), high)
    below = values <= pivot[..., None]
    lower, upper = (
        _largest(jnp.where(below, values, -jnp.inf)),
        -_largest(jnp.where(below, -jnp.inf, -values)),
    )
    between = (_count_to(fixed, pivot) == rank) & (fraction > 0)
    gap = jnp.where(between, upper, 0) - jnp.where(between, lower, 0)
    return jnp.where(count > 0, lower + fraction * gap, 0)
