"""The peak of a density on the whole line, plane or space, and its normal approximation."""

import math
from typing import Self

import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Int

from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.fusion import keep

_LEAST_PIVOT = 1e-3  # of a curvature's own size: it bounds the `spread` along a flat direction


def log_range(dtype: DTypeLike) -> float:
    """The exponential of this, and its square, are still ordinary numbers."""
    return 0.4 * math.log(jnp.finfo(dtype).max)


def shifted(centre: Point, spread: linalg.Triangle, whitened: Point) -> Point:
    """`centre + spread @ whitened`."""
    return tuple(
        sum((entry * z for entry, z in zip(row, whitened, strict=False)), x)
        for x, row in zip(centre, spread, strict=True)
    )


@pytree
class Peak:
    """Where a batch of densities peak. It only places nodes and proposals, so it has no gradient.

    Attributes:
        spread: a lower triangular factor of the covariance, usable whatever the status.
            The normal approximation to the density is `mode + spread @ z`.
        status: of the search.
    """

    mode: Point
    spread: linalg.Triangle
    status: Int[Array, "*batch"]

    @classmethod
    def of(cls, mode: Point, information: linalg.Triangle, status: Int[Array, "*batch"]) -> Self:
        """From where a search ended, and minus the Hessian there."""
        last = len(mode) - 1
        curvature = [
            [information[last - column][last - row] for column in range(row + 1)]
            for row in range(len(mode))
        ]
        return lax.stop_gradient(cls(mode, _spread(curvature), status))


def _spread(curvature: linalg.Triangle) -> linalg.Triangle:
    """The inverse of the curvature's transposed factor, with the coordinates in order again.

    It is lower triangular because the curvature has the last coordinate first.
    """
    size = len(curvature)
    root, _ = linalg.cholesky(curvature, _LEAST_PIVOT)
    columns = []
    for axis in reversed(range(size)):
        unit = [jnp.full_like(root[0][0], i == axis) for i in range(size)]
        columns.append(linalg.solve_upper(root, unit)[::-1])
    return [[keep(columns[j][i]) for j in range(i + 1)] for i in range(size)]
