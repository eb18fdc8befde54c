"""The inverse of an increasing function, for a whole array at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.trees import epsilon

_Elementwise = Callable[[Float[Array, "*shape"]], Float[Array, "*shape"]]

_MAX_STEPS = 200
_FURTHEST = 1e7  # a root beyond this counts as infinite
_UNBRACKETED_NEWTON_STEPS = 8  # then it doubles: Newton creeps down an exponential wall


class _RootSearch(NamedTuple):
    steps: Int[Array, ""] | int
    x: Float[Array, "*shape"]
    low: Float[Array, "*shape"]  # a bracket on the root
    high: Float[Array, "*shape"]
    last_step: Float[Array, "*shape"]  # its length
    done: Bool[Array, "*shape"]


def invert(function: _Elementwise, value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`x` with `function(x) = value`: infinite where the function never gets there, NaN if lost.

    Newton steps from 0 inside a bracket, with doubling until there is one and bisection where they
    stall. Differentiable by the implicit function theorem.
    """
    shape = jnp.broadcast_shapes(value.shape, function(jnp.zeros_like(value)).shape)
    zero = jnp.zeros(shape, value.dtype)

    def solve(residual: _Elementwise, start: Array) -> tuple[Array, Array]:
        """The root, and the infinity or NaN that replaces it. Whichever does not apply is 0."""
        first = _RootSearch(
            steps=0,
            x=start,
            low=start - jnp.inf,
            high=start + jnp.inf,
            last_step=start + 1,
            done=start != 0,  # false throughout
        )
        last = lax.while_loop(_unfinished, lambda old: _advance(old, residual, value), first)
        infinity = jnp.where(jnp.abs(last.x) > _FURTHEST, last.x * jnp.inf, 0)
        not_finite = jnp.where(last.done & ~jnp.isnan(value), infinity, jnp.nan)
        return jnp.where(not_finite == 0, last.x, 0), not_finite

    def divide_by_slope(times_slope: _Elementwise, vector: Array) -> Array:
        slope = times_slope(jnp.ones_like(zero))
        return vector / jnp.where(slope > 0, slope, 1)

    root, not_finite = lax.custom_root(
        lambda x: function(x) - value, zero, solve, divide_by_slope, has_aux=True
    )
    return jnp.where(not_finite == 0, root, lax.stop_gradient(not_finite))


def _unfinished(state: _RootSearch) -> Bool[Array, ""]:
    return (state.steps < _MAX_STEPS) & ~state.done.all()


def _advance(
    old: _RootSearch, residual: _Elementwise, value: Float[Array, "*shape"]
) -> _RootSearch:
    x = old.x
    eps = epsilon(value.dtype)
    excess, slope = with_slope(residual, x)
    too_low = jnp.where(jnp.isnan(excess), x < 0, excess < 0)  # formulas break down far out
    low = jnp.where(too_low, x, old.low)
    high = jnp.where(too_low, old.high, x)
    bracketed = jnp.isfinite(high - low)

    stride = 2 * jnp.maximum(old.last_step, 1)
    doubling = jnp.where(too_low, stride, -stride)
    fallback = jnp.where(bracketed, (low + high) / 2 - x, doubling)

    newton = -excess / slope
    usable = jnp.isfinite(slope) & (x + newton >= low) & (x + newton <= high)
    # Short both in `x` and in the residual. The error after a step is about its square.
    converged = usable & (jnp.abs(newton) * jnp.maximum(slope, 1) < eps**0.55)
    # In a bracket a step must beat bisection. Outside one it may outrun doubling, but not far.
    is_short = jnp.abs(newton) <= jnp.where(bracketed, old.last_step / 2, 4 * stride)
    trusted = usable & is_short & (bracketed | (old.steps < _UNBRACKETED_NEWTON_STEPS))
    step = jnp.where(converged | trusted, newton, fallback)

    is_pinned = high - low <= 4 * eps * jnp.abs(x)  # to a few floats
    can_do_no_more = is_pinned | (jnp.abs(x) > _FURTHEST) | jnp.isnan(value)
    return _RootSearch(
        steps=old.steps + 1,
        x=jnp.where(old.done, x, x + step),
        low=low,
        high=high,
        last_step=jnp.abs(step),
        done=old.done | (converged | can_do_no_more),
    )
