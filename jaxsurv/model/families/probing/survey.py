"""Each trial's own range of lifetimes, found by a scan of all times, and whether it is sound."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool

from jaxsurv.model.families.probing.edges import EARLY, LATE, Edge, Flags, Places, find_edge, pick
from jaxsurv.model.families.probing.trials import Column, Table, Trials
from jaxsurv.model.families.support import End

NEGLIGIBLE = 1e-6
"""A probability that is put down to rounding."""

_FAR = np.logspace(13, 100, 30)
_SIZES = np.concatenate([1 / _FAR[::-1], np.logspace(-12, 12, 240), _FAR])  # none is round
_OFFSETS = np.logspace(-4, -0.5, 8)  # relative, about a time at which lifetimes may crowd

# Most lifetimes end while `H` is between these, and a formula is surest of its digits there.
_BODY = (1e-4, 15.0)
_CHECKED_HEIGHTS = np.array([0.02, 0.1, 0.3, 0.7, 1.5, 3.0])
_MEDIAN = 3  # its place among them

_DEEP = -np.log(NEGLIGIBLE)
_OVERFLOWING = 500.0  # a depth at which a sound formula may break down while it is still smooth
_AT_ORIGIN = 1e-90
_CUT_SHARE = 1 / 8  # of the trials. Rounding alone cuts fewer short than this


@dataclass(frozen=True)
class Survey:
    """The stretch of time over which `H` rises, in each trial.

    Attributes:
        times: of the scan, in order.
        heights: `H` at those.
        rises: whether the trial has such a stretch at all. If not, its edges mean nothing.
    """

    trials: Trials
    times: Table
    heights: Table
    rises: Flags
    early: Edge
    late: Edge

    @classmethod
    def of(cls, trials: Trials) -> "Survey":
        times = _scan_times(trials)
        heights = trials.heights(times)
        _fill_origin(times, heights)
        anchor, rises = _anchor(times, heights)
        early = find_edge(trials, times, heights, anchor, EARLY)
        late = find_edge(trials, times, heights, anchor, LATE)
        return cls(trials, times, heights, rises, early, late)

    def edge(self, side: int) -> Edge:
        return self.late if side == LATE else self.early

    @cached_property
    def is_sound(self) -> Flags:
        """Whether the trial is a distribution. It may be one in which some units never fail."""
        return self.rises & self.closes(EARLY) & self.closes(LATE)

    def closes(self, side: int) -> Flags:
        """Whether `H` comes up from 0, on the early side; or never breaks off, on the late one."""
        edge = self.edge(side)
        breaks_off = edge.turns | self._is_smooth(side)
        is_shallow = breaks_off & (edge.depth < _OVERFLOWING)
        # Where many trials break off early, the others do so from the same fault.
        is_common = (self.rises & is_shallow).sum() > self.rises.sum() / 2
        is_short = breaks_off if is_common else is_shallow
        fades = (edge.depth > _DEEP) & ~is_short
        lasts = (side == LATE) & (np.isinf(edge.time) | edge.is_level) & ~edge.turns
        return edge.is_spent | edge.is_sharp | fades | lasts

    def cut_short(self, side: int) -> Flags:
        """The trials that have lifetimes beyond a declared end. None, unless there are many."""
        edge = self.edge(side)
        within = self.trials.within
        end = self.trials.at(within.high if side == LATE else within.low)
        arrives = np.isfinite(end) & np.isclose(edge.time, end, rtol=1e-9, atol=_AT_ORIGIN)
        is_plain = self._is_smooth(side) | (edge.depth < _DEEP / 2)
        is_cut = self.rises & arrives & is_plain & ~edge.is_spent & ~edge.is_sharp
        return is_cut & (is_cut.mean() >= _CUT_SHARE)

    @cached_property
    def inside(self) -> Bool[np.ndarray, "trials times"]:
        """The points of the scan that lie between the edges."""
        return (self.times >= self.early.time[:, None]) & (self.times <= self.late.time[:, None])

    def resumes(self, low: End, high: End) -> Flags:
        """Whether `H` has ordinary values again beyond an edge, yet between these ends."""
        is_after_low = self.times > self.trials.at(low)[:, None]
        is_before_high = self.times < self.trials.at(high)[:, None]
        is_ordinary = (self.heights > _BODY[0]) & (self.heights < _BODY[1])
        return (is_after_low & is_before_high & is_ordinary & ~self.inside).any(1)

    @cached_property
    def typical_times(self) -> Table:
        """A few times from the body of each trial's lifetimes."""
        log_heights = np.log(np.where(self.inside, self.heights, np.nan))
        misses = abs(log_heights[:, None] - np.log(_CHECKED_HEIGHTS)[:, None])
        places = np.nan_to_num(misses, nan=np.inf, posinf=np.inf).argmin(2)
        return np.take_along_axis(self.times, places, 1)

    @property
    def median(self) -> Column:
        """Roughly."""
        return self.typical_times[:, _MEDIAN]

    @property
    def has_negative_times(self) -> Flags:
        is_negative = self.inside & (self.times < -NEGLIGIBLE)
        return self.is_sound & (is_negative & (self.heights > NEGLIGIBLE)).any(1)

    def _is_smooth(self, side: int) -> Flags:
        """Next to 0 the scan has merely run out of numbers, on a curve that may yet reach 0."""
        edge = self.edge(side)
        return edge.is_smooth & (abs(edge.time) > _AT_ORIGIN)


def _scan_times(trials: Trials) -> Table:
    """Every size of either sign, and more on both sides of 1, of each parameter and of each end."""
    ends = [trials.at(end) for end in (1.0, trials.within.low, trials.within.high)]
    centres = np.column_stack([trials.values, *(end for end in ends if np.isfinite(end).all())])
    factors = 1 + np.concatenate([-_OFFSETS, _OFFSETS])
    crowded = (centres[:, :, None] * factors).reshape(len(trials), -1)
    common = np.tile(np.concatenate([-_SIZES, [0], _SIZES]), (len(trials), 1))
    return np.sort(np.concatenate([common, crowded], axis=1))


def _fill_origin(times: Table, heights: Table) -> None:
    """A formula that holds on both sides of 0 may be 0/0 there."""
    after = pick(heights, (times > 0).argmax(1))
    before = pick(heights, (times >= 0).argmax(1) - 1)
    is_gap = (times == 0) & np.isnan(heights) & ((before > 0) & (after > 0))[:, None]
    np.copyto(heights, after[:, None], where=is_gap)


def _anchor(times: Table, heights: Table) -> tuple[Places, Flags]:
    """A point at which `H` is rising, and whether there is one.

    A formula may rise in several stretches, as a periodic one does. The first at a positive time
    is meant, or failing that the last at a negative one.
    """
    here = heights[:, :-1]
    rising = (here > _BODY[0]) & (heights[:, 1:] > here * (1 + NEGLIGIBLE))
    in_body = rising & (here < _BODY[1])
    rising = np.where(in_body.any(1, keepdims=True), in_body, rising)
    when_positive = rising & (times[:, :-1] > 0)
    last = rising.shape[1] - 1 - rising[:, ::-1].argmax(1)
    return np.where(when_positive.any(1), when_positive.argmax(1), last), rising.any(1)
