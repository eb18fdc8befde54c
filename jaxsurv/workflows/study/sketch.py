"""A summary of many numbers that gives their median, in a bounded space.

Numbers share a bucket if their floating-point forms agree but for the last `dropped` bits, so a
bucket's width is in proportion to its distance from 0. The fewest bits are dropped that leave at
most `MOST_BUCKETS` in use. That depends on the numbers alone, so the summary is the same however
they were split and in whatever order the parts were merged. It is the uniform collapse of
Epicoco and others' UDDSketch, with each bucket's extremes kept.
"""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

MOST_BUCKETS = 4096
_Z = 1.96  # the median's error is read from its distribution-free 95% interval

Ranked = Callable[[int], float]
"""The number of each rank, from 0."""


class SampleMedian(NamedTuple):
    """`mcse` includes the summary's own error, which is at most `width`."""

    value: float
    mcse: float
    width: float


@dataclass(frozen=True, eq=False)
class Sketch:
    """Buckets in increasing order, each with its least and greatest number and their count."""

    dropped: int
    least: Float[np.ndarray, "buckets"]
    greatest: Float[np.ndarray, "buckets"]
    counts: Int[np.ndarray, "buckets"]

    @classmethod
    def of(cls, ordered: Float[np.ndarray, "values"]) -> "Sketch":
        """Of numbers in increasing order."""
        values = ordered + 0.0  # -0.0 becomes 0.0
        return cls(0, values, values, np.ones(len(values), np.int64))._collapsed()

    def merge(self, other: "Sketch") -> "Sketch":
        least = np.concatenate([self.least, other.least])
        order = least.argsort(kind="stable")
        both = Sketch(
            max(self.dropped, other.dropped),
            least=least[order],
            greatest=np.concatenate([self.greatest, other.greatest])[order],
            counts=np.concatenate([self.counts, other.counts])[order],
        )
        return both._collapsed()

    @property
    def count(self) -> int:
        return int(self.counts.sum())

    def median(self) -> SampleMedian:
        value, sampling = _median_of_ranked(self._ranked(), self.count)
        width, spacing = self._doubt_at(value)
        return SampleMedian(value, math.hypot(sampling, spacing), width)

    def median_size(self) -> SampleMedian:
        """The median of the absolute values."""
        ranked = self._ranked()
        count = self.count

        def ranked_size(rank: int) -> float:
            """The `rank + 1` smallest sizes are neighbours: the run that is best centred on 0."""
            starts = range(count - rank)
            first = bisect.bisect_left(starts, 0.0, key=lambda at: ranked(at) + ranked(at + rank))
            candidates = starts[max(first - 1, 0) : first + 1]
            return min(max(abs(ranked(at)), abs(ranked(at + rank))) for at in candidates)

        value, sampling = _median_of_ranked(ranked_size, count)
        width, spacing = max(self._doubt_at(value), self._doubt_at(-value), key=lambda own: own[1])
        return SampleMedian(value, math.hypot(sampling, spacing), width)

    def _ranked(self) -> Ranked:
        """Within a bucket, the numbers are taken as evenly spaced between its extremes."""
        ends = self.counts.cumsum(dtype=float)
        known_ranks = np.column_stack([ends - self.counts, ends - 1]).ravel()
        known_values = np.column_stack([self.least, self.greatest]).ravel()
        return lambda rank: float(np.interp(rank, known_ranks, known_values))

    def _doubt_at(self, value: float) -> tuple[float, float]:
        """The width of the bucket around this value, and about how much even spacing errs there.

        That is the width times the bucket's share of the numbers, both for a smooth density and for
        a lump.
        """
        is_around = (self.least < value) & (value < self.greatest) & (self.counts > 2)
        width = float((self.greatest - self.least)[is_around].sum())
        return width, width * int(self.counts[is_around].sum()) / max(self.count, 1)

    def _collapsed(self) -> "Sketch":
        """With neighbours joined, in as many buckets as are allowed."""
        if not len(self.counts):
            return self
        bits = self.least.view(np.uint64)
        differences = bits[1:] ^ bits[:-1]
        dropped = self.dropped
        if len(differences) >= MOST_BUCKETS:
            largest_to_lose = np.partition(differences, -MOST_BUCKETS)[-MOST_BUCKETS]
            dropped = max(dropped, int(largest_to_lose).bit_length())
        starts = np.flatnonzero(np.append(True, differences >> np.uint64(dropped)))
        return Sketch(
            dropped,
            least=self.least[starts],
            greatest=np.maximum.reduceat(self.greatest, starts),
            counts=np.add.reduceat(self.counts, starts),
        )


def _median_of_ranked(ranked: Ranked, count: int) -> tuple[float, float]:
    """The median of `count` numbers, and its standard error.

    The numbers ranked `count/2 ± z sqrt(count)/2` are `2 z` errors apart (McKean and Schrader).
    """
    if not count:
        return math.nan, math.nan
    median = ranked((count - 1) // 2) / 2 + ranked(count // 2) / 2
    middle = (count - 1) / 2
    low = max(round(middle - _Z * math.sqrt(count) / 2), 0)
    high = count - 1 - low
    if low == high:
        return median, math.nan
    return median, (ranked(high) - ranked(low)) / (high - low) * math.sqrt(count) / 2


class EstimateSketches(NamedTuple):
    """One estimate's values, and its errors about the truth.

    The errors resolve a narrow spread about a large truth. The values resolve estimates so far
    below the truth that the subtraction loses their digits.
    """

    values: Sketch
    errors: Sketch

    @classmethod
    def of(cls, values: Float[np.ndarray, "replications"], truth: float) -> "EstimateSketches":
        """NaN stands for a replication with no estimate. An infinite truth leaves no errors."""
        ordered = np.sort(values[~np.isnan(values)])
        errors = ordered - truth if math.isfinite(truth) else ordered[:0]
        return cls(Sketch.of(ordered), Sketch.of(errors))

    def merge(self, other: "EstimateSketches") -> "EstimateSketches":
        return EstimateSketches(self.values.merge(other.values), self.errors.merge(other.errors))

    def median(self, truth: float) -> SampleMedian:
        """From whichever holds it more tightly."""
        direct = self.values.median()
        error = self.errors.median()
        if error.width + math.ulp(error.value) < direct.width:
            return error._replace(value=truth + error.value)
        return direct

    def median_abs_error(self, truth: float) -> SampleMedian:
        if math.isinf(truth) and self.values.count:
            return SampleMedian(math.inf, math.nan, 0.0)
        return self.errors.median_size()
