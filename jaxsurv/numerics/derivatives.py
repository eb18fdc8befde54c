"""Forward-mode derivatives of a function that acts on each replication separately.

A tangent of ones then differentiates the whole batch at once, and keeps replications on the last
axis. A function's `Output` may be any pytree, and each derivative has the same structure.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

Point = tuple[Float[Array, "*batch"], ...]
"""One array per coordinate."""

Output = TypeVar("Output")
UpToSecond = tuple[Output, list[Output], list[list[Output]]]
"""The value, the gradient, and the lower triangle of the Hessian."""

_FEWEST_LANES = {2: 2, 3: 64, 4: 64}
"""Coordinates -> the smallest batch for which a Hessian's directions are written out."""


def unit_point(like: Point, axis: ArrayLike) -> Point:
    """1 in this coordinate, and 0 in the others."""
    return tuple(jnp.full_like(x, place == axis) for place, x in enumerate(like))


def with_slope(
    function: Callable[[Array], Output], x: Float[Array, "*batch"]
) -> tuple[Output, Output]:
    """The value and the derivative of a function of one variable."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def two_slopes(
    function: Callable[[Array], Output], x: Float[Array, "*batch"]
) -> tuple[Output, Output, Output]:
    """The value and the first two derivatives of a function of one variable."""
    (value, slope), (_, bend) = with_slope(lambda x: with_slope(function, x), x)
    return value, slope, bend


def first_three(
    function: Callable[[Array], Output], x: Float[Array, "*batch"]
) -> tuple[Output, Output, Output]:
    """The first three derivatives of a function of one variable."""

    def slope(x: Array) -> Output:
        return with_slope(function, x)[1]

    (first, second), (_, third) = with_slope(lambda x: with_slope(slope, x), x)
    return first, second, third


def along(function: Callable[[Point], Output], point: Point, axis: int) -> tuple[Output, Output]:
    """The value, and the partial derivative in one coordinate."""
    before, after = point[:axis], point[axis + 1 :]
    return with_slope(lambda x: function((*before, x, *after)), point[axis])


def gradient(function: Callable[[Point], Output], point: Point) -> tuple[Output, ...]:
    return tuple(along(function, point, axis)[1] for axis in range(len(point)))


def up_to_second(function: Callable[[Point], Output], point: Point) -> UpToSecond[Output]:
    """The value, the gradient, and the lower triangle of the Hessian.

    Writing out each direction is several times faster for a batch, but the program grows with their
    number. So it is kept for the sizes where that saves more time than it adds to compiling.
    """
    size = len(point)
    if size == 0:
        return function(point), [], []
    if size == 1:
        (value, slope), (_, second) = along(lambda x: along(function, x, 0), point, 0)
        return value, [slope], [[second]]
    if np.size(point[0]) >= _FEWEST_LANES.get(size, np.inf):
        return _written_out(function, point)
    return _by_pairs(function, point)


def _written_out(function: Callable[[Point], Output], point: Point) -> UpToSecond[Output]:
    """Linearised, so that the directions share one evaluation: a barrier keeps repeats apart."""
    units = [unit_point(point, axis) for axis in range(len(point))]

    def up_to_first(at: Point) -> tuple[Output, list[Output]]:
        value, change_along = jax.linearize(function, at)
        return value, [change_along(unit) for unit in units]

    (value, slopes), change_along = jax.linearize(up_to_first, point)
    hessian = []
    for row, unit in enumerate(units):
        _, change_of_slopes = change_along(unit)
        hessian.append(change_of_slopes[: row + 1])
    return value, slopes, hessian


def _by_pairs(function: Callable[[Point], Output], point: Point) -> UpToSecond[Output]:
    """The pairs of directions as one batch."""
    size = len(point)

    def for_pair(row: ArrayLike, column: ArrayLike) -> tuple[Output, Output, Output]:
        first, second = unit_point(point, row), unit_point(point, column)

        def value_and_slope(at: Point) -> tuple[Output, Output]:
            return jax.jvp(function, (at,), (first,))

        (value, slope), (_, entry) = jax.jvp(value_and_slope, (point,), (second,))
        return value, slope, entry

    rows, columns = np.tril_indices(size)
    value, slopes, entries = jax.vmap(for_pair, out_axes=(None, 0, 0))(rows, columns)

    def pick(of_pairs: Output, row: int, column: int) -> Output:
        place = row * (row + 1) // 2 + column  # in the triangle, read row by row
        return jax.tree.map(lambda x: x[place], of_pairs)

    hessian = [[pick(entries, row, column) for column in range(row + 1)] for row in range(size)]
    return value, [pick(slopes, row, 0) for row in range(size)], hessian
