"""The top of the profile in the searched shapes: where it is, and how it curves.

It is differentiable to any order in the sample and the known values, by the implicit function
theorem and not through the search. That rule is traced only when a derivative is asked for.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsurv.inference.point import search
from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.point.coordinates import Coordinates
from jaxsurv.inference.point.maximum import Flag
from jaxsurv.model.families.guesses import Values
from jaxsurv.numerics import ascent, hills, linalg, newton
from jaxsurv.numerics.derivatives import Point, up_to_second
from jaxsurv.numerics.linalg import Entry, Triangle
from jaxsurv.numerics.trees import failed, first_status, pytree
from jaxsurv.objectives.objective import Objective, Terms
from jaxsurv.objectives.rows import one_if_none
from jaxsurv.runtime.fusion import barrier
from jaxsurv.runtime.settings import kernel_settings
from jaxsurv.status import Status

_NEGLIGIBLE = 1e-6  # a smaller part of a unit step along a ridge is rounding


class Axis(NamedTuple):
    """A step that is independent of the other axes' steps.

    Attributes:
        step: of one failure's standard error; or, where `is_flat`, along the ridge.
        is_flat: None if it never is.
    """

    step: list[Entry]
    is_flat: Flag | None


@pytree
class Top:
    """In the coordinates of a search. Where the status is not 0 the values are placeholders.

    Attributes:
        log_exposure: with its `exposure_slopes`; they are needed only if the rate is profiled.
        information: of one failure.
        units, held: as in `hills.Arrival`.
        on_ridge: whether the top is flat in some direction; None if the search cannot tell.
    """

    point: Point
    log_exposure: Float[Array, "*batch"]
    exposure_slopes: list[Entry]
    information: Triangle
    units: tuple[Entry | None, ...]
    held: tuple[Flag | None, ...]
    on_ridge: Flag | None
    status: Int[Array, "*batch"]

    def axes(self) -> list[Axis]:
        """With the information `L L'`, the steps are the columns of `inverse(L')`."""
        factor, flats = self._factor()
        zero = jnp.zeros_like(self.log_exposure)
        axes = []
        for axis, is_flat in enumerate(flats):
            step = linalg.solve_upper(factor, [zero + (i == axis) for i in range(len(flats))])
            if is_flat is not None:
                step = [jnp.where(is_flat & (jnp.abs(x) < _NEGLIGIBLE), 0, x) for x in step]
            axes.append(Axis(self._from_units(step), is_flat))
        return axes

    def _factor(self) -> tuple[Triangle, list[Flag] | list[None]]:
        dtype = self.log_exposure.dtype
        information = hills.matrix_in_units(self.information, self.units, self.held)
        if self.on_ridge is None:
            factor, _ = linalg.cholesky(information, newton.flatness(dtype))
            return factor, [None] * len(factor)
        return linalg.cholesky_with_gaps(information, ascent.flat_pivot(dtype) * self.on_ridge)

    def _from_units(self, step: list[Entry]) -> list[Entry]:
        return hills.vector_in_units(step, self.units, self.held)


def by_newton(
    chart: Chart, wanted: Flag, max_steps: int, optimiser: newton.Search | None
) -> tuple[Coordinates, Top]:
    """One search in the chart's own coordinates: enough for a power law, which has one peak."""
    objective = chart.objective
    failures = one_if_none(objective.failures)
    point, status = chart.start(), first_status()

    def profile_per_failure(point: Point) -> Array:
        return chart.terms(point).profile / failures

    if point:
        point, status = newton.maximise(profile_per_failure, point, wanted, max_steps, optimiser)
    terms, slopes, hessian = barrier(up_to_second(chart.terms, point))
    information = [[-entry.profile / failures for entry in row] for row in hessian]
    _, definite = linalg.cholesky(information, newton.flatness(failures.dtype))
    status = first_status(
        (_is_invalid(objective, terms), Status.INVALID_INPUT),
        failed(status),
        (wanted & ~definite, Status.NOT_IDENTIFIABLE),
    )
    exposure_slopes = [slope.log_exposure for slope in slopes]
    nothing = (None,) * len(point)
    log_exposure = jnp.broadcast_to(terms.log_exposure, failures.shape)
    top = Top(point, log_exposure, exposure_slopes, information, nothing, nothing, None, status)
    return Coordinates(chart, ends={}), top


def _is_invalid(objective: Objective, terms: Terms) -> Flag:
    """Whether the objective is no number. With no failure, an exposure of 0 is allowed."""
    not_finite = ~jnp.isfinite(terms.log_exposure + terms.profile)
    return (not_finite & (objective.failures != 0)) | jnp.isnan(terms.log_exposure)


def by_climbing(
    chart: Chart, wanted: Flag, max_steps: int, start: Values | None
) -> tuple[Coordinates, Top]:
    """The highest top that `search.highest` finds."""
    space = Coordinates.of(chart)
    return space, _climbed(max_steps, space, wanted, start)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@kernel_settings()
def _climbed(max_steps: int, space: Coordinates, wanted: Flag, start: Values | None) -> Top:
    arrival = search.highest(space, wanted, start, max_steps)
    on_ridge = arrival.status == Status.NOT_IDENTIFIABLE.value
    remainder = [jnp.where(on_ridge, 0, x) for x in arrival.remainder]
    zero = jnp.zeros_like(arrival.volume)
    log_exposure, slopes = arrival.local.extra or (zero, [zero] * len(remainder))
    rows = space.chart.objective.rows
    assert rows is not None
    status = first_status(
        (jnp.isnan(rows.last + rows.mean_offset), Status.INVALID_INPUT),
        (wanted & ~on_ridge, arrival.status),
    )
    return Top(
        point=newton.moved(arrival.point, remainder),
        log_exposure=log_exposure + linalg.dot(slopes, remainder),
        exposure_slopes=slopes,
        information=arrival.local.information,
        units=arrival.units,
        held=arrival.held,
        on_ridge=on_ridge,
        status=status,
    )


@_climbed.defjvp
@kernel_settings()
def _climbed_change(max_steps: int, primals: tuple, tangents: tuple) -> tuple[Top, Top]:
    """The slopes stay 0, so the point moves by the inverse information times their change."""
    space, wanted, _ = primals
    space_change = tangents[0]
    top = _climbed(max_steps, *primals)

    def expanded(space: Coordinates, point: Point) -> tuple[list[Entry], tuple]:
        failures = one_if_none(space.chart.objective.failures)
        terms, slopes, hessian = up_to_second(lambda x: space.chart.terms(space.in_chart(x)), point)
        log_exposure = jnp.broadcast_to(terms.log_exposure, failures.shape)
        exposure_slopes = [slope.log_exposure + jnp.zeros_like(failures) for slope in slopes]
        information = [[-entry.profile / failures for entry in row] for row in hessian]
        scores = [slope.profile / failures for slope in slopes]
        return scores, (log_exposure, exposure_slopes, information)

    _, score_change = jax.jvp(lambda at: expanded(at, top.point)[0], (space,), (space_change,))
    is_found = wanted & (top.status == 0)
    move = [jnp.zeros_like(x) for x in top.point]
    for step, is_flat in top.axes():
        assert is_flat is not None
        size = jnp.where(is_found & ~is_flat, linalg.dot(step, score_change), 0)
        move = [x + size * part for x, part in zip(move, step, strict=True)]
    _, changes = jax.jvp(
        lambda *at: expanded(*at)[1], (space, top.point), (space_change, tuple(move))
    )
    log_exposure, exposure_slopes, information = jax.tree.map(
        lambda change: jnp.where(is_found, change, 0), changes
    )
    unchanged = jax.tree.map(jax.custom_derivatives.zero_from_primal, top)
    return top, dataclasses.replace(
        unchanged,
        point=tuple(move),
        log_exposure=log_exposure,
        exposure_slopes=exposure_slopes,
        information=information,
    )
