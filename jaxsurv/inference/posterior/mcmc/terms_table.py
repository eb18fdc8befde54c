"""A rate form's sums over rows, as polynomials in one shape.

A chain asks for them thousands of times within a few standard deviations of one point, and each
time costs an `exp` for each row. With one free shape (a power law's scale aside) they are smooth
functions of one number, so they are interpolated once, at Chebyshev points. Outside the window, or
where the interpolant fails its check, they are summed.
"""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float
from numpy.polynomial import chebyshev

from jaxsurv.inference.posterior.axes import axis_of
from jaxsurv.inference.posterior.marginal import log_scale_factor
from jaxsurv.model.families.base import Shapes
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import polynomial
from jaxsurv.numerics.trees import align, pytree, static
from jaxsurv.objectives.objective import Objective, Terms
from jaxsurv.runtime.fusion import keep

_NODES = 24
_CHECKS = (-1.0, 0.0, 1.0)  # midway between nodes, or beyond them: where the error peaks
_DEVIATIONS = 8.0  # the window's radius,
_WIDEST = 1.25  # but at most this, in the shape's coordinate
_TOLERANCE = 1e-6  # in the log density: hundreds of times less than the longest chain can resolve
_LEAST_WORK = 256  # rows times samples, below which a table does not pay
_PADDING = 4  # rows a power of two apart would all compete for one set of the CPU's cache


@pytree
class TermsTable:
    """Two polynomials in the *place* `(x - centre) / radius`: the log exposure, and the profile.

    Attributes:
        axis: which of the free shapes `x` is the coordinate of.
        per_radius: infinite where the check failed, which leaves the window empty.
    """

    axis: int = static()
    centre: Float[Array, "*batch"]
    per_radius: Float[Array, "*batch"]
    coefficients: Float[Array, "powers 2 padded_samples"]

    @classmethod
    def of(
        cls, objective: Objective, centre: Point, deviations: Point, counts: Float[Array, "*batch"]
    ) -> Self | None:
        """None where it does not apply, or would not pay.

        `counts` bounds what the log density multiplies the log exposure by.
        """
        known, rows, form = objective.known, objective.rows, objective.rate_form
        family, dtype = known.family, objective.failures.dtype
        axes = [axis for axis, name in enumerate(known.free_shapes) if name != family.scale_name]
        pays = rows is not None and rows.offset.size >= _LEAST_WORK
        if form is None or len(axes) != 1 or dtype != np.float64 or not pays:
            return None
        (axis,) = axes
        radius = jnp.minimum(_DEVIATIONS * deviations[axis], _WIDEST)

        def summed_at(place: Float[Array, ""]) -> Float[Array, "2 *batch"]:
            point = list(centre)
            point[axis] += place * radius
            named = zip(known.free_shapes, point, strict=True)
            shapes = known.fill({name: axis_of(objective, name).constrain(x) for name, x in named})
            log_exposure, profile = form.terms(shapes)
            return jnp.stack([log_exposure - log_scale_factor(objective, shapes), profile])

        values = lax.map(summed_at, jnp.asarray([*chebyshev.chebpts1(_NODES), *_CHECKS], dtype))
        powers = _interpolated(values[:_NODES])
        accurate = _is_accurate(powers, values[_NODES:], counts)
        padded = jnp.pad(powers.reshape(_NODES, 2, -1), ((0, 0), (0, 0), (0, _PADDING)))
        per_radius = keep(jnp.where(accurate, 1 / radius, jnp.inf))
        return cls(axis, centre[axis], per_radius, keep(padded))

    def terms(self, objective: Objective, point: Point, shapes: Shapes) -> Terms:
        """The rate form's `terms(shapes)`, where `point` is the free shapes' coordinates."""
        form = objective.rate_form
        assert form is not None
        place = keep((point[self.axis] - self.centre) * self.per_radius)
        in_window = jnp.abs(place) <= 1
        unpadded = self.coefficients[..., : self.centre.size].reshape(_NODES, 2, *self.centre.shape)
        coefficients: Any = tuple(align(pair, place.ndim) for pair in unpadded)
        log_exposure, profile = keep(polynomial(place, coefficients))
        tabulated = Terms(log_exposure + log_scale_factor(objective, shapes), profile)

        def summed_outside_window() -> Terms:
            summed = form.terms(shapes)
            in_window = jnp.abs(place) <= 1  # again, since a select on stored booleans is slow
            return Terms(
                jnp.where(in_window, tabulated.log_exposure, summed.log_exposure),
                jnp.where(in_window, tabulated.profile, summed.profile),
            )

        return lax.cond(in_window.all(), lambda: tabulated, summed_outside_window)


def _interpolated(values: Float[Array, "nodes 2 *batch"]) -> Float[Array, "powers 2 *batch"]:
    """The coefficients of the polynomial through these values at the Chebyshev points.

    It takes two products, not one: the Chebyshev series decays, and so takes the large numbers of
    the second matrix safely.
    """
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(_NODES), _NODES - 1))
    to_powers = np.zeros((_NODES, _NODES))
    for degree, unit in enumerate(np.eye(_NODES)):
        to_powers[: degree + 1, degree] = chebyshev.cheb2poly(unit)
    series = jnp.tensordot(to_series, values, 1)
    return keep(jnp.tensordot(to_powers, series, 1))


def _is_accurate(
    powers: Float[Array, "powers 2 *batch"],
    expected: Float[Array, "checks 2 *batch"],
    counts: Float[Array, "*batch"],
) -> Bool[Array, "*batch"]:
    """Whether the polynomials' errors at the checks leave the log density within tolerance."""
    found = jnp.tensordot(np.vander(_CHECKS, _NODES, increasing=True), powers, 1)
    multipliers = align(jnp.stack([counts, jnp.ones_like(counts)]), powers.ndim - 2)
    return (jnp.abs(found - expected) * multipliers < _TOLERANCE).all((0, 1))
