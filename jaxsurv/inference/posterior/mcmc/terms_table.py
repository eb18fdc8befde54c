"""A rate form's sums over rows, as polynomials in one or two shapes.

A chain asks for them thousands of times within a few standard deviations of one point, and each
time costs several `exp` and `log` for each row. They are smooth functions of the shapes (a power
law's scale aside), so they are interpolated once, at Chebyshev points. Outside the window, or where
the interpolant fails its check, they are summed. The sampler works without a table too.
"""

import itertools
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from numpy.polynomial import chebyshev

from jaxsurv.inference.posterior.axes import OnAxis, axis_of
from jaxsurv.inference.posterior.crowding import Crowding
from jaxsurv.inference.posterior.marginal import log_scale_factor
from jaxsurv.model.families.base import Shapes
from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import polynomial
from jaxsurv.numerics.peak import shifted
from jaxsurv.numerics.trees import pytree, static
from jaxsurv.objectives.objective import Objective, Terms
from jaxsurv.runtime.fusion import keep, stack

_NODES = {1: 20, 2: 18}  # along each axis, by the number of axes
_DEVIATIONS = 6.5  # the window's radius at first
_SHRINKAGE = 0.8  # of a window whose check fails
_TRIES = 5
_CHECKS = (-1.0, 0.0, 1.0)  # midway between nodes, or beyond them: where the error peaks
_TOLERANCE = 1e-6  # in the log density: hundreds of times less than the longest chain can resolve
_LEAST_WORK = 256  # rows times samples, below which a table does not pay
_LEAST_USES = 4  # and likewise the sweeps for each node
_LEAST_PIVOT = 1e-12  # of the shapes' covariance
_PADDING = 8  # rows a power of two apart would all compete for one set of the CPU's cache


class _Interpolation(NamedTuple):
    number: Int[Array, ""]
    radius: Float[Array, "*batch"]  # in standard deviations
    powers: Float[Array, "*powers terms batch"]
    accurate: Bool[Array, "*batch"]


@pytree
class TermsTable:
    """Polynomials in the *places* `to_places @ (x - centre)`, which are within 1 in the window.

    Attributes:
        axes: which of the free shapes `x` has the coordinates of.
        to_places: NaN where the check failed, which leaves the window empty.
        coefficients: of the profile, and then of the log exposure if the form has one.
    """

    axes: tuple[int, ...] = static()
    centre: Point
    to_places: linalg.Triangle
    coefficients: Float[Array, "*powers terms padded_samples"]

    @classmethod
    def of(
        cls,
        objective: Objective,
        centre: Point,
        spread: linalg.Triangle,
        counts: Float[Array, "*batch"],
        sweeps: int,
    ) -> Self | None:
        """About `centre + spread @ z`. None where it does not apply, or would not pay.

        `counts` bounds what the log density multiplies the log exposure by.
        """
        known, rows = objective.known, objective.rows
        is_tabulated = (name != known.family.scale_name for name in known.free_shapes)
        axes = tuple(itertools.compress(itertools.count(), is_tabulated))
        if objective.rate_form is None or len(axes) not in _NODES or counts.dtype != np.float64:
            return None
        assert rows is not None
        nodes = _NODES[len(axes)]
        if rows.offset.size < _LEAST_WORK or sweeps < _LEAST_USES * nodes ** len(axes):
            return None

        own_spread = _spread_of(axes, spread)
        fitted = _fit(objective, centre, axes, own_spread, counts)
        per_radius = jnp.where(fitted.accurate, 1 / fitted.radius, jnp.nan)
        flat = fitted.powers.reshape(*fitted.powers.shape[: len(axes) + 1], -1)
        padded = jnp.pad(flat, [(0, 0)] * (flat.ndim - 1) + [(0, _PADDING)])
        own_centre = tuple(centre[axis] for axis in axes)
        to_places = [[keep(x * per_radius) for x in row] for row in linalg.inverse(own_spread)]
        return cls(axes, own_centre, to_places, keep(padded))

    def terms(self, objective: Objective, point: Point, shapes: Shapes) -> Terms:
        """The rate form's `terms(shapes)`, where `point` is the free shapes' coordinates."""
        offsets = [point[axis] - x for axis, x in zip(self.axes, self.centre, strict=True)]
        places = [keep(linalg.dot(row, offsets[: len(row)])) for row in self.to_places]
        profile, *exposure = self._at(places)
        log_exposure = jnp.zeros_like(profile)
        if exposure:
            log_exposure = exposure[0] + log_scale_factor(objective, shapes)
        tabulated = Terms(log_exposure, profile)

        def summed_outside_window() -> Terms:
            summed = _summed(objective, point, shapes)
            in_window = _in_window(places)  # again, since a select on stored booleans is slow
            return Terms(
                jnp.where(in_window, tabulated.log_exposure, summed.log_exposure),
                jnp.where(in_window, tabulated.profile, summed.profile),
            )

        return lax.cond(_in_window(places).all(), lambda: tabulated, summed_outside_window)

    def _at(self, places: list[Float[Array, "*lanes"]]) -> Float[Array, "terms *lanes"]:
        batch = self.centre[0].shape
        further_axes = (1,) * (places[0].ndim - len(batch))
        # The padding is cut from each power's apart. Cut from all at once, they would be copied.
        unpadded = [each[..., : self.centre[0].size] for each in self.coefficients]
        values: Any = [each.reshape(*each.shape[:-1], *further_axes, *batch) for each in unpadded]
        for place in places:
            values = keep(polynomial(place, tuple(values)))
        return values


def _summed(objective: Objective, point: Point, shapes: Shapes) -> Terms:
    """The terms as `Marginal` takes them, with a threshold however near the data."""
    form, known = objective.rate_form, objective.known
    assert form is not None
    crowding = Crowding.of(objective)
    if crowding is None:
        return form.terms(shapes)

    def terms_at(free: Shapes) -> Terms:
        return form.terms(known.fill(dict(zip(known.free_shapes, free, strict=True))))

    named = dict(zip(known.family.shape_names(), shapes, strict=True))
    return crowding.terms(terms_at, point, tuple(named[name] for name in known.free_shapes))


def _in_window(places: list[Float[Array, "*lanes"]]) -> Bool[Array, "*lanes"]:
    first, *others = (jnp.abs(place) <= 1 for place in places)
    return first & others[0] if others else first


def _spread_of(axes: tuple[int, ...], spread: linalg.Triangle) -> linalg.Triangle:
    """The triangular factor of the covariance of these axes alone."""
    if axes == tuple(range(len(axes))):
        return spread[: len(axes)]
    covariance = [[linalg.dot(spread[i][: j + 1], spread[j]) for j in axes if j <= i] for i in axes]
    return linalg.cholesky(covariance, _LEAST_PIVOT)[0]


def _fit(
    objective: Objective,
    centre: Point,
    axes: tuple[int, ...],
    spread: linalg.Triangle,
    counts: Float[Array, "*batch"],
) -> _Interpolation:
    """Interpolate, in a narrower window each time, until the check passes."""
    known, form = objective.known, objective.rate_form
    assert form is not None
    dimensions, nodes = len(axes), _NODES[len(axes)]
    grid = list(itertools.product(chebyshev.chebpts1(nodes), repeat=dimensions))
    checks = list(itertools.product(_CHECKS, repeat=dimensions))
    multipliers = [jnp.ones_like(counts), counts][: 1 + form.has_exposure]
    table_shape = (*[nodes] * dimensions, len(multipliers), *counts.shape)

    def summed_at(whitened: Point) -> Float[Array, "terms *batch"]:
        moved = shifted(tuple(centre[axis] for axis in axes), spread, whitened)
        point = dict(enumerate(centre)) | dict(zip(axes, moved, strict=True))
        named = zip(known.free_shapes, point.values(), strict=True)
        free = {name: OnAxis.at(axis_of(objective, name), x).value for name, x in named}
        shapes = known.fill(free)
        log_exposure, profile = _summed(objective, tuple(point.values()), shapes)
        if not form.has_exposure:
            return profile[None]
        return stack([profile, log_exposure - log_scale_factor(objective, shapes)])

    def try_again(last: _Interpolation) -> _Interpolation:
        radius = jnp.where(last.accurate, last.radius, _SHRINKAGE * last.radius)
        places = np.array([*grid, *checks])
        values = lax.map(lambda place: summed_at(tuple(x * radius for x in place)), places)
        powers = _interpolated(values[: len(grid)].reshape(table_shape), dimensions)
        errors = jnp.abs(_at_checks(powers, dimensions) - values[len(grid) :])
        accurate = (errors * jnp.stack(multipliers) < _TOLERANCE).all((0, 1))
        return _Interpolation(last.number + 1, radius, powers, accurate)

    untried = _Interpolation(
        number=jnp.int32(0),
        radius=jnp.full_like(counts, _DEVIATIONS / _SHRINKAGE),
        powers=jnp.zeros(table_shape, counts.dtype),
        accurate=jnp.zeros(counts.shape, bool),
    )
    return lax.while_loop(lambda x: (x.number < _TRIES) & ~x.accurate.all(), try_again, untried)


def _interpolated(
    values: Float[Array, "*nodes terms batch"], dimensions: int
) -> Float[Array, "*powers terms batch"]:
    """The coefficients of the polynomial through these values at the Chebyshev points.

    An axis takes two products, not one: the Chebyshev series decays, and so takes the large numbers
    of the second matrix safely.
    """
    nodes = len(values)
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(nodes), nodes - 1))
    to_powers = np.zeros((nodes, nodes))
    for degree, unit in enumerate(np.eye(nodes)):
        to_powers[: degree + 1, degree] = chebyshev.cheb2poly(unit)
    for _ in range(dimensions):
        series = jnp.tensordot(to_series, values, 1)
        values = keep(jnp.moveaxis(keep(jnp.tensordot(to_powers, series, 1)), 0, dimensions - 1))
    return values


def _at_checks(
    powers: Float[Array, "*powers terms batch"], dimensions: int
) -> Float[Array, "checks terms *batch"]:
    along_one_axis = np.vander(_CHECKS, len(powers), increasing=True)
    matrix = np.kron(along_one_axis, along_one_axis) if dimensions == 2 else along_one_axis
    return jnp.tensordot(matrix, powers.reshape(-1, *powers.shape[dimensions:]), 1)
