"""Where a tabulated line crosses a level, and what that adds to a sum of the weights below it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy.special import bernoulli, comb

from jaxsurv.numerics.elementary import polynomial
from jaxsurv.runtime.fusion import keep

_Table = Float[Array, "side lines *batch"]
_Lines = Float[Array, "levels lines *batch"]

STENCIL = np.arange(-3, 5)
"""The nodes that a cell's polynomials pass through. The cell runs from `t = 0` to 1."""

_LEFT, _RIGHT = 3, 4  # the places of the cell's own nodes in the stencil
_POWERS = np.arange(1, len(STENCIL) + 1)
_INTERPOLATE = np.linalg.inv(np.vander(STENCIL, increasing=True))
# Euler-Maclaurin: for `sum(c_k t**k)`, the integral up to `t` less the sum up to node 0 is
# `sum(c_k (t**(k + 1) - B_(k + 1)) / (k + 1))`, where `B_1 = +1/2`.
_BERNOULLI = bernoulli(len(STENCIL))[1:] * (-1.0) ** _POWERS
_AT_START = -(_BERNOULLI / _POWERS) @ _INTERPOLATE
# Midway through the cell, the polynomial less that through six nodes: a mean of sixth differences.
_SIXTH_DIFFERENCE = comb(6, np.arange(7)) * (-1.0) ** np.arange(7)
_LAST_TERM = 5 / 1024 * np.convolve(_SIXTH_DIFFERENCE, [0.5, 0.5])
_TO_CURVE = np.vstack([_INTERPOLATE, _AT_START, _LAST_TERM])

_NEWTON_STEPS = 2
_ROUGH = 1e-3  # a highest coefficient, over the chord, at which a polynomial is not trusted
_LEAST_SLOPE = 0.02  # over the chord's
_OVERSHOOT = 0.01  # how far outside its cell a crossing may be put


class LineSums(NamedTuple):
    """For each line: its integral below a level, and two derivatives of that in the level."""

    below: _Lines
    density: _Lines
    density_slope: _Lines
    roughness: _Lines
    payload: _Lines | None


class _Curve(NamedTuple):
    """A polynomial in `t`."""

    coefficients: tuple[_Lines, ...]
    at_start: _Lines  # its integral up to `t = 0`, less its sum up to there
    last_term: _Lines

    @classmethod
    def through(cls, values: Float[Array, "stencil levels lines *batch"]) -> "_Curve":
        matrix = _TO_CURVE.astype(values.dtype)
        rows = jnp.tensordot(matrix, values, 1, precision=lax.Precision.HIGHEST)
        return cls(tuple(rows[:-2]), rows[-2], rows[-1])

    def at(self, t: _Lines, derivative: int = 0) -> _Lines:
        terms = self.coefficients
        for _ in range(derivative):
            terms = tuple(power * term for power, term in enumerate(terms[1:], 1))
        return polynomial(t, terms)

    def remainder(self, t: _Lines) -> _Lines:
        """Its integral up to `t`, less its sum up to node 0."""
        integrals = (term * (1 / power) for power, term in enumerate(self.coefficients, 1))
        return polynomial(t, (self.at_start, *integrals))


def integrate(
    values: _Table,
    weights: _Table,
    payload: _Table | None,
    levels: Float[Array, "levels 1 *batch"],
    cell: _Lines,
) -> LineSums:
    """What the crossing in each `cell` adds. A cell beyond the line stands for none."""
    side = len(values)
    crossed = cell < side
    line = jnp.arange(values[0].size, dtype=jnp.int32).reshape(values.shape[1:])
    stencil = STENCIL.astype(np.int32).reshape((-1,) + (1,) * cell.ndim)
    places = keep(jnp.clip(cell.astype(jnp.int32) + stencil, 0, side - 1) * line.size + line)

    def on_stencil(table: _Table) -> Float[Array, "stencil levels lines *batch"]:
        return keep(table.ravel().at[places].get(mode="promise_in_bounds"))

    near = on_stencil(values) - levels
    height, weight = _Curve.through(near), _Curve.through(on_stencil(weights))
    chord = keep(jnp.where(crossed, near[_RIGHT] - near[_LEFT], 1))
    is_smooth = crossed & (jnp.abs(height.coefficients[-1]) < _ROUGH * jnp.abs(chord))

    def slope_at(t: _Lines) -> _Lines:
        """The chord's, where the polynomial is not to be trusted."""
        slope = height.at(t, derivative=1)
        return jnp.where(is_smooth & (slope * chord > _LEAST_SLOPE * chord**2), slope, chord)

    t = keep(jnp.where(crossed, -near[_LEFT] / chord, 0))
    for _ in range(_NEWTON_STEPS):
        newton = jnp.clip(t - height.at(t) / slope_at(t), -_OVERSHOOT, 1 + _OVERSHOOT)
        t = keep(jnp.where(is_smooth, newton, t))

    per_slope = keep(jnp.where(crossed, 1 / slope_at(t), 0))
    weight_there = keep(weight.at(t))
    bend = jnp.where(is_smooth, height.at(t, derivative=2), 0)
    weight_slope = weight.at(t, derivative=1) - weight_there * bend * per_slope
    # A crossing upwards ends a stretch below the level, and one downwards starts one.
    sign = jnp.sign(per_slope)
    doubt_in_t = (jnp.abs(height.last_term) + jnp.abs(height.at(t))) * jnp.abs(per_slope)
    doubt = jnp.abs(weight_there) * jnp.minimum(doubt_in_t, 0.5) + jnp.abs(weight.last_term) / 2
    return LineSums(
        below=sign * weight.remainder(t),
        density=weight_there * jnp.abs(per_slope),
        density_slope=sign * weight_slope * per_slope**2,
        roughness=jnp.where(crossed, doubt, 0),
        payload=None
        if payload is None
        else sign * _Curve.through(on_stencil(payload)).remainder(t),
    )
