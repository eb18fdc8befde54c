"""How far the posterior's density can be trusted, where its shapes leave floating point.

A shape's value stops short of 0. The density beyond is right if the likelihood has reached its
limit by then, as a Gompertz's has: it is an exponential's. Under a vague prior most of the
posterior may be out there.
"""

import functools
import operator
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxsurv.inference.posterior.axes import InDataUnits, ShortOfData, axis_of, reaches_zero
from jaxsurv.inference.posterior.crowding import Crowding
from jaxsurv.inference.posterior.existence.directions import RayKinds
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.model.families.domains import REAL
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.peak import log_range
from jaxsurv.numerics.trees import epsilon, pytree


@pytree
class Horizon:
    """The least and the greatest coordinates that can be trusted. It carries no gradient."""

    low: Point
    high: Point

    @classmethod
    def of(cls, rays: Rays) -> Self:
        marginal, mode = rays.marginal, rays.peak.mode
        crowding = Crowding.of(marginal.objective)
        has_limit = _has_limits(rays)
        lows, highs = [], []
        for place, name in enumerate(marginal.free):
            axis = axis_of(marginal.objective, name)
            is_linear = isinstance(axis, InDataUnits) or axis == REAL
            high = jnp.full_like(
                mode[place], jnp.inf if is_linear else log_range(mode[place].dtype)
            )
            low = jnp.where(has_limit[place] & reaches_zero(axis), -jnp.inf, -high)
            if isinstance(axis, ShortOfData):
                at_data = axis.unconstrain(axis.edge)
                if crowding and crowding.place == place:
                    at_data = jnp.where(crowding.safe_gap > 0, jnp.inf, at_data)
                if axis.side < 0:
                    high = jnp.where(axis.is_bound, at_data, high)
                else:
                    low = at_data
            lows.append(low)
            highs.append(high)
        return cls(tuple(lows), tuple(highs))

    def holds(self, point: Point) -> Bool[Array, "*nodes"]:
        limits = zip(point, self.low, self.high, strict=True)
        within = [(x >= low) & (x <= high) for x, low, high in limits]
        return functools.reduce(jnp.logical_and, within)


def _has_limits(rays: Rays) -> list[Bool[Array, "*samples"]]:
    """Whether the model has stopped changing far along the ray on which each shape falls."""
    marginal, dimensions = rays.marginal, len(rays.peak.mode)
    kinds = RayKinds.of(dimensions)
    is_plain = kinds.is_straight & ~kinds.is_whitened
    has_limit = []
    for downwards in -np.eye(dimensions):
        (ray,) = np.flatnonzero(is_plain & (downwards == kinds.ahead.T).all(1))
        last_two = slice(rays.tail.stop - 2, rays.tail.stop)
        far = rays.along.map(operator.itemgetter((last_two, int(ray))))
        log_likelihood = far.log_density - marginal.log_prior(far.shapes)
        change = sum(jnp.abs(x[1] - x[0]) for x in (log_likelihood, far.log_exposure))
        has_limit.append(change < epsilon(far.log_density.dtype) ** 0.5 * marginal.size)
    return has_limit
