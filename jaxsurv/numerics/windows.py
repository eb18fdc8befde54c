"""The stretch of a line that holds a density, and how it is found from a few of its values."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxsurv.numerics.elementary import exp, log
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import align, choose
from jaxsurv.runtime.fusion import keep

_Lines = Float[Array, "*lines"]
_Nodes = Float[Array, "nodes *lines"]

_SHOULDER = 2.0  # the fall of the log density that ends the bulk: two deviations of a normal
_MARGIN = 1.15  # a window is put this much deeper than it must be, so that it stays deep enough
_CORE_DEVIATIONS = 3.0
# The coordinates are mostly logarithms, in which even a very wide density turns within a few units.
_WIDEST_CORE = 2.5
_MOST_GROWTH = 8.0  # of an end's distance, in one round
_FURTHEST = 1e7
_STEEPEST_FALL = 1e4  # stands for any greater, or for a density that is not a number

# A window that would change by less than these is left as it is.
_SETTLED_SHIFT = 0.75  # of its centre, in cores
_SETTLED_RATIO = 1.6  # of its core
_SETTLED_SPAN = 0.8  # the least part of its nodes that are within the depth


class Window(NamedTuple):
    """The nodes `centre + core * sinh(t)`, for `t` evenly spaced from `low` to `high`."""

    centre: _Lines
    core: _Lines
    low: _Lines
    high: _Lines

    @classmethod
    def between(cls, first: _Lines, centre: _Lines, last: _Lines, core: _Lines) -> Self:
        core = jnp.minimum(core, _WIDEST_CORE)
        return cls(centre, core, -_asinh((centre - first) / core), _asinh((last - centre) / core))

    @classmethod
    def of_normal(cls, deviation: _Lines, depth: ArrayLike) -> Self:
        """About 0, to where a normal density has fallen by `exp(-depth)`, and a margin."""
        reach = jnp.minimum(deviation * jnp.sqrt(2 * _MARGIN * depth), _FURTHEST)
        return cls.between(-reach, jnp.zeros_like(reach), reach, _CORE_DEVIATIONS * deviation)

    def at(self, positions: Float[Array, "nodes"]) -> tuple[_Nodes, _Nodes]:
        """The nodes at these positions from 0 to 1, and the log of their spacing."""
        span = self.high - self.low
        growth = keep(exp(self.low + align(positions, span.ndim) * span))
        nodes = self.centre + self.core * (growth - 1 / growth) / 2
        return keep(nodes), keep(log(self.core * span * (growth + 1 / growth) / 2))


def _asinh(x: _Lines) -> _Lines:
    """Of a number that is not negative."""
    return log(x + jnp.sqrt(1 + x**2))


class Refit(NamedTuple):
    """What some values of a density say of its window.

    Attributes:
        settled: the old window holds the density and is near the new one, or the line is empty.
        log_mass: the log of the line's integral, roughly and up to a constant.
    """

    window: Window
    settled: Bool[Array, "*lines"]
    log_mass: _Lines


def refit(
    old: Window, positions: Float[Array, "nodes"], heights: _Nodes, depth: Float[Array, ""]
) -> Refit:
    """From the log density at the old window's nodes.

    On each side it finds a *shoulder*, where the bulk ends, and a *foot*, at the depth. The centre
    lies between the shoulders, nearer the steeper side, whose length sets the core.
    """
    nodes, log_spacing = old.at(positions)
    heights = jnp.where(heights < jnp.inf, heights, -jnp.inf)
    top = keep(heights.max(0))
    is_empty = top == -jnp.inf
    falls = keep(jnp.minimum(jnp.where(is_empty, 0, top - heights), _STEEPEST_FALL))

    levels = jnp.stack([jnp.asarray(_SHOULDER, depth.dtype), _MARGIN * depth])
    # The left side is the right side of the mirror image.
    sides = keep(jnp.stack([-nodes[::-1], nodes], 1)), keep(jnp.stack([falls[::-1], falls], 1))
    (left_shoulder, right_shoulder), (left_foot, right_foot) = _last_crossings(*sides, levels)
    left, right = left_foot - left_shoulder, right_foot - right_shoulder
    least = jnp.finfo(left.dtype).eps * (right_foot + left_foot)
    left, right = jnp.maximum(left, least), jnp.maximum(right, least)

    bulk = right_shoulder + left_shoulder
    nearer_right = left / (left + right)
    centre = nearer_right * bulk - left_shoulder
    by_sides = jnp.minimum(nearer_right * right, bulk * _CORE_DEVIATIONS / 4)
    plateau = bulk * jnp.minimum(nearer_right, 1 - nearer_right)
    new = Window.between(-left_foot, centre, right_foot, jnp.maximum(by_sides, plateau))
    is_sound = ~is_empty & (new.core > 0) & jnp.isfinite(new.high - new.low)

    holds = jnp.minimum(falls[0], falls[-1]) >= depth
    is_near = jnp.abs(new.centre - old.centre) < _SETTLED_SHIFT * new.core
    is_alike = (new.core < _SETTLED_RATIO * old.core) & (old.core < _SETTLED_RATIO * new.core)
    is_tight = new.high - new.low > _SETTLED_SPAN * (old.high - old.low)
    return Refit(
        window=choose(is_sound, new, old),
        settled=~is_sound | (holds & is_near & is_alike & is_tight),
        log_mass=top + log(row_sum(exp(log_spacing - falls))),
    )


def _last_crossings(
    nodes: _Nodes, falls: _Nodes, levels: Float[Array, "levels"]
) -> Float[Array, "levels *lines"]:
    """Where the fall last rises through each level; by extrapolation, if that is past the nodes.

    Between nodes it is interpolated in its logarithm, which is right for a log-gamma's steep side.
    """
    levels = align(levels, nodes.ndim - 1)
    steepness = keep(log(1 + falls))[:, None]
    wanted = log(1 + levels)
    inner, outer = steepness[:-1], steepness[1:]
    crosses = (inner <= wanted) & (outer > wanted)
    part = (wanted - inner) / jnp.where(crosses, outer - inner, 1)
    places = nodes[:-1, None] + part * jnp.diff(nodes, axis=0)[:, None]
    inside = keep(jnp.where(crosses, places, -jnp.inf)).max(0)

    slope = (falls[-1] - falls[-2]) / (nodes[-1] - nodes[-2])
    longest = (_MOST_GROWTH - 1) * (nodes[-1] - nodes[len(nodes) // 2])
    # Where the density is not falling, the shoulder is put short of the foot.
    longest *= jnp.sqrt(levels / levels[-1])
    further = jnp.where(slope > 0, jnp.minimum((levels - falls[-1]) / slope, longest), longest)
    beyond = jnp.minimum(nodes[-1] + further, _FURTHEST)
    return keep(jnp.where(steepness[-1] > wanted, inside, beyond))
