"""Likelihood-ratio intervals: a target's extremes over the models with a deviance below `z**2`.

The deviance is twice the objective's fall from its maximum. `region` states the problems, and
defines a lane, its height and its load.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.intervals.normal import End, in_order_of_value
from jaxsurv.inference.intervals.region import GREATEST, LEAST, Region
from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.point.maximum import Estimate, Maximum
from jaxsurv.model.families.domains import POSITIVE, REAL
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.constrained import Terrain, climb
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.objectives.objective import Objective
from jaxsurv.status import Status

# A climb that still rises `drop + _REACH * log(1 / eps)` from the maximum has no limit.
_REACH = 0.8
_SHARPEST = 4  # in a coordinate's unit, the information per failure is at most this
# Of the largest logarithm. Beyond it a reciprocal underflows, and a climb stops short of its end.
_NEAR_OVERFLOW = 0.99


class _Extremes(NamedTuple):
    """Where the lanes' climbs ended."""

    height: Float[Array, "lanes *batch"]
    status: Int[Array, "lanes *batch"]

    def of_end(self, lanes: slice, sign: int) -> "_Extremes":
        """Of one target's lanes, the half that seek this end."""

        def half(values: Array) -> Array:
            by_sign = values[lanes].reshape(2, -1, *values.shape[1:])
            return by_sign[0 if sign == LEAST else 1]

        return _Extremes(half(self.height), half(self.status))


def profile_intervals(
    objective: Objective,
    maximum: Maximum,
    targets: tuple[Target, ...],
    estimates: Sequence[Estimate],
    level: float,
) -> list[tuple[End, End]]:
    """Each target's lower and upper end.

    A side with no limit has the status `UNBOUNDED_INTERVAL`, and the end of the target's range as
    its value. Where the estimate is itself at the end of the range, as for a cause with no failure,
    it is that end of the interval.
    """
    region = Region.of(Chart.of(objective), maximum, targets, level)
    wanted = jnp.stack([_needs_search(estimates[lane.target], lane.sign) for lane in region.lanes])
    extremes = _extremes(region, maximum.coordinates, wanted)
    intervals = []
    for number, (target, estimate) in enumerate(zip(targets, estimates, strict=True)):
        lanes = region.lanes_of(number)
        least = _end(target, estimate, LEAST, extremes.of_end(lanes, LEAST))
        greatest = _end(target, estimate, GREATEST, extremes.of_end(lanes, GREATEST))
        intervals.append(in_order_of_value(target.scale, least, greatest))
    return intervals


def _obstacle(estimate: Estimate) -> Int[Array, "*batch"]:
    """Why there is no interval. A cause with no failure has one, although it has no error."""
    status = estimate.error_status
    return jnp.where(status == Status.CAUSE_WITHOUT_FAILURES.value, 0, status)


def _needs_search(estimate: Estimate, sign: int) -> Bool[Array, "*batch"]:
    """Whether there is an interval, and the estimate is not already at this end of the range."""
    return (_obstacle(estimate) == 0) & (estimate.link != sign * jnp.inf)


def _extremes(region: Region, coordinates: Point, wanted: Bool[Array, "lanes *batch"]) -> _Extremes:
    """Climb from the maximum, whose searched shapes are `coordinates`, in the `wanted` lanes."""
    fixed = lax.stop_gradient(region)
    centre = fixed.centre(lax.stop_gradient(coordinates))
    summit = climb(fixed.expand, centre, fixed.tilt(centre), wanted, _terrain(fixed, centre))

    has_stopped = (summit.status == 0) | (summit.status == Status.STEP_LIMIT.value)
    is_cut_short = wanted & has_stopped & _is_near_overflow(fixed.chart, summit.point)
    status = jnp.where(is_cut_short, Status.OUT_OF_RANGE.value, summit.status)
    if region.chart.searched and region.chart.objective.family.time_support.has_moving_end:
        is_blocked = fixed.touches_the_data(summit.point) | fixed.pulls_an_anchor(summit.point)
        status = jnp.where(wanted & is_blocked, Status.ON_BOUNDARY.value, status)
    found = wanted & (status == 0)
    point = tuple(
        jnp.where(found, reached, start)
        for reached, start in zip(summit.point, centre, strict=True)
    )
    height, load = region.at(point)
    height = jnp.where(found, height, 0)
    load = jnp.where(found, load, 1)
    # The Lagrangian stands in for the height. The point's error enters it only squared, and its
    # gradient is that of the interval's end (the envelope theorem).
    multiplier = jnp.where(found, lax.stop_gradient(summit.rise_per_load(height)), 0)
    height = jnp.where(is_cut_short, summit.height_reached, height + multiplier * (1 - load))
    return _Extremes(height, status)


def _largest_log(like: Array) -> float:
    return _NEAR_OVERFLOW * math.log(jnp.finfo(like.dtype).max)


def _is_near_overflow(chart: Chart, point: Point) -> Bool[Array, "lanes *batch"]:
    """Whether a positive shape, or its reciprocal, is about as large as a float can be."""
    family = chart.objective.family
    shapes = chart.shapes(point[: len(chart.searched)])
    largest = math.exp(_largest_log(point[0]))
    is_near = jnp.asarray(False)
    for name, shape in zip(family.shape_names(), shapes, strict=True):
        if name in chart.searched and family.domain(name) == POSITIVE:
            is_near |= (shape > largest) | (shape < 1 / largest)
    return is_near


def _terrain(region: Region, centre: Point) -> Terrain:
    eps = float(jnp.finfo(region.failures.dtype).eps)
    family = region.chart.objective.family
    shapes = tuple(family.domain(name) != REAL for name in region.chart.searched)
    return Terrain(
        noise=eps * (1 + (region.failures + jnp.abs(region.peak)) / region.drop),
        curvature=_SHARPEST * region.failures / region.drop,
        is_logarithm=shapes + (True,) * (len(centre) - len(shapes)),
        reach=region.drop - _REACH * math.log(eps),
    )


def _end(target: Target, estimate: Estimate, sign: int, climbs: _Extremes) -> End:
    """The furthest that any of the climbs towards this end went."""
    scale = target.scale
    link = sign * climbs.height.max(0)
    ran_off = (climbs.status == Status.UNBOUNDED_INTERVAL.value).any(0)
    overflows = jnp.isinf(scale.value(lax.stop_gradient(link)))
    if scale.log_value is not None:
        is_cut_short = (climbs.status == Status.OUT_OF_RANGE.value).any(0)
        overflows |= is_cut_short & (sign * link > _largest_log(link))
    endless = ran_off | overflows
    if target.is_infinite_without_failures and sign == GREATEST:
        endless |= estimate.link == jnp.inf  # the cause has no failure

    has_limit = _needs_search(estimate, sign) & ~endless
    limit = scale.value(jnp.where(has_limit, link, 0))
    end_of_range = scale.value(jnp.full_like(link, sign * jnp.inf))
    status = first_status(
        failed(_obstacle(estimate)),
        (endless, Status.UNBOUNDED_INTERVAL),
        failed(climbs.status.max(0)),
    )
    return End(jnp.where(has_limit, limit, end_of_range), status)
