"""Maximum likelihood, and the delta method.

The likelihood falls into three independent parts (see `model.likelihood`). The failures expected and the causes'
shares have the same closed-form maximum and information in every family. The shapes are found by Newton-Raphson on
the profile, and their information is its autodiff Hessian.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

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
from jaxsurv.objectives.objective import Objective
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status


def confounded(known: Known) -> tuple[str, ...]:
    """The free parameters that no sample can tell apart."""
    return redundancy(as_declared(known.family), known.free).confounded


class Estimate(NamedTuple):
    """A target's estimate, with its standard error on the link scale."""

    value: Array
    link: Array
    link_error: Array
    status: Array
    error_status: Array


@pytree
class Maximum:
    """A batch of fits. Where `status` is not 0 the values are finite placeholders, so gradients stay finite."""

    known: Known
    point: Parameters
    coordinates: Point  # of the searched shapes, in the chart
    directions: tuple[Parameters, ...]  # independent changes of one standard error, shares aside
    labelled: Array  # failures of known cause
    status: Array

    def whitened(self, target: Target) -> tuple[Array, list[Array]]:
        """The target's link, and its change along each independent direction: the squares sum to its variance."""
        link, pullback = jax.vjp(target.link, self.point)
        (slope,) = pullback(jnp.ones_like(link))
        changes = [
            sum(
                (a * b for a, b in zip(slope.shapes, step.shapes, strict=True)),
                slope.log_rate * step.log_rate,
            )
            for step in self.directions
        ]
        if self.point.causes > 1 and self.known.shares is None:
            shares = self.point.shares  # multinomial, with covariance (diag(p) - p p') / labelled
            spread = sqrt_or_zero(shares / jnp.where(self.labelled > 0, self.labelled, 1))
            changes.extend(spread * (slope.shares - (shares * slope.shares).sum(0)))
        return link, changes

    def changes(self, target: Target) -> Array:
        """As `whitened`, on the target's own scale: the inner product of two is their covariance."""
        link, changes = self.whitened(target)
        _, slope = with_slope(target.scale.value, jnp.where(jnp.isfinite(link), link, 0))
        return slope * jnp.stack(changes)

    def estimate(self, target: Target) -> Estimate:
        link, changes = self.whitened(target)
        link = keep(link)
        value = keep(target.value(self.point) if target.parameter else target.scale.value(link))
        by_cause = self.point.causes > 1 and self.known.shares is None and target.of_one_cause
        boundary = by_cause and (
            self.point.shares[target.index] == 0 if target.of_one_rate else jnp.isinf(link)
        )
        vanished = (
            (value == 0) & jnp.logical_not(boundary)
            if target.scale.log_value and not target.scale.log_complement
            else False
        )
        status = first_status(
            failed(self.status),
            (target.parameter in confounded(self.known), Status.NOT_IDENTIFIABLE),
            (by_cause & (self.labelled == 0), Status.NOT_IDENTIFIABLE),
            ((target.moments_needed > 0) & (link == jnp.inf), Status.INFINITE_MOMENT),
            *(
                [(boundary, Status.CAUSE_WITHOUT_FAILURES)]
                if target.is_infinite_without_failures
                else []
            ),
            (vanished | ~jnp.isfinite(value), Status.OUT_OF_RANGE),
        )
        link_error = keep(
            sqrt_or_zero(sum((change**2 for change in changes), jnp.zeros_like(link)))
        )
        error_status = first_status(
            failed(status),
            (target.parameter in self.known.names, Status.KNOWN),
            (boundary, Status.CAUSE_WITHOUT_FAILURES),
            (
                link_error == 0,
                Status.KNOWN,
            ),  # as `cv` with the shape known, whose coverage would be rounding noise
        )
        return Estimate(value, link, link_error, status, error_status)


def maximise_objective(
    objective: Objective, max_steps: int = newton.MAX_STEPS, search: newton.Search | None = None
) -> Maximum:
    chart, known, batch = Chart.of(objective), objective.known, objective.failures.shape
    failures = jnp.where(objective.failures > 0, objective.failures, 1)
    status = first_status((objective.failures == 0, Status.NO_FAILURES))
    coordinates = chart.start()
    if coordinates:
        assert objective.rows is not None
        all_at_the_end = objective.rows.mean_offset == 0
        status = first_status(
            failed(status),
            (
                all_at_the_end & (objective.family.power_law and chart.profiled),
                Status.NO_FINITE_MAXIMUM,
            ),
            (
                objective.fewest == 0 if objective.family.own_causes else False,
                Status.NOT_IDENTIFIABLE,
            ),
        )
        coordinates, outcome = newton.maximise(
            lambda x: chart.terms(x).profile / failures, coordinates, status == 0, max_steps, search
        )
        status = first_status(
            failed(status),
            (
                (outcome != 0) & bool(chart.pinned),
                Status.NOT_IDENTIFIABLE,
            ),  # the pinned value may be to blame
            ((outcome != 0) & all_at_the_end, Status.NO_FINITE_MAXIMUM),
            failed(outcome),
        )

    terms, slopes, hessian = lax.optimization_barrier(up_to_second(chart.terms, coordinates))
    information = [[-entry.profile / failures for entry in row] for row in hessian]
    factor, definite = linalg.cholesky(information, newton.flatness(failures.dtype))
    invalid = ~jnp.isfinite(terms.log_exposure + terms.profile) & (objective.failures != 0)
    invalid |= jnp.isnan(terms.log_exposure)
    status = first_status(
        (invalid, Status.INVALID_INPUT), failed(status), (~definite, Status.NOT_IDENTIFIABLE)
    )

    labelled = objective.by_cause.sum(0)
    if known.shares is not None or objective.causes == 1:
        shares = align(
            jnp.ones(1, failures.dtype) if known.shares is None else known.shares, len(batch)
        )
    else:
        shares = jnp.where(
            labelled > 0,
            objective.by_cause / jnp.where(labelled > 0, labelled, 1),
            1 / objective.causes,
        )

    def model(log_expected: Array, coordinates: Point, log_exposure: Array) -> Parameters:
        point = chart.parameters(log_expected, coordinates, shares, log_exposure)
        whole = tuple(jnp.broadcast_to(shape, batch) for shape in point.shapes)
        each = jnp.broadcast_to(shares, (objective.causes, *batch))
        return Parameters(point.family, jnp.broadcast_to(point.log_rate, batch), each, whole)

    log_exposure = jnp.where(status == 0, terms.log_exposure, 0)
    point, change = jax.linearize(model, log(failures), coordinates, log_exposure)
    zero, unit = jnp.zeros_like(failures), lax.rsqrt(failures)
    directions = [change(unit, (zero,) * len(coordinates), zero)] if chart.profiled else []
    for axis in range(len(coordinates)):
        step = linalg.solve_upper(
            factor, [unit if axis == other else zero for other in range(len(coordinates))]
        )
        drift = sum((slope.log_exposure * x for slope, x in zip(slopes, step, strict=True)), zero)
        directions.append(change(zero, tuple(step), drift))
    return Maximum(
        known,
        jax.tree.map(keep, point),
        coordinates,
        tuple(directions),
        labelled,
        jnp.broadcast_to(status, batch),
    )
