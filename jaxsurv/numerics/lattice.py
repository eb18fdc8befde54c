"""A lattice that follows a density on the whole line, plane or space.

It is nested. The first coordinate has one *window*, the stretch of the line that holds its marginal
density. The second has a window for each value of the first, and so on. So the nodes follow a
curved ridge, and narrow with a funnel. Within a window they are spaced by a sinh, which is even
over the bulk and reaches far into a tail with few nodes.

The windows are fitted on a small *pilot* lattice, from the density's values alone, and interpolated
to any other. They only place nodes, so they carry no gradient.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import choose, pytree, static
from jaxsurv.numerics.windows import Window, refit
from jaxsurv.runtime.fusion import barrier, keep

_MOST_ROUNDS = 9  # of refitting an axis's windows. Each can widen them eightfold, or narrow them.
_SLACK = 0.2  # at each end of an interpolated window, whose centre may be a little off

LogDensity = Callable[[Point], Float[Array, "nodes *batch"]]


@pytree
class Lattice:
    """Coordinate `order[k]` is `origin + sum(shear[k][j] * (earlier - its origin)) + offset`.

    Attributes:
        order: the coordinates, from the outermost axis to the innermost.
        shear: the regression of each on the earlier ones, which takes out a straight ridge.
        windows: of the offsets. Axis `k` has `k` axes of `pilot` nodes before the batch.
    """

    order: tuple[int, ...] = static()
    pilot: int = static()
    origin: Point
    shear: linalg.Triangle
    windows: tuple[Window, ...]

    @classmethod
    def about(
        cls, mode: Point, spread: linalg.Triangle, order: Sequence[int], pilot: int, depth: float
    ) -> Self:
        """For the normal density `mode + spread @ z`, as far as it falls by `exp(-depth)`."""
        shear, deviations = _regressions(spread, order)
        windows = tuple(
            Window.of_normal(jnp.broadcast_to(deviation, (pilot,) * axis + deviation.shape), depth)
            for axis, deviation in enumerate(deviations)
        )
        origin = tuple(mode[coordinate] for coordinate in order)
        return lax.stop_gradient(cls(tuple(order), pilot, origin, shear, windows))

    @property
    def log_volume(self) -> Float[Array, "*batch"]:
        """The log Jacobian at the centre, roughly."""
        middles = [
            jax.tree.map(lambda x, axis=axis: x[(self.pilot // 2,) * axis], window)
            for axis, window in enumerate(self.windows)
        ]
        volumes = [middle.core * (middle.high - middle.low) for middle in middles]
        return log(functools.reduce(jnp.multiply, volumes))

    def nodes(
        self, positions: Sequence[Float[Array, "side"]]
    ) -> tuple[Point, Float[Array, "nodes *batch"]]:
        """The nodes of a product rule, and their log Jacobians.

        `positions` holds each axis's, from 0 to 1. The last axis varies fastest.
        """
        windows = [
            _interpolated(window, positions[:axis]) for axis, window in enumerate(self.windows)
        ]
        return self._place(windows, positions)

    def _place(
        self, windows: Sequence[Window], positions: Sequence[Float[Array, "side"]]
    ) -> tuple[Point, Float[Array, "nodes *batch"]]:
        batch = self.origin[0].shape
        sides = tuple(len(each) for each in positions)
        moves: list[Array] = []
        log_jacobians = []
        for axis, (window, position) in enumerate(zip(windows, positions, strict=True)):
            offset, log_jacobian = window.at(position)
            inner_axes = tuple(range(axis + 1, len(sides)))
            offset, log_jacobian = (
                jnp.expand_dims(jnp.moveaxis(x, 0, axis), inner_axes)
                for x in (offset, log_jacobian)
            )
            moves.append(linalg.dot(self.shear[axis], moves) + offset)
            log_jacobians.append(log_jacobian)

        def flat(values: Array) -> Float[Array, "nodes *batch"]:
            return keep(jnp.broadcast_to(values, sides + batch).reshape(-1, *batch))

        by_axis = [flat(x + move) for x, move in zip(self.origin, moves, strict=True)]
        point = tuple(by_axis[self.order.index(place)] for place in range(len(sides)))
        return point, flat(functools.reduce(jnp.add, log_jacobians))

    def fitted(
        self, log_density: LogDensity, depth: Float[Array, ""], wanted: Bool[Array, "*batch"]
    ) -> Self:
        """With each window out to where its density has fallen by `exp(-depth)`.

        A sample's windows do not depend on the rest of the batch.
        """
        windows, _ = _Fitting(self, log_density, depth).settle(0, self.windows, wanted)
        return dataclasses.replace(self, windows=windows)


class _Round(NamedTuple):
    number: Int[Array, ""]
    windows: tuple[Window, ...]
    log_mass: Float[Array, "*lines"]
    running: Bool[Array, "*batch"]


class _Fitting(NamedTuple):
    """One call of `Lattice.fitted`."""

    lattice: Lattice
    log_density: LogDensity
    depth: Float[Array, ""]

    def settle(
        self, axis: int, windows: tuple[Window, ...], wanted: Bool[Array, "*batch"]
    ) -> tuple[tuple[Window, ...], Float[Array, "*lines"]]:
        """Fit the windows from this axis inwards. Also gives the log of each line's integral."""
        pilot = self.lattice.pilot
        positions = jnp.linspace(0, 1, pilot, dtype=self.depth.dtype)
        is_innermost = axis == len(windows) - 1

        def improve(old: _Round) -> _Round:
            if is_innermost:
                windows = old.windows
                point, _ = self.lattice._place(windows, [positions] * len(windows))
                heights = self.log_density(point).reshape((pilot,) * len(windows) + wanted.shape)
            else:
                windows, heights = self.settle(axis + 1, old.windows, old.running)
            heights = keep(jnp.moveaxis(heights, axis, 0))
            found = barrier(refit(windows[axis], positions, heights, self.depth))

            unsettled = row_sum(jnp.where(found.settled, 0.0, 1.0).reshape(-1, *wanted.shape)) > 0
            running = old.running & unsettled & (old.number + 1 < _MOST_ROUNDS)
            # The windows further in belong to this axis's nodes, so its last move is not made.
            moves = old.running if is_innermost else running
            window = choose(moves, found.window, windows[axis])
            return _Round(
                number=old.number + 1,
                windows=(*windows[:axis], window, *windows[axis + 1 :]),
                log_mass=jnp.where(old.running, found.log_mass, old.log_mass),
                running=running,
            )

        first = _Round(jnp.int32(0), windows, jnp.zeros_like(windows[axis].centre), wanted)
        last = lax.while_loop(lambda state: state.running.any(), improve, first)
        return last.windows, last.log_mass


def _regressions(
    spread: linalg.Triangle, order: Sequence[int]
) -> tuple[linalg.Triangle, list[linalg.Entry]]:
    """Each coordinate's slopes on the earlier ones in `order`, and its deviation given those."""
    zero = jnp.zeros_like(spread[0][0])
    rows = [[*spread[place], *[zero] * (len(spread) - 1 - place)] for place in order]
    residuals: list[list[linalg.Entry]] = []
    shear: linalg.Triangle = []
    for row in rows:  # Gram and Schmidt's method
        slopes = [zero] * len(residuals)
        for earlier, residual in enumerate(residuals):
            share = linalg.dot(row, residual) / linalg.dot(residual, residual)
            row = [x - share * y for x, y in zip(row, residual, strict=True)]
            slopes[earlier] += share
            for further, slope in enumerate(shear[earlier]):
                slopes[further] -= share * slope
        residuals.append(row)
        shear.append(slopes)
    deviations = [jnp.sqrt(linalg.dot(row, row)) for row in residuals]
    # Where the peak was not found the spread may be anything. The fitting can start from 1.
    usable = functools.reduce(jnp.logical_and, [(x > 0) & (x < np.inf) for x in deviations])
    return (
        jax.tree.map(lambda slope: jnp.where(usable, slope, 0), shear),
        [jnp.where(usable, deviation, 1) for deviation in deviations],
    )


def _interpolated(window: Window, positions: Sequence[Float[Array, "side"]]) -> Window:
    """From the pilot's outer nodes to these. It is local, since far lines may be wild."""
    if not positions:
        return window
    table = jnp.stack(window._replace(core=log(window.core)))
    for axis, position in enumerate(positions, 1):
        weights = _cubic_weights(position, table.shape[axis])
        moved = jnp.tensordot(weights, table, (1, axis), precision=lax.Precision.HIGHEST)
        table = jnp.moveaxis(moved, 0, axis)
    window = Window(*keep(table))
    return Window(window.centre, exp(window.core), window.low - _SLACK, window.high + _SLACK)


def _cubic_weights(positions: Float[Array, "side"], knots: int) -> Float[Array, "side knots"]:
    """Those of Catmull and Rom's spline, with the first and last knots repeated beyond the ends."""
    padded = np.arange(-1, knots + 1)
    places = jnp.clip(positions, 0, 1) * (knots - 1)
    distance = jnp.abs(places[:, None] - padded.astype(positions.dtype))
    near = (1.5 * distance - 2.5) * distance**2 + 1
    far = ((-0.5 * distance + 2.5) * distance - 4) * distance + 2
    weights = jnp.where(distance < 1, near, jnp.where(distance < 2, far, 0))
    folded = np.eye(knots, dtype=positions.dtype)[np.clip(padded, 0, knots - 1)]
    return jnp.dot(weights, folded, precision=lax.Precision.HIGHEST)
