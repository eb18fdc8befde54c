"""Where each trial's `H` stops rising, on either side, and how it behaves there.

The *depth* of a time is how far into a tail it lies: `H` on the late side, and `-log H` on the
early one. It grows outwards, and is infinite where no lifetime is left.

A formula also stops where it rounds to 0 or 1, or overflows. A true end is told from those by the
approach to it: each tenfold step nearer adds as much depth as the last one did, or more. Before an
overflow the steps shrink, and before rounding the formula is a staircase.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsurv.model.families.probing.trials import Column, Table, Trials

Flags = Bool[np.ndarray, "trials"]
Places = Int[np.ndarray, "trials"]

EARLY = -1
LATE = 1

_FALL = 1e-9  # a loss of depth that is put down to rounding, relative to 1 + depth
_ZOOM_POINTS = 33  # across two cells, so a round narrows the bracket 16 times
_ZOOM_ROUNDS = 13  # to the last digit
_APPROACH = np.array([1e-3, 1e-4, 1e-5, 1e-6])  # distances from an edge, relative to it
_BEYOND = np.array([1e-4, 1e-3, 1e-2])
_UNDIMINISHED = 0.7  # the least ratio of a step of depth to the last. A smooth curve has 0.1
_LEAST_STEP = 1e-3  # of depth, that is no noise
_LASTING = 10  # points of the scan over which a NaN is no accident of rounding


class Edge(NamedTuple):
    """One side of the stretch of time over which `H` rises, in each trial.

    Attributes:
        time: the outermost at which some lifetimes are left. Infinite if the scan ends first.
        depth: at that time.
        is_spent: just beyond it `H` is exactly 0, or infinite.
        is_sharp: the approach is that to a true end.
        is_smooth: the approach is that to a finite depth.
        is_level: the depth had stopped growing long before.
        turns: beyond it the formula goes steadily back.
        undefined_from: the time from which the formula is NaN, after nothing but a spent stretch.
            NaN if there is none.
    """

    time: Column
    depth: Column
    is_spent: Flags
    is_sharp: Flags
    is_smooth: Flags
    is_level: Flags
    turns: Flags
    undefined_from: Column


def find_edge(trials: Trials, times: Table, heights: Table, anchor: Places, side: int) -> Edge:
    """Walk along a scan from each trial's `anchor` to the `side`, and look closely at the stop."""
    count = times.shape[1]
    outwards = np.clip(anchor[:, None] + side * np.arange(count + 1), 0, count - 1)
    times = np.take_along_axis(times, outwards, 1)
    depths = _depth(np.take_along_axis(heights, outwards, 1), side)
    is_endless = ~_stops(depths).any(1)

    def depths_at(times: Table) -> Table:
        return _depth(trials.heights(times), side)

    near_times, near_depths = times, depths
    for _ in range(_ZOOM_ROUNDS):
        stop = _first_stop(near_depths)
        # A peak may lie in the cell before the one in which the fall shows.
        inner = pick(near_times, np.maximum(stop - 2, 0))
        near_times = np.linspace(inner, pick(near_times, stop), _ZOOM_POINTS, axis=1)
        near_depths = depths_at(near_times)
    stop = _first_stop(near_depths)
    time = pick(near_times, stop - 1)
    depth = pick(near_depths, stop - 1)

    outward_unit = side * abs(time)[:, None]
    steps = np.diff(depths_at(time[:, None] - outward_unit * _APPROACH))
    ratios = steps[:, 1:] / steps[:, :-1]
    beyond = depths_at(time[:, None] + outward_unit * _BEYOND)
    halfway = depths_at(time[:, None] - outward_unit / 2)[:, 0]
    return Edge(
        time=np.where(is_endless, side * np.inf, time),
        depth=depth,
        is_spent=pick(near_depths, stop) == np.inf,
        is_sharp=np.all(steps > _LEAST_STEP, 1) & np.all(ratios > _UNDIMINISHED, 1) & ~is_endless,
        is_smooth=np.all(steps > 0, 1) & np.all(ratios < _UNDIMINISHED, 1) & ~is_endless,
        is_level=abs(depth - halfway) <= _FALL * abs(depth),
        turns=np.isfinite(beyond).all(1) & (np.diff(beyond) < 0).all(1) & ~is_endless,
        undefined_from=_undefined_from(times, depths),
    )


def pick(table: Table, places: Places) -> Column:
    """One entry of each row."""
    return np.take_along_axis(table, places[:, None], 1)[:, 0]


def _depth(heights: Table, side: int) -> Table:
    return heights if side == LATE else -np.log(heights)


def _stops(depths: Table) -> Bool[np.ndarray, "trials times"]:
    """Where a walk along a row meets no lifetimes, no number, or a turn."""
    deepest = np.fmax.accumulate(depths, axis=1)
    return ~np.isfinite(depths) | (depths < deepest - _FALL * (1 + abs(deepest)))


def _first_stop(depths: Table) -> Places:
    """After the first place; the last if the walk never stops."""
    stops = _stops(depths)
    stops[:, 0] = False
    stops[:, -1] = True
    return stops.argmax(1)


def _undefined_from(times: Table, depths: Table) -> Float[np.ndarray, "trials"]:
    places = np.arange(depths.shape[1])
    is_past = (places >= _first_stop(depths)[:, None]) & (depths != np.inf)
    first = is_past.argmax(1)
    following = np.minimum(first[:, None] + np.arange(_LASTING), places[-1])
    lasts = np.isnan(np.take_along_axis(depths, following, 1)).all(1)
    return np.where(lasts & is_past.any(1), pick(times, first), np.nan)
