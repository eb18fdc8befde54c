"""Safeguarded Newton-Raphson for a batch of small maximisation problems.

The objective should be scaled to a curvature of order one (a log-likelihood per failure), in coordinates where a step
of one is large (log parameters). A member of the batch stops moving once it has a status, so its result does not
depend on the others.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point, first_three, gradient, up_to_second
from jaxsurv.numerics.trees import first_status
from jaxsurv.status import Status

Surface = Callable[[Point], Array]
Search = Callable[[Surface, Point, Array, int], tuple[Point, Array]]

MAX_STEPS = 100
RUNNING = -1
LONGEST_STEP = 3.0


def flatness(dtype: Any) -> float:
    """A slope or curvature below this cannot be told from rounding."""
    return float(jnp.finfo(dtype).eps) ** 0.6


def _reach(dtype: Any) -> float:
    """A search in one dimension that travels further than this is running off to infinity."""
    return -0.8 * math.log(jnp.finfo(dtype).eps)


def maximise(
    objective: Surface,
    start: Point,
    wanted: Array,
    max_steps: int = MAX_STEPS,
    search: Search | None = None,
) -> tuple[Point, Array]:
    """The maximiser and a status; the start, where there is none or `wanted` is false.

    The maximiser is differentiable, to any order, in whatever the objective closes over: by the implicit function
    theorem, not through the iterations.
    """
    search = search or newton_search
    dtype = start[0].dtype

    def solve(_: Any, start: Point) -> tuple[Point, Array]:
        point, status = search(objective, start, wanted, max_steps)
        found = wanted & (status == Status.CONVERGED.value)
        # custom_root cannot carry an integer beside the solution.
        return tuple(
            jnp.where(found, x, x0) for x, x0 in zip(point, start, strict=True)
        ), status.astype(dtype)

    def tangent_solve(linear: Callable[[Point], Point], vector: Point) -> Point:
        units = [
            tuple(jnp.full_like(x, i == j) for j, x in enumerate(start)) for i in range(len(start))
        ]
        factor, _ = linalg.cholesky(
            linalg.negated([linear(unit) for unit in units]), flatness(dtype)
        )
        return tuple(-x for x in linalg.solve(factor, vector))

    score = functools.partial(gradient, objective)
    point, status = lax.custom_root(
        score, lax.stop_gradient(start), solve, tangent_solve, has_aux=True
    )
    return point, lax.stop_gradient(status).astype(jnp.int32)


def newton_search(
    objective: Surface, start: Point, wanted: Array, max_steps: int
) -> tuple[Point, Array]:
    return (_bracketed if len(start) == 1 else _damped)(objective, start, wanted, max_steps)


def iterate(advance: Callable[[Any], Any], state: Any, max_steps: int) -> Any:
    """Advance the members that are still running, until none is."""

    def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        count, old = carry
        return count + 1, jax.tree.map(
            functools.partial(jnp.where, old.status == RUNNING), advance(old), old
        )

    def unfinished(carry: tuple[Array, Any]) -> Array:
        return (carry[0] < max_steps) & jnp.any(carry[1].status == RUNNING)

    _, state = lax.while_loop(unfinished, step, (jnp.zeros((), jnp.int32), state))
    return state._replace(
        status=jnp.where(state.status == RUNNING, Status.STEP_LIMIT.value, state.status)
    )


def initial_status(wanted: Array, like: Array) -> Array:
    return jnp.broadcast_to(first_status((wanted, RUNNING)), like.shape)


class _Bracket(NamedTuple):
    x: Array
    low: Array
    high: Array
    last_step: Array
    status: Array


def _bracketed(
    objective: Surface, start: Point, wanted: Array, max_steps: int
) -> tuple[Point, Array]:
    """One dimension: Newton steps with Halley's correction, kept inside a bracket on the sign of the slope.

    A step that leaves the bracket, or fails to shrink, gives way to bisection, or to doubling while one side is open.
    """
    (origin,) = start
    eps, flat = float(jnp.finfo(origin.dtype).eps), flatness(origin.dtype)
    tolerance = eps**0.27  # the error after a step is about its cube

    def advance(state: _Bracket) -> _Bracket:
        slope, curvature, third = lax.optimization_barrier(
            first_three(lambda x: objective((x,)), state.x)
        )
        newton = -slope / curvature
        step = lax.optimization_barrier(
            newton / jnp.clip(1 + newton * third / (2 * curvature), 0.5, 2)
        )
        rising = slope > 0  # NaN counts as too far: objectives overflow at large parameters
        low, high = jnp.where(rising, state.x, state.low), jnp.where(rising, state.high, state.x)
        converged = (curvature < -flat) & (step**2 * jnp.maximum(-curvature, 1) < tolerance**2)
        trusted = (curvature < 0) & (jnp.abs(step) <= state.last_step / 2)
        trusted &= (state.x + step >= low) & (state.x + step <= high)
        stride = jnp.where(rising, 1, -1) * jnp.minimum(2 * state.last_step, LONGEST_STEP)
        fallback = jnp.where(jnp.isfinite(high - low), (low + high) / 2 - state.x, stride)
        step = jnp.where(converged | trusted, step, fallback)
        status = first_status(
            (converged, Status.CONVERGED),
            ((jnp.abs(slope) < flat) & (jnp.abs(curvature) < flat), Status.NO_FINITE_MAXIMUM),
            (jnp.abs(state.x - origin) > _reach(origin.dtype), Status.NO_FINITE_MAXIMUM),
            (
                (high - low < 4 * eps * (1 + jnp.abs(state.x))) & jnp.isfinite(slope),
                Status.CONVERGED,
            ),
            (True, RUNNING),
        )
        return _Bracket(state.x + step, low, high, jnp.abs(step), status)

    far = jnp.full_like(origin, jnp.inf)
    state = _Bracket(
        origin, -far, far, jnp.full_like(origin, LONGEST_STEP), initial_status(wanted, origin)
    )
    state = iterate(advance, state, max_steps)
    return (state.x,), state.status


class _Descent(NamedTuple):
    best: Point
    value: Array
    step: Point
    status: Array


def largest(vector: Any) -> Array:
    return functools.reduce(jnp.maximum, [jnp.abs(x) for x in vector])


def _damped(objective: Surface, start: Point, wanted: Array, max_steps: int) -> tuple[Point, Array]:
    """Several dimensions: Newton steps on a Hessian made definite, cut back until the objective rises."""
    dtype = start[0].dtype
    eps, flat = float(jnp.finfo(dtype).eps), flatness(dtype)

    def advance(state: _Descent) -> _Descent:
        trial = tuple(x + step for x, step in zip(state.best, state.step, strict=True))
        value, slopes, hessian = lax.optimization_barrier(up_to_second(objective, trial))
        factor, definite = linalg.cholesky(linalg.negated(hessian), flat)
        newton = linalg.solve(factor, slopes)
        length = largest(newton)
        gain = sum(slope * step for slope, step in zip(slopes, newton, strict=True))
        accepted = jnp.isfinite(value + length) & (
            value >= state.value - 1e3 * eps * (1 + jnp.abs(value))
        )
        converged = accepted & definite & (length < eps**0.4) & (gain < eps**0.8)
        travelled = largest([x - x0 for x, x0 in zip(trial, start, strict=True)])
        level = accepted & ~definite & (largest(slopes) < flat)
        status = first_status(
            (converged, Status.CONVERGED),
            (level & (travelled < 3 * LONGEST_STEP), Status.NOT_IDENTIFIABLE),
            # A valley can be long, so only a climb at full stride throughout counts as having no end.
            (
                level | (accepted & (travelled > 0.9 * MAX_STEPS * LONGEST_STEP)),
                Status.NO_FINITE_MAXIMUM,
            ),
            (True, RUNNING),
        )
        shrink = jnp.minimum(1, LONGEST_STEP / length)
        best = [jnp.where(accepted, x, old) for x, old in zip(trial, state.best, strict=True)]
        return _Descent(
            tuple(jnp.where(converged, x + step, x) for x, step in zip(best, newton, strict=True)),
            jnp.where(accepted, value, state.value),
            tuple(
                jnp.where(accepted, shrink * new, old / 3)
                for new, old in zip(newton, state.step, strict=True)
            ),
            status,
        )

    still = tuple(jnp.zeros_like(x) for x in start)
    state = _Descent(
        start, jnp.full_like(start[0], -jnp.inf), still, initial_status(wanted, start[0])
    )
    state = iterate(advance, state, max_steps)
    return state.best, state.status
