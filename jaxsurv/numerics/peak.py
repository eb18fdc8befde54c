"""The peak of a density on the whole line, plane or space, and nodes laid out about it.

The coordinates are whitened by the curvature at the peak and stretched by a sinh, which is linear
over the bulk and reaches far into the tails with few nodes.
"""

import functools
import math
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.numerics import linalg, newton
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.fusion import keep

_LEAST_PIVOT = 1e-3  # of a curvature's own size: it bounds the `spread` along a flat direction
_LINEAR_DEVIATIONS = 3  # the stretch is about linear over so many deviations,
_LINEAR_DISTANCE = 1.5  # or over this distance in the coordinate, if that is less


def log_range(dtype: DTypeLike) -> float:
    """The exponential of this, and its square, are still ordinary numbers."""
    return 0.4 * math.log(jnp.finfo(dtype).max)


def stretched(
    position: Float[Array, "*nodes"], deviation: Float[Array, "*batch"], depth: Array | float
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Positions in [-1, 1] as distances in deviations, and the log Jacobian up to a constant.

    The distance is `linear * sinh(position * asinh(reach / linear))`. The reach is about where a
    log-gamma density, a normal one with an exponential tail, has fallen by `exp(-depth)`.
    """
    to_depth = (2 * depth) ** 0.5 + depth * deviation / 2
    reach = jnp.minimum(to_depth, log_range(deviation.dtype) / deviation)
    linear = jnp.minimum(_LINEAR_DEVIATIONS, _LINEAR_DISTANCE / deviation)
    ratio = reach / linear
    asinh_ratio = keep(log(ratio + jnp.sqrt(1 + ratio**2)))
    growth = exp(position * asinh_ratio)
    return linear * (growth - 1 / growth) / 2, log((growth + 1 / growth) / 2)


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
        factor: the Cholesky factor of the curvature, last coordinate first. Where the peak was not
            `found` it is the identity.
        found: whether the search ended at a proper maximum.
        spread: a lower triangular factor of the covariance, usable whether or not it was found.
            The normal approximation to the density is `mode + spread @ z`.
        status: of the search.
    """

    mode: Point
    factor: linalg.Triangle
    found: Bool[Array, "*batch"]
    spread: linalg.Triangle
    status: Int[Array, "*batch"]

    @classmethod
    def of(
        cls,
        mode: Point,
        information: linalg.Triangle,
        status: Int[Array, "*batch"],
        size: Float[Array, "*batch"],
    ) -> Self:
        """From where a search ended, and minus the Hessian there, which is of the order `size`."""
        last = len(mode) - 1
        curvature = [
            [information[last - column][last - row] for column in range(row + 1)]
            for row in range(len(mode))
        ]
        scaled = [[entry / size for entry in row] for row in curvature]
        root, definite = linalg.cholesky(scaled, newton.flatness(size.dtype))
        found = (status == 0) & definite
        factor = [
            [jnp.where(found, entry * jnp.sqrt(size), i == j) for j, entry in enumerate(row)]
            for i, row in enumerate(root)
        ]
        spread = _spread(curvature)
        return lax.stop_gradient(cls(mode, factor, found, spread, status))

    def lattice(
        self, positions: Sequence[Float[Array, "side"]], depth: float
    ) -> tuple[Point, Float[Array, "nodes *batch"]]:
        """The nodes `(nodes, *batch)` of a product rule, and their log Jacobians.

        `positions` holds each axis's, in [-1, 1]. The last axis varies fastest, and moves only the
        last coordinate.
        """
        batch = self.found.shape
        sides = tuple(len(axis) for axis in positions)
        dtype = self.mode[0].dtype
        distances, log_jacobians = [], []
        for axis, (position, row) in enumerate(zip(positions, self.factor[::-1], strict=True)):
            later_axes = len(sides) - axis - 1 + len(batch)
            position = position.reshape((-1,) + (1,) * later_axes).astype(dtype)
            distance, log_jacobian = stretched(position, 1 / row[-1], depth)
            distances.append(distance)
            log_jacobians.append(log_jacobian)

        def flat(values: Array) -> Float[Array, "nodes *batch"]:
            return keep(jnp.broadcast_to(values, sides + batch).reshape(-1, *batch))

        offsets = linalg.solve_upper(self.factor, distances[::-1])[::-1]
        limit = log_range(dtype)
        point = tuple(
            flat(x + jnp.clip(offset, -limit, limit))
            for x, offset in zip(self.mode, offsets, strict=True)
        )
        return point, flat(functools.reduce(jnp.add, log_jacobians))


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
