"""A batch of small problems `max height(x)` subject to `load(x) <= 1`, by sequential quadratic programming.

Every point that is kept is feasible, so an infinite height proves that there is no limit, and the maximum may lie
inside the region, on its edge, or at infinity along it. The load should be near 0 at the centre and roughly quadratic
there, in coordinates where a step of one is large.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.newton import LONGEST_STEP, RUNNING, initial_status, iterate, largest
from jaxsurv.numerics.trees import first_status
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status

_MAX_STEPS = 500
_FIRST_RADIUS = 0.9
_BOLDEST = 0.4  # the most that a step's square terms may add to the load


class Taylor(NamedTuple):
    """A function's value, its gradient, and the lower triangle of its Hessian."""

    value: Array
    slopes: Sequence[Array]
    hessian: linalg.Triangle


class Summit(NamedTuple):
    """Where a climb ended. `status` is `UNBOUNDED_INTERVAL` if the height has no limit."""

    point: Point
    status: Array
    multiplier: Array  # of the tamed height
    base: Array
    unit: Array

    def rise_per_load(self, height: Array) -> Array:
        """The Lagrange multiplier, given the height at `point`."""
        return self.multiplier * jnp.hypot(self.unit, height - self.base)


class _Climb(NamedTuple):
    best: Point
    step: Point
    bend: Point  # a fraction `f` of the step goes to `best + f * step + f**2 * bend`
    score: Array  # the tamed height at `best`
    multiplier: Array
    base: Array  # the height at the centre
    unit: Array  # its rise to the edge, to first order; 0 until that is known
    status: Array


def _dot(a: Sequence[Array], b: Sequence[Array]) -> Any:
    return sum(x * y for x, y in zip(a, b, strict=True))


def _curve(triangle: linalg.Triangle, step: Sequence[Array]) -> Any:
    """`step' H step / 2`."""
    return sum(
        h * step[i] * step[j] / (1 + (i == j))
        for i, row in enumerate(triangle)
        for j, h in enumerate(row)
    )


def _tamed(height: Taylor, base: Array, unit: Array) -> Taylor:
    """`asinh((height - base) / unit)`: of order one, even where the height grows exponentially."""
    rise = (height.value - base) / unit
    stretch = keep(jnp.hypot(1, rise))
    slopes = [keep(slope / (unit * stretch)) for slope in height.slopes]
    hessian = [
        [
            entry / (unit * stretch) - rise / stretch * slopes[i] * slopes[j]
            for j, entry in enumerate(row)
        ]
        for i, row in enumerate(height.hessian)
    ]
    return Taylor(keep(jnp.sign(rise) * log(jnp.abs(rise) + stretch)), slopes, hessian)


def _set_out(state: _Climb, height: Taylor, load: Taylor, tilt: Point) -> _Climb:
    """The first step: uphill and by `tilt`, to near the edge of the ellipsoid that the load has at the centre."""
    eps = float(jnp.finfo(load.value.dtype).eps)
    factor, _ = linalg.cholesky(load.hessian, eps)
    uphill = linalg.solve_lower(factor, height.slopes)
    steepness = keep(jnp.sqrt(_dot(uphill, uphill)))
    level = steepness < eps**0.75
    heading = [
        x / jnp.where(level, 1, steepness) + lean for x, lean in zip(uphill, tilt, strict=True)
    ]
    radius = keep(_FIRST_RADIUS * jnp.sqrt(2 / jnp.maximum(_dot(heading, heading), eps)))
    step = linalg.solve_upper(factor, [radius * x for x in heading])
    shrink = jnp.minimum(1, LONGEST_STEP / largest(step))
    return state._replace(
        step=tuple(shrink * x for x in step),
        base=height.value,
        unit=2**0.5 * steepness,
        status=first_status(
            (level, Status.CONVERGED),
            (jnp.isfinite(steepness), RUNNING),
            (True, Status.OUT_OF_RANGE),
        ),
    )


def _newton(score: Taylor, load: Taylor) -> tuple[list[Array], Array]:
    """Newton's step on the Lagrangian, going no further than the edge to first order, and its multiplier."""
    eps, slack, normal = float(jnp.finfo(load.value.dtype).eps), 1 - load.value, load.slopes
    width = (
        _dot(normal, normal) + slack * sum(jnp.abs(row[-1]) for row in load.hessian) + eps
    )  # 0 on a plateau
    weight = keep(
        jnp.sqrt(_dot(score.slopes, score.slopes) / width)
    )  # the multiplier, at any maximum
    # Stiffening across the edge changes no step that is bound by it, and makes the matrix definite at a maximum.
    stiffness = keep(weight / jnp.maximum(slack, eps**0.4))
    matrix = [
        [
            weight * entry - score.hessian[i][j] + stiffness * normal[i] * normal[j]
            for j, entry in enumerate(row)
        ]
        for i, row in enumerate(load.hessian)
    ]
    factor, _ = linalg.cholesky(matrix, 100 * eps)
    free, outward = lax.optimization_barrier(
        (linalg.solve(factor, score.slopes), linalg.solve(factor, normal))
    )
    excess = _dot(normal, free) - slack
    pull = keep(jnp.where(excess > 0, excess / _dot(normal, outward), 0))
    step = [keep(x - pull * y) for x, y in zip(free, outward, strict=True)]
    return step, keep(pull + stiffness * _dot(normal, step))


def _from_trial(state: _Climb, trial: Point, score: Taylor, load: Taylor, noise: Array) -> _Climb:
    """Stand at `trial`. Finish with Newton's step if that is tiny, and otherwise bend it to stay inside the edge."""
    (step, multiplier), normal = _newton(score, load), load.slopes
    curve, across, length = (
        keep(_curve(load.hessian, step)),
        keep(_dot(normal, step)),
        keep(largest(step)),
    )
    size = keep(jnp.abs(curve) + across**2 / 8)
    gain = jnp.abs(_dot(score.slopes, step) - multiplier * across) + jnp.abs(multiplier) * size
    done = (gain < float(jnp.finfo(noise.dtype).eps) ** 0.6 + 10 * noise) & (length < LONGEST_STEP)
    shrink = keep(jnp.minimum(1, jnp.minimum(LONGEST_STEP / length, jnp.sqrt(_BOLDEST / size))))
    margin = (shrink**2 * size) ** 1.5 + 10 * noise  # for the terms of third order
    excess = load.value + shrink * across + shrink**2 * curve + margin - 1
    back = keep(jnp.where(excess > 0, excess / _dot(normal, normal), 0))
    return state._replace(
        best=tuple(jnp.where(done, x + move, x) for x, move in zip(trial, step, strict=True)),
        step=tuple(shrink * x for x in step),
        bend=tuple(-back * x for x in normal),
        score=score.value,
        multiplier=jnp.maximum(multiplier, 0),
        status=first_status((~done, RUNNING)),
    )


def climb(
    expand: Callable[[Point], tuple[Taylor, Taylor]],
    centre: Point,
    tilt: Point,
    wanted: Array,
    noise: Array,
    reach: float,
) -> Summit:
    """A local maximum, not differentiable. `expand` gives the height and the load at a point.

    `tilt` turns the first step, in units of the uphill direction. `noise` is the load's rounding error. A height that
    still rises `reach` away from the centre, at no cost in load, has no limit.
    """

    def advance(state: _Climb) -> _Climb:
        trial = tuple(
            keep(sum(parts)) for parts in zip(state.best, state.step, state.bend, strict=True)
        )
        height, load = lax.optimization_barrier(expand(trial))
        score, inside = _tamed(height, state.base, state.unit), load.value < 1
        moved = _from_trial(state, trial, score, load, noise)
        accepted = (
            inside
            & (score.value > state.score - 20 * noise)
            & jnp.isfinite(score.value + sum(moved.step))
        )
        distance = largest([x - x0 for x, x0 in zip(trial, centre, strict=True)])
        loading = jnp.abs(_dot(load.slopes, moved.step)) + jnp.abs(_curve(load.hessian, moved.step))
        rising = (_dot(score.slopes, moved.step) > 0.01 / reach) & (loading < 1e-4)
        endless = (inside & (height.value == jnp.inf)) | (accepted & (distance > reach) & rising)
        retry = state._replace(
            step=tuple(x / 2 for x in state.step),
            bend=tuple(x / 4 for x in state.bend),
            status=first_status(
                (largest(state.step) > jnp.finfo(noise.dtype).eps, RUNNING),
                (True, Status.STEP_LIMIT),
            ),
        )
        new = jax.tree.map(functools.partial(jnp.where, keep(accepted)), moved, retry)
        new = new._replace(status=jnp.where(endless, Status.UNBOUNDED_INTERVAL.value, new.status))
        return jax.tree.map(
            functools.partial(jnp.where, state.unit == 0), _set_out(state, height, load, tilt), new
        )

    zero = jnp.zeros_like(centre[0])
    still = (zero,) * len(centre)
    state = _Climb(
        centre, still, still, zero - jnp.inf, zero, zero, zero, initial_status(wanted, zero)
    )
    state = iterate(advance, state, _MAX_STEPS)
    return Summit(state.best, state.status, state.multiplier, state.base, state.unit)
