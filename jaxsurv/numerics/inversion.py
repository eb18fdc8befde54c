"""The inverse of an increasing function, for a whole array at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from numpy.polynomial import chebyshev

from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import epsilon
from jaxsurv.runtime.fusion import keep

_Elementwise = Callable[[Float[Array, "*shape"]], Float[Array, "*shape"]]

_MAX_STEPS = 200
_FURTHEST = 1e7  # a root beyond this counts as infinite
_UNBRACKETED_NEWTON_STEPS = 8  # then it doubles: Newton creeps down an exponential wall

# The table is a series in `1 / (_POLE - log H)`, which crowds its nodes where the inverse bends.
_TABLE_NODES = 32
_TABLE_SPAN = (-20.0, 3.0)  # of `log H`. Two lifetimes in a billion lie beyond either end
_POLE = 10.0
_ENDS = 1 / (_POLE - np.array(_TABLE_SPAN))
_MIDDLE = float(_ENDS.mean())
_HALF_WIDTH = float(_ENDS[1] - _MIDDLE)
_PLACES = chebyshev.chebpts1(_TABLE_NODES)
_TABLE_VALUES = _POLE - 1 / (_MIDDLE + _HALF_WIDTH * _PLACES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_PLACES, _TABLE_NODES - 1)).T


class _RootSearch(NamedTuple):
    steps: Int[Array, ""] | int
    x: Float[Array, "*shape"]
    low: Float[Array, "*shape"]  # a bracket on the root
    high: Float[Array, "*shape"]
    last_step: Float[Array, "*shape"]  # its length
    done: Bool[Array, "*shape"]


def invert(
    function: _Elementwise, value: Float[Array, "*shape"], tabulated: bool = False
) -> Float[Array, "*shape"]:
    """`x` with `function(x) = value`: infinite where the function never gets there, NaN if lost.

    Newton steps from 0 inside a bracket, with doubling until there is one and bisection where they
    stall. Differentiable by the implicit function theorem.

    Args:
        tabulated: whether `function` is one log cumulative hazard for all the values. The search
            is then left with the few roots that a table of its inverse does not give.
    """
    outline = jax.eval_shape(function, value)
    zero = jnp.zeros(jnp.broadcast_shapes(value.shape, outline.shape), value.dtype)

    def solve(_residual: _Elementwise, _start: Array) -> tuple[Array, Array]:
        """The root, and the infinity or NaN that replaces it. Whichever does not apply is 0."""
        if not tabulated:
            return _search(function, value, zero, done=zero != 0)
        root, is_exact = _from_table(function, value)
        is_in_table = (value > _TABLE_SPAN[0]) & (value < _TABLE_SPAN[1])
        is_near = is_exact | (is_in_table & (jnp.abs(root) < _FURTHEST))
        return lax.cond(
            is_exact.all(),
            lambda: (root, zero),
            lambda: _search(function, value, jnp.where(is_near, root, 0), is_exact),
        )

    def divide_by_slope(times_slope: _Elementwise, vector: Array) -> Array:
        slope = times_slope(jnp.ones_like(zero))
        return vector / jnp.where(slope > 0, slope, 1)

    root, not_finite = lax.custom_root(
        lambda x: function(x) - value, zero, solve, divide_by_slope, has_aux=True
    )
    return jnp.where(not_finite == 0, root, lax.stop_gradient(not_finite))


def _from_table(
    function: _Elementwise, value: Float[Array, "*shape"]
) -> tuple[Float[Array, "*shape"], Bool[Array, "*shape"]]:
    """A Chebyshev series for the root, one of Halley's steps, and whether that was enough."""
    nodes = jnp.asarray(_TABLE_VALUES, value.dtype)
    at_nodes, not_finite = _search(function, nodes, 0 * nodes, done=nodes != nodes)
    coefficients = keep(row_sum(jnp.asarray(_TO_SERIES, value.dtype), at_nodes + not_finite))

    # Clenshaw's recurrence.
    place = keep((1 / (_POLE - value) - _MIDDLE) / _HALF_WIDTH)
    later = last = jnp.zeros_like(value)
    for degree in reversed(range(1, _TABLE_NODES)):
        later, last = last, 2 * place * last - later + coefficients[degree]
    guess = keep(place * last - later + coefficients[0])

    (reached, slope), (_, bend) = with_slope(lambda x: with_slope(function, x), guess)
    newton = keep((value - reached) / slope)
    relative_bend = keep(bend / slope)
    root = guess + newton / (1 + newton * relative_bend / 2)
    # The error left is about the cube of the step, in units over which the slope changes.
    steepness = jnp.maximum(jnp.maximum(slope, jnp.abs(relative_bend)), 1)
    is_exact = jnp.abs(newton) * steepness < epsilon(value.dtype) ** 0.3
    return keep(root), keep(is_exact & (slope > 0))


def _search(
    function: _Elementwise,
    value: Float[Array, "*shape"],
    start: Float[Array, "*shape"],
    done: Bool[Array, "*shape"],
) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    first = _RootSearch(
        steps=0,
        x=start,
        low=start - jnp.inf,
        high=start + jnp.inf,
        last_step=jnp.ones_like(start),
        done=done,
    )
    last = lax.while_loop(_unfinished, lambda old: _advance(old, function, value), first)
    infinity = jnp.where(jnp.abs(last.x) > _FURTHEST, last.x * jnp.inf, 0)
    not_finite = jnp.where(last.done & ~jnp.isnan(value), infinity, jnp.nan)
    return jnp.where(not_finite == 0, last.x, 0), not_finite


def _unfinished(state: _RootSearch) -> Bool[Array, ""]:
    return (state.steps < _MAX_STEPS) & ~state.done.all()


def _advance(
    old: _RootSearch, function: _Elementwise, value: Float[Array, "*shape"]
) -> _RootSearch:
    x = old.x
    eps = epsilon(value.dtype)
    reached, slope = with_slope(function, x)
    excess = reached - value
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
