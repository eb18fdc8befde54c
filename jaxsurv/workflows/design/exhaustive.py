"""Every scheme, by meeting in the middle.

A scheme is the rising sequence of the units withdrawn before each failure. It is cut in two, each
distinct head and tail is computed once, and matrix products pair them. With many units to spare the
cut is at the middle failure; with few, where half of them have been withdrawn. Either way the
halves are far fewer than the schemes.

Halves are grown from the outside in, a failure at a time, as *layers*. A layer is in order of the
count next to the cut, rising for heads and falling for tails, so the halves that can stand next to
a given count are always its first ones.
"""

import bisect
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsurv.workflows.design.mixing import Heads, Mixer, Tails, join
from jaxsurv.workflows.design.ranking import Found, Merit, Ranking, Scheme

MOST_SCHEMES = 5_000_000
_USUAL_ENTRIES = 11  # four coordinates' information, and the duration
_NUMBERS_AT_ONCE = 2**17  # bounds the totals that one matrix product makes


class _Trail(NamedTuple):
    """How a layer of halves was made.

    Its block `b` begins at `starts[b]`. It is the first halves of the layer `before`, each with one
    more failure, before which `withdrawn[b]` units have been withdrawn.
    """

    withdrawn: range
    starts: list[int]
    before: "_Trail | None"

    @property
    def halves(self) -> int:
        return self.starts[-1]

    def blocks(self) -> Iterator[tuple[int, int, int]]:
        """Each block's withdrawn count, start and stop."""
        return zip(self.withdrawn, self.starts[:-1], self.starts[1:], strict=True)


def _follow(trail: _Trail | None, place: int) -> list[int]:
    """The withdrawn counts of the half at that place in its layer, from the cut outwards."""
    counts = []
    while trail is not None:
        block = bisect.bisect_right(trail.starts, place) - 1
        counts.append(trail.withdrawn[block])
        place -= trail.starts[block]
        trail = trail.before
    return counts


def _fitting(trail: _Trail | None, withdrawn: int) -> int:
    """How many of a layer's halves can be next to that count: its blocks up to that one."""
    if trail is None:
        return 1  # the empty half
    blocks = abs(withdrawn - trail.withdrawn[0]) + 1
    return trail.starts[min(blocks, len(trail.withdrawn))]


def _extended(trail: _Trail | None, counts: range) -> _Trail:
    """The next layer's trail, with a block for each of the counts."""
    sizes = [_fitting(trail, count) for count in counts]
    return _Trail(counts, starts=np.cumsum([0, *sizes]).tolist(), before=trail)


def _head_layers(mixer: Mixer, failures: int, most: int) -> Iterator[tuple[Heads, _Trail]]:
    """All heads of 1, 2, ... `failures` that withdraw at most `most`."""
    heads = mixer.start()
    trail = None
    for seen in range(failures):
        counts = range(most + 1) if seen else range(1)  # none leave before the first failure
        trail = _extended(trail, counts)
        chances = np.zeros((trail.halves, len(counts)))
        totals = np.empty((mixer.entries, trail.halves))
        for count, start, stop in trail.blocks():
            block = mixer.forward(heads.first(stop - start), seen, count)
            chances[start:stop, : count + 1] = block.chances
            totals[:, start:stop] = block.totals
        heads = Heads(chances, totals)
        yield heads, trail


def _tail_layers(mixer: Mixer, failures: int, least: int) -> Iterator[tuple[Tails, _Trail | None]]:
    """All tails of 0, 1, ... `failures` that start with at least `least` withdrawn."""
    tails = mixer.end()
    trail = None
    yield tails, trail
    for seen in reversed(range(mixer.m - failures, mixer.m)):
        trail = _extended(trail, range(mixer.spare, least - 1, -1))
        longer = np.zeros((mixer.entries, trail.halves, mixer.spare + 1))
        for count, start, stop in trail.blocks():
            block = mixer.backward(tails[:, : stop - start], seen, count)
            longer[:, start:stop, : count + 1] = block
        tails = longer
        yield tails, trail


class _Pairing(NamedTuple):
    """Heads and tails, of which every pair is a scheme."""

    heads: Heads
    head_trail: _Trail
    tails: Tails
    tail_trail: _Trail | None


def _cut_by_failures(mixer: Mixer) -> Iterator[_Pairing]:
    """A pairing for each count that the first failure after the middle can have."""
    middle = (mixer.m + 1) // 2
    *_, (heads, head_trail) = _head_layers(mixer, middle, most=mixer.spare)
    *_, (tails, tail_trail) = _tail_layers(mixer, mixer.m - middle - 1, least=0)
    for count in range(mixer.spare + 1):  # the largest layer of tails is never held whole
        trail = _extended(tail_trail, range(count, count + 1))
        block = mixer.backward(tails[:, : trail.halves], middle, count)
        yield _Pairing(heads.first(_fitting(head_trail, count)), head_trail, block, trail)


def _cut_by_units(mixer: Mixer) -> Iterator[_Pairing]:
    """A pairing for each number of failures that can come before half the units are withdrawn."""
    most = max(mixer.spare - 1, 0) // 2 if mixer.m > 1 else 0
    longest_tail = mixer.m - 1 if mixer.spare else 0
    head_layers = list(_head_layers(mixer, mixer.m, most))
    for tails, tail_trail in _tail_layers(mixer, longest_tail, least=most + 1):
        heads, head_trail = head_layers.pop()  # as the tails grow, the heads shorten
        yield _Pairing(heads, head_trail, tails, tail_trail)


class _Pair(NamedTuple):
    """A scheme as the places of its halves. Only the winners' removals are ever spelt out."""

    merit: Merit
    head_trail: _Trail
    head: int
    tail_trail: _Trail | None
    tail: int

    def scheme(self, spare: int) -> Scheme:
        head = _follow(self.head_trail, self.head)
        tail = _follow(self.tail_trail, self.tail)
        withdrawn = [*reversed(head), *tail, spare]
        return Scheme(self.merit, tuple(np.diff(withdrawn).tolist()))


def is_feasible(mixer: Mixer) -> bool:
    """Whether there are few enough schemes. Each costs more in a model with many parameters."""
    schemes = math.comb(mixer.n - 1, mixer.m - 1)
    return schemes * max(mixer.entries, _USUAL_ENTRIES) <= MOST_SCHEMES * _USUAL_ENTRIES


def search_all(mixer: Mixer, ranking: Ranking, count: int) -> Found:
    """The `count` best of all schemes."""
    cut = _cut_by_failures if 1 < mixer.m <= mixer.spare else _cut_by_units
    best: list[_Pair] = []
    evaluated = 0
    for heads, head_trail, tails, tail_trail in cut(mixer):
        head_count = len(heads.chances)
        tails_at_once = max(_NUMBERS_AT_ONCE // head_count // min(mixer.entries, _USUAL_ENTRIES), 1)
        for start in range(0, tails.shape[1], tails_at_once):
            totals = join(heads, tails[:, start : start + tails_at_once])
            evaluated += totals.shape[1]
            worst = best[-1].merit.rounded if len(best) == count else math.inf
            for place, merit in ranking.leaders(totals, count, worst):
                tail, head = divmod(place, head_count)
                best.append(_Pair(merit, head_trail, head, tail_trail, start + tail))
            best.sort(key=lambda pair: (pair.merit.rounded, pair.merit.duration))
            del best[count:]
    return Found([pair.scheme(mixer.spare) for pair in best], evaluated)
