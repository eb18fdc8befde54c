"""Coordinates that straighten the ridge between a scale and the other shapes.

The data fix a typical lifetime well. So where two or more pure numbers are free besides a scale,
the scale must make up for them, along a thin and sharply curved ridge. A chain then moves the log
of that lifetime in place of the scale's. The map has a Jacobian of 1, so the density is the same.
"""

from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.inference.posterior.marginal import Marginal
from jaxsurv.model.families.base import Shapes
from jaxsurv.model.families.dimensions import dimensions
from jaxsurv.model.families.domains import POSITIVE
from jaxsurv.model.families.formula import FormulaFamily
from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.peak import shifted
from jaxsurv.numerics.trees import align, pytree, static

_FEWEST_SHAPES = 3  # with fewer, the ridge is mild
_NUDGE = 0.01  # in deviations, for the map's slopes
_LEAST_PIVOT = 1e-12  # of the new coordinates' covariance


@pytree
class Shear:
    """It adds to the scale's coordinate the log of a quantile at a scale of 1.

    Attributes:
        axis: which of the free shapes is the scale.
        exponent: of the unit of time in the scale: -1 if it is a rate.
        log_baseline: `log G` at that quantile.
    """

    axis: int = static()
    exponent: float = static()
    log_baseline: Float[Array, "*batch"]

    @classmethod
    def of(cls, marginal: Marginal, mode: Point) -> Self | None:
        """None unless one free shape is a scale, the others are pure, and quantiles are cheap."""
        family, rows, free = marginal.objective.family, marginal.objective.rows, marginal.free
        if len(free) < _FEWEST_SHAPES or not issubclass(family, FormulaFamily):
            return None
        if family.time_support.is_real_line or family.searches_for_inverse(mode[0].dtype):
            return None
        found = dimensions(family)  # type: ignore[arg-type]  # a class is hashable
        scales = [name for name in free if not found[name].is_pure]
        if len(scales) != 1 or found[scales[0]].partner or family.domain(scales[0]) != POSITIVE:
            return None
        assert rows is not None
        log_baseline = family.log_baseline(rows.last + rows.mean_offset, *_shapes(marginal, mode))
        return cls(free.index(scales[0]), found[scales[0]].constant, log_baseline)

    def undone(self, marginal: Marginal, sheared: Point) -> Point:
        """The marginal's point."""
        return self._moved(sheared, -self._shift(marginal, sheared))

    def applied(
        self, marginal: Marginal, mode: Point, spread: linalg.Triangle
    ) -> tuple[Point, linalg.Triangle]:
        """The normal approximation `mode + spread @ z`, in the new coordinates."""
        size = len(mode)
        nudges = _NUDGE * jnp.eye(size, size + 1, dtype=mode[0].dtype)  # the last is none
        points = shifted(mode, spread, tuple(align(row, mode[0].ndim) for row in nudges))
        sheared = self._moved(points, self._shift(marginal, points))
        slopes = [list((x[:-1] - x[-1]) / _NUDGE) for x in sheared]
        covariance = [[linalg.dot(a, b) for b in slopes[: i + 1]] for i, a in enumerate(slopes)]
        return tuple(x[-1] for x in sheared), linalg.cholesky(covariance, _LEAST_PIVOT)[0]

    def _shift(self, marginal: Marginal, point: Point) -> Float[Array, "*lanes"]:
        """It does not depend on the scale's coordinate."""
        at_unit_scale = self._moved(point, -point[self.axis])
        family = marginal.objective.family
        return self.exponent * family.inverse(self.log_baseline, *_shapes(marginal, at_unit_scale))

    def _moved(self, point: Point, shift: Float[Array, "*lanes"]) -> Point:
        return tuple(x + shift if axis == self.axis else x for axis, x in enumerate(point))


def _shapes(marginal: Marginal, point: Point) -> Shapes:
    """All of them."""
    pairs = zip(marginal.free, point, strict=True)
    return marginal.fill(tuple(marginal.on_axis(name, x).value for name, x in pairs))
