"""The distribution of a smooth function under a smooth density, from both on a regular grid.

Summing the weights of the nodes below a level is only accurate to one step. So each grid line is
integrated up to where it crosses the level, found by interpolation, and the lines are then summed.
They run along the axis on which the function changes most, which makes that sum a trapezoidal rule
on a smooth integrand.
"""

import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float
from scipy.special import bernoulli

from jaxsurv.numerics.elementary import exp, polynomial
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.fusion import keep

_Grid = Float[Array, "..."]
"""`(side, ..., side, *batch)`, with a side for each dimension."""

_HUGE = 1e15  # stands for an infinite value
_NEGLIGIBLE_WEIGHT = 1e-15  # a NaN on a node with less is ignored
_LONGEST_STEP = 10  # in widths: the most that one cell counts when axes are compared

# The search for a crossing within its cell.
_NEWTON_STEPS = 3
_ROUGH = 1e-3  # a highest coefficient, over the chord, at which a polynomial is not trusted
_LEAST_SLOPE = 0.02  # over the chord's
_OVERSHOOT = 0.01  # how far outside its cell a crossing may be put

# A cell runs from `t = 0` to 1. Each matrix takes the values at `t = _STENCIL` to the coefficients
# of a polynomial in `t`: the interpolant, its slope, and the remainder of its integral.
_STENCIL = np.arange(-3, 5)
_LEFT, _RIGHT = 3, 4  # the places of the cell's own nodes in the stencil
_POWERS = np.arange(1, len(_STENCIL) + 1)
_INTERPOLATE = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_SLOPE = _POWERS[:-1, None] * _INTERPOLATE[1:]
# Euler-Maclaurin: for `sum(c_k t**k)`, the integral up to `t` less the sum up to node 0 is
# `sum(c_k (t**(k + 1) - B_(k + 1)) / (k + 1))`, where `B_1 = +1/2`.
_BERNOULLI = bernoulli(len(_STENCIL))[1:] * (-1.0) ** _POWERS
_REMAINDER = np.vstack([-(_BERNOULLI / _POWERS) @ _INTERPOLATE, _INTERPOLATE / _POWERS[:, None]])


@pytree
class Tabulation:
    """A function's distribution, with a rough centre and standard deviation."""

    weights: Float[Array, "side lines *batch"]  # summing to 1
    values: Float[Array, "side lines *batch"]
    centre: Float[Array, "*batch"]
    width: Float[Array, "*batch"]

    @classmethod
    def of(cls, log_weights: _Grid, values: _Grid, dimensions: int) -> Self:
        """From arrays whose first `dimensions` axes are the grid's. Weights vanish at its edges."""
        side = len(values)
        batch = values.shape[dimensions:]
        axes = tuple(range(dimensions))

        def total(array: Array) -> Float[Array, "*batch"]:
            return row_sum(array.reshape(-1, *batch))

        def lines(array: _Grid, axis: int) -> Float[Array, "side lines *batch"]:
            return jnp.moveaxis(array, axis, 0).reshape(side, -1, *batch)

        weights = exp(log_weights - lax.stop_gradient(log_weights.max(axes)))
        weights = keep(weights / total(weights))
        harmless_nan = jnp.isnan(values) & (weights < _NEGLIGIBLE_WEIGHT)
        values = keep(jnp.clip(jnp.where(harmless_nan, 0, values), -_HUGE, _HUGE))

        # Squared weights favour the bulk, so that a function with no moments still has a centre
        # and a width. For a normal distribution they are its mean and standard deviation.
        bulk = lax.stop_gradient(jnp.where(jnp.abs(values) < _HUGE, weights**2, 0))
        bulk = bulk / total(bulk)
        fixed = lax.stop_gradient(values)
        centre = total(bulk * fixed)
        width = math.sqrt(math.pi) * total(bulk * jnp.abs(fixed - centre))

        def typical_step(axis: int) -> Float[Array, "*batch"]:
            steps = jnp.abs(jnp.diff(lines(fixed, axis), axis=0))
            return total(lines(bulk, axis)[1:] * jnp.minimum(steps, _LONGEST_STEP * width))

        steepest = jnp.stack([typical_step(axis) for axis in axes]).argmax(0)

        def steepest_lines(array: _Grid) -> Float[Array, "side lines *batch"]:
            is_steepest = [steepest == axis for axis in axes]
            return keep(jnp.select(is_steepest, [lines(array, axis) for axis in axes]))

        return cls(steepest_lines(weights), steepest_lines(values), centre, width)

    @property
    def finite_mass(self) -> Float[Array, "*batch"]:
        """The probability that the function is not `+inf`, to the nearest node."""
        return 1 - row_sum(row_sum(jnp.where(self.values < _HUGE, 0, self.weights)))

    def at(
        self, level: Float[Array, "*levels"]
    ) -> tuple[Float[Array, "*levels"], Float[Array, "*levels"]]:
        """The mass below a level, and the density there. Levels may have axes before the batch."""
        new_axes = tuple(range(2, 2 + level.ndim - self.centre.ndim))
        weights = jnp.expand_dims(self.weights, new_axes)
        values = jnp.expand_dims(self.values, new_axes)
        below = values <= level
        crude_mass = row_sum(jnp.where(below, weights, 0))

        # Each line's weightiest crossing upwards, and downwards. Any others keep the crude sum.
        upwards = below[:-1] & ~below[1:]
        downwards = ~below[:-1] & below[1:]
        crossings = jnp.stack([upwards, downwards], 1)  # (cells, 2, lines, *levels)
        crossed = crossings.any(0)
        cell = keep(jnp.where(crossings, lax.stop_gradient(weights[:-1, None]), -1).argmax(0))
        stencil = jnp.clip(cell + _STENCIL.reshape((-1,) + (1,) * cell.ndim), 0, len(values) - 1)

        def on_stencil(array: Array) -> Float[Array, "stencil 2 lines *levels"]:
            return keep(jnp.take_along_axis(array[:, None], stencil, 0, mode="clip"))

        near_values, near_weights = on_stencil(values), on_stencil(weights)
        t, slope = _crossing(near_values - level, crossed)
        remainder = jnp.where(crossed, polynomial(t, _coefficients(_REMAINDER, near_weights)), 0)
        weight = polynomial(t, _coefficients(_INTERPOLATE, near_weights))
        line_density = jnp.where(crossed, weight / jnp.abs(slope), 0)

        # A crossing upwards ends a stretch below the level, and one downwards starts one.
        mass = row_sum(crude_mass + remainder[0] - remainder[1])
        density = row_sum(line_density[0] + line_density[1])
        return keep(jnp.clip(mass, 0, 1)), keep(jnp.maximum(density, _HUGE**-2))


def _crossing(
    near: Float[Array, "stencil *shape"], crossed: Bool[Array, "*shape"]
) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """The `t` at which a stencil of values is 0, and its slope there; by the chord, if rough."""
    left, right = near[_LEFT], near[_RIGHT]
    chord = jnp.where(crossed, right - left, 1)
    curve = _coefficients(_INTERPOLATE, near)
    tangent = _coefficients(_SLOPE, near)
    smooth = crossed & (jnp.abs(curve[-1]) < _ROUGH * jnp.abs(chord))
    t = jnp.where(crossed, -left / chord, 0)
    for _ in range(_NEWTON_STEPS):
        slope = polynomial(t, tangent)
        usable = smooth & (slope / chord > _LEAST_SLOPE)
        slope = jnp.where(usable, slope, chord)
        newton = jnp.clip(t - polynomial(t, curve) / slope, -_OVERSHOOT, 1 + _OVERSHOOT)
        t = keep(jnp.where(usable, newton, t))
    return t, slope


def _coefficients(
    matrix: Float[np.ndarray, "powers stencil"], values: Float[Array, "stencil *shape"]
) -> tuple[Float[Array, "*shape"], ...]:
    matrix = matrix.astype(values.dtype)
    return tuple(jnp.tensordot(matrix, values, 1, precision=lax.Precision.HIGHEST))
