"""Forward-mode derivatives of a function that acts on each replication separately.

A tangent of ones then differentiates the whole batch at once, and keeps replications on the last axis.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Point = tuple[Array, ...]
"""One array per coordinate."""

_FEWEST_LANES = {2: 2, 3: 64, 4: 64}  # by the number of coordinates


def along(function: Callable[[Point], Any], point: Point, axis: int) -> tuple[Any, Any]:
    """The value, and the partial derivative in one coordinate."""
    x = point[axis]
    return jax.jvp(
        lambda x: function((*point[:axis], x, *point[axis + 1 :])), (x,), (jnp.ones_like(x),)
    )


def with_slope(function: Callable[[Array], Any], x: Array) -> tuple[Any, Any]:
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def gradient(function: Callable[[Point], Any], point: Point) -> tuple[Any, ...]:
    return tuple(along(function, point, axis)[1] for axis in range(len(point)))


def up_to_second(
    function: Callable[[Point], Any], point: Point
) -> tuple[Any, list[Any], list[list[Any]]]:
    """The value, the gradient, and the lower triangle of the Hessian. The value may be any pytree.

    Writing out each direction is several times faster for a batch, but the program grows with their number. So it is
    kept for the sizes where that saves more time than it adds to compiling.
    """
    size = len(point)
    if size == 0:
        return function(point), [], []
    if size == 1:
        (value, slope), (_, second) = along(lambda x: along(function, x, 0), point, 0)
        return value, [slope], [[second]]
    written_out = np.size(point[0]) >= _FEWEST_LANES.get(size, np.inf)
    return (_written_out if written_out else _by_pairs)(function, point)


def _unit(point: Point, axis: Any) -> Point:
    return tuple(jnp.full_like(x, i == axis) for i, x in enumerate(point))


def _written_out(
    function: Callable[[Point], Any], point: Point
) -> tuple[Any, list[Any], list[list[Any]]]:
    """Linearised, so that the directions share one evaluation: XLA does not merge repeats across a barrier."""
    units = [_unit(point, axis) for axis in range(len(point))]

    def up_to_first(at: Point) -> tuple[Any, list[Any]]:
        value, change = jax.linearize(function, at)
        return value, [change(unit) for unit in units]

    (value, slopes), change = jax.linearize(up_to_first, point)
    return value, slopes, [change(unit)[1][: row + 1] for row, unit in enumerate(units)]


def _by_pairs(
    function: Callable[[Point], Any], point: Point
) -> tuple[Any, list[Any], list[list[Any]]]:
    """The pairs of directions as one batch."""
    size = len(point)

    def pair(row: Any, column: Any) -> tuple[Any, Any, Any]:
        units = [_unit(point, axis) for axis in (row, column)]
        (value, slope), (_, entry) = jax.jvp(
            lambda x: jax.jvp(function, (x,), (units[0],)), (point,), (units[1],)
        )
        return value, slope, entry

    value, slopes, entries = jax.vmap(pair, out_axes=(None, 0, 0))(*np.tril_indices(size))

    def pick(tree: Any, row: int, column: int) -> Any:
        return jax.tree.map(lambda x: x[row * (row + 1) // 2 + column], tree)

    hessian = [[pick(entries, row, column) for column in range(row + 1)] for row in range(size)]
    return value, [pick(slopes, row, 0) for row in range(size)], hessian


def first_three(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """The first three derivatives of a function of one variable."""
    (first, second), (_, third) = with_slope(
        lambda x: with_slope(lambda x: with_slope(function, x)[1], x), x
    )
    return first, second, third
