"""Every scheme, by meeting in the middle.

A scheme is the rising sequence of the units withdrawn before each failure. It is cut in two, each distinct head and
tail is computed once, and matrix products pair them. With many units to spare the cut is at the middle failure; with
few, where half of them have been withdrawn. Either way the halves are far fewer than the schemes.
"""

import bisect
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxsurv.workflows.design.mixing import Heads, Mixer, join
from jaxsurv.workflows.design.ranking import Found, Ranking, Scheme

MOST_SCHEMES = 5_000_000
_USUAL_ENTRIES = 11  # four coordinates' information, and the duration
_NUMBERS_AT_ONCE = 2**17


class _Trail(NamedTuple):
    """How a layer of halves was made. Block `b` has `withdrawn[b]` added to the first halves of the layer before."""

    withdrawn: range
    starts: list[int]
    before: "_Trail | None"


def _follow(trail: _Trail | None, place: int) -> list[int]:
    """One half's withdrawn counts, from the cut outwards."""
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
        return 1
    return trail.starts[min(abs(withdrawn - trail.withdrawn[0]) + 1, len(trail.withdrawn))]


def _extended(trail: _Trail | None, counts: range) -> _Trail:
    return _Trail(
        counts, np.cumsum([0, *(_fitting(trail, count) for count in counts)]).tolist(), trail
    )


def _some(heads: Heads, start: int, stop: int) -> Heads:
    return Heads(heads.chances[start:stop], heads.totals[:, start:stop])


def _head_layers(mixer: Mixer, failures: int, most: int) -> Iterator[tuple[Heads, _Trail]]:
    """All heads of 1, 2, ... failures that withdraw at most `most`, in rising order of their last count."""
    heads, trail = mixer.start(), None
    for seen in range(failures):
        trail = _extended(trail, range(most + 1 if seen else 1))
        longer = Heads(
            np.zeros((trail.starts[-1], len(trail.withdrawn))),
            np.empty((mixer.entries, trail.starts[-1])),
        )
        for count, start, stop in zip(
            trail.withdrawn, trail.starts, trail.starts[1:], strict=False
        ):
            block = mixer.forward(_some(heads, 0, stop - start), seen, count)
            longer.chances[start:stop, : count + 1], longer.totals[:, start:stop] = block
        yield (heads := longer), trail


def _tail_layers(
    mixer: Mixer, failures: int, least: int
) -> Iterator[tuple[np.ndarray, _Trail | None]]:
    """All tails of 0, 1, ... failures with at least `least` withdrawn, in falling order of their first count."""
    tails, trail = mixer.end(), None
    yield tails, trail
    for seen in range(mixer.m - 1, mixer.m - 1 - failures, -1):
        trail = _extended(trail, range(mixer.spare, least - 1, -1))
        longer = np.zeros((mixer.entries, trail.starts[-1], mixer.spare + 1))
        for count, start, stop in zip(
            trail.withdrawn, trail.starts, trail.starts[1:], strict=False
        ):
            longer[:, start:stop, : count + 1] = mixer.backward(
                tails[:, : stop - start], seen, count
            )
        yield (tails := longer), trail


_Pairing = tuple[Heads, _Trail, np.ndarray, _Trail | None]


def _cut_by_failures(mixer: Mixer) -> Iterator[_Pairing]:
    middle = (mixer.m + 1) // 2
    *_, (heads, head_trail) = _head_layers(mixer, middle, mixer.spare)
    *_, (tails, tail_trail) = _tail_layers(mixer, mixer.m - middle - 1, 0)
    for count in range(mixer.spare + 1):  # the largest layer of tails is never held whole
        size = _fitting(tail_trail, count)
        trail = _Trail(range(count, count + 1), [0, size], tail_trail)
        block = mixer.backward(tails[:, :size], middle, count)
        yield _some(heads, 0, _fitting(head_trail, count)), head_trail, block, trail


def _cut_by_units(mixer: Mixer) -> Iterator[_Pairing]:
    most = max(mixer.spare - 1, 0) // 2 if mixer.m > 1 else 0
    layers = list(_head_layers(mixer, mixer.m, most))
    for tails, trail in _tail_layers(mixer, mixer.m - 1 if mixer.spare else 0, most + 1):
        yield *layers.pop(), tails, trail


def _removals(
    head: _Trail, tail: _Trail | None, start: int, heads: int, spare: int, place: int
) -> tuple[int, ...]:
    withdrawn = [*_follow(head, place % heads)[::-1], *_follow(tail, start + place // heads), spare]
    return tuple(np.diff(withdrawn).tolist())


def is_feasible(mixer: Mixer) -> bool:
    """Whether there are few enough schemes. Each costs more in a model with many parameters."""
    schemes = math.comb(mixer.n - 1, mixer.m - 1)
    return schemes * max(mixer.entries, _USUAL_ENTRIES) <= MOST_SCHEMES * _USUAL_ENTRIES


def search_all(mixer: Mixer, ranking: Ranking, count: int) -> Found:
    cut = _cut_by_failures if 1 < mixer.m <= mixer.spare else _cut_by_units
    best: list[tuple[list[float], Callable[[], tuple[int, ...]]]] = []
    evaluated = 0
    for heads, head_trail, tails, tail_trail in cut(mixer):
        size = len(heads.chances)
        step = max(_NUMBERS_AT_ONCE // size // min(mixer.entries, _USUAL_ENTRIES), 1)
        for start in range(0, tails.shape[1], step):
            totals = join(heads, tails[:, start : start + step])
            evaluated += totals.shape[1]
            places, numbers = ranking.leaders(
                totals, count, best[-1][0][0] if len(best) == count else math.inf
            )
            spell = functools.partial(_removals, head_trail, tail_trail, start, size, mixer.spare)
            best += zip(
                numbers.tolist(),
                (functools.partial(spell, place) for place in places.tolist()),
                strict=True,
            )
            best = sorted(best, key=lambda entry: entry[0][:2])[:count]
    return Found(
        [Scheme(numbers[0], numbers[1], numbers[2], removals()) for numbers, removals in best],
        evaluated,
    )
