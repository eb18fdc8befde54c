"""The ends of equal-tailed and shortest intervals of a tabulated distribution.

One evaluation of a tabulation reads its whole grid and is long to compile. So one loop moves all the ends at once, by
Newton steps on the logit of the distribution function, instead of nesting a search for quantiles in one for the
shortest interval. Whenever both ends of a shortest interval have arrived, a secant step on the difference of their log
densities moves probability from one tail to the other.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.level_sets import Tabulation
from jaxsurv.numerics.trees import align
from jaxsurv.runtime.settings import kernel_settings

_MAX_STEPS = 150
_NORMAL_SLOPE = 0.8  # of that difference, in the logit of the lower tail's part


class EndsRequest(NamedTuple):
    shortest: tuple[bool, ...]  # for each interval; otherwise equal-tailed
    level: float
    log_slope: Callable[
        [Array], Array
    ]  # of the quantity whose interval is to be short, in the tabulated one
    tolerance: float
    furthest: float  # a logit of the lower tail's part that counts as none or all


class _EndsSearch(NamedTuple):
    """The first three are `(2, intervals, *batch)`, and the others `(intervals, *batch)`."""

    ends: Array
    low: Array
    high: Array
    split: Array
    least: Array
    most: Array
    last_split: Array
    last_imbalance: Array
    done: Array


def _tails(split: Array, level: float) -> Array:
    below = (1 - level) / (1 + jnp.exp(-split))
    return jnp.stack([below, below + level])


def _logit(p: Array) -> Array:
    return log(p / (1 - p))


def _bracketed(x: Array, step: Array, low: Array, high: Array) -> Array:
    return jnp.where((x + step > low) & (x + step < high) | (step == 0), x + step, (low + high) / 2)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def interval_ends(table: Tabulation, request: EndsRequest) -> Array:
    """`(2, intervals, *batch)`: infinite at an end of the range, and NaN if the search was lost."""
    centre, width, tolerance = table.centre, table.width, request.tolerance
    shortest, finite = align(jnp.asarray(request.shortest), centre.ndim), table.finite_mass

    def advance(carry: tuple[Array, _EndsSearch]) -> tuple[Array, _EndsSearch]:
        count, old = carry
        wanted, (below, density) = _tails(old.split, request.level), table.at(old.ends)
        rising, beyond = below < wanted, wanted >= finite
        low, high = jnp.where(rising, old.ends, old.low), jnp.where(rising, old.high, old.ends)
        miss, stride = _logit(wanted) - _logit(below), 2 * width + jnp.abs(old.ends - centre)
        step = jnp.where(
            jnp.isfinite(miss),
            miss * below * (1 - below) / density,
            jnp.where(rising, stride, -stride),
        )
        arrived = (jnp.abs(miss) < tolerance) | (high - low < tolerance * width) | beyond
        step = jnp.clip(step, -stride, stride)
        ends = jnp.where(arrived, old.ends, _bracketed(old.ends, step, low, high))

        heights = jnp.where(beyond, -jnp.inf, log(density) - request.log_slope(old.ends))
        imbalance = jnp.where(shortest, heights[0] - heights[1], 0)
        least, most = (
            jnp.where(imbalance < 0, old.split, old.least),
            jnp.where(imbalance < 0, old.most, old.split),
        )
        slope = (imbalance - old.last_imbalance) / (old.split - old.last_split)
        slope = jnp.where(jnp.isfinite(slope), jnp.maximum(slope, 0.01), _NORMAL_SLOPE)
        split = _bracketed(old.split, jnp.clip(-imbalance / slope, -5, 5), least, most)
        split = jnp.clip(split, -request.furthest, request.furthest)
        both = arrived.all(0)
        done = old.done | (both & ~(jnp.abs(split - old.split) > 3 * tolerance))
        moved = _EndsSearch(
            ends, ends - jnp.inf, ends + jnp.inf, split, least, most, old.split, imbalance, done
        )
        stayed = old._replace(ends=ends, low=low, high=high, done=done)
        return count + 1, jax.tree.map(functools.partial(jnp.where, both & ~done), moved, stayed)

    zero = jnp.zeros((len(request.shortest), *centre.shape), centre.dtype)
    start = centre + width * _logit(_tails(zero, request.level)) / 1.87
    far, unset = zero + jnp.inf, zero + jnp.nan
    first = _EndsSearch(start, start - far, start + far, zero, -far, far, unset, unset, zero != 0)
    carry = jnp.zeros((), jnp.int32), first
    _, found = lax.while_loop(
        lambda carry: (carry[0] < _MAX_STEPS) & ~carry[1].done.all(), advance, carry
    )
    ends = jnp.where(_tails(found.split, request.level) >= finite, jnp.inf, found.ends)
    lower = jnp.where(found.split == -request.furthest, -jnp.inf, ends[0])
    upper = jnp.where(found.split == request.furthest, jnp.inf, ends[1])
    return jnp.where(found.done, jnp.stack([lower, upper]), jnp.nan)


@interval_ends.defjvp
@kernel_settings()
def _implicit(
    request: EndsRequest, primals: tuple[Tabulation], tangents: tuple[Tabulation]
) -> tuple[Array, Array]:
    """Each end keeps its probability, except for a transfer between the tails that keeps their densities equal."""
    ends = interval_ends(*primals, request)
    (table,), finite = primals, jnp.isfinite(ends)
    here, apart = jnp.where(finite, ends, table.centre), request.tolerance**0.5 * table.width
    levels = jnp.stack([here, here - apart, here + apart])
    (_, density), (mass_change, density_change) = jax.jvp(
        lambda table: table.at(levels), primals, tangents
    )
    heights = log(density) - request.log_slope(levels)
    slopes, drift = (heights[2] - heights[1]) / (2 * apart), -mass_change[0] / density[0]
    rise, cost = density_change[0] / density[0] + slopes * drift, slopes / density[0]
    free = align(jnp.asarray(request.shortest), table.centre.ndim) & finite.all(0)
    transfer = jnp.where(free, (rise[1] - rise[0]) / jnp.where(free, cost[0] - cost[1], 1), 0)
    return ends, jnp.where(finite, drift + transfer / density[0], 0)
