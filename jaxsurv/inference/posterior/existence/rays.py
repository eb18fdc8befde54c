"""The posterior of the free shapes, along rays from its peak.

Each ray has places of two kinds. Those in its *tail* run far out, to tell whether an integral is
finite. The others mark out a sampler's *reach*: some are a few deviations from the peak, and the
rest close in on the edge by bisection.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from jaxsurv.inference.posterior.axes import InDataUnits, ShortOfData, axis_of
from jaxsurv.inference.posterior.edge import DEPTH
from jaxsurv.inference.posterior.existence.directions import (
    RayDirections,
    RayKinds,
    log_limit,
    tail_distances,
)
from jaxsurv.inference.posterior.marginal import Marginal, Slices
from jaxsurv.model.families.domains import REAL
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import exp, log1p
from jaxsurv.numerics.peak import Peak
from jaxsurv.numerics.trees import align, pytree
from jaxsurv.runtime.fusion import keep

_DEVIATIONS = 12.0  # a heavy-tailed proposal goes so far, however low the density is there
_VISIBLE = -7.0  # the log of a density, over the peak's, that would show in a figure
_MOVES = (-2, -1, -0.5, 0.5, 1, 2)  # of another shape, while an end of the support is at the data
_FROM_THE_DATA = (2, 6)  # in the log of that end's gap, over the least that rounding allows
_ASIDE = 12.0  # how far a bent ray has moved aside in its tail, which runs parallel to an axis
_FURTHEST_EDGE = 36.0  # the bisection looks so far; beyond, the tail's places serve

# With one free shape there are only two rays, so each can afford more places.
_NEAR_PLACES = {1: 8}
_BISECTIONS = {1: 8}
_LEAST_NEAR_PLACES = 2
_LEAST_BISECTIONS = 6


class _Itinerary(NamedTuple):
    """The places on every ray, in order: the peak, the tail, the limit, and then the reach.

    Attributes:
        length: a distance in the tail; elsewhere in deviations, or NaN for a bisection.
    """

    length: Float[np.ndarray, "places"]
    in_tail: Bool[np.ndarray, "places"]

    @classmethod
    def of(cls, dimensions: int, dtype: DTypeLike) -> Self:
        tail = [*tail_distances(dtype), log_limit(dtype)]
        near_places = _NEAR_PLACES.get(dimensions, _LEAST_NEAR_PLACES)
        near = np.linspace(0, _DEVIATIONS, near_places + 1)[1:]
        bisections = np.full(_BISECTIONS.get(dimensions, _LEAST_BISECTIONS), np.nan)
        length = np.concatenate([tail, near, bisections]).astype(dtype)
        places = np.arange(len(length))
        return cls(length, in_tail=(places > 0) & (places < len(tail)))


_Visited = tuple[Slices, Float[Array, "..."]]


class _EdgeSearch(NamedTuple):
    """The distances between which each ray crosses the edge, and the log density at the peak."""

    inside: Float[Array, "rays *batch"]
    outside: Float[Array, "rays *batch"]
    log_top: Float[Array, "rays *batch"]


@pytree
class Rays:
    """Probes of a batch of posteriors. They carry no gradient.

    With no free shape there is one ray, with the peak as its one place.

    Attributes:
        top: the posterior at the peak.
        along: as `(places, rays, *batch)`, from the peak. The log density is over the peak's.
        distance: of each place from the peak.
        in_reach: whether a sampler could go there.
        too_wide: whether the density is still visible at the end of floating point.
        is_unbounded: whether it has no integral as an end of the support nears the data.
    """

    marginal: Marginal
    peak: Peak
    top: Slices
    along: Slices
    distance: Float[Array, "places rays *batch"]
    in_reach: Bool[Array, "places rays *batch"]
    too_wide: Bool[Array, "*batch"]
    is_unbounded: Bool[Array, "*batch"]

    @classmethod
    def of(cls, marginal: Marginal, peak: Peak) -> Self:
        """`peak` may be that of a marginal with a nearby prior."""
        marginal = lax.stop_gradient(marginal)
        if not peak.mode:
            top = marginal.at(())
            along = _below(top, top.map(lambda x: x[None, None]))
            distance = jnp.zeros_like(along.log_density)
            never = jnp.zeros(marginal.shape, bool)
            return cls(marginal, peak, top, along, distance, distance == 0, never, never)

        itinerary = _Itinerary.of(len(peak.mode), peak.mode[0].dtype)
        slices, distance = _travel(marginal, peak, itinerary)
        top = slices.map(lambda x: x[0, 0])
        slices = _below(top, slices)
        is_near = ~itinerary.in_tail & ~np.isnan(itinerary.length)
        is_near = align(jnp.asarray(is_near), distance.ndim - 1)
        in_reach = is_near | (slices.log_density > -DEPTH)

        limit = np.flatnonzero(itinerary.in_tail)[-1]
        at_data = _AtTheData.of(marginal, peak)
        too_wide = (slices.log_density[limit] > _VISIBLE).any(0) | at_data.is_crowded
        # At the limit a target's formula may overflow, so there only the density is read.
        is_limit = align(jnp.arange(len(distance)) == limit, distance.ndim - 1)
        along = slices._replace(log_density=jnp.where(is_limit, jnp.nan, slices.log_density))
        return cls(marginal, peak, top, along, distance, in_reach, too_wide, at_data.is_unbounded)

    @property
    def tail(self) -> slice:
        """The places at the `tail_distances`."""
        return slice(0, len(tail_distances(self.distance.dtype)))

    @property
    def is_whitened(self) -> Bool[Array, "rays *#batch"]:
        return align(jnp.asarray(RayKinds.of(len(self.peak.mode)).is_whitened), self.too_wide.ndim)

    @property
    def is_straight(self) -> Bool[Array, "rays *#batch"]:
        return align(jnp.asarray(RayKinds.of(len(self.peak.mode)).is_straight), self.too_wide.ndim)


def _travel(
    marginal: Marginal, peak: Peak, itinerary: _Itinerary
) -> tuple[Slices, Float[Array, "places rays *batch"]]:
    """The posterior at every place, and its distance. One loop compiles the density once."""
    directions = RayDirections.of(peak)
    deviation = directions.deviation

    def visit(search: _EdgeSearch, place: _Itinerary) -> tuple[_EdgeSearch, _Visited]:
        planned = jnp.where(place.in_tail, place.length, place.length * deviation)
        halfway = jnp.sqrt(search.inside * search.outside)
        distance = keep(jnp.where(jnp.isnan(place.length), halfway, planned))
        slices = marginal.at_nodes(_point(marginal, peak, directions, distance, place.in_tail))

        log_top = jnp.where(place.length == 0, slices.log_density, search.log_top)
        is_inside = slices.log_density > log_top - DEPTH
        narrows = ~place.in_tail & (search.inside < distance) & (distance < search.outside)
        inside = jnp.where(narrows & is_inside, distance, search.inside)
        outside = jnp.where(narrows & ~is_inside, distance, search.outside)
        return _EdgeSearch(inside, outside, log_top), (slices, distance)

    furthest = jnp.full_like(deviation, _FURTHEST_EDGE)
    start = _EdgeSearch(inside=deviation, outside=furthest, log_top=jnp.zeros_like(deviation))
    _, visited = lax.scan(visit, start, itinerary)
    slices, distance = visited
    if slices.log_divisors is not None:  # the loop put the places before the causes
        slices = slices._replace(log_divisors=jnp.moveaxis(slices.log_divisors, 1, 0))
    return slices, distance


def _point(
    marginal: Marginal,
    peak: Peak,
    directions: RayDirections,
    distance: Float[Array, "rays *batch"],
    in_tail: Bool[np.ndarray, ""],
) -> Point:
    """The coordinates at this distance along each ray."""
    aside = jnp.where(in_tail, _ASIDE, log1p(distance)) if len(peak.mode) > 1 else 0
    point = []
    for place, name in enumerate(marginal.free):
        offset = distance * directions.ahead[place]
        axis = axis_of(marginal.objective, name)
        if axis == REAL or isinstance(axis, InDataUnits):  # it is no logarithm, so must go further
            offset = jnp.where(in_tail, exp(offset) - exp(-offset), offset)
        point.append(keep(peak.mode[place] + offset + aside * directions.aside[place]))
    return tuple(point)


class _AtTheData(NamedTuple):
    """What happens where an end of the support comes within rounding of the data."""

    is_crowded: Bool[Array, "*batch"]  # the density is still visible there, at the peak's shapes
    is_unbounded: Bool[Array, "*batch"]  # at some shapes it is visible and not falling

    @classmethod
    def of(cls, marginal: Marginal, peak: Peak) -> Self:
        """The other shapes are moved too, since they decide how the density behaves there."""
        crowded = unbounded = jnp.zeros(marginal.shape, bool)
        dimensions, rank = len(peak.mode), peak.mode[0].ndim
        for place, name in enumerate(marginal.free):
            axis = axis_of(marginal.objective, name)
            if not isinstance(axis, ShortOfData):
                continue
            others = np.delete(np.eye(dimensions), place, axis=0)
            moves = [np.zeros(dimensions), *(step * row for row in others for step in _MOVES)]
            offsets = jnp.asarray(np.transpose([moves[0], *moves, *moves]), peak.mode[0].dtype)
            point = [x + align(offset, rank) for x, offset in zip(peak.mode, offsets, strict=True)]
            inwards = jnp.asarray(np.repeat(_FROM_THE_DATA, len(moves)), offsets.dtype)
            near_data = axis.unconstrain(axis.edge) + axis.side * align(inwards, rank)
            point[place] = point[place].at[1:].set(near_data)

            log_density = marginal.at_nodes(tuple(point)).log_density
            nearest, further = jnp.split(log_density[1:] - log_density[0], 2)
            is_visible = axis.is_bound & (nearest > _VISIBLE)
            crowded |= is_visible[0]
            unbounded |= (is_visible & (nearest >= further)).any(0)
        return cls(crowded, unbounded)


def _below(top: Slices, slices: Slices) -> Slices:
    """With the log density over the peak's.

    One cause's rate may leave floating point before another's. That makes the density infinite,
    and such a place says nothing.
    """
    log_density = slices.log_density - top.log_density
    return slices._replace(log_density=jnp.where(log_density == jnp.inf, jnp.nan, log_density))
