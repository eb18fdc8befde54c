"""The maximum of an objective, and the delta method.

A rate form falls into three independent parts (see `objectives.likelihood`). The failures expected
and the causes' shares have the same closed-form maximum and information in every family. The shapes
are found by Newton-Raphson on the profile, and their information is its autodiff Hessian. An
objective with no rate form has only shapes.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.point.chart import Chart
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.model.families.searched_rate import as_declared
from jaxsurv.model.known import Known
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics import linalg, newton
from jaxsurv.numerics.derivatives import Point, up_to_second, with_slope
from jaxsurv.numerics.elementary import log, sqrt_or_zero
from jaxsurv.numerics.trees import align, failed, first_status, pytree
from jaxsurv.objectives.objective import Objective, Terms
from jaxsurv.objectives.rows import one_if_none
from jaxsurv.runtime.fusion import barrier, keep
from jaxsurv.status import Status


def confounded(known: Known) -> tuple[str, ...]:
    """The free parameters that no sample can tell apart."""
    return redundancy(as_declared(known.family), known.free).confounded


class Estimate(NamedTuple):
    """A target's estimate, with its standard error on the link scale."""

    value: Float[Array, "*batch"]
    link: Float[Array, "*batch"]
    link_error: Float[Array, "*batch"]
    status: Int[Array, "*batch"]
    error_status: Int[Array, "*batch"]


@pytree
class Maximum:
    """A batch of fits.

    Attributes:
        coordinates: of the searched shapes, in the chart.
        directions: independent changes of the point by one standard error, the shares aside.
        labelled: the failures of known cause.
        status: where it is not 0 the values are finite placeholders, so gradients stay finite.
    """

    known: Known
    point: Parameters
    coordinates: Point
    directions: tuple[Parameters, ...]
    labelled: Float[Array, "*batch"]
    status: Int[Array, "*batch"]

    @property
    def has_free_shares(self) -> bool:
        return self.point.causes > 1 and self.known.shares is None

    def whitened(
        self, target: Target
    ) -> tuple[Float[Array, "*batch"], list[Float[Array, "*batch"]]]:
        """The target's link, and its change along each independent direction.

        The squares of the changes sum to the link's variance.
        """
        link, pullback = jax.vjp(target.link, self.point)
        (slope,) = pullback(jnp.ones_like(link))
        changes = [_change_along(direction, slope) for direction in self.directions]
        if self.has_free_shares:
            # The shares `p` are multinomial, with covariance `(diag(p) - p p') / labelled`.
            shares = self.point.shares
            deviation = sqrt_or_zero(shares / one_if_none(self.labelled))
            mean_slope = (shares * slope.shares).sum(0)
            changes.extend(deviation * (slope.shares - mean_slope))
        return link, changes

    def changes(self, target: Target) -> Float[Array, "directions *batch"]:
        """As `whitened`, on the target's own scale: two targets' inner product is a covariance."""
        link, changes = self.whitened(target)
        _, slope = with_slope(target.scale.value, jnp.where(jnp.isfinite(link), link, 0))
        return slope * jnp.stack(changes)

    def estimate(self, target: Target) -> Estimate:
        """The target at the maximum, and its standard error by the delta method."""
        link, changes = self.whitened(target)
        link = keep(link)
        value = keep(target.value(self.point) if target.parameter else target.scale.value(link))
        at_boundary = self._is_at_boundary(target, link)
        status = self._status(target, link, value, at_boundary)

        variance = sum((change**2 for change in changes), jnp.zeros_like(link))
        link_error = keep(sqrt_or_zero(variance))
        error_status = first_status(
            failed(status),
            (target.parameter in self.known.names, Status.KNOWN),
            (at_boundary, Status.CAUSE_WITHOUT_FAILURES),
            # As for `cv` with the shape known, whose coverage would be rounding noise.
            (link_error == 0, Status.KNOWN),
        )
        return Estimate(value, link, link_error, status, error_status)

    def _is_at_boundary(
        self, target: Target, link: Float[Array, "*batch"]
    ) -> Bool[Array, "*batch"] | bool:
        """Whether a cause with no failure puts the target at an end of its range."""
        if not (self.has_free_shares and target.of_one_cause):
            return False
        return self.point.shares[target.index] == 0 if target.of_one_rate else jnp.isinf(link)

    def _status(
        self,
        target: Target,
        link: Float[Array, "*batch"],
        value: Float[Array, "*batch"],
        at_boundary: Bool[Array, "*batch"] | bool,
    ) -> Int[Array, "*batch"]:
        """Why the target has no estimate, if it has none."""
        needs_shares = self.has_free_shares and target.of_one_cause
        needs_moments = target.moments_needed > 0
        checks: list[tuple[ArrayLike, ArrayLike]] = [
            failed(self.status),
            (target.parameter in confounded(self.known), Status.NOT_IDENTIFIABLE),
            (needs_shares & (self.labelled == 0), Status.NOT_IDENTIFIABLE),
            (needs_moments & (link == jnp.inf), Status.INFINITE_MOMENT),
        ]
        if target.is_infinite_without_failures:
            checks.append((at_boundary, Status.CAUSE_WITHOUT_FAILURES))
        underflowed = (value == 0) & jnp.logical_not(at_boundary) if target.cannot_vanish else False
        return first_status(*checks, (underflowed | ~jnp.isfinite(value), Status.OUT_OF_RANGE))


def _change_along(direction: Parameters, slope: Parameters) -> Float[Array, "*batch"]:
    """The inner product of a step and a gradient, the shares aside."""
    change = slope.log_rate * direction.log_rate
    for shape_slope, step in zip(slope.shapes, direction.shapes, strict=True):
        change += shape_slope * step
    return change


def maximise_objective(
    objective: Objective, max_steps: int = newton.MAX_STEPS, search: newton.Search | None = None
) -> Maximum:
    """Each sample's maximum, and the curvature there. `search` replaces Newton-Raphson."""
    chart = Chart.of(objective)
    batch = objective.failures.shape
    failures = one_if_none(objective.failures)
    coordinates, status = _search(chart, failures, max_steps, search)

    terms, slopes, hessian = barrier(up_to_second(chart.terms, coordinates))
    information_per_failure = [[-entry.profile / failures for entry in row] for row in hessian]
    factor, definite = linalg.cholesky(information_per_failure, newton.flatness(failures.dtype))
    status = first_status(
        (_is_invalid(objective, terms), Status.INVALID_INPUT),
        failed(status),
        (~definite, Status.NOT_IDENTIFIABLE),
    )

    labelled = objective.by_cause.sum(0)
    shares = _best_shares(objective, labelled)

    def model(log_expected: Array, coordinates: Point, log_exposure: Array) -> Parameters:
        point = chart.parameters(log_expected, coordinates, shares, log_exposure)
        return _broadcast(point, objective.causes, batch)

    # At the maximum, as many failures are expected as were seen.
    log_exposure = jnp.where(status == 0, terms.log_exposure, 0)
    point, change = jax.linearize(model, log(failures), coordinates, log_exposure)
    directions = _directions(chart, change, failures, factor, slopes)
    return Maximum(
        known=objective.known,
        point=jax.tree.map(keep, point),
        coordinates=coordinates,
        directions=directions,
        labelled=labelled,
        status=jnp.broadcast_to(status, batch),
    )


def _search(
    chart: Chart, failures: Float[Array, "*batch"], max_steps: int, search: newton.Search | None
) -> tuple[Point, Int[Array, "*batch"]]:
    """The searched shapes at the maximum, and a status. `failures` scales the profile."""
    objective, family = chart.objective, chart.objective.family
    status = first_status((objective.failures == 0, Status.NO_FAILURES))
    start = chart.start()
    if not start:
        return start, status

    assert objective.rows is not None
    all_fail_at_the_end = objective.rows.mean_offset == 0
    # A power law with a free rate then fits ever better as its power grows.
    power_runs_off = all_fail_at_the_end & (family.power_law and chart.profiled)
    own_cause_is_unseen = objective.fewest == 0 if family.own_causes else False
    status = first_status(
        failed(status),
        (power_runs_off, Status.NO_FINITE_MAXIMUM),
        (own_cause_is_unseen, Status.NOT_IDENTIFIABLE),
    )

    def profile_per_failure(point: Point) -> Array:
        return chart.terms(point).profile / failures

    found, outcome = newton.maximise(profile_per_failure, start, status == 0, max_steps, search)
    gave_up = outcome != 0
    return found, first_status(
        failed(status),
        (gave_up & bool(chart.pinned), Status.NOT_IDENTIFIABLE),  # the pinned value may be to blame
        (gave_up & all_fail_at_the_end, Status.NO_FINITE_MAXIMUM),
        failed(outcome),
    )


def _is_invalid(objective: Objective, terms: Terms) -> Bool[Array, "*batch"]:
    """Whether the objective is no number. With no failure, an exposure of 0 is allowed."""
    not_finite = ~jnp.isfinite(terms.log_exposure + terms.profile)
    return (not_finite & (objective.failures != 0)) | jnp.isnan(terms.log_exposure)


def _best_shares(
    objective: Objective, labelled: Float[Array, "*batch"]
) -> Float[Array, "causes *batch"]:
    """Each cause's part of the failures of known cause; equal parts where there are none."""
    if objective.known.shares is not None:
        return align(objective.known.shares, objective.failures.ndim)
    if objective.causes == 1:
        return align(jnp.ones(1, objective.failures.dtype), objective.failures.ndim)
    return jnp.where(labelled > 0, objective.by_cause / one_if_none(labelled), 1 / objective.causes)


def _broadcast(point: Parameters, causes: int, batch: tuple[int, ...]) -> Parameters:
    """The same models, with each value written out for each sample."""
    return Parameters(
        family=point.family,
        log_rate=jnp.broadcast_to(point.log_rate, batch),
        shares=jnp.broadcast_to(point.shares, (causes, *batch)),
        shapes=tuple(jnp.broadcast_to(shape, batch) for shape in point.shapes),
    )


def _directions(
    chart: Chart,
    change: Callable[[Array, Point, Array], Parameters],
    failures: Float[Array, "*batch"],
    factor: linalg.Triangle,
    slopes: Sequence[Terms],
) -> tuple[Parameters, ...]:
    """Independent changes of the model by one standard error.

    With `D` failures, the log of the failures expected has the error `1 / sqrt(D)`. The shapes have
    the information `D L L'`, so their steps are the columns of `inverse(L') / sqrt(D)`.

    Args:
        change: of the model, for steps in the log expected, the coordinates and the log exposure.
        factor: `L`.
        slopes: of the chart's terms, in each coordinate.
    """
    axes = range(len(slopes))
    zero = jnp.zeros_like(failures)
    unit = lax.rsqrt(failures)
    directions = []
    if chart.profiled:
        directions.append(change(unit, tuple(zero for _ in axes), zero))
    for axis in axes:
        step = linalg.solve_upper(factor, [unit if other == axis else zero for other in axes])
        exposure_step = zero
        for slope, move in zip(slopes, step, strict=True):
            exposure_step += slope.log_exposure * move
        directions.append(change(zero, tuple(step), exposure_step))
    return tuple(directions)
