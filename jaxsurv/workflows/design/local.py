"""A local search, for when there are too many schemes to try.

A move takes some units from one failure's removals and gives them to another. One pass forwards and
one backwards price all `m` destinations. The search always goes on from the best scheme that has
moves left, and looks past a local optimum by also trying the moves of the runners-up. It has no
randomness, and its limit counts work, not time.

Units that stay to the end shorten a test, so under a cap on the duration the good schemes withdraw
some units early and keep some to the end. Single moves cannot slide along the cap, so the search
then starts from such schemes, and also trades units between two failures while it moves one of
them.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxsurv.workflows.design.mixing import Mixer, withdrawn_before
from jaxsurv.workflows.design.ranking import Found, Ranking, Scheme

_RUNNERS_UP = 30
_EXPLORING = 0.25  # the share of the work after which only the best scheme's moves are tried
_MOST_WORK = 2e9  # in steps of the recursion
_STEP_OVERHEAD = 4_000  # what a failure costs besides those steps, in the same unit
_FEWEST_SWEEPS = 80  # allowed however large the problem is
_TRADERS, _PARTNERS = 2, 3  # how many of the largest removals take each side of a trade
_OPENING_STEPS = 16  # in each of two grids, geometric and even, of the units that stay to the end


class _Move(NamedTuple):
    """Some `units` in hand, to be put at any failure, and the `rest` of the removals."""

    rest: tuple[int, ...]
    units: int

    def to(self, place: int) -> tuple[int, ...]:
        removals = list(self.rest)
        removals[place] += self.units
        return tuple(removals)


def _moves(removals: tuple[int, ...], capped: bool) -> Iterator[_Move]:
    """The boldest first: all of a failure's removals, then each power of two."""

    def take(place: int, units: int) -> _Move:
        rest = list(removals)
        rest[place] -= units
        return _Move(tuple(rest), units)

    def trade(place: int, partner: int, given: int) -> _Move:
        """Give some units to the partner, or get some if negative, and take all that remain."""
        rest = list(removals)
        rest[place] = 0
        rest[partner] += given
        return _Move(tuple(rest), removals[place] - given)

    sources = sorted(np.flatnonzero(removals).tolist(), key=lambda place: -removals[place])
    last = len(removals) - 1
    partners = list(dict.fromkeys([last, *sources[:_PARTNERS]])) if capped else []
    for place in sources:
        yield take(place, removals[place])
    for bit in reversed(range(max(removals).bit_length())):
        units = 2**bit
        for place in sources:
            if units < removals[place]:
                yield take(place, units)
        trades = itertools.product(sources[:_TRADERS], partners, (units, -units))
        for place, partner, given in trades:
            both_can_afford = -removals[partner] <= given < removals[place]
            if place != partner and both_can_afford:
                yield trade(place, partner, given)


def _openings(m: int, spare: int, capped: bool) -> list[_Move]:
    """All the units at any one failure; under a cap, less some that stay to the end."""
    staying = {0}
    if capped:
        staying.update(map(round, np.geomspace(1, spare, _OPENING_STEPS)))
        staying.update(map(round, np.linspace(0, spare, _OPENING_STEPS + 1)))
    none_early = (0,) * (m - 1)
    return [_Move((*none_early, units), spare - units) for units in sorted(staying - {spare})]


def sweep(mixer: Mixer, rest: tuple[int, ...], units: int) -> Float[np.ndarray, "entries m"]:
    """The totals with `units` more removed at each failure in turn.

    Each such scheme is a head of `rest`, and a tail of it with `units` more withdrawn.
    """
    withdrawn = withdrawn_before(np.array(rest))
    heads = [mixer.start()]
    for seen, count in enumerate(withdrawn):
        heads.append(mixer.forward(heads[-1], seen, count))
    totals = np.empty((mixer.entries, mixer.m))
    tails = mixer.end()
    for seen in reversed(range(mixer.m)):
        chances, so_far = heads.pop()
        to_come = tails[:, 0, : chances.shape[1]] @ chances[0]
        totals[:, seen] = so_far[:, 0] + to_come
        if seen:
            tails = mixer.backward(tails, seen, withdrawn[seen] + units)
    return totals


def _most_sweeps(mixer: Mixer) -> float:
    steps_per_failure = (mixer.spare + 1) * (mixer.entries + 1)
    work = mixer.m * (_STEP_OVERHEAD + steps_per_failure)
    return max(_MOST_WORK // work, _FEWEST_SWEEPS)


def _best_of(schemes: list[Scheme], count: int) -> list[Scheme]:
    """The best, in order. A scheme that is found twice keeps its first merit."""
    distinct: dict[tuple[int, ...], Scheme] = {}
    for scheme in schemes:
        distinct.setdefault(scheme.removals, scheme)
    return sorted(distinct.values())[:count]


def search_locally(
    mixer: Mixer, ranking: Ranking, count: int, starts: list[Int[np.ndarray, "m"]]
) -> Found:
    """The `count` best schemes found. If it has finished, none of the best one's moves helps."""
    kept = max(count, _RUNNERS_UP)
    capped = ranking.max_duration < math.inf
    most_sweeps = _most_sweeps(mixer)
    tried: set[_Move] = set()
    moves_left: dict[tuple[int, ...], Iterator[_Move]] = {}

    def next_move(schemes: list[Scheme]) -> _Move | None:
        """An untried move of the first scheme that has one."""
        for scheme in schemes:
            for move in moves_left.setdefault(scheme.removals, _moves(scheme.removals, capped)):
                if move not in tried:
                    return move
        return None

    best = [
        Scheme(merit, tuple(removals.tolist()))
        for removals in starts
        for _, merit in ranking.leaders(mixer.totals(removals), 1)
    ]
    waiting = _openings(mixer.m, mixer.spare, capped)
    while waiting and len(tried) < most_sweeps:
        move = waiting.pop()
        tried.add(move)
        leaders = ranking.leaders(sweep(mixer, move.rest, move.units), kept)
        best = _best_of(best + [Scheme(merit, move.to(place)) for place, merit in leaders], kept)
        explored = _RUNNERS_UP if len(tried) < _EXPLORING * most_sweeps else 1
        if not waiting and (following := next_move(best[:explored])):
            waiting.append(following)
    return Found(best[:count], evaluated=len(tried) * mixer.m, finished=not waiting)
