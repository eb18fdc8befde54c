"""The maximum where each cause has its own parameters, from fits of one cause at a time.

If every failure's cause is known, the likelihood is a product over the causes: in each factor the
others' failures are censored. Masked failures tie the factors together, and the separate fits are
then where the joint search starts.
"""

import dataclasses
from collections.abc import Callable
from typing import cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.point.maximum import Maximum
from jaxsurv.model.families.base import Parameters, Shapes
from jaxsurv.model.families.by_cause import ByCause, numbered_names
from jaxsurv.model.known import Known
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.trees import choose, failed, first_status
from jaxsurv.objectives.objective import Objective
from jaxsurv.objectives.rows import one_if_none
from jaxsurv.status import Status


def maximise_by_cause(objective: Objective, maximise: Callable[..., Maximum]) -> Maximum:
    """`maximise(objective, start=None)` gives one objective's maximum."""
    family = cast(type[ByCause], objective.family)
    fits = _fit_apart(objective, maximise)
    status = _status(objective, fits)
    chart = Chart.of(objective)
    if chart.ends():  # the likelihood jumps wherever a cause's end passes a masked failure
        status = first_status((objective.masked > 0, Status.NOT_SMOOTH), failed(status))
        return _side_by_side(objective, chart, fits, status)
    if not objective.may_be_masked and not chart.held:
        return _side_by_side(objective, chart, fits, status)

    guesses = family.start(objective.spread())
    start = choose(status == 0, _joined(objective, fits), guesses)
    joint = maximise(objective, start=lax.stop_gradient(start))
    is_settled = (objective.masked == 0) & (status != 0)
    return dataclasses.replace(joint, status=jnp.where(is_settled, status, joint.status))


def _fit_apart(objective: Objective, maximise: Callable[..., Maximum]) -> dict[int, Maximum]:
    """By cause, for those with a free parameter. Causes with the same ones share one program."""
    groups: dict[tuple[str, ...], dict[int, Objective]] = {}
    for cause in range(objective.family.own_causes):
        known = _known_of(objective, cause)
        if known.free:
            alone = type(objective).of(_sample_of(objective, cause), known, may_be_masked=False)
            groups.setdefault(known.free, {})[cause] = alone
    fits = {}
    for group in groups.values():
        stacked = lax.map(maximise, jax.tree.map(lambda *each: jnp.stack(each), *group.values()))
        for place, cause in enumerate(group):
            fits[cause] = jax.tree.map(lambda leaf, place=place: leaf[place], stacked)
    return fits


def _known_of(objective: Objective, cause: int) -> Known:
    family = cast(type[ByCause], objective.family)
    own = objective.known.shapes[cause :: family.own_causes]
    named = zip(family.cause_family.parameters, own, strict=True)
    values = {name: value for name, value in named if value is not None}
    return Known.of(family.cause_family, values, objective.failures.dtype)


def _sample_of(objective: Objective, cause: int) -> Sample:
    """The sample with the other causes' failures censored.

    Masking hides a cause at random, so the failures of known cause stand in for the masked too.
    """
    rows = objective.rows
    assert rows is not None
    own = jnp.where(rows.cause == cause, rows.failures, 0)
    if objective.may_be_masked:
        labelled = objective.by_cause.sum(0)
        own = own * (objective.failures / one_if_none(labelled))
    return Sample(
        log_time=rows.last + rows.offset,
        failures=own,
        cause=jnp.zeros_like(rows.cause),
        leaving=rows.weight,
        group_size=jnp.ones((), own.dtype),
    )


def _status(objective: Objective, fits: dict[int, Maximum]) -> Int[Array, "*batch"]:
    """The first cause's reason for having no maximum."""
    statuses = [fits[cause].status for cause in sorted(fits)]
    return first_status(
        (objective.failures == 0, Status.NO_FAILURES),
        *((status == Status.NO_FAILURES.value, Status.NOT_IDENTIFIABLE) for status in statuses),
        *map(failed, statuses),
    )


def _joined(objective: Objective, fits: dict[int, Maximum]) -> Shapes:
    return _all_shapes(objective, {cause: fit.point for cause, fit in fits.items()})


def _all_shapes(objective: Objective, points: dict[int, Parameters]) -> Shapes:
    """The parameters of all the causes: as known, or else as at each cause's point."""
    family = objective.family
    free: dict[str, Float[Array, "*batch"]] = {}
    for cause, point in points.items():
        names = family.parameters[cause :: family.own_causes]
        free |= zip(names, point.to_model().values.values(), strict=True)
    shapes = objective.known.fill(free)
    return tuple(jnp.broadcast_to(shape, objective.failures.shape) for shape in shapes)


def _side_by_side(
    objective: Objective, chart: Chart, fits: dict[int, Maximum], status: Int[Array, "*batch"]
) -> Maximum:
    """The separate fits as one. Their errors are independent, so each keeps its own directions."""
    family = objective.family
    zero = jnp.zeros_like(objective.failures)

    def whole(points: dict[int, Parameters]) -> Parameters:
        return Parameters(family, zero, 1 + zero[None], _all_shapes(objective, points))

    points = {cause: fit.point for cause, fit in fits.items()}
    point, change = jax.linearize(whole, points)
    at_rest = jax.tree.map(jnp.zeros_like, points)
    directions = [
        change(at_rest | {cause: direction})
        for cause, fit in fits.items()
        for direction in fit.directions
    ]
    values = dict(zip(family.parameters, point.shapes, strict=True))
    numbered = numbered_names(cast(type[ByCause], family).cause_family, family.own_causes)
    ends_at_data = {
        numbered[name][cause]: is_held
        for cause, fit in fits.items()
        for name, is_held in fit.ends_at_data.items()
    }
    return Maximum(
        known=objective.known,
        point=point,
        coordinates=tuple(family.domain(name).unconstrain(values[name]) for name in chart.searched),
        directions=tuple(directions),
        labelled=objective.failures,
        status=status,
        flats=tuple(is_flat for fit in fits.values() for is_flat in fit.flats),
        ends_at_data=ends_at_data,
    )
