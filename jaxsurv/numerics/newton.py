"""Safeguarded Newton-Raphson for a batch of small maximisation problems.

The objective should be scaled to a curvature of order one (a log-likelihood per failure), in
coordinates where a step of one is large (log parameters). A member of the batch stops moving once
it has a status, so its result does not depend on the others.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point, first_three, gradient, unit_point, up_to_second
from jaxsurv.numerics.trees import choose, epsilon, first_status
from jaxsurv.runtime.fusion import barrier
from jaxsurv.status import Status

Surface = Callable[[Point], Float[Array, "*batch"]]
Search = Callable[[Surface, Point, Bool[Array, "*batch"], int], tuple[Point, Int[Array, "*batch"]]]
"""`(objective, start, wanted, max_steps) -> (point, status)`. It need not be differentiable."""

State = TypeVar("State", bound=Any)
"""A NamedTuple of arrays with the batch's axes, one of which is `status`."""

MAX_STEPS = 100
RUNNING = -1  # the status of a search that has not ended
LONGEST_STEP = 3.0


def flatness(dtype: DTypeLike) -> float:
    """A slope or curvature below this cannot be told from rounding."""
    return epsilon(dtype) ** 0.6


def maximise(
    objective: Surface,
    start: Point,
    wanted: Bool[Array, "*batch"],
    max_steps: int = MAX_STEPS,
    search: Search | None = None,
) -> tuple[Point, Int[Array, "*batch"]]:
    """The maximiser and a status; the start, where there is none or `wanted` is false.

    The maximiser is differentiable, to any order, in whatever the objective closes over: by the
    implicit function theorem, not through the iterations.
    """
    search = search or newton_search
    dtype = start[0].dtype

    def solve(_score: object, start: Point) -> tuple[Point, Float[Array, "*batch"]]:
        point, status = search(objective, start, wanted, max_steps)
        found = wanted & (status == Status.CONVERGED.value)
        # custom_root cannot carry an integer beside the solution.
        return choose(found, tuple(point), tuple(start)), status.astype(dtype)

    def divide_by_hessian(times_hessian: Callable[[Point], Point], vector: Point) -> Point:
        hessian = [times_hessian(unit_point(start, axis)) for axis in range(len(start))]
        factor, _ = linalg.cholesky(linalg.negated(hessian), flatness(dtype))
        return tuple(-x for x in linalg.solve(factor, vector))

    score = functools.partial(gradient, objective)
    point, status = lax.custom_root(
        score, lax.stop_gradient(start), solve, divide_by_hessian, has_aux=True
    )
    return point, lax.stop_gradient(status).astype(jnp.int32)


def newton_search(
    objective: Surface, start: Point, wanted: Bool[Array, "*batch"], max_steps: int
) -> tuple[Point, Int[Array, "*batch"]]:
    """The default `Search`."""
    search = _bracketed if len(start) == 1 else _damped
    return search(objective, start, wanted, max_steps)


# The loop of a batched search


def initial_status(
    wanted: Bool[Array, "*batch"], like: Float[Array, "*batch"]
) -> Int[Array, "*batch"]:
    """`RUNNING` where a search is wanted. The others count as converged, and never move."""
    return jnp.broadcast_to(first_status((wanted, RUNNING)), like.shape)


def iterate(advance: Callable[[State], State], state: State, max_steps: int) -> State:
    """Advance the members that are still running, until none is or the steps run out."""

    def step(carry: tuple[Int[Array, ""], State]) -> tuple[Int[Array, ""], State]:
        steps, old = carry
        return steps + 1, choose(old.status == RUNNING, advance(old), old)

    def unfinished(carry: tuple[Int[Array, ""], State]) -> Bool[Array, ""]:
        steps, state = carry
        return (steps < max_steps) & jnp.any(state.status == RUNNING)

    _, state = lax.while_loop(unfinished, step, (jnp.zeros((), jnp.int32), state))
    status = jnp.where(state.status == RUNNING, Status.STEP_LIMIT.value, state.status)
    return state._replace(status=status)


def largest(vector: Sequence[Float[Array, "*batch"]]) -> Float[Array, "*batch"]:
    """The size of the largest coordinate."""
    return functools.reduce(jnp.maximum, [jnp.abs(x) for x in vector])


def distance(point: Point, origin: Point) -> Float[Array, "*batch"]:
    """The largest difference in any coordinate."""
    return largest([x - x0 for x, x0 in zip(point, origin, strict=True)])


def moved(point: Point, step: Sequence[Float[Array, "*batch"]]) -> Point:
    return tuple(x + change for x, change in zip(point, step, strict=True))


# One dimension


class _Bracket(NamedTuple):
    x: Float[Array, "*batch"]
    low: Float[Array, "*batch"]  # the objective rises here
    high: Float[Array, "*batch"]  # and does not here
    last_step: Float[Array, "*batch"]  # its length
    status: Int[Array, "*batch"]


def _bracketed(
    objective: Surface, start: Point, wanted: Bool[Array, "*batch"], max_steps: int
) -> tuple[Point, Int[Array, "*batch"]]:
    """Newton steps with Halley's correction, kept inside a bracket on the sign of the slope.

    A step that leaves the bracket, or fails to shrink, gives way to bisection, or to doubling while
    one side is open.
    """
    (origin,) = start
    eps = epsilon(origin.dtype)
    flat = flatness(origin.dtype)
    # The error after a step is about its cube, so a step this short leaves about `eps**0.8`.
    tolerance = eps**0.27
    # A search that has moved a parameter by a factor of `eps**-0.8` is running off to infinity.
    reach = -0.8 * math.log(eps)

    def advance(state: _Bracket) -> _Bracket:
        x = state.x
        slope, curvature, third = barrier(first_three(lambda x: objective((x,)), x))
        newton = -slope / curvature
        correction = jnp.clip(1 + newton * third / (2 * curvature), 0.5, 2)
        halley = barrier(newton / correction)

        rising = slope > 0  # NaN counts as too far: objectives overflow at large parameters
        low = jnp.where(rising, x, state.low)
        high = jnp.where(rising, state.high, x)

        # Short both in `x` and in widths of the peak, which is `1 / sqrt(-curvature)` wide.
        is_tiny = halley**2 * jnp.maximum(-curvature, 1) < tolerance**2
        converged = (curvature < -flat) & is_tiny
        shrinks = jnp.abs(halley) <= state.last_step / 2
        stays_inside = (x + halley >= low) & (x + halley <= high)
        trusted = (curvature < 0) & shrinks & stays_inside

        doubling = jnp.where(rising, 1, -1) * jnp.minimum(2 * state.last_step, LONGEST_STEP)
        bisection = (low + high) / 2 - x
        fallback = jnp.where(jnp.isfinite(high - low), bisection, doubling)
        step = jnp.where(converged | trusted, halley, fallback)

        is_level = (jnp.abs(slope) < flat) & (jnp.abs(curvature) < flat)
        is_pinned = high - low < 4 * eps * (1 + jnp.abs(x))  # to a few floats
        status = first_status(
            (converged, Status.CONVERGED),
            (is_level, Status.NO_FINITE_MAXIMUM),
            (jnp.abs(x - origin) > reach, Status.NO_FINITE_MAXIMUM),
            (is_pinned & jnp.isfinite(slope), Status.CONVERGED),
            (True, RUNNING),
        )
        return _Bracket(x + step, low, high, last_step=jnp.abs(step), status=status)

    far = jnp.full_like(origin, jnp.inf)
    first = _Bracket(
        x=origin,
        low=-far,
        high=far,
        last_step=jnp.full_like(origin, LONGEST_STEP),
        status=initial_status(wanted, origin),
    )
    last = iterate(advance, first, max_steps)
    return (last.x,), last.status


# Several dimensions

_CUT_BACK = 3  # a step that fails is divided by this
_NEARBY = 3 * LONGEST_STEP  # level ground within this of the start is a ridge, not a far limit
# A valley can be long, so only a climb at full stride throughout counts as having no end.
_ENDLESS = 0.9 * MAX_STEPS * LONGEST_STEP


class _Ascent(NamedTuple):
    best: Point
    value: Float[Array, "*batch"]  # at `best`
    step: Point  # from `best`, to try next
    status: Int[Array, "*batch"]


def _damped(
    objective: Surface, start: Point, wanted: Bool[Array, "*batch"], max_steps: int
) -> tuple[Point, Int[Array, "*batch"]]:
    """Newton steps on a Hessian made definite, cut back until the objective rises."""
    eps = epsilon(start[0].dtype)
    flat = flatness(start[0].dtype)
    tolerance = eps**0.4  # the error after a step is about its square

    def advance(state: _Ascent) -> _Ascent:
        trial = moved(state.best, state.step)
        value, slopes, hessian = barrier(up_to_second(objective, trial))
        factor, definite = linalg.cholesky(linalg.negated(hessian), flat)
        newton = linalg.solve(factor, slopes)
        length = largest(newton)
        gain = linalg.dot(slopes, newton)

        rounding = 1e3 * eps * (1 + jnp.abs(value))
        accepted = jnp.isfinite(value + length) & (value >= state.value - rounding)
        converged = accepted & definite & (length < tolerance) & (gain < eps**0.8)
        is_level = accepted & ~definite & (largest(slopes) < flat)
        travelled = distance(trial, start)
        status = first_status(
            (converged, Status.CONVERGED),
            (is_level & (travelled < _NEARBY), Status.NOT_IDENTIFIABLE),
            (is_level | (accepted & (travelled > _ENDLESS)), Status.NO_FINITE_MAXIMUM),
            (True, RUNNING),
        )

        best = choose(accepted, trial, state.best)
        shrink = jnp.minimum(1, LONGEST_STEP / length)
        onward = tuple(shrink * x for x in newton)
        shorter = tuple(x / _CUT_BACK for x in state.step)
        return _Ascent(
            best=choose(converged, moved(best, newton), best),
            value=jnp.where(accepted, value, state.value),
            step=choose(accepted, onward, shorter),
            status=status,
        )

    first = _Ascent(
        best=start,
        value=jnp.full_like(start[0], -jnp.inf),
        step=tuple(jnp.zeros_like(x) for x in start),
        status=initial_status(wanted, start[0]),
    )
    last = iterate(advance, first, max_steps)
    return last.best, last.status
