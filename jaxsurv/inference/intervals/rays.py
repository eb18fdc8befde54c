"""The models that expect ever fewer failures as one parameter moves, and a target's course there.

`E = sum(leaving * group_size * H)` is the number of failures expected. A ray starts at the model
with a given `E`, and leads towards `E = 0`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Real

from jaxsurv.inference.point.chart import Chart
from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.inversion import invert
from jaxsurv.numerics.trees import align

_PROBES = 16  # besides the ray's start
_NEAREST = 0.01  # of the probes along a ray, in its unit
_FURTHEST_LOCATION = 1e6  # a parameter that may be any number does not overflow
_FURTHEST_LOG = 0.4  # of the largest logarithm, so that a product of two such values still fits
_NOISE_POWER = 0.4  # a link that changes by less than `eps` to this power has not moved
# A change between the outermost probes. A link with a finite limit has long settled there.
_STILL_MOVING = 0.1


class Course(NamedTuple):
    """What a target's link does along a ray. If it is level, it both falls and rises."""

    falls: Bool[Array, "*batch"]
    rises: Bool[Array, "*batch"]
    runs_off: Bool[Array, "*batch"]  # it goes on to the end of the line


class Ray(NamedTuple):
    """A ray for each sample.

    Attributes:
        at: the models at a distance from the start.
        distances: of the probes, from 0.
        trusted: whether the formulas can be believed at each probe.
        exists: whether the models with at most the given `E` do form a ray.
        trend: the sign of a link's slope in `E`, or None if only the probes can tell.
    """

    at: Callable[[Array], Parameters]
    distances: Float[Array, "probes *batch"]
    trusted: Bool[Array, "..."]
    exists: Bool[Array, "*batch"]
    trend: Callable[[Target], Real[Array, "*batch"] | None]

    def course(self, target: Target) -> Course:
        trend = self.trend(target)
        if trend is not None:
            return Course(falls=trend > 0, rises=trend < 0, runs_off=jnp.asarray(True))
        links = jnp.broadcast_to(target.link(self.at(self.distances)), self.distances.shape)
        links = lax.stop_gradient(links)
        if target.range == (-math.inf, math.inf):
            links = _without_unit(links)
        return _probed_course(links, self.trusted)


def has_one_parameter(chart: Chart) -> bool:
    """Whether just one parameter is free: the rate, or one shape."""
    if chart.profiled:
        return not chart.searched
    return len(chart.searched) == 1 and not chart.pinned


def ray_from(chart: Chart, log_expected: Float[Array, "*batch"]) -> Ray:
    """The ray that starts where `log E` is `log_expected`, in a chart that has one parameter."""
    if chart.profiled:
        return _ray_of_rate(chart, log_expected)
    return _ray_of_shape(chart, log_expected)


def _furthest_log(like: Array) -> float:
    return _FURTHEST_LOG * math.log(jnp.finfo(like.dtype).max)


def _distances(like: Float[Array, "*batch"], furthest: float) -> Float[Array, "probes *batch"]:
    spaced = jnp.asarray([0, *np.geomspace(_NEAREST, furthest, _PROBES)], like.dtype)
    return align(spaced, like.ndim) + jnp.zeros_like(like)


def _ray_of_rate(chart: Chart, log_expected: Float[Array, "*batch"]) -> Ray:
    """`E = rate * exposure`. Any one cause may have the whole rate, so there is a single share."""
    log_exposure = chart.terms(()).log_exposure
    exists = jnp.isfinite(log_exposure)
    log_exposure = jnp.where(exists, log_exposure, 0)

    def at(distance: Array) -> Parameters:
        single_share = jnp.ones(1, distance.dtype)
        return chart.parameters(log_expected - distance, (), single_share, log_exposure)

    def trend(target: Target) -> Array | None:
        return jnp.asarray(target.trend_in_rate) if target.trend_in_rate else None

    distances = _distances(log_expected, _furthest_log(log_expected))
    return Ray(at, distances, trusted=jnp.asarray(True), exists=exists, trend=trend)


def _ray_of_shape(chart: Chart, log_expected: Float[Array, "*batch"]) -> Ray:
    """The ray of a scale, a location or any other parameter but the rate.

    It starts where `E`, the number of failures expected, is `exp(log_expected)`, and runs the way
    in which `E` falls. With no failure, its start is the parameter's confidence limit.
    """
    known = chart.objective.known
    log_rate, shares = known.log_rate, known.shares
    assert log_rate is not None and shares is not None

    def excess(coordinate: Array) -> Array:
        """Of `log E` over its value at the ray's start."""
        return log_rate + chart.objective.log_exposure(chart.shapes((coordinate,))) - log_expected

    domain = known.family.domain(chart.searched[0])
    is_location = math.isinf(domain.low) and math.isinf(domain.high)

    def solve_from(guess: Array) -> tuple[Array, Array, Array]:
        """The root, whether it was found, and the way in which `E` grows."""
        _, slope = lax.stop_gradient(with_slope(excess, guess))
        uphill = jnp.where(slope < 0, -1, 1)
        has_own_unit = is_location & jnp.isfinite(slope) & jnp.isfinite(1 / slope)
        stride = jnp.where(has_own_unit, 1 / slope, uphill)
        climbed = invert(lambda step: excess(guess + stride * step), jnp.zeros_like(guess))
        solved = jnp.isfinite(climbed)
        return guess + stride * jnp.where(solved, climbed, 0), solved, uphill

    (guess,) = chart.start()
    if is_location:  # a distant guess has a poor unit, which costs the root its digits
        guess, _, _ = lax.stop_gradient(solve_from(guess))
    root, solved, uphill = solve_from(guess)

    if is_location:  # it may be in any unit of time, so a step of 1 is made to change `log E` by 1
        _, slope_at_root = with_slope(excess, root)
        unit = lax.stop_gradient(1 / jnp.abs(slope_at_root))
        distances = unit * _distances(root, _FURTHEST_LOCATION)
    else:
        distances = _distances(root, _furthest_log(root))

    # Probe both sides of the root: along the ray, and behind its start.
    forward = -distances[1:]  # downhill
    both_sides = jnp.stack([forward, distances[1:]])
    along, behind = lax.stop_gradient(excess(root + uphill * both_sides))
    negligible = math.log(jnp.finfo(root.dtype).eps) / 2
    vanishes = (along < negligible).any(0)  # so the likelihood's supremum is 1
    crosses_once = ~((along > 0) | (behind < 0)).any(0)

    def at(distance: Array) -> Parameters:
        coordinate = root - uphill * distance
        zero = jnp.zeros_like(coordinate)
        return Parameters(
            family=known.family,
            log_rate=log_rate + zero,
            shares=align(shares, coordinate.ndim) + zero,
            shapes=chart.shapes((coordinate,)),
        )

    def trend(target: Target) -> Array | None:
        """The sign of the link's slope in `E`, not along the ray. The parameter is its own link."""
        return uphill if target.parameter in chart.searched else None

    # Where lifetimes near overflow, a moment comes out infinite although it is not.
    log_life = lax.stop_gradient(at(distances).log_time_at(jnp.zeros_like(distances)))
    furthest_life = jnp.inf if known.family.time_support.is_real_line else _furthest_log(root)
    trusted = jnp.abs(log_life) < furthest_life
    exists = solved & vanishes & crosses_once
    return Ray(at, distances, trusted=trusted, exists=exists, trend=trend)


def _without_unit(links: Float[Array, "probes *batch"]) -> Float[Array, "probes *batch"]:
    """A link in any unit of time, as one that behaves like a logarithm."""
    precision = jnp.finfo(links.dtype)
    changes = links - links[0]
    rounding = float(precision.eps) ** _NOISE_POWER * jnp.abs(links[0]) + precision.tiny**0.5
    unit = jnp.maximum(jnp.abs(changes[1]) / _NEAREST, rounding)
    return jnp.where(jnp.isinf(links), links, jnp.arcsinh(changes / unit))


def _probed_course(links: Float[Array, "probes *batch"], trusted: Bool[Array, "..."]) -> Course:
    """Judge by the steps from each probe to the next."""
    # A formula may break down far out, and then only the probes before that count.
    sound = jnp.cumsum(jnp.isnan(links) | ~trusted, 0) == 0
    counted = sound[1:]
    before, after = links[:-1], links[1:]
    noise = float(jnp.finfo(links.dtype).eps) ** _NOISE_POWER
    ever_rises = (counted & (after > before + noise)).any(0)
    ever_falls = (counted & (after < before - noise)).any(0)

    next_is_counted = jnp.concatenate([counted[1:], jnp.zeros_like(counted[:1])])
    outermost = counted & ~next_is_counted
    moving = jnp.abs(after - before) > _STILL_MOVING
    arrived = jnp.abs(after) > _furthest_log(links)
    return Course(
        falls=counted[0] & ~ever_rises,
        rises=counted[0] & ~ever_falls,
        runs_off=(outermost & (moving | arrived)).any(0),
    )
