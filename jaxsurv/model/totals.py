"""A simulated test's sufficient totals, for when all shapes are known, without keeping its rows.

These are the draws and the walk of `model.simulation`, summed as they go. On the scale of `H` the
exposure is the sum of `at_risk * gap`, and that product is the standard exponential itself
wherever the gap is not cut short.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt

from jaxsurv import limits
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.plans.stopping import Stopping
from jaxsurv.numerics import streams
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import align, float_type
from jaxsurv.runtime.fusion import barrier, keep

_CHUNK = 8  # rows for each turn of the loop: enough to spread its overhead
_COUNT_BITS = limits.PLAN_UNITS.bit_length()  # no count exceeds a plan's units

Words = list[UInt[Array, "*batch"]]


class RunTotals(NamedTuple):
    """Sums over the rows of each test.

    Attributes:
        exposure: on the scale of `H`.
        below: the failures whose cause draw is below each cut, and then all the failures.
    """

    exposure: Float[Array, "*batch"]
    below: Float[Array, "cuts+1 *batch"]


def totals_to_last_row(stream: Stream, rule: Rule, cuts: Words, dtype: DTypeLike) -> RunTotals:
    """The totals of tests that see a failure on every used row."""
    rank = len(stream.shape)
    bits = barrier(stream.bits(align(jnp.arange(rule.rows), rank)))
    used = align(jnp.asarray(rule.leaving > 0, dtype), rank)
    below = [row_sum(streams.spare_below(bits, cut).astype(dtype), used) for cut in cuts]
    exposure = row_sum(streams.exponential(bits, dtype), used)
    failures = jnp.broadcast_to(used.sum(), stream.shape)
    return RunTotals(exposure, jnp.stack([*below, failures]))


@dataclass(frozen=True)
class _PackedCounts:
    """Several counts share a word, so that one pass over the draws makes them all."""

    size: int
    word: np.dtype

    def _fields(self) -> list[tuple[int, np.unsignedinteger]]:
        """For each count, which word holds it and how far it is shifted there."""
        per_word = 8 * self.word.itemsize // _COUNT_BITS
        places = [divmod(count, per_word) for count in range(self.size)]
        return [(index, self.word.type(slot * _COUNT_BITS)) for index, slot in places]

    def zeros(self, shape: tuple[int, ...]) -> Words:
        last_index, _ = self._fields()[-1]
        return [jnp.zeros(shape, self.word)] * (last_index + 1)

    def add(
        self, words: Words, applies: list[Bool[ArrayLike, "*batch"]], where: Bool[Array, "*batch"]
    ) -> Words:
        """One more on each count that `applies`, in the tests `where` says."""
        zero, one = self.word.type(0), self.word.type(1)
        steps = [zero] * len(words)
        for (index, shift), counted in zip(self._fields(), applies, strict=True):
            steps[index] |= jnp.where(counted, one << shift, zero)
        return [
            word + jnp.where(where, step, zero) for word, step in zip(words, steps, strict=True)
        ]

    def unpack(self, words: Words, dtype: DTypeLike) -> Float[Array, "counts *batch"]:
        mask = self.word.type(2**_COUNT_BITS - 1)
        counts = [(words[index] >> shift) & mask for index, shift in self._fields()]
        return jnp.stack([count.astype(jnp.int32).astype(dtype) for count in counts])


class _WalkedRows(NamedTuple):
    """What is known after some chunks of rows."""

    chunk: Int[Array, ""]  # the next one
    hazard: Float[Array, "*batch"]  # H at the latest failure
    end: Float[Array, "*batch"]  # the soonest H at which the test can stop, given its failures
    exposure: Float[Array, "*batch"]  # of the units that have left
    counts: Words


def totals_until_stopped(stream: Stream, rule: Rule, cuts: Words, stopping: Stopping) -> RunTotals:
    """The totals for fixed removals and a `stopping` rule on the scale of `H`.

    The exposure is `sum(leaving * group_size * min(H, end))`. The walk stops when every test has.
    """
    dtype = float_type(stopping.run_until, stopping.time_limit)
    rank = len(stream.shape)
    counts = _PackedCounts(len(cuts) + 1, stream.state[0].dtype)

    groups = jnp.pad(jnp.asarray(rule.leaving, dtype), (0, -rule.rows % _CHUNK))
    units = groups * jnp.asarray(rule.group_size, dtype)
    at_risk = lax.cumsum(units, reverse=True).reshape(-1, _CHUNK)
    leaving = units.reshape(at_risk.shape)
    chunks = len(leaving)
    # An unused row's failure comes at infinity, where a finite end never sees it.
    pace = 1 / at_risk
    stopping = stopping.no_later_than(jnp.finfo(dtype).max)

    def advance(walk: _WalkedRows) -> _WalkedRows:
        chunk, hazard, end, exposure, words = walk
        rows = chunk * _CHUNK + jnp.arange(_CHUNK)
        bits = barrier(stream.bits(align(rows, rank)))
        gaps = keep(streams.exponential(bits, dtype) * keep(align(pace[chunk], rank)))
        leaves = keep(leaving[chunk])
        for i in range(_CHUNK):
            hazard += gaps[i]
            if stopping.waits_for_failures:
                end = stopping.end_after(rows[i], hazard, end)
            exposure += leaves[i] * jnp.where(hazard < end, hazard, end)
            draw = tuple(word[i] for word in bits)
            below = [streams.spare_below(draw, cut) for cut in cuts]
            words = counts.add(words, [*below, True], where=hazard <= end)
        return _WalkedRows(chunk + 1, hazard, end, exposure, words)

    def unfinished(walk: _WalkedRows) -> Bool[Array, ""]:
        return (walk.chunk < chunks) & (walk.hazard <= walk.end).any()

    zero = jnp.zeros(stream.shape, dtype)
    start = _WalkedRows(
        chunk=jnp.int32(0),
        hazard=zero,
        end=zero + stopping.soonest_end(),
        exposure=zero,
        counts=counts.zeros(stream.shape),
    )
    walk = lax.while_loop(unfinished, advance, start)
    survivors = jnp.where(jnp.arange(chunks) >= walk.chunk, leaving.sum(1), 0).sum()
    return RunTotals(walk.exposure + survivors * walk.end, counts.unpack(walk.counts, dtype))
