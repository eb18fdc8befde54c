"""The distribution of a smooth function under a smooth density, from both on a regular grid.

Summing the weights of the nodes below a level is only accurate to one step. So each grid line is
integrated up to where it crosses the level, found by interpolation, and the lines are then summed.
They run along an axis on which the function keeps changing, which makes that sum a trapezoidal rule
on a smooth integrand.

A fine grid comes in overlapping *blocks* of one size, so that memory does not grow with it. Each
node is *owned* by one block, and all that is read from a block is a sum over its own nodes.
"""

import functools
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.numerics import crossings
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import align, pytree, static
from jaxsurv.runtime.fusion import barrier, keep

_Grid = Float[Array, "..."]
"""`(side, ..., side, *batch)`, with a side for each dimension."""

_Batch = Float[Array, "*batch"]
_Levels = Float[Array, "levels *batch"]

_HUGE = 1e15  # stands for an infinite value
_NEGLIGIBLE_WEIGHT = 1e-15  # of a crossing, where the highest weight is about 1
_WORST_RATIO = 100  # the most that one cell counts when axes are compared
_TURNING = 1000  # what one counts where the function goes the other way
_OVERLAP = len(crossings.STENCIL) - 1


class GridBlock(NamedTuple):
    """One of the `across**dimensions` blocks of a grid."""

    across: Int[Array, ""]
    number: Int[Array, ""]

    def axes(
        self, side: int, dimensions: int, dtype: DTypeLike
    ) -> tuple[list[Float[Array, "side"]], list[Float[Array, "side"]]]:
        """Along each axis: the nodes' positions in the grid, from 0 to 1; and which are its own.

        `side` is odd, so that a node is even in its block if it is so in the grid.
        """
        stride = side - _OVERLAP
        last = self.across * stride + _OVERLAP - 1
        nodes = jnp.arange(side, dtype=jnp.int32)
        positions, owned = [], []
        rest = self.number
        for _ in range(dimensions):
            rest, place = jnp.divmod(rest, self.across)
            positions.append((place * stride + nodes).astype(dtype) / last.astype(dtype))
            from_start = (place == 0) | (nodes >= -crossings.STENCIL[0])
            to_end = (place == self.across - 1) | (nodes < side - crossings.STENCIL[-1])
            owned.append((from_start & to_end).astype(dtype))
        return barrier((positions, owned))


class Grid(NamedTuple):
    """A block's nodes.

    Attributes:
        weights: the density times the volume, scaled so that the highest is of the order of 1.
        values: of the function.
        doubtful: the weights that cannot be trusted; 0 elsewhere.
        payload: a second function, whose partial integrals are wanted too.
    """

    weights: _Grid
    values: _Grid
    doubtful: _Grid
    payload: _Grid | None = None


class Bearings(NamedTuple):
    """Roughly the function's centre and standard deviation, and the axis for the lines."""

    centre: _Batch
    width: _Batch
    along: Int[Array, "*batch"]

    @classmethod
    def of(cls, weights: _Grid, values: _Grid, dimensions: int) -> Self:
        """From a whole grid, of which every other node is enough."""
        every_other = (slice(None, None, 2),) * dimensions
        weights, values = lax.stop_gradient((weights[every_other], keep(values[every_other])))
        batch = values.shape[dimensions:]

        def total(array: Array) -> _Batch:
            return row_sum(array.reshape(-1, *batch))

        # Squared weights favour the bulk, so that a function with no moments still has a centre
        # and a width. For a normal distribution they are its mean and standard deviation.
        bulk = keep(jnp.where(jnp.abs(values) < _HUGE, weights**2, 0))
        mass = total(bulk)
        centre = total(bulk * values) / mass
        width = math.sqrt(math.pi) * total(bulk * jnp.abs(values - centre)) / mass

        # Lines do badly where the function changes far more across them than along them, and
        # where it turns on them.
        cells = (slice(None, -1),) * dimensions
        steps = [
            keep(values[(*cells[:axis], slice(1, None), *cells[axis + 1 :])] - values[cells])
            for axis in range(dimensions)
        ]
        every_step = functools.reduce(jnp.add, map(jnp.abs, steps))

        def badness(step: Array) -> _Batch:
            ratio = jnp.fmin(every_step / jnp.abs(step), _WORST_RATIO)
            rising, falling = (total(jnp.where(x > 0, weights[cells], 0)) for x in (step, -step))
            turning = _TURNING * jnp.minimum(rising, falling)
            # Lines that turn are still better than lines on which nothing changes.
            turning = jnp.minimum(turning, _WORST_RATIO / 2 * (rising + falling))
            return total(weights[cells] * ratio) + turning

        along = jnp.stack([badness(step) for step in steps]).argmin(0)
        return barrier(cls(centre, width, along.astype(jnp.int32)))


class Totals(NamedTuple):
    """Sums of weights."""

    whole: _Batch
    even_lines: _Batch  # on the lines that are even along every other axis
    alternating: _Batch  # with the sign changing along each line: the error of twice the step
    lowest: _Batch  # where the function is `-inf`
    highest: _Batch
    lost: _Batch  # on the grid's faces, or doubtful


class LevelSums(NamedTuple):
    """Sums over a grid at some levels. They are to be divided by its `Totals`."""

    below: _Levels
    density: _Levels
    density_slope: _Levels
    even_below: _Levels
    even_density: _Levels
    roughness: _Levels  # about the error in `below` that the interpolation makes
    payload: _Levels | None  # its integral where the function is below the level


@pytree
class Tabulation:
    """One block, as lines.

    Attributes:
        own_nodes: 1 at the places along a line that the block owns, and otherwise 0.
        own_lines: likewise for the lines.
    """

    dimensions: int = static()
    weights: Float[Array, "side lines *batch"]
    values: Float[Array, "side lines *batch"]
    weighted_payload: Float[Array, "side lines *batch"] | None
    own_nodes: Float[Array, "side *batch"]
    own_lines: Float[Array, "lines *batch"]
    totals: Totals
    bearings: Bearings

    @classmethod
    def empty(
        cls, side: int, dimensions: int, batch: tuple[int, ...], dtype: DTypeLike, payload: bool
    ) -> Self:
        """One with no bearings yet, for a loop to start from."""
        zero = jnp.zeros((side, side ** (dimensions - 1), *batch), dtype)
        totals = Totals(*(zero[0, 0] for _ in Totals._fields))
        bearings = Bearings(zero[0, 0], zero[0, 0], jnp.full(batch, -1, jnp.int32))
        weighted_payload = zero if payload else None
        return cls(dimensions, zero, zero, weighted_payload, zero[:, 0], zero[0], totals, bearings)

    @classmethod
    def of(
        cls, grid: Grid, block: GridBlock, dimensions: int, known: Bearings | None = None
    ) -> Self:
        """The bearings are `known`, unless the block is the whole grid."""
        side, dtype = len(grid.values), grid.values.dtype
        batch = grid.values.shape[dimensions:]
        is_nan = jnp.isnan(grid.values)
        values = keep(jnp.clip(jnp.where(is_nan, 0, grid.values), -_HUGE, _HUGE))
        weights = keep(jnp.broadcast_to(grid.weights, values.shape))
        bearings = Bearings.of(weights, values, dimensions)
        if known is not None:
            bearings = jax.tree.map(
                functools.partial(jnp.where, block.across == 1), bearings, known
            )

        def for_lines(arrays: list[Array]) -> Array:
            is_chosen = [bearings.along == axis for axis in range(dimensions - 1)]
            chosen = jnp.select(is_chosen, arrays[:-1], arrays[-1]) if is_chosen else arrays[0]
            return keep(jnp.broadcast_to(chosen, chosen.shape[: chosen.ndim - len(batch)] + batch))

        def lines(array: _Grid) -> Float[Array, "side lines *batch"]:
            moved = [jnp.moveaxis(array, axis, 0) for axis in range(dimensions)]
            return for_lines([each.reshape(side, -1, *batch) for each in moved])

        positions, owned = block.axes(side, dimensions, dtype)
        own = _outer(owned, dtype)
        inner = _outer([((x > 0) & (x < 1)).astype(dtype) for x in positions], dtype)
        doubtful = jnp.where(is_nan, weights, grid.doubtful).reshape(-1, *batch)
        lost = row_sum(weights.reshape(-1, *batch), own * (1 - inner)) + row_sum(doubtful, own)

        own_nodes = for_lines([align(each, len(batch)) for each in owned])
        others = [_outer(owned[:axis] + owned[axis + 1 :], dtype) for axis in range(dimensions)]
        own_lines = for_lines([align(each, len(batch)) for each in others])
        by_line = lines(weights)
        on_own_nodes = keep(by_line * own_nodes[:, None])
        line_sums = row_sum(on_own_nodes) * own_lines
        signs = jnp.asarray((-1.0) ** np.arange(side), dtype)
        totals = Totals(
            whole=row_sum(line_sums),
            even_lines=row_sum(line_sums, _even_lines(side, dimensions, dtype)),
            alternating=row_sum(row_sum(on_own_nodes, signs) * own_lines),
            lowest=row_sum(jnp.where(values > -_HUGE, 0, weights).reshape(-1, *batch), own),
            highest=row_sum(jnp.where(values < _HUGE, 0, weights).reshape(-1, *batch), own),
            lost=lost,
        )
        weighted_payload = None
        if grid.payload is not None:
            usable = (weights > 0) & jnp.isfinite(grid.payload)
            weighted_payload = lines(weights * jnp.where(usable, grid.payload, 0))
        return cls(
            dimensions,
            by_line,
            lines(values),
            weighted_payload,
            own_nodes,
            own_lines,
            totals,
            bearings,
        )

    def at(self, levels: _Levels) -> LevelSums:
        """Each line's crossings are taken in turn. Most lines have one."""
        side = len(self.values)
        dtype = self.values.dtype
        levels = levels[:, None]
        zero = jnp.zeros((len(levels), *self.own_lines.shape), dtype)
        no_payload = self.weighted_payload is None
        Carry = tuple[Array, crossings.LineSums, Bool[Array, ""]]

        def add_next(carry: Carry) -> Carry:
            last_cell, sums, _ = carry
            scan = self._scan(levels, last_cell)
            added = crossings.integrate(
                self.values, self.weights, self.weighted_payload, levels, scan.cell
            )
            is_first = last_cell < 0
            added = added._replace(below=added.below + is_first * scan.below)
            if added.payload is not None and scan.payload is not None:
                added = added._replace(payload=added.payload + is_first * scan.payload)
            return scan.cell, jax.tree.map(jnp.add, sums, added), (scan.crossings > 1).any()

        nothing = crossings.LineSums(zero, zero, zero, zero, None if no_payload else zero)
        start = zero - 1, nothing, jnp.asarray(True)
        _, sums, _ = lax.while_loop(lambda carry: carry[-1], add_next, start)

        sums = jax.tree.map(lambda x: keep(jnp.moveaxis(x * self.own_lines, 1, 0)), sums)
        even = _even_lines(side, self.dimensions, dtype)
        return LevelSums(
            below=row_sum(sums.below),
            density=row_sum(sums.density),
            density_slope=row_sum(sums.density_slope),
            even_below=row_sum(sums.below, even),
            even_density=row_sum(sums.density, even),
            roughness=row_sum(sums.roughness),
            payload=None if sums.payload is None else row_sum(sums.payload),
        )

    def _scan(
        self,
        levels: Float[Array, "levels 1 *batch"],
        last_cell: Float[Array, "levels lines *batch"],
    ) -> "_Scan":
        """Flags and places are floats, so that the loop vectorises."""
        side = len(self.values)

        def step(node: Int[Array, ""], old: _Scan) -> _Scan:
            weight = self.weights[node] * self.own_nodes[node]
            is_below = self.values[node] <= levels
            next_is_below = self.values[jnp.minimum(node + 1, side - 1)] <= levels
            place = node.astype(levels.dtype)
            crosses = (is_below != next_is_below) & (weight > _NEGLIGIBLE_WEIGHT)
            crosses &= place > last_cell
            payload = old.payload
            if payload is not None and self.weighted_payload is not None:
                own_payload = self.weighted_payload[node] * self.own_nodes[node]
                payload += jnp.where(is_below, own_payload, 0)
            return _Scan(
                below=old.below + jnp.where(is_below, weight, 0),
                payload=payload,
                cell=jnp.where(crosses & (old.cell == side), place, old.cell),
                crossings=old.crossings + jnp.where(crosses, 1, 0),
            )

        zero = jnp.zeros_like(last_cell)
        start = _Scan(zero, None if self.weighted_payload is None else zero, zero + side, zero)
        return lax.fori_loop(jnp.int32(0), jnp.int32(side), step, start)


class _Scan(NamedTuple):
    """Each line at each level: its sums over the nodes below, and its crossings after some cell."""

    below: Float[Array, "levels lines *batch"]
    payload: Float[Array, "levels lines *batch"] | None
    cell: Float[Array, "levels lines *batch"]  # of the first of those; `side` if there is none
    crossings: Float[Array, "levels lines *batch"]


def _outer(factors: list[Float[Array, "side"]], dtype: DTypeLike) -> Float[Array, "nodes"]:
    """Their outer product, flat."""
    product = jnp.ones(1, dtype)
    for factor in factors:
        product = (product[:, None] * factor).ravel()
    return keep(product)


def _even_lines(side: int, dimensions: int, dtype: DTypeLike) -> Float[Array, "lines"]:
    places = np.indices((side,) * (dimensions - 1)).reshape(
        dimensions - 1, side ** (dimensions - 1)
    )
    return jnp.asarray((places % 2 == 0).all(0), dtype)
