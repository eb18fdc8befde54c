"""One-sided limits from a test in which no unit failed.

The likelihood is then `exp(-E)`, where `E = sum(leaving * group_size * H)` is the number of failures expected. If one
parameter is free and can take `E` to 0, the models with `E` up to a given number form a ray. A target that is monotone
along the ray has its limit at the ray's start. That number is

    z**2 / 2            for the profile limit, since the deviance is `2 E`;
    -log(1 - C)         for the exact (Weibayes) bound of one-sided confidence `C`, since `exp(-E)` is a probability.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.inference.intervals.normal import End, normal_quantile
from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.point.maximum import confounded
from jaxsurv.inference.posterior.conjugate.conditional import is_constant
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.inversion import invert
from jaxsurv.numerics.trees import align, failed, first_status
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.status import Status

_PROBES = 16
_NEAREST = 0.01  # of the probes along a ray, in its unit
_FURTHEST_LOCATION = 1e6  # a parameter that may be any number does not overflow
_FURTHEST_LOG = 0.4  # of the largest logarithm, so that a product of two such values still fits
_STILL_MOVING = (
    0.1  # between the outermost probes; a link with a finite limit has long settled there
)


class _Ray(NamedTuple):
    """The models at each distance from the one that expects just so many failures, towards those that expect none."""

    at: Callable[[Array], Parameters]
    distances: Array  # (probes, *batch), from 0
    trusted: Array  # whether the formulas can be believed at each
    exists: Array
    trend: Callable[
        [Target], Array | None
    ]  # the sign of the link's slope in `E`, where that needs no probe


class _Course(NamedTuple):
    """What a target's link does along a ray."""

    falls: Array
    rises: Array  # both, if it is level
    runs_off: Array  # it goes on to the end of the line


def _has_one_parameter(chart: Chart) -> bool:
    if chart.profiled:
        return not chart.searched
    return len(chart.searched) == 1 and not chart.pinned


def _furthest_log(like: Array) -> float:
    return _FURTHEST_LOG * math.log(jnp.finfo(like.dtype).max)


def _distances(like: Array, furthest: float) -> Array:
    spaced = jnp.asarray([0, *np.geomspace(_NEAREST, furthest, _PROBES)], like.dtype)
    return align(spaced, like.ndim) + jnp.zeros_like(like)


def _ray_of_rate(chart: Chart, log_expected: Array) -> _Ray:
    """`E = rate * exposure`. Any one cause may have the whole rate, so the models have a single share."""
    log_exposure = chart.terms(()).log_exposure
    exists = jnp.isfinite(log_exposure)
    log_exposure = jnp.where(exists, log_exposure, 0)

    def at(distance: Array) -> Parameters:
        return chart.parameters(
            log_expected - distance, (), jnp.ones(1, distance.dtype), log_exposure
        )

    def trend(target: Target) -> Array | None:
        return jnp.asarray(target.trend_in_rate) if target.trend_in_rate else None

    return _Ray(
        at, _distances(log_expected, _furthest_log(log_expected)), jnp.asarray(True), exists, trend
    )


def _ray_of_shape(chart: Chart, log_expected: Array) -> _Ray:
    """For a scale, a location or any other parameter: `E` is solved for, and probed on both sides of the root."""
    known, (start,) = chart.objective.known, chart.start()
    log_rate, shares = known.log_rate, known.shares
    assert log_rate is not None and shares is not None

    def excess(x: Array) -> Array:
        return log_rate + chart.terms((x,)).log_exposure - log_expected

    slope = lax.stop_gradient(with_slope(excess, start)[1])
    uphill = jnp.where(slope < 0, -1, 1)
    climbed = invert(lambda y: excess(start + uphill * y), jnp.zeros_like(start))
    root = start + uphill * jnp.where(jnp.isfinite(climbed), climbed, 0)

    domain = known.family.domain(chart.searched[0])
    if math.isinf(domain.low) and math.isinf(domain.high):
        unit = 1 / jnp.abs(with_slope(excess, root)[1])  # a location may be in any unit of time
        distances = lax.stop_gradient(unit) * _distances(root, _FURTHEST_LOCATION)
    else:
        distances = _distances(root, _furthest_log(root))
    sides = jnp.stack([-distances[1:], distances[1:]])
    inside, outside = lax.stop_gradient(excess(root + uphill * sides))
    negligible = math.log(jnp.finfo(root.dtype).eps) / 2
    vanishes = (inside < negligible).any(0)  # so the likelihood's supremum is 1
    crosses_once = ~((inside > 0) | (outside < 0)).any(0)

    def at(distance: Array) -> Parameters:
        x = root - uphill * distance
        each = align(shares, x.ndim) + jnp.zeros_like(x)
        return Parameters(known.family, log_rate + jnp.zeros_like(x), each, chart.shapes((x,)))

    def trend(target: Target) -> Array | None:
        return uphill if target.parameter in chart.searched else None

    # Where lifetimes near overflow, a moment comes out infinite although it is not.
    log_life = lax.stop_gradient(at(distances).log_time_at(jnp.zeros_like(distances)))
    trusted = jnp.abs(log_life) < _furthest_log(root)
    return _Ray(at, distances, trusted, jnp.isfinite(climbed) & vanishes & crosses_once, trend)


def _course(ray: _Ray, target: Target) -> _Course:
    if (trend := ray.trend(target)) is not None:
        return _Course(trend > 0, trend < 0, jnp.asarray(True))
    links = lax.stop_gradient(
        jnp.broadcast_to(target.link(ray.at(ray.distances)), ray.distances.shape)
    )
    noise = float(jnp.finfo(links.dtype).eps) ** 0.4
    # A formula may break down far out, and then only the probes before that count.
    sound = jnp.cumsum(jnp.isnan(links) | ~ray.trusted, 0) == 0
    before, after, counted = links[:-1], links[1:], sound[1:]
    ever_rises = (counted & (after > before + noise)).any(0)
    ever_falls = (counted & (after < before - noise)).any(0)
    outermost = counted & ~jnp.concatenate([counted[1:], jnp.zeros_like(counted[:1])])
    moving = jnp.abs(after - before) > _STILL_MOVING
    arrived = jnp.abs(after) > _furthest_log(links)
    return _Course(
        counted[0] & ~ever_rises, counted[0] & ~ever_falls, (outermost & (moving | arrived)).any(0)
    )


def _fixed_status(likelihood: Likelihood, target: Target) -> Status | None:
    """The status of a target that has no limit whatever the times."""
    known = likelihood.known
    if target.parameter in confounded(known):
        return Status.NOT_IDENTIFIABLE
    is_held = set(target.fixed_by) <= set(known.names)
    if is_held or (is_constant(target) and not target.parameter and not known.free_shapes):
        return Status.KNOWN
    if target.of_one_cause and not target.of_one_rate and known.shares is None:
        return Status.UNBOUNDED_INTERVAL  # the causes may divide the rate in any way
    return None


def _ends(likelihood: Likelihood, ray: _Ray, target: Target) -> tuple[End, End]:
    """The ends with the least and the greatest link."""
    zero, scale = jnp.zeros_like(likelihood.failures), target.scale
    edges = [scale.value(zero + sign * jnp.inf) for sign in (-1, 1)]
    if fixed := _fixed_status(likelihood, target):
        status = first_status((~ray.exists, Status.NO_FAILURES), (True, fixed))
        return End(edges[0], status), End(edges[1], status)

    link, course = target.link(ray.at(zero)), _course(ray, target)
    limit = scale.value(jnp.where(jnp.isfinite(link), link, 0))
    underflows = (limit == 0) & bool(scale.log_value and not scale.log_complement)
    level = course.falls & course.rises
    saturated = (
        level & course.runs_off
    )  # level only because the formula has reached the end of floating point
    status = first_status(
        (~ray.exists | ~(course.falls | course.rises), Status.NO_FAILURES),
        ((target.moments_needed > 0) & (link == jnp.inf), Status.INFINITE_MOMENT),
        (underflows | saturated | ~jnp.isfinite(link), Status.OUT_OF_RANGE),
        (level, Status.KNOWN),
    )

    def end(is_open: Array, edge: Array) -> End:
        open_status = first_status(
            (~course.runs_off, Status.NO_FAILURES), (jnp.isinf(edge), Status.UNBOUNDED_INTERVAL)
        )
        return End(
            jnp.where(is_open, edge, limit), first_status(failed(status), (is_open, open_status))
        )

    return end(course.falls, edges[0]), end(course.rises, edges[1])


def limits_without_failures(
    likelihood: Likelihood, targets: Sequence[Target], expected: float
) -> list[tuple[End, End]] | None:
    """Each target's least and greatest value over the models that expect at most `expected` failures.

    None if more than one parameter is free. An end that cannot be given has the status `NO_FAILURES`.
    """
    chart = Chart.of(likelihood)
    if not _has_one_parameter(chart):
        return None
    log_expected = jnp.full_like(likelihood.failures, math.log(expected))
    ray = (_ray_of_rate if chart.profiled else _ray_of_shape)(chart, log_expected)
    by_link = [_ends(likelihood, ray, target) for target in targets]
    return [
        (low, high) if target.scale.increasing else (high, low)
        for target, (low, high) in zip(targets, by_link, strict=True)
    ]


def profile_expected(level: float) -> float:
    """The failures expected at the profile limit."""
    return normal_quantile(level) ** 2 / 2


def with_limits_for_no_failures(
    ends: list[tuple[End, End]],
    likelihood: Likelihood,
    status: Array,
    targets: Sequence[Target],
    level: float,
) -> list[tuple[End, End]]:
    """The profile's `ends`, replaced in the samples whose maximum has the `status` `NO_FAILURES`."""
    if not _has_one_parameter(Chart.of(likelihood)):
        return ends
    empty = status == Status.NO_FAILURES.value

    def replaced() -> list[tuple[End, End]]:
        limits = limits_without_failures(likelihood, targets, profile_expected(level))
        return jax.tree.map(functools.partial(jnp.where, empty), limits, ends)

    return lax.cond(empty.any(), replaced, lambda: ends)
