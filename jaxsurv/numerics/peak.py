"""Quadrature about the peak of a density on the whole line, plane or space.

The coordinates are whitened by the curvature at the peak and stretched by a sinh, which is linear over the bulk and
reaches far into the tails with few nodes. On the result the trapezoidal rule converges geometrically, and halving its
step reuses every node.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.numerics import linalg, newton
from jaxsurv.numerics.derivatives import Point, up_to_second
from jaxsurv.numerics.elementary import exp, log, log1p
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.fusion import keep

SIDE = 16
"""Nodes along each axis in one pass."""
_HALVINGS = {1: 6, 2: 4, 3: 3}
MOST_DIMENSIONS = max(_HALVINGS)
_DEPTH = 200
_RAY = (2.0, 5.0, 20.0, 40.0)


def log_range(dtype: np.dtype) -> float:
    """The exponential of this, and its square, are still ordinary numbers."""
    return 0.4 * math.log(jnp.finfo(dtype).max)


def stretched(position: Array, deviation: Array, depth: Array | float) -> tuple[Array, Array]:
    """Positions in [-1, 1] as distances in deviations, and the log Jacobian up to a constant.

    The ends are about where a log-gamma density, a normal one with an exponential tail, has fallen by `exp(-depth)`.
    """
    reach = jnp.minimum(
        (2 * depth) ** 0.5 + depth * deviation / 2, log_range(deviation.dtype) / deviation
    )
    linear = jnp.minimum(3, 1.5 / deviation)
    ratio = reach / linear
    growth = exp(position * keep(log(ratio + jnp.sqrt(1 + ratio**2))))
    return linear * (growth - 1 / growth) / 2, log((growth + 1 / growth) / 2)


@pytree
class Peak:
    """Where a batch of densities peak. It only places nodes, so it carries no gradient."""

    mode: Point
    factor: linalg.Triangle  # of the curvature, last coordinate first
    found: Array

    @classmethod
    def of(cls, log_density: Callable[[Point], Array], start: Point, size: Array) -> "Peak":
        """`log_density / size` should have a curvature of order one, and close over nothing being differentiated."""

        def objective(point: Point) -> Array:
            return log_density(point) / size

        mode, status = newton.maximise(objective, start, jnp.ones(size.shape, bool))
        _, _, hessian = up_to_second(lambda point: objective(point[::-1]), mode[::-1])
        factor, definite = linalg.cholesky(linalg.negated(hessian), newton.flatness(size.dtype))
        found = (status == 0) & definite
        factor = [
            [jnp.where(found, entry * jnp.sqrt(size), i == j) for j, entry in enumerate(row)]
            for i, row in enumerate(factor)
        ]
        return lax.optimization_barrier(lax.stop_gradient(cls(mode, factor, found)))

    def lattice(self, positions: list[Array], depth: float) -> tuple[Point, Array]:
        """The nodes `(count, *batch)` of a product rule, and their log Jacobians.

        The last axis varies fastest, and moves only the last coordinate.
        """
        batch, sides = self.found.shape, tuple(len(axis) for axis in positions)
        distances, jacobians = [], []
        for axis, (position, row) in enumerate(zip(positions, self.factor[::-1], strict=True)):
            position = position.reshape((-1,) + (1,) * (len(sides) - axis - 1 + len(batch)))
            distance, jacobian = stretched(position.astype(row[-1].dtype), 1 / row[-1], depth)
            distances.append(distance)
            jacobians.append(jacobian)

        def flat(values: Array) -> Array:
            return keep(jnp.broadcast_to(values, sides + batch).reshape(-1, *batch))

        offsets, limit = (
            linalg.solve_upper(self.factor, distances[::-1])[::-1],
            log_range(distances[0].dtype),
        )
        point = tuple(
            flat(x + jnp.clip(dx, -limit, limit)) for x, dx in zip(self.mode, offsets, strict=True)
        )
        return point, flat(functools.reduce(jnp.add, jacobians))

    def rays(self) -> Point:
        """Points `(count, *batch)` on rays along the axes and diagonals, far beyond the bulk. `rising` reads them."""
        directions = np.array(
            [signs for signs in itertools.product((-1, 0, 1), repeat=len(self.mode)) if any(signs)]
        )
        offsets = np.concatenate([distance * directions for distance in _RAY]).T
        return tuple(
            x + jnp.asarray(dx, x.dtype).reshape((-1,) + (1,) * x.ndim)
            for x, dx in zip(self.mode, offsets, strict=True)
        )


def rising(log_integrand: Array, rounding: Array) -> Array:
    """Whether an integrand, given at `Peak.rays`, fails to fall at the end of any ray: then it has no integral."""
    *_, near, far = jnp.split(log_integrand, len(_RAY))
    return ((far >= near - _RAY[-1] * rounding) & (far > -jnp.inf)).any(0)


class Nodes(NamedTuple):
    """Integrands at the nodes of one pass. Each array is `(nodes, integrands, *batch)`, or broadcasts to that."""

    log_density: Array  # relative to the peak
    values: Array  # NaN where one could not be computed
    infinite: Array  # where one is known to be infinite


class Averages(NamedTuple):
    """Each array is `(integrands, *batch)`."""

    value: Array
    accurate: Array
    infinite: Array  # at some node


class _Sums(NamedTuple):
    mass: Array
    change: Array  # of each integrand from its value at the peak
    size: Array  # of that change
    fringe_mass: Array
    fringe_size: Array


class _Refinement(NamedTuple):
    centre: Array
    sums: _Sums
    mass: Array  # this and `change` are the estimates of the last whole rule
    change: Array
    settled: Array
    accurate: Array
    infinite: Array


def _passes(dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Each pass's shift of the coarsest rule, in steps, and the passes so far where it completes a finer rule."""
    shifts, complete = np.zeros((1, dimensions)), [1]
    corners = np.array(list(itertools.product((0, 1), repeat=dimensions)))
    for halving in range(1, _HALVINGS[dimensions] + 1):
        shifts = np.concatenate([shifts + corner / 2**halving for corner in corners])
        complete += [0] * (len(shifts) - len(complete) - 1) + [len(shifts)]
    return shifts, np.array(complete)


def average(
    integrands: Callable[[Point], Nodes],
    peak: Peak,
    in_logs: np.ndarray,
    depths: np.ndarray,
    tolerance: Array,
    wanted: Array,
) -> Averages:
    """Each integrand's `E[f]`, or its `log E[exp(f)]` where `in_logs`, under the density. It has forward derivatives.

    An average leaves out the nodes where the density is below `exp(-depth)` of its peak. The step is halved until that
    moves it by less than `tolerance` times its spread; the finer rule's error is then about the square of that. It is
    `accurate` if this happened and the fringe of its nodes added nothing. It is frozen from then on, so it does not
    depend on the rest of the batch. `wanted` has the shape of the result, and `in_logs` and `depths` broadcast to it.
    """
    dimensions, dtype = len(peak.mode), peak.mode[0].dtype
    ceiling, eps, tiny = (
        2 * log_range(dtype),
        float(jnp.finfo(dtype).eps),
        float(jnp.finfo(dtype).tiny),
    )
    places = np.indices((SIDE,) * dimensions).reshape(dimensions, -1)
    middle = int(np.flatnonzero((places == SIDE // 2).all(0))[0])
    outermost = ((places == 0) | (places == SIDE - 1)).any(0).reshape((-1,) + (1,) * wanted.ndim)
    floor = -jnp.asarray(depths, dtype)

    def add(state: _Refinement, first: Array, shift: Array, complete: Array) -> _Refinement:
        point, log_jacobian = peak.lattice(
            [(jnp.arange(SIDE, dtype=dtype) + x) * (2 / SIDE) - 1 for x in shift], _DEPTH
        )
        log_density, values, infinite = lax.optimization_barrier(integrands(point))
        log_jacobian = jnp.expand_dims(
            log_jacobian, tuple(range(1, values.ndim - log_jacobian.ndim + 1))
        )
        centre = jnp.where(first, lax.stop_gradient(values[middle]), state.centre)
        inside = log_density > floor
        log_weight = jnp.where(
            inside, jnp.minimum(log_density + log_jacobian, ceiling), -2 * ceiling
        )
        usable = inside & (jnp.isfinite(values - centre) | (in_logs & (values == -jnp.inf)))
        weight, change = exp(log_weight), jnp.where(usable, values - centre, 0)
        # expm1 keeps the digits of a narrow posterior; a large change meets its small weight in logs.
        small = weight * jnp.where(in_logs, jnp.expm1(jnp.clip(change, -ceiling, 2)), change)
        large = jnp.exp(jnp.minimum(log_weight + change, ceiling)) - weight
        term = keep(jnp.where(in_logs & (change > 1), large, small))
        fringe = outermost | (log_density < 0.75 * floor) | ~usable
        parts = (
            weight,
            term,
            jnp.abs(term),
            jnp.where(fringe, weight, 0),
            jnp.where(fringe, jnp.abs(term), 0),
        )
        sums = _Sums(
            *(total + row_sum(part) for total, part in zip(state.sums, parts, strict=True))
        )

        total = jnp.where(sums.mass > 0, sums.mass, 1)
        mass, change = total / jnp.maximum(complete, 1), sums.change / total
        spread = (
            sums.size / total + jnp.abs(centre) * jnp.maximum(1e-3, 100 * eps / tolerance) + tiny
        )
        # An average of exponentials that is far below the one at the peak has lost digits to it.
        spread = jnp.where(in_logs, jnp.minimum(spread, 1 + change - 10 * eps / tolerance), spread)
        steady = (jnp.abs(change - state.change) <= tolerance * spread) & (
            jnp.abs(mass - state.mass) <= tolerance * mass
        )
        fringe_share = jnp.maximum(sums.fringe_mass, sums.fringe_size / spread) / total
        contained = (fringe_share < 1e-6) & (
            jnp.maximum(sums.mass, sums.size) < math.exp(ceiling - 1)
        )
        update = (complete > 0) & ~state.settled
        infinite = state.infinite | (infinite & inside & ~state.settled).any(0)
        return _Refinement(
            centre,
            sums,
            jnp.where(update, mass, state.mass),
            jnp.where(update, change, state.change),
            state.settled | infinite | (update & ~first & (steady | (fringe_share > 0.01))),
            jnp.where(update, steady & contained, state.accurate),
            infinite,
        )

    def unsettled(carry: tuple[Array, _Refinement]) -> Array:
        return (carry[0] < len(shifts)) & ~carry[1].settled.all()

    def step(carry: tuple[Array, _Refinement]) -> tuple[Array, _Refinement]:
        count, state = carry
        return count + 1, add(state, count == 0, shifts[count], complete[count])

    zero, no = jnp.zeros(wanted.shape, dtype), jnp.zeros(wanted.shape, bool)
    shifts, complete = (jnp.asarray(table, dtype) for table in _passes(dimensions))
    start = _Refinement(zero, _Sums(*[zero] * 5), zero, zero, ~wanted, no, no)
    _, state = lax.while_loop(unsettled, step, (jnp.zeros((), jnp.int32), start))
    accurate = state.accurate & ~state.infinite
    centre, change = jnp.where(accurate, state.centre, 0), jnp.where(accurate, state.change, 0)
    value = centre + jnp.where(in_logs, log1p(jnp.where(in_logs, change, 0)), change)
    return Averages(value, accurate, state.infinite)
