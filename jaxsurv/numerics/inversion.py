"""The inverse of an increasing function, for a whole array at once."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.numerics.derivatives import with_slope

_MAX_STEPS = 200
_FURTHEST = 1e7


def invert(function: Callable[[Array], Array], value: Array) -> Array:
    """`x` with `function(x) = value`, elementwise: infinite where the function never gets there, NaN if lost.

    Newton steps from 0 inside a bracket, with doubling until there is one and bisection where they stall.
    Differentiable by the implicit function theorem.
    """
    zero = jnp.zeros(
        jnp.broadcast_shapes(value.shape, function(jnp.zeros_like(value)).shape), value.dtype
    )
    eps = float(jnp.finfo(value.dtype).eps)

    def solve(residual: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
            count, x, low, high, last_step, done = state
            miss, slope = with_slope(residual, x)
            below = jnp.where(jnp.isnan(miss), x < 0, miss < 0)  # formulas break down far out
            low, high, step = jnp.where(below, x, low), jnp.where(below, high, x), -miss / slope
            closed = jnp.isfinite(high - low)
            usable = jnp.isfinite(slope) & (x + step >= low) & (x + step <= high)
            settled = usable & (jnp.abs(step) * jnp.maximum(slope, 1) < eps**0.55)
            stride = 2 * jnp.maximum(last_step, 1)
            trusted = usable & (jnp.abs(step) <= jnp.where(closed, last_step / 2, 4 * stride))
            trusted &= closed | (count < 8)  # Newton creeps down an exponential wall
            step = jnp.where(
                settled | trusted,
                step,
                jnp.where(closed, (low + high) / 2 - x, jnp.where(below, stride, -stride)),
            )
            settled |= (
                (high - low <= 4 * eps * jnp.abs(x)) | (jnp.abs(x) > _FURTHEST) | jnp.isnan(value)
            )
            return count + 1, jnp.where(done, x, x + step), low, high, jnp.abs(step), done | settled

        first = (0, start, start - jnp.inf, start + jnp.inf, start + 1, start != 0)
        _, x, _, _, _, done = lax.while_loop(
            lambda state: (state[0] < _MAX_STEPS) & ~state[-1].all(), advance, first
        )
        beyond = jnp.where(
            done & ~jnp.isnan(value), jnp.where(jnp.abs(x) > _FURTHEST, x * jnp.inf, 0), jnp.nan
        )
        return jnp.where(beyond == 0, x, 0), beyond

    def divide(linear: Callable[[Array], Array], vector: Array) -> Array:
        slope = linear(jnp.ones_like(zero))
        return vector / jnp.where(slope > 0, slope, 1)

    x, beyond = lax.custom_root(lambda x: function(x) - value, zero, solve, divide, has_aux=True)
    return jnp.where(beyond == 0, x, lax.stop_gradient(beyond))
