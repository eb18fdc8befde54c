"""A batch of small problems `max height(x)` subject to `load(x) <= 1`.

The method is sequential quadratic programming. Every point that is kept is feasible, so an infinite
height proves that there is no limit, and the maximum may lie inside the region, on its edge, or at
infinity along it. The load should be near 0 at the centre and roughly quadratic there.

Each step is planned in the coordinates' `units`, in which a step of one is large. They are read
from the load's curvature at the centre, and grow with the distance from it. So a location may be in
any unit of time, and a distant edge is reached in a number of steps that grows as its logarithm.

What is climbed is the `score`, `asinh((height - base) / unit)`. It is of order one, even where the
height grows exponentially.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.numerics import linalg, newton
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.linalg import Entry, dot
from jaxsurv.numerics.newton import LONGEST_STEP, RUNNING, largest
from jaxsurv.numerics.trees import choose, epsilon, first_status
from jaxsurv.runtime.fusion import barrier, keep
from jaxsurv.status import Status

_MAX_STEPS = 500
_FIRST_RADIUS = 0.9  # the first step's part of the way to the edge
_BOLDEST = 0.4  # the most that a step's square terms may add to the load
_UNITS_AWAY = 2 * LONGEST_STEP  # so far out, the longest step is half the distance already gone
_HALFWAY_TO_OVERFLOW = 0.45  # of the largest logarithm, with a margin

# Beyond `reach`, a height has no limit if the next step does both of these.
_STILL_RISING = 0.05  # it adds more than this part of the rise so far
_FREE_OF_LOAD = 1e-4  # it changes the load by less than this


class Taylor(NamedTuple):
    """A function's value, its gradient, and the lower triangle of its Hessian."""

    value: Entry
    slopes: Sequence[Entry]
    hessian: linalg.Triangle

    def in_units(self, units: Point) -> "Taylor":
        slopes = [slope * unit for slope, unit in zip(self.slopes, units, strict=True)]
        hessian = _triangle(lambda i, j: self.hessian[i][j] * units[i] * units[j], len(units))
        return Taylor(self.value, slopes, hessian)


class Terrain(NamedTuple):
    """What is known of the problems before the climb.

    Attributes:
        noise: the load's rounding error.
        curvature: the load's, along a coordinate in a fitting unit.
        is_logarithm: for each coordinate, whether a step of one is large however flat the load is.
        reach: a height that still rises this far from the centre, at no cost in load, has no limit.
    """

    noise: Float[Array, "*batch"]
    curvature: Float[Array, "*batch"]
    is_logarithm: tuple[bool, ...]
    reach: float


class Summit(NamedTuple):
    """Where a climb ended. `status` is `UNBOUNDED_INTERVAL` if the height has no limit."""

    point: Point
    status: Int[Array, "*batch"]
    multiplier: Float[Array, "*batch"]  # Lagrange's, of the score
    base: Float[Array, "*batch"]
    unit: Float[Array, "*batch"]
    score: Float[Array, "*batch"]

    @property
    def height_reached(self) -> Float[Array, "*batch"]:
        """At the last point that was found feasible, whatever the status."""
        return self.base + self.unit * jnp.sinh(self.score)

    def rise_per_load(self, height: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """The Lagrange multiplier of the height, given its value at `point`."""
        return self.multiplier * jnp.hypot(self.unit, height - self.base)


class _Climb(NamedTuple):
    best: Point
    step: Point
    bend: Point  # a fraction `f` of the step goes to `best + f * step + f**2 * bend`
    central_units: Point
    score: Float[Array, "*batch"]  # at `best`
    multiplier: Float[Array, "*batch"]
    base: Float[Array, "*batch"]  # the height at the centre
    unit: Float[Array, "*batch"]  # its rise to the edge, to first order; 0 until that is known
    status: Int[Array, "*batch"]


def climb(
    expand: Callable[[Point], tuple[Taylor, Taylor]],
    centre: Point,
    tilt: Point,
    wanted: Bool[Array, "*batch"],
    terrain: Terrain,
) -> Summit:
    """A local maximum, not differentiable.

    Args:
        expand: gives the height and the load at a point.
        centre: where the climb starts.
        tilt: turns the first step, in units of the uphill direction.
        wanted: the members of the batch that are to climb.
    """

    def advance(state: _Climb) -> _Climb:
        parts = zip(state.best, state.step, state.bend, strict=True)
        trial = tuple(keep(sum(coordinate)) for coordinate in parts)
        height, load = barrier(expand(trial))
        score = _score(height, state.base, state.unit)
        away = [jnp.abs(x - x0) for x, x0 in zip(trial, centre, strict=True)]
        units = tuple(
            keep(jnp.maximum(unit, distance / _UNITS_AWAY))
            for unit, distance in zip(state.central_units, away, strict=True)
        )
        # Far from 0, the rounding of the point itself is felt.
        eps = epsilon(load.value.dtype)
        sizes = [jnp.abs(x * slope) for x, slope in zip(trial, load.slopes, strict=True)]
        noise = keep(terrain.noise + eps * sum(sizes))
        onward = _from_trial(state, trial, units, score, load, noise)

        feasible = load.value < 1
        no_lower = score.value > state.score - 20 * noise
        is_sound = jnp.isfinite(score.value + sum(onward.step)) & ~_slope_underflows(trial, load)
        accepted = feasible & no_lower & is_sound
        new = choose(keep(accepted), onward, _half_as_far(state))

        is_infinite = feasible & (height.value == jnp.inf)
        reach_units = [
            1 if is_logarithm else unit
            for is_logarithm, unit in zip(terrain.is_logarithm, state.central_units, strict=True)
        ]
        is_far = largest(_over(away, reach_units)) > terrain.reach
        runs_off = accepted & is_far & _rises_freely(score, load, onward.step)
        status = jnp.where(is_infinite | runs_off, Status.UNBOUNDED_INTERVAL.value, new.status)

        is_first = state.unit == 0
        outset = _set_out(state, height, load, tilt, terrain)
        return choose(is_first, outset, new._replace(status=status))

    zero = jnp.zeros_like(centre[0])
    no_step = (zero,) * len(centre)
    first = _Climb(
        best=centre,
        step=no_step,
        bend=no_step,
        central_units=no_step,
        score=zero - jnp.inf,
        multiplier=zero,
        base=zero,
        unit=zero,
        status=newton.initial_status(wanted, zero),
    )
    last = newton.iterate(advance, first, _MAX_STEPS)
    return Summit(last.best, last.status, last.multiplier, last.base, last.unit, last.score)


def _score(height: Taylor, base: Float[Array, "*batch"], unit: Float[Array, "*batch"]) -> Taylor:
    """`asinh(rise)`, where `rise = (height - base) / unit`, by the chain rule."""
    rise = (height.value - base) / unit
    stretch = keep(jnp.hypot(1, rise))  # 1 / asinh'(rise)
    value = keep(jnp.sign(rise) * log(jnp.abs(rise) + stretch))
    slopes = [keep(slope / (unit * stretch)) for slope in height.slopes]

    def second(i: int, j: int) -> Entry:
        return height.hessian[i][j] / (unit * stretch) - rise / stretch * slopes[i] * slopes[j]

    return Taylor(value, slopes, _triangle(second, len(slopes)))


def _set_out(state: _Climb, height: Taylor, load: Taylor, tilt: Point, terrain: Terrain) -> _Climb:
    """The first step: uphill and by `tilt`, to near the edge of the load's ellipsoid.

    In the coordinates `z = L' x`, where `L L'` is the load's Hessian, that edge is `|z|**2 = 2`.
    """
    eps = epsilon(load.value.dtype)
    units = _central_units(load, terrain)
    height, load = height.in_units(units), load.in_units(units)
    factor, _ = linalg.cholesky(load.hessian, eps)
    uphill = linalg.solve_lower(factor, height.slopes)
    steepness = keep(jnp.sqrt(dot(uphill, uphill)))
    is_level = steepness <= eps**0.75 * jnp.minimum(jnp.abs(height.value), 1)

    heading = newton.moved(tuple(z / jnp.where(is_level, 1, steepness) for z in uphill), tilt)
    stretch = keep(_FIRST_RADIUS * jnp.sqrt(2 / jnp.maximum(dot(heading, heading), eps)))
    step = linalg.solve_upper(factor, [stretch * z for z in heading])
    shrink = jnp.minimum(1, LONGEST_STEP / largest(step))
    return state._replace(
        step=_times([shrink * x for x in step], units),
        central_units=units,
        base=height.value,
        unit=2**0.5 * steepness,
        status=first_status(
            (is_level, Status.CONVERGED),
            (jnp.isfinite(steepness), RUNNING),
            (True, Status.OUT_OF_RANGE),
        ),
    )


def _central_units(load: Taylor, terrain: Terrain) -> Point:
    units = []
    for row, is_logarithm in zip(load.hessian, terrain.is_logarithm, strict=True):
        unit = jnp.sqrt(terrain.curvature / jnp.abs(row[-1]))
        units.append(keep(jnp.minimum(unit, 1) if is_logarithm else unit))
    return tuple(units)


def _from_trial(
    state: _Climb,
    trial: Point,
    units: Point,
    score: Taylor,
    load: Taylor,
    noise: Float[Array, "*batch"],
) -> _Climb:
    """Stand at `trial`, and finish with Newton's step if it is tiny; or bend it to stay inside."""
    score, load = score.in_units(units), load.in_units(units)
    normal = load.slopes
    step, multiplier = _newton_step(score, load)
    length = keep(largest(step))
    linear_load = keep(dot(normal, step))
    square_load = keep(_square_term(load.hessian, step))
    square_size = keep(jnp.abs(square_load) + linear_load**2 / 8)
    rounding = 10 * noise

    # What the step could still add to the Lagrangian.
    linear_gain = dot(score.slopes, step) - multiplier * linear_load
    gain = jnp.abs(linear_gain) + jnp.abs(multiplier) * square_size
    done = (gain < newton.flatness(noise.dtype) + rounding) & (length < LONGEST_STEP)

    longest = jnp.minimum(LONGEST_STEP / length, jnp.sqrt(_BOLDEST / square_size))
    shrink = keep(jnp.minimum(1, longest))

    # The bend takes back, along the normal, whatever load would be over 1.
    margin = (shrink**2 * square_size) ** 1.5 + rounding  # for the terms of third order
    excess = load.value + shrink * linear_load + shrink**2 * square_load + margin - 1
    back = keep(jnp.where(excess > 0, excess / dot(normal, normal), 0))
    return state._replace(
        best=choose(done, newton.moved(trial, _times(step, units)), trial),
        step=_times([shrink * x for x in step], units),
        bend=_times([-back * x for x in normal], units),
        score=score.value,
        multiplier=jnp.maximum(multiplier, 0),
        status=first_status((~done, RUNNING)),
    )


def _newton_step(score: Taylor, load: Taylor) -> tuple[list[Entry], Float[Array, "*batch"]]:
    """Newton's step on the Lagrangian, and its multiplier. To first order it stops at the edge.

    With `n` the load's gradient, `M step = score' - pull n`, where
    `M = weight load'' - score'' + stiffness n n'`. `pull` is the least that keeps
    `n' step <= slack`, and is not negative.
    """
    eps = epsilon(load.value.dtype)
    normal = load.slopes
    slack = 1 - load.value

    # `weight` is the multiplier at any maximum: a ratio of gradients on the edge, and 0 inside.
    # Without `eps` it would divide by 0 on a plateau.
    load_curvature = sum(jnp.abs(row[-1]) for row in load.hessian)
    squared_normal = dot(normal, normal) + slack * load_curvature + eps
    weight = keep(jnp.sqrt(dot(score.slopes, score.slopes) / squared_normal))

    # Stiffening across the edge changes no step that is bound by it, and makes the matrix definite
    # at a maximum.
    stiffness = keep(weight / jnp.maximum(slack, eps**0.4))

    def M(i: int, j: int) -> Entry:
        return weight * load.hessian[i][j] - score.hessian[i][j] + stiffness * normal[i] * normal[j]

    factor, _ = linalg.cholesky(_triangle(M, len(normal)), 100 * eps)
    unbound, outward = barrier((linalg.solve(factor, score.slopes), linalg.solve(factor, normal)))
    excess = dot(normal, unbound) - slack
    pull = keep(jnp.where(excess > 0, excess / dot(normal, outward), 0))
    step = [keep(x - pull * y) for x, y in zip(unbound, outward, strict=True)]
    return step, keep(pull + stiffness * dot(normal, step))


def _half_as_far(state: _Climb) -> _Climb:
    """After a trial that failed. The climb gives up once its step is lost in rounding."""
    can_move = largest(_over(state.step, state.central_units)) > jnp.finfo(state.score.dtype).eps
    return state._replace(
        step=tuple(x / 2 for x in state.step),
        bend=tuple(x / 4 for x in state.bend),
        status=first_status((can_move, RUNNING), (True, Status.STEP_LIMIT)),
    )


def _slope_underflows(point: Point, load: Taylor) -> Bool[Array, "*batch"]:
    """Whether the load only seems level: the slope of `t / y` is lost once `y**2` overflows."""
    far = _HALFWAY_TO_OVERFLOW * math.log(jnp.finfo(load.value.dtype).max)
    pairs = zip(point, load.slopes, load.hessian, strict=True)
    lost = [(jnp.abs(x) > far) & (slope == 0) & (row[-1] == 0) for x, slope, row in pairs]
    return functools.reduce(jnp.logical_or, lost)


def _rises_freely(score: Taylor, load: Taylor, step: Point) -> Bool[Array, "*batch"]:
    """Whether this step still gains height, at next to no cost in load."""
    cost = jnp.abs(dot(load.slopes, step)) + jnp.abs(_square_term(load.hessian, step))
    # The height gains the part `d score / tanh(score)` of its rise.
    rises = dot(score.slopes, step) > _STILL_RISING * jnp.minimum(score.value, 1)
    return rises & (cost < _FREE_OF_LOAD)


def _square_term(hessian: linalg.Triangle, step: Sequence[Entry]) -> Entry:
    """`step' H step / 2`. An entry off the diagonal stands for its mirror image too."""
    terms = (
        entry * step[i] * step[j] / (2 if i == j else 1)
        for i, row in enumerate(hessian)
        for j, entry in enumerate(row)
    )
    return cast(Entry, sum(terms))


def _times(vector: Sequence[Entry], units: Point) -> Point:
    return tuple(x * unit for x, unit in zip(vector, units, strict=True))


def _over(vector: Sequence[Entry], units: Sequence[Entry | int]) -> Point:
    return tuple(x / unit for x, unit in zip(vector, units, strict=True))


def _triangle(entry: Callable[[int, int], Entry], size: int) -> linalg.Triangle:
    return [[entry(i, j) for j in range(i + 1)] for i in range(size)]
