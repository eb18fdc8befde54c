"""The distribution of a smooth function of a smooth density, from their values on a regular grid.

Summing the weights of the nodes below a level is only accurate to one step. So each grid line is integrated up to where
it crosses the level, found by interpolation, and the lines are then summed. They run along the axis on which the
function changes most, which makes that sum a trapezoidal rule on a smooth integrand.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import bernoulli

from jaxsurv.numerics.elementary import exp, polynomial
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.fusion import keep

_STENCIL = np.arange(-3, 5)
_POWERS = np.arange(1, len(_STENCIL) + 1)
_INTERPOLATE = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_SLOPE = _POWERS[:-1, None] * _INTERPOLATE[1:]
# Euler-Maclaurin: the integral up to `t` less the sum up to node 0 is sum(c_k (t**(k + 1) - B_(k + 1)) / (k + 1)).
_REMAINDER = np.vstack([-(bernoulli(len(_STENCIL))[1:] * (-1.0) ** _POWERS / _POWERS) @ _INTERPOLATE,
                        _INTERPOLATE / _POWERS[:, None]])  # fmt: skip
_HUGE = 1e15


def _coefficients(matrix: np.ndarray, values: Array) -> tuple:
    return tuple(
        jnp.tensordot(matrix.astype(values.dtype), values, 1, precision=lax.Precision.HIGHEST)
    )


@pytree
class Tabulation:
    """A function's distribution."""

    weights: Array  # (side, lines, *batch), summing to 1
    values: Array
    centre: Array
    width: Array

    @classmethod
    def of(cls, log_weights: Array, values: Array, dimensions: int) -> "Tabulation":
        """From arrays whose first `dimensions` axes are the grid's, of one length. The weights vanish at its edges."""
        side, batch = len(values), values.shape[dimensions:]

        def total(array: Array) -> Array:
            return row_sum(array.reshape(-1, *batch))

        weights = exp(log_weights - lax.stop_gradient(log_weights.max(tuple(range(dimensions)))))
        weights = keep(weights / total(weights))
        values = keep(
            jnp.clip(jnp.where(jnp.isnan(values) & (weights < 1e-15), 0, values), -_HUGE, _HUGE)
        )

        # Squared weights favour the bulk, so that a function with no moments still has a centre and a width.
        bulk = lax.stop_gradient(jnp.where(jnp.abs(values) < _HUGE, weights**2, 0))
        bulk, fixed = bulk / total(bulk), lax.stop_gradient(values)
        centre = total(bulk * fixed)
        width = math.sqrt(math.pi) * total(bulk * jnp.abs(fixed - centre))

        def lines(array: Array, axis: int) -> Array:
            return jnp.moveaxis(array, axis, 0).reshape(side, -1, *batch)

        def change(axis: int) -> Array:
            steps = jnp.abs(jnp.diff(lines(fixed, axis), axis=0))
            return total(lines(bulk, axis)[1:] * jnp.minimum(steps, 10 * width))

        steepest = jnp.stack([change(axis) for axis in range(dimensions)]).argmax(0)
        weights, values = (
            keep(
                jnp.select(
                    [steepest == k for k in range(dimensions)],
                    [lines(array, k) for k in range(dimensions)],
                )
            )
            for array in (weights, values)
        )
        return cls(weights, values, centre, width)

    @property
    def finite_mass(self) -> Array:
        """The probability that the function is not `+inf`, to the nearest node."""
        return 1 - row_sum(row_sum(jnp.where(self.values < _HUGE, 0, self.weights)))

    def at(self, level: Array) -> tuple[Array, Array]:
        """The mass below a level, and the density there. The level may have axes before the batch's."""
        side, front = len(self.values), tuple(range(2, 2 + level.ndim - self.centre.ndim))
        weights, values = jnp.expand_dims(self.weights, front), jnp.expand_dims(self.values, front)
        below = values <= level
        crude = row_sum(jnp.where(below, weights, 0))

        # Each line's weightiest crossing upwards and downwards. Any others keep the crude sum.
        crossings = jnp.stack([below[:-1] & ~below[1:], ~below[:-1] & below[1:]], 1)
        cell = keep(jnp.where(crossings, lax.stop_gradient(weights[:-1, None]), -1).argmax(0))
        crossed = crossings.any(0)
        stencil = jnp.clip(cell + _STENCIL.reshape((-1,) + (1,) * cell.ndim), 0, side - 1)
        near, heights = (
            keep(jnp.take_along_axis(x[:, None], stencil, 0, mode="clip"))
            for x in (values, weights)
        )

        place, slope = _crossing(near - level, crossed)
        remainder = jnp.where(crossed, polynomial(place, _coefficients(_REMAINDER, heights)), 0)
        density = jnp.where(
            crossed, polynomial(place, _coefficients(_INTERPOLATE, heights)) / jnp.abs(slope), 0
        )
        mass, density = (
            row_sum(crude + remainder[0] - remainder[1]),
            row_sum(density[0] + density[1]),
        )
        return keep(jnp.clip(mass, 0, 1)), keep(jnp.maximum(density, _HUGE**-2))


def _crossing(near: Array, crossed: Array) -> tuple[Array, Array]:
    """Where in its middle cell a stencil of values is 0, and its slope there: by the chord, if it is too rough."""
    left, right = near[3], near[4]
    chord = jnp.where(crossed, right - left, 1)
    curve, tangent = _coefficients(_INTERPOLATE, near), _coefficients(_SLOPE, near)
    smooth = crossed & (jnp.abs(curve[-1]) < 1e-3 * jnp.abs(chord))
    place = jnp.where(crossed, -left / chord, 0)
    for _ in range(3):
        slope = polynomial(place, tangent)
        usable = smooth & (slope / chord > 0.02)
        slope = jnp.where(usable, slope, chord)
        place = keep(
            jnp.where(
                usable, jnp.clip(place - polynomial(place, curve) / slope, -0.01, 1.01), place
            )
        )
    return place, slope
