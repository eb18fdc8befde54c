"""A simulated test's sufficient totals, for when all shapes are known, without keeping its rows.

These are the draws and the walk of `model.simulation`, summed as they go. On the scale of `H` the exposure is the sum
of `at_risk * gap`, and that product is the standard exponential itself wherever the gap is not cut short.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.model.plans import Rule
from jaxsurv.numerics import streams
from jaxsurv.numerics.elementary import keep
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import align

_CHUNK = 8  # rows for each turn of the loop: enough to spread its overhead


def totals_to_last_row(stream: Stream, rule: Rule, edges: Array) -> tuple[Array, Array]:
    """The exposure, and the failures whose cause draw is below each of `edges`, `(edges, *batch)`."""
    dtype, rank = edges.dtype, len(stream.shape)
    bits, used = stream.bits(align(jnp.arange(rule.rows), rank)), align(jnp.asarray(rule.leaving > 0, dtype), rank)
    bits = lax.optimization_barrier(bits)
    below = [row_sum((streams.spare_uniform(bits, dtype) < edge).astype(dtype), used) for edge in edges[:-1]]
    return row_sum(streams.exponential(bits, dtype), used), jnp.stack(
        [*below, jnp.broadcast_to(used.sum(), stream.shape)]
    )


def totals_to_limit(stream: Stream, rule: Rule, edges: Array, limit: Array) -> tuple[Array, Array]:
    """The same for fixed removals and a time limit, at which `H` is `limit`. Stops when every test has."""
    dtype, rank = edges.dtype, len(stream.shape)
    planned = jnp.pad(jnp.asarray(rule.leaving, dtype), (0, -rule.rows % _CHUNK))
    at_risk = (lax.cumsum(planned, reverse=True) * rule.group_size).astype(dtype).reshape(-1, _CHUNK)
    pace = jnp.where(at_risk > 0, 1 / jnp.where(at_risk > 0, at_risk, 1), 0)
    awaited = 0 if rule.awaited is None else rule.awaited

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        chunk, hazard, exposure, below = state
        row = chunk * _CHUNK + jnp.arange(_CHUNK)
        bits = lax.optimization_barrier(stream.bits(align(row, rank)))
        gaps = keep(streams.exponential(bits, dtype) * align(pace[chunk], rank))
        units, draws = keep(at_risk[chunk]), streams.spare_uniform(bits, dtype)
        for i in range(_CHUNK):
            room = jnp.maximum(limit - hazard, 0)
            if rule.awaited is not None:
                room = jnp.where(row[i] < awaited, jnp.inf, room)
            seen = (gaps[i] <= room) & (units[i] > 0)
            exposure += units[i] * jnp.where(seen, gaps[i], room)
            below += seen & (draws[i] < edges) if len(edges) > 1 else seen
            hazard += gaps[i]
        return chunk + 1, hazard, exposure, below

    def unfinished(state: tuple[Any, ...]) -> Array:
        chunk, hazard = state[:2]
        return (chunk < len(pace)) & ((chunk * _CHUNK < awaited) | ~(hazard > limit).all())

    zero = jnp.zeros(stream.shape, dtype)
    return lax.while_loop(unfinished, advance, (0, zero, zero, jnp.zeros((len(edges), *stream.shape), dtype)))[2:]
