"""The lowest and the highest few of many values, in order, by bitonic networks (Batcher, 1968).

A network compares the same places whatever the values are. So it runs on all lanes at once and
calls no library, where a sort on a CPU is scalar. The values are taken a block at a time: each is
sorted, and then merged with the extremes so far.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsurv.numerics.trees import align
from jaxsurv.runtime.fusion import keep

_Block = Float[Array, "places *lanes"]


class SortedEnds(NamedTuple):
    """The two ends of the sorted values. Both rise, and they may overlap."""

    lowest: Float[Array, "count *lanes"]
    highest: Float[Array, "count *lanes"]


class _NetworkStage(NamedTuple):
    """It orders the places that are `gap` apart: upwards in even runs, downwards in odd ones."""

    run: int
    gap: int


def extremes(values: Float[Array, "values *lanes"], count: int) -> SortedEnds:
    """The first and the last `count` of `sort(values, axis=0)`, in the lanes that have no NaN."""
    total, *lanes = values.shape
    depth = max((count - 1).bit_length(), 1)
    size = 2**depth
    gaps = [size >> halvings for halvings in range(1, depth + 1)]
    sorting = [_NetworkStage(2 * half, gap) for half in gaps[::-1] for gap in gaps if gap <= half]
    merging = [_NetworkStage(2 * size, gap) for gap in gaps]
    places = jnp.arange(size, dtype=jnp.int32)

    def add_block(first: Int[Array, ""], kept: _Block) -> _Block:
        """`kept` has the lowest values so far, and then the lowest of their negatives."""
        last_place = jnp.minimum(total - first, size) - 1
        block = _rows_or_infinity(values, jnp.where(places <= last_place, first + places, -1))
        ordered = keep(_network(block, sorting))
        negatives = _rows_or_infinity(-ordered, last_place - places[::-1])
        # The lesser of a rising and a falling sequence, place by place, are the lowest of both.
        falling = keep(jnp.concatenate([ordered[::-1], keep(negatives)]))
        return _network(_lesser(kept, falling), merging)

    none_yet = jnp.full((2 * size, *lanes), jnp.inf, values.dtype)
    firsts = jnp.arange(0, total, size, dtype=jnp.int32)
    kept, _ = lax.scan(lambda kept, first: (add_block(first, kept), None), none_yet, firsts)
    return SortedEnds(kept[:count], -kept[size : size + count][::-1])


def _network(block: _Block, stages: Sequence[_NetworkStage]) -> _Block:
    """The loop takes two stages a turn, so that the second can write where the first has read."""
    places = jnp.arange(len(block), dtype=jnp.int32)

    def compared(block: _Block, stage: Int[Array, "2"]) -> _Block:
        run, gap = stage
        partner = _rows(block, places ^ gap)
        takes_lesser = align(((places & gap) == 0) == ((places & run) == 0), block.ndim - 1)
        greater = jnp.where(partner > block, partner, block)
        return jnp.where(takes_lesser, _lesser(block, partner), greater)

    def turn(block: _Block, pair: Int[Array, "2 2"]) -> tuple[_Block, None]:
        return compared(keep(compared(block, pair[0])), pair[1]), None

    idle = [_NetworkStage(run=1, gap=0)] * (len(stages) % 2)
    pairs = jnp.asarray(np.array([*stages, *idle], np.int32)).reshape(-1, 2, 2)
    return lax.scan(turn, block, pairs)[0]


def _lesser(a: _Block, b: _Block) -> _Block:
    """`jnp.minimum`, without its slow care for NaN."""
    return jnp.where(b < a, b, a)


def _rows(values: Float[Array, "values *lanes"], places: Int[Array, "places"]) -> _Block:
    return values.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _rows_or_infinity(
    values: Float[Array, "values *lanes"], places: Int[Array, "places"]
) -> _Block:
    """Infinity where the place is negative."""
    is_present = align(places >= 0, values.ndim - 1)
    return jnp.where(is_present, _rows(values, jnp.maximum(places, 0)), jnp.inf)
