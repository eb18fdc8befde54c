"""One step of the search for some quantiles of a distribution, and for its shortest interval.

An interval is fixed by its `split`: the logit of the lower tail's part in the probability that is
left out. The shortest has the split at which the densities at its two ends are equal.

One look at the distribution reads its whole grid. So all the levels move at once, by Halley's steps
on the logit of the distribution function, and the split takes a Newton step as soon as its ends are
near.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.numerics.elementary import exp, logit
from jaxsurv.numerics.trees import align, choose
from jaxsurv.runtime.fusion import barrier, keep

_Levels = Float[Array, "levels *batch"]
_Batch = Float[Array, "*batch"]

_NEAR = 0.7  # a miss, in the logit, within which the split may move
_BOLD_STEPS = 6  # after so many, it moves only once its ends have arrived
_LEAST_SLOPE = 0.01  # of the imbalance in the split; it keeps a step pointing towards balance
_LONGEST_SPLIT_STEP = 5


class Wanted(NamedTuple):
    """What to find. The levels are the quantiles', and then the shortest interval's two ends.

    Attributes:
        probabilities: below each quantile.
        level: the probability inside the shortest interval; None if that is not wanted.
        tolerance: a miss in a logit, or in a log density, from which one more step is enough.
        furthest: a split that counts as leaving nothing in one of the tails.
    """

    probabilities: tuple[float, ...]
    level: float | None
    tolerance: float
    furthest: float

    def masses(self, split: _Batch) -> _Levels:
        """The probability below each level."""
        masses = [jnp.full_like(split, probability) for probability in self.probabilities]
        if self.level is not None:
            lower_tail = (1 - self.level) / (1 + exp(-split))
            masses += [lower_tail, lower_tail + self.level]
        return keep(jnp.stack(masses))

    @property
    def least_tail(self) -> float:
        return 0.0 if self.level is None else (1 - self.level) * math.exp(-self.furthest)

    def mass_per_split(self, split: _Batch) -> _Batch:
        assert self.level is not None
        odds = exp(split)
        return (1 - self.level) * odds / (1 + odds) ** 2


class Look(NamedTuple):
    """A distribution at some levels. The *scale* is that on which an interval is to be short."""

    below: _Levels
    logit_below: _Levels
    density: _Levels
    log_density: _Levels  # on the scale
    density_rise: _Levels  # the derivative of the log density
    log_slope_rise: _Levels  # that of the log of the scale's slope
    lowest_mass: _Batch  # at `-inf`
    highest_mass: _Batch
    centre: _Batch  # roughly
    width: _Batch

    def infinite(self, masses: _Levels) -> _Levels:
        """The sign of each quantile that is infinite, and otherwise 0."""
        is_highest = masses >= 1 - self.highest_mass
        return jnp.where(is_highest, 1, jnp.where(masses <= self.lowest_mass, -1, 0))

    @property
    def rise_per_mass(self) -> _Levels:
        """Of the log density on the scale."""
        return (self.density_rise - self.log_slope_rise) / self.density


class EndsSearch(NamedTuple):
    """The levels and the split, each within a bracket."""

    levels: _Levels
    low: _Levels
    high: _Levels
    split: _Batch
    split_low: _Batch
    split_high: _Batch
    arrived: Bool[Array, "levels *batch"]

    @property
    def done(self) -> Bool[Array, "*batch"]:
        return self.arrived.all(0)

    @classmethod
    def starting(cls, levels: _Levels, split: _Batch, done: Bool[Array, "*batch"]) -> Self:
        far = jnp.full_like(levels, jnp.inf)
        return cls(levels, -far, far, split, -far[0], far[0], jnp.broadcast_to(done, far.shape))

    def step(
        self, wanted: Wanted, look: Look, steps: Int[Array, ""], split_is_held: Bool[Array, ""]
    ) -> "EndsSearch":
        """`look` is at the levels. A search that is `done` has taken its last step."""
        masses = wanted.masses(self.split)
        is_infinite = look.infinite(masses) != 0
        too_low = look.below < masses
        low = jnp.where(too_low, self.levels, self.low)
        high = jnp.where(too_low, self.high, self.levels)
        miss = keep(jnp.abs(logit(masses) - look.logit_below))
        is_pinned = high - low < wanted.tolerance**2 * look.width
        # An end that is to leave nothing out may leave a little more, or less.
        is_open = jnp.minimum(masses, 1 - masses) < 2 * wanted.least_tail
        arrived = (miss < jnp.where(is_open, _NEAR, wanted.tolerance)) | is_pinned | is_infinite
        moved = barrier(self._replace(low=low, high=high, arrived=arrived))
        arrived = moved.arrived

        if wanted.level is not None:
            is_near = (miss < _NEAR) & (steps < _BOLD_STEPS)
            ends_arrived, ends_are_near = arrived[-2:].all(0), (arrived | is_near)[-2:].all(0)
            moved, is_balanced = moved._with_split_moved(
                wanted, look, masses, ends_arrived, may_move=ends_are_near & ~split_is_held
            )
            is_settled = ends_arrived & (is_balanced | split_is_held)
            moved = moved._replace(arrived=arrived.at[-2:].set(is_settled))

        masses = wanted.masses(moved.split)
        step = _halley(self.levels, look, masses)
        # Steps that have not arrived by now may be going round, so every other one bisects.
        bisects = (steps >= _BOLD_STEPS) & (steps % 2 == 1) & ~arrived
        step = jnp.where(bisects & (moved.high - moved.low < jnp.inf), jnp.nan, step)
        levels = _step_or_bisect(self.levels, step, moved.low, moved.high)
        stays = look.infinite(masses) != 0
        return choose(self.done, self, moved._replace(levels=jnp.where(stays, self.levels, levels)))

    def _with_split_moved(
        self,
        wanted: Wanted,
        look: Look,
        masses: _Levels,
        arrived: Bool[Array, "*batch"],
        may_move: Bool[Array, "*batch"],
    ) -> tuple["EndsSearch", Bool[Array, "*batch"]]:
        """A step towards no *imbalance*, the log density at the lower end less the upper's."""
        on_arrival = look.log_density + look.rise_per_mass * (masses - look.below)
        # An end at a point mass is as dense as can be, unless the scale puts it infinitely far.
        at_point_mass = jnp.where(
            look.log_slope_rise * look.infinite(masses) < 0, jnp.inf, -jnp.inf
        )
        lower, upper = jnp.where(look.infinite(masses) == 0, on_arrival, at_point_mass)[-2:]
        imbalance = keep(jnp.where(lower == upper, 0, lower - upper))

        too_low = imbalance < 0
        low = jnp.where(arrived & too_low, self.split, self.split_low)
        high = jnp.where(arrived & ~too_low, self.split, self.split_high)
        slope = jnp.fmax(imbalance_slope(wanted, look, self.split), _LEAST_SLOPE)
        step = jnp.clip(-imbalance / slope, -_LONGEST_SPLIT_STEP, _LONGEST_SPLIT_STEP)
        split = _step_or_bisect(self.split, step, low, high)
        split = jnp.clip(split, -wanted.furthest, wanted.furthest)
        split = keep(jnp.where(may_move & ~jnp.isnan(imbalance), split, self.split))

        # The last step of the ends must be short too.
        is_short = jnp.abs(split - self.split) < 2 * wanted.tolerance
        is_cornered = (split == self.split) | (high - low < wanted.tolerance)
        is_balanced = is_short & ((jnp.abs(imbalance) < wanted.tolerance) | is_cornered)
        # A new split asks for new ends, which the old brackets need not hold.
        is_end = align(jnp.arange(len(masses)) >= len(masses) - 2, split.ndim)
        is_new = is_end & (split != self.split)
        moved = self._replace(
            low=jnp.where(is_new, -jnp.inf, self.low),
            high=jnp.where(is_new, jnp.inf, self.high),
            split=split,
            split_low=low,
            split_high=high,
        )
        return barrier((moved, is_balanced & ~jnp.isnan(imbalance)))


def imbalance_slope(wanted: Wanted, look: Look, split: _Batch) -> _Batch:
    """In the split."""
    lower, upper = look.rise_per_mass[-2:]
    return (lower - upper) * wanted.mass_per_split(split)


def _halley(levels: _Levels, look: Look, masses: _Levels) -> _Levels:
    """A step towards `logit(below) = logit(masses)`; a stride, where the logit is infinite."""
    below = look.below
    miss = logit(masses) - look.logit_below
    slope = look.density / (below * (1 - below))
    newton = miss / slope
    bend = look.density_rise - slope * (1 - 2 * below)
    step = newton / jnp.clip(1 + newton * bend / 2, 0.5, 2)
    stride = 2 * look.width + jnp.abs(levels - look.centre)  # longer far out
    step = jnp.where(jnp.isfinite(step), step, jnp.where(below < masses, stride, -stride))
    return keep(jnp.clip(step, -stride, stride))


def _step_or_bisect(x: Array, step: Array, low: Array, high: Array) -> Array:
    stays_inside = (x + step >= low) & (x + step <= high)
    return jnp.where(stays_inside, x + step, (low + high) / 2)
