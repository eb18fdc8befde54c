"""A local search, for when there are too many schemes to try.

A move takes some units from one failure's removals and gives them to another. One pass forwards and one backwards
price all `m` destinations. The search always goes on from the best scheme that has moves left, and looks past a local
optimum by also trying the moves of the runners-up. It has no randomness, and its limit counts work, not time.

Units that stay to the end shorten a test, so under a cap on the duration the good schemes withdraw some units early
and keep some to the end. Single moves cannot slide along the cap, so the search then starts from such schemes, and
also trades units between two failures while it moves one of them.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from jaxsurv.workflows.design.mixing import Mixer, withdrawn_before
from jaxsurv.workflows.design.ranking import Found, Ranking, Scheme

_RUNNERS_UP = 30
_MOST_WORK = 2e9  # in steps of the recursion
_STEP_OVERHEAD = 4_000
_FEWEST_SWEEPS = 80

_Move = tuple[
    tuple[int, ...], int
]  # the removals without the units that move, and how many those are


def _moves(removals: tuple[int, ...], capped: bool) -> Iterator[_Move]:
    """The boldest first: all of a failure's removals, then each power of two."""

    def taking(place: int, units: int, traded: int = 0, partner: int = 0) -> _Move:
        rest = list(removals)
        rest[place] -= units + traded
        rest[partner] += traded
        return tuple(rest), units

    sources = sorted(np.flatnonzero(removals).tolist(), key=lambda place: -removals[place])
    powers = [2**bit for bit in reversed(range(max(removals).bit_length()))]
    yield from (taking(place, removals[place]) for place in sources)
    partners = dict.fromkeys([len(removals) - 1, *sources[:3]] if capped else [])
    for units in powers:
        yield from (taking(place, units) for place in sources if units < removals[place])
        for place, partner, traded in itertools.product(sources[:2], partners, (units, -units)):
            if place != partner and -removals[partner] <= traded < removals[place]:
                yield taking(place, removals[place] - traded, traded, partner)


def _openings(m: int, spare: int, capped: bool) -> list[_Move]:
    """All the units at any one failure; under a cap, less some that stay to the end."""
    staying = [0, *np.geomspace(1, spare, 16), *np.linspace(0, spare, 17)] if capped else [0]
    return [
        ((*[0] * (m - 1), units), spare - units)
        for units in sorted({*map(round, staying)} - {spare})
    ]


def sweep(mixer: Mixer, rest: tuple[int, ...], units: int) -> np.ndarray:
    """`(entries, m)`: the totals with `units` more removed at each failure in turn."""
    withdrawn, heads = withdrawn_before(np.array(rest)), [mixer.start()]
    for seen, count in enumerate(withdrawn):
        heads.append(mixer.forward(heads[-1], seen, count))
    totals, tails = np.empty((mixer.entries, mixer.m)), mixer.end()
    for seen in reversed(range(mixer.m)):
        chances, so_far = heads.pop()
        totals[:, seen] = so_far[:, 0] + tails[:, 0, : chances.shape[1]] @ chances[0]
        if seen:
            tails = mixer.backward(tails, seen, withdrawn[seen] + units)
    return totals


def search_locally(mixer: Mixer, ranking: Ranking, count: int, starts: list[np.ndarray]) -> Found:
    """`finished` says that none of the best scheme's moves improves on it."""
    kept = max(count, _RUNNERS_UP)
    pool: dict[tuple[int, ...], Scheme] = {}
    for removals in starts:
        for numbers in ranking.leaders(mixer.totals(removals), 1)[1].tolist():
            pool[tuple(removals.tolist())] = Scheme._make([*numbers, tuple(removals.tolist())])
    tried: set[_Move] = set()
    untried: dict[tuple[int, ...], Iterator[_Move]] = {}
    capped = ranking.max_duration < math.inf

    def next_move(scheme: Scheme) -> _Move | None:
        moves = untried.setdefault(scheme.removals, _moves(scheme.removals, capped))
        return next((move for move in moves if move not in tried), None)

    work = mixer.m * (_STEP_OVERHEAD + (mixer.spare + 1) * (mixer.entries + 1))
    most, waiting = max(_MOST_WORK // work, _FEWEST_SWEEPS), _openings(mixer.m, mixer.spare, capped)
    while waiting and len(tried) < most:
        rest, units = waiting.pop()
        tried.add((rest, units))
        places, rows = ranking.leaders(sweep(mixer, rest, units), kept)
        for place, numbers in zip(places.tolist(), rows.tolist(), strict=True):
            moved = (*rest[:place], rest[place] + units, *rest[place + 1 :])
            pool.setdefault(moved, Scheme._make([*numbers, moved]))
        best = sorted(pool.values())[:kept]
        pool = {scheme.removals: scheme for scheme in best}
        explored = best[: _RUNNERS_UP if len(tried) < most / 4 else 1]
        if not waiting and (move := next(filter(None, map(next_move, explored)), None)):
            waiting.append(move)
    return Found(best[:count], len(tried) * mixer.m, finished=not waiting)
