"""Where a chain tries to move its shapes.

Steps alternate between a *fresh* proposal, from a heavy-tailed fit to the posterior, and a *walk*,
which gets through wherever that fit is poor.

That is too little for a *hard* posterior, such as a curved ridge, or a peak beside the long plateau
that a vague prior leaves where the likelihood has a limit. There the walks take several lengths,
and every second fresh proposal gives way to a *leap*: one coordinate is drawn anew, as likely to be
hundreds of deviations from the mode as a few.
"""

import dataclasses
import functools
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import exp
from jaxsurv.numerics.peak import shifted
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.fusion import barrier

_Lanes = Float[Array, "*lanes"]

_FRESH_SCALE = 0.8  # of the t proposal, in posterior standard deviations
_FRESH_REACH = 4.5  # where it is cut off, likewise
_WALK_REACH = 3.5  # of a uniform step, over the root of the number of shapes
_HARD_WALKS = (1.0, 0.3, 0.1)  # parts of that reach, taken in turn
_LEAP_REACH = 4000.0  # in the peak's deviations
_FAR = 16.0  # a tail is long if, at this distance from the peak,
_LONG_TAIL_DEPTH = 12.0  # its log density has fallen by less than this
_FEWEST_FOR_RIDGE = 3  # with so many shapes, a ridge may bend out of a short burn-in's sight
_WIDEST_EASY = 0.75  # unless no deviation is above this, as under gamma priors of shape 2
_MOST_SWELLING = 2.0  # of the draws' volume over the normal approximation's, in an easy posterior


class Proposed(NamedTuple):
    """A point, with `(q(new) / q(old))**2` for the proposal's density `q`.

    The square needs no root. It is infinite where the proposal could not lead back.
    """

    point: Point
    squared_odds: _Lanes


@pytree
class Proposals:
    """Each chain's own.

    Attributes:
        centre: with `spread`, the fit to the posterior: `centre + spread @ z` for a standard `z`.
        whitener: the inverse of `spread`.
        hardness: 1 or 0. A select on stored booleans does not vectorise.
        mode: with `peak_spread`, the normal approximation, which tuning leaves alone.
        looks_hard: before any draw: it has a long tail, or is wide enough to bend.
    """

    centre: Point
    spread: linalg.Triangle
    whitener: linalg.Triangle
    hardness: _Lanes
    mode: Point
    peak_spread: linalg.Triangle
    looks_hard: Bool[Array, "*batch"]

    @classmethod
    def of(cls, rays: Rays, mode: Point, spread: linalg.Triangle, chains: int) -> Self:
        """Before any tuning. `mode` and `spread` are the peak's, in the chain's coordinates."""
        is_high = rays.along.log_density > -_LONG_TAIL_DEPTH
        looks_hard = (is_high & (rays.distance >= _FAR)).any((0, 1))
        if len(mode) >= _FEWEST_FOR_RIDGE:
            for row in rays.peak.spread:
                looks_hard |= linalg.dot(row, row) > _WIDEST_EASY**2
        own = mode, spread, linalg.inverse(spread), looks_hard.astype(rays.distance.dtype)
        centre, fitted, whitener, hardness = jax.tree.map(
            lambda x: jnp.broadcast_to(x, (chains, *x.shape)), own
        )
        return cls(centre, fitted, whitener, hardness, mode, spread, looks_hard)

    def refitted(self, centre: Point, spread: linalg.Triangle) -> Self:
        """With a new fit. A posterior is hard too if its draws belie the curvature at its peak."""
        ratios = (new[-1] / old[-1] for new, old in zip(spread, self.peak_spread, strict=True))
        swelling = math.prod(ratios, start=jnp.ones_like(self.hardness))
        is_normal = (swelling < _MOST_SWELLING) & (swelling > 1 / _MOST_SWELLING)
        hardness = (self.looks_hard | ~is_normal).astype(swelling.dtype)
        whitener = linalg.inverse(spread)
        return dataclasses.replace(
            self, centre=centre, spread=spread, whitener=whitener, hardness=hardness
        )

    @property
    def is_hard(self) -> Bool[Array, "*lanes"]:
        return self.hardness > 0

    def whitened(self, point: Point) -> Point:
        """The `z` of a point."""
        offsets = [x - centre for x, centre in zip(point, self.centre, strict=True)]
        return tuple(linalg.dot(row, offsets[: len(row)]) for row in self.whitener)

    def propose(
        self,
        point: Point,
        noise: Float[Array, "shapes *lanes"],
        turn: Int[Array, ""],
        any_is_hard: Bool[Array, ""],
    ) -> Proposed:
        """From `noise` that is uniform on (-1, 1). The `turn` decides the kind."""

        def fresh_or_leap() -> Proposed:
            leap = self._leap(point, noise[0], axis=turn // 4 % len(point))
            choose = functools.partial(jnp.where, self.is_hard)
            return jax.tree.map(choose, leap, self._fresh(point, noise))

        def walk() -> Proposed:
            part = jnp.asarray(_HARD_WALKS, noise.dtype)[turn // 2 % len(_HARD_WALKS)]
            return self._walk(point, noise, jnp.where(self.is_hard, part, 1))

        # The branches only save work: computing all and selecting one would do the same.
        kind = jnp.where(any_is_hard & (turn % 4 == 2), 2, turn % 2)
        return lax.switch(kind, [lambda: self._fresh(point, noise), walk, fresh_or_leap])

    def _fresh(self, point: Point, noise: Float[Array, "shapes *lanes"]) -> Proposed:
        old, new = self.whitened(point), barrier(tuple(map(_student, noise)))
        squared_odds = (_student_base(old) / _student_base(new)) ** 3
        for z in old:
            squared_odds = jnp.where(jnp.abs(z) <= _FRESH_REACH, squared_odds, jnp.inf)
        return Proposed(shifted(self.centre, self.spread, new), squared_odds)

    def _walk(self, point: Point, noise: Float[Array, "shapes *lanes"], part: _Lanes) -> Proposed:
        stride = part * (_WALK_REACH / len(point) ** 0.5)
        steps = tuple(stride * each for each in noise)
        return Proposed(shifted(point, self.spread, steps), jnp.ones_like(noise[0]))

    def _leap(self, point: Point, signed: _Lanes, axis: Int[Array, ""]) -> Proposed:
        """For a distance `z` from the mode, in deviations, `log(1 + z)` is uniform."""
        x = lax.select_n(axis, *point)
        mode = lax.select_n(axis, *self.mode)
        deviation = jnp.sqrt(lax.select_n(axis, *(linalg.dot(r, r) for r in self.peak_spread)))
        old = 1 + jnp.abs(x - mode) / deviation
        new = exp(jnp.abs(signed) * math.log(_LEAP_REACH))
        moved = mode + jnp.sign(signed) * (new - 1) * deviation
        leapt = tuple(jnp.where(axis == place, moved, each) for place, each in enumerate(point))
        return Proposed(leapt, jnp.where(old <= _LEAP_REACH, (old / new) ** 2, jnp.inf))


def _student(signed: _Lanes) -> _Lanes:
    """From a uniform on (-1, 1), a t with 2 degrees of freedom that is cut off at its reach."""
    width = 2**0.5 * _FRESH_SCALE
    signed *= _FRESH_REACH / math.hypot(width, _FRESH_REACH)
    return width * signed / jnp.sqrt(1 - signed**2)


def _student_base(whitened: Point) -> _Lanes:
    """`prod(2 scale**2 + z**2)`. The density of a fresh proposal is this to the power -3/2."""
    return functools.reduce(jnp.multiply, [2 * _FRESH_SCALE**2 + z**2 for z in whitened])
