"""The posterior along straight lines that run from its peak far into its tails.

*Whitened* rays are the axes and diagonals of the normal approximation, and so follow a ridge of the
posterior. *Plain* rays are those of the coordinates themselves, on which a parameter goes to an end
of its range while another stays put. In one dimension the two kinds are the same.
"""

import itertools
import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float

from jaxsurv.inference.posterior.axes import ShortOfData, axis_of
from jaxsurv.inference.posterior.marginal import Marginal, Slices
from jaxsurv.numerics.peak import Peak, shifted
from jaxsurv.numerics.trees import align, pytree, static
from jaxsurv.runtime.fusion import barrier, keep

DEPTH = 36.0
"""Where the density is below `exp(-DEPTH)` of the peak's, no sampler goes. That is the *edge*."""
VISIBLE = -7.0
"""The log of an integrand, over its value at the peak, that would show in a figure."""

_NEAR = np.linspace(0, 4, 9)  # close together: an expectation may be infinite in a narrow band
_BISECTIONS = 8  # of the log of the distance to the edge
_TOWARDS_EDGE = (0.0, 0.45, 0.9, 1.0)  # parts of that distance
_MOST_WITH_WHITENED_DIAGONALS = 2  # dimensions: the rays then number `3**dimensions - 1`
_MOST_WITH_PLAIN_DIAGONALS = 3
_TIE = 64  # in roundings: two logs that are nearer than this count as level


def reach(dtype: DTypeLike) -> float:
    """A logarithm that is nearly as large as the type can exponentiate."""
    return 0.8 * math.log(jnp.finfo(dtype).max)


def distances(dtype: DTypeLike) -> Float[np.ndarray, "places"]:
    """How far from the peak each place on a ray is: in even steps from 0, and then doubling.

    They end at a quarter of the reach, where products of a few parameters still fit the type.
    """
    furthest = reach(dtype) / 4
    doublings = int(math.log2(furthest / (2 * _NEAR[-1])))
    return np.concatenate([_NEAR, furthest / 2.0 ** np.arange(doublings, -1, -1)])


def fails_to_fall(
    log_size: Float[Array, "places *batch"], log_density: Float[Array, "places *batch"]
) -> Bool[Array, "places-1 *batch"]:
    """Whether `size * density` is as large at each place as at the one before.

    The two logs are differenced apart, since one may be large enough to swallow the other.
    """
    eps = float(jnp.finfo(log_density.dtype).eps)
    density_change = log_density[1:] - log_density[:-1]
    change = log_size[1:] - log_size[:-1] + density_change
    # A level integrand diverges, so a tie within rounding counts. But the rounding of a huge
    # logarithm must not pass for a rise: that has to show in its leading digits.
    magnitude = jnp.abs(log_size[1:])
    tie = -_TIE * eps * (1 + jnp.abs(density_change))
    least_rise = jnp.where(magnitude > eps**-0.4, eps**0.75 * magnitude, tie)
    return jnp.isfinite(density_change) & (change >= least_rise)


@pytree
class Rays:
    """Probes of a batch of posteriors. They carry no gradient.

    With no free shape there is one ray, with the peak as its one place.

    Attributes:
        top: the posterior at the peak.
        along: at the `distances`, as `(places, rays, *batch)`. The log density is over the peak's.
        too_wide: whether the density is still visible at the end of floating point.
        whitened: how many of the first rays are whitened and not also plain.
    """

    marginal: Marginal
    peak: Peak
    top: Slices
    along: Slices
    too_wide: Bool[Array, "*batch"]
    whitened: int = static(default=0)

    @classmethod
    def of(cls, marginal: Marginal, peak: Peak) -> Self:
        """`peak` may be that of a marginal with a nearby prior."""
        marginal = lax.stop_gradient(marginal)
        if not peak.mode:
            top = marginal.at(())
            along = _below(top, top.map(lambda x: x[None, None]))
            return cls(marginal, peak, top, along, too_wide=jnp.zeros(marginal.shape, bool))

        directions, whitened = _directions(peak)
        dtype = directions.dtype
        places = jnp.asarray([*distances(dtype), reach(dtype)], dtype)
        offsets = [align(places, ray.ndim) * ray for ray in directions]
        point = tuple(
            keep((x + offset).reshape(-1, *x.shape))
            for x, offset in zip(peak.mode, offsets, strict=True)
        )
        slices = barrier(marginal.at_nodes(point))
        slices = slices.map(lambda x: x.reshape(len(places), -1, *x.shape[1:]))
        top = slices.map(lambda x: x[0, 0])
        slices = _below(top, slices)
        too_wide = (slices.log_density[-1] > VISIBLE).any(0) | _crowds_the_data(marginal, peak)
        return cls(marginal, peak, top, slices.map(lambda x: x[:-1]), too_wide, whitened)

    @property
    def is_whitened(self) -> Bool[Array, "rays *batch"]:
        rays = jnp.arange(self.along.log_density.shape[1])
        return align(rays < self.whitened, self.too_wide.ndim)

    def to_edge(self) -> Slices:
        """Like `along`, on the whitened rays. The last two places are near the edge, and on it."""
        if not self.peak.mode:
            return self.along
        directions, deviation = _whitened_directions(self.peak)
        Bracket = tuple[Float[Array, "rays *batch"], Float[Array, "rays *batch"]]

        # One loop bisects and then visits the places, so that the density is compiled once.
        def visit(bracket: Bracket, fraction: Float[Array, ""]) -> tuple[Bracket, Slices]:
            inside, outside = bracket
            bisecting = jnp.isnan(fraction)
            distance = jnp.where(bisecting, jnp.sqrt(inside * outside), fraction * inside)
            pairs = zip(self.peak.mode, directions, strict=True)
            point = tuple(keep(x + distance * ray) for x, ray in pairs)
            slices = _below(self.top, self.marginal.at(point))
            is_inside = slices.log_density > -DEPTH
            inside = jnp.where(bisecting & is_inside, distance, inside)
            outside = jnp.where(bisecting & ~is_inside, distance, outside)
            return (inside, outside), slices

        bracket = jnp.minimum(deviation, 1) / 2, jnp.full_like(deviation, reach(deviation.dtype))
        fractions = np.concatenate([np.full(_BISECTIONS, np.nan), _TOWARDS_EDGE])
        _, visited = lax.scan(visit, bracket, jnp.asarray(fractions, deviation.dtype))
        if visited.log_divisors is not None:  # the loop put the places before the causes
            visited = visited._replace(log_divisors=jnp.moveaxis(visited.log_divisors, 1, 0))
        return visited.map(lambda x: x[_BISECTIONS:])


def _crowds_the_data(marginal: Marginal, peak: Peak) -> Bool[Array, "*batch"] | bool:
    """Whether an end of the support is visibly likely to be within rounding of the data."""
    crowds: Bool[Array, "*batch"] | bool = False
    for place, name in enumerate(marginal.free):
        axis = axis_of(marginal.objective, name)
        if isinstance(axis, ShortOfData):
            moved = list(peak.mode)
            moved[place] = axis.unconstrain(axis.edge)
            point = tuple(jnp.stack(pair) for pair in zip(peak.mode, moved, strict=True))
            at_peak, at_edge = marginal.at_nodes(point).log_density
            crowds |= axis.is_bound & (at_edge - at_peak > VISIBLE)
    return crowds


def _below(top: Slices, slices: Slices) -> Slices:
    """With the log density over the peak's.

    One cause's rate may leave floating point before another's. That makes the density infinite,
    and such a place says nothing.
    """
    log_density = slices.log_density - top.log_density
    return slices._replace(log_density=jnp.where(log_density == jnp.inf, jnp.nan, log_density))


def _signs(dimensions: int, diagonals: bool) -> Float[np.ndarray, "dimensions rays"]:
    """The axes both ways, and perhaps every diagonal."""
    if not diagonals:
        return np.hstack([np.eye(dimensions), -np.eye(dimensions)])
    every = itertools.product((-1, 0, 1), repeat=dimensions)
    return np.array([signs for signs in every if any(signs)]).T


def _whitened_directions(
    peak: Peak,
) -> tuple[Float[Array, "dimensions rays *batch"], Float[Array, "rays *batch"]]:
    """Each one, with a largest coordinate of 1, and the distance of about a deviation along it."""
    dimensions = len(peak.mode)
    dtype, rank = peak.mode[0].dtype, peak.mode[0].ndim
    signs = _signs(dimensions, diagonals=dimensions <= _MOST_WITH_WHITENED_DIAGONALS)
    whitened = tuple(align(jnp.asarray(row, dtype), rank) for row in signs)
    origin = (jnp.zeros((), dtype),) * dimensions
    steps = jnp.stack(jnp.broadcast_arrays(*shifted(origin, peak.spread, whitened)))
    deviation = jnp.abs(steps).max(0)
    return keep(steps / deviation), deviation


def _directions(peak: Peak) -> tuple[Float[Array, "dimensions rays *batch"], int]:
    """Those of all the rays, and how many of the first are whitened and not also plain."""
    whitened, _ = _whitened_directions(peak)
    dimensions, count, *batch = whitened.shape
    if dimensions == 1:
        return whitened, 0
    signs = _signs(dimensions, diagonals=dimensions <= _MOST_WITH_PLAIN_DIAGONALS)
    plain = jnp.asarray(signs.reshape(*signs.shape, *(1,) * len(batch)), whitened.dtype)
    return jnp.concatenate([whitened, jnp.broadcast_to(plain, (*signs.shape, *batch))], 1), count
