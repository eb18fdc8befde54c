"""A simulated test's sufficient totals, for when all shapes are known, without keeping its rows.

These are the draws and the walk of `model.simulation`, summed as they go. On the scale of `H` the exposure is the sum
of `at_risk * gap`, and that product is the standard exponential itself wherever the gap is not cut short.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv import limits
from jaxsurv.model.plans.rule import Rule
from jaxsurv.numerics import streams
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import align
from jaxsurv.runtime.fusion import keep

_CHUNK = 8  # rows for each turn of the loop: enough to spread its overhead
_COUNT_BITS = limits.PLAN_UNITS.bit_length()


class _Totals(NamedTuple):
    chunk: Array
    hazard: Array
    end: Array  # H when the test stops: the limit, or an awaited failure after it
    exposure: Array
    counts: list[Array]


def totals_to_last_row(
    stream: Stream, rule: Rule, cuts: list[Array], dtype: Any
) -> tuple[Array, Array]:
    """The exposure; and the failures whose cause draw is below each of `cuts`, and then all of them."""
    rank = len(stream.shape)
    bits, used = (
        stream.bits(align(jnp.arange(rule.rows), rank)),
        align(jnp.asarray(rule.leaving > 0, dtype), rank),
    )
    bits = lax.optimization_barrier(bits)
    below = [row_sum(streams.spare_below(bits, cut).astype(dtype), used) for cut in cuts]
    return row_sum(streams.exponential(bits, dtype), used), jnp.stack(
        [*below, jnp.broadcast_to(used.sum(), stream.shape)]
    )


def totals_to_limit(
    stream: Stream, rule: Rule, cuts: list[Array], limit: Array
) -> tuple[Array, Array]:
    """The same for fixed removals and a time limit, at which `H` is `limit`. Stops when every test has."""
    dtype, rank, word = limit.dtype, len(stream.shape), stream.state[0].dtype
    leaving = jnp.pad(jnp.asarray(rule.leaving, dtype), (0, -rule.rows % _CHUNK)) * jnp.asarray(
        rule.group_size, dtype
    )
    pace = 1 / lax.cumsum(leaving, reverse=True).reshape(
        -1, _CHUNK
    )  # infinite on unused rows, which are never seen
    leaving = leaving.reshape(pace.shape)
    # Several counts share a word, so that one pass over the draws makes them all.
    per_word = 8 * word.itemsize // _COUNT_BITS
    fields = [(k // per_word, word.type(k % per_word * _COUNT_BITS)) for k in range(len(cuts) + 1)]
    limit = jnp.minimum(limit, jnp.finfo(dtype).max)

    def advance(walk: _Totals) -> _Totals:
        chunk, hazard, end, exposure, counts = walk
        row = chunk * _CHUNK + jnp.arange(_CHUNK)
        bits = lax.optimization_barrier(stream.bits(align(row, rank)))
        gaps = keep(streams.exponential(bits, dtype) * keep(align(pace[chunk], rank)))
        units = keep(leaving[chunk])
        for i in range(_CHUNK):
            hazard += gaps[i]
            if rule.awaited is not None:
                end = jnp.where((row[i] < rule.awaited) & (hazard > end), hazard, end)
            seen = hazard <= end
            exposure += units[i] * jnp.where(hazard < end, hazard, end)
            coins: list[Any] = [streams.spare_below(tuple(x[i] for x in bits), cut) for cut in cuts]
            marks = [word.type(0)] * len(counts)
            for (place, shift), below in zip(fields, [*coins, True], strict=True):
                marks[place] |= jnp.where(below, word.type(1) << shift, word.type(0))
            counts = [
                count + jnp.where(seen, mark, word.type(0))
                for count, mark in zip(counts, marks, strict=True)
            ]
        return _Totals(chunk + 1, hazard, end, exposure, counts)

    def unfinished(walk: _Totals) -> Array:
        return (walk.chunk < len(pace)) & (walk.hazard <= walk.end).any()

    zero, empty = (
        jnp.zeros(stream.shape, dtype),
        [jnp.zeros(stream.shape, word)] * (fields[-1][0] + 1),
    )
    walk = lax.while_loop(
        unfinished, advance, _Totals(jnp.int32(0), zero, zero + limit, zero, empty)
    )
    survivors = jnp.where(jnp.arange(len(pace)) >= walk.chunk, leaving.sum(1), 0).sum()
    below = [
        (walk.counts[place] >> shift) & word.type(2**_COUNT_BITS - 1) for place, shift in fields
    ]
    return walk.exposure + survivors * walk.end, jnp.stack(
        [count.astype(jnp.int32).astype(dtype) for count in below]
    )
