"""Finding the maximum of an objective, by the search that suits its family."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.point.by_cause import maximise_by_cause
from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.point.coordinates import Coordinates
from jaxsurv.inference.point.maximum import Flag, Maximum
from jaxsurv.inference.point.top import Top, by_climbing, by_newton
from jaxsurv.model.families.base import Parameters, Shapes
from jaxsurv.numerics import ascent, linalg, newton
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.trees import align, failed, first_status
from jaxsurv.objectives.objective import Objective
from jaxsurv.objectives.rows import one_if_none
from jaxsurv.runtime.fusion import keep
from jaxsurv.status import Status


def maximise_objective(
    objective: Objective, max_steps: int | None = None, search: newton.Search | None = None
) -> Maximum:
    """Each sample's maximum, and the curvature there.

    Args:
        max_steps: of one climb.
        search: a local optimiser to use in place of the whole search.
    """
    maximise = functools.partial(_maximise_jointly, max_steps=max_steps, search=search)
    if objective.family.own_causes:
        return maximise_by_cause(objective, maximise)
    return maximise(objective)


def _maximise_jointly(
    objective: Objective,
    start: Shapes | None = None,
    *,
    max_steps: int | None,
    search: newton.Search | None,
) -> Maximum:
    """Given all the shapes as a `start`, it is the nearest maximum, and no other is looked for."""
    chart = Chart.of(objective)
    batch = objective.failures.shape
    failures = one_if_none(objective.failures)
    space, top, status = _search(chart, max_steps, search, start)
    labelled = objective.by_cause.sum(0)
    shares = _best_shares(objective, labelled)

    def model(log_expected: Array, point: Point, log_exposure: Array) -> Parameters:
        values = chart.parameters(log_expected, space.in_chart(point), shares, log_exposure)
        return _broadcast(values, objective.causes, batch)

    # At the maximum, as many failures are expected as were seen.
    log_exposure = jnp.where(status == 0, top.log_exposure, 0)
    point, change = jax.linearize(model, log(failures), top.point, log_exposure)
    directions, flats = _directions(chart, change, failures, top)
    held = zip(space.names, top.held, strict=True)
    return Maximum(
        known=objective.known,
        point=jax.tree.map(keep, point),
        coordinates=space.in_chart(top.point),
        directions=directions,
        labelled=labelled,
        status=jnp.broadcast_to(status, batch),
        flats=flats,
        ends_at_data={name: is_held for name, is_held in held if is_held is not None},
    )


def _search(
    chart: Chart, max_steps: int | None, search: newton.Search | None, start: Shapes | None
) -> tuple[Coordinates, Top, Int[Array, "*batch"]]:
    """The top of the profile, the coordinates that it is in, and the status of the maximum."""
    objective, family = chart.objective, chart.objective.family
    all_fail_at_the_end: Bool[Array, "*batch"] | bool = False
    own_cause_is_unseen: Bool[Array, "*batch"] | bool = False
    if chart.searched:
        assert objective.rows is not None
        all_fail_at_the_end = objective.rows.mean_offset == 0
        own_cause_is_unseen = objective.fewest == 0 if family.own_causes else False
    obstacle = first_status(
        (objective.failures == 0, Status.NO_FAILURES),
        # A power law with a free rate then fits ever better as its power grows.
        (all_fail_at_the_end & (family.power_law and chart.profiled), Status.NO_FINITE_MAXIMUM),
        (own_cause_is_unseen, Status.NOT_IDENTIFIABLE),
    )

    if family.power_law or search is not None or not chart.searched:
        space, top = by_newton(chart, obstacle == 0, max_steps or newton.MAX_STEPS, search)
    else:
        values = None if start is None else dict(zip(family.shape_names(), start, strict=True))
        space, top = by_climbing(chart, obstacle == 0, max_steps or ascent.MAX_STEPS, values)
    gave_up = top.status != 0
    status = first_status(
        (top.status == Status.INVALID_INPUT.value, Status.INVALID_INPUT),
        failed(obstacle),
        (gave_up & bool(chart.pinned), Status.NOT_IDENTIFIABLE),  # the pinned value may be to blame
        (gave_up & all_fail_at_the_end, Status.NO_FINITE_MAXIMUM),
        failed(top.status),
    )
    return space, top, status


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
    top: Top,
) -> tuple[tuple[Parameters, ...], tuple[Flag | None, ...]]:
    """Independent changes of the model by one standard error, and whether each is flat instead.

    With `D` failures, the log of the failures expected has the error `1 / sqrt(D)`.

    Args:
        change: of the model, for steps in the log expected, the coordinates and the log exposure.
    """
    zero = jnp.zeros_like(failures)
    unit = lax.rsqrt(failures)
    directions = []
    flats: list[Flag | None] = []
    if chart.profiled:
        directions.append(change(unit, tuple(zero for _ in top.point), zero))
        flats.append(None)
    for axis in top.axes():
        step = tuple(unit * x for x in axis.step)
        exposure_step = zero + linalg.dot(top.exposure_slopes, step)
        directions.append(change(zero, step, exposure_step))
        flats.append(axis.is_flat)
    return tuple(directions), tuple(flats)
