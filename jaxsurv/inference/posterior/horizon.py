"""How far the posterior's density can be trusted, where its shapes leave floating point.

A shape's value stops short of 0. The density beyond is right if the likelihood has reached its
limit by then, as a Gompertz's has: it is an exponential's. Under a vague prior most of the
posterior may be out there.
"""

import functools
from typing import Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxsurv.inference.posterior.axes import InDataUnits, ShortOfData, axis_of, reaches_zero
from jaxsurv.inference.posterior.crowding import Crowding
from jaxsurv.inference.posterior.marginal import Marginal
from jaxsurv.model.families.domains import REAL
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.peak import log_range
from jaxsurv.numerics.trees import epsilon, pytree

_SHORT_OF_LIMIT = 0.75  # the likelihood must be level from this part of the way on


@pytree
class Horizon:
    """The least and the greatest coordinates that can be trusted. It carries no gradient."""

    low: Point
    high: Point

    @classmethod
    def of(cls, marginal: Marginal, mode: Point) -> Self:
        marginal = lax.stop_gradient(marginal)
        crowding = Crowding.of(marginal.objective)
        has_limit = _has_limits(marginal, mode)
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


def _has_limits(marginal: Marginal, mode: Point) -> Bool[Array, "shapes *batch"]:
    """Whether the model has stopped changing as each shape falls to its least value."""
    dtype = mode[0].dtype
    far = -log_range(dtype) * jnp.asarray([1, _SHORT_OF_LIMIT], dtype)
    point = tuple(
        jnp.broadcast_to(x, (len(mode), 2, *x.shape))
        .at[place]
        .set(far.reshape((2,) + (1,) * x.ndim))
        .reshape(-1, *x.shape)
        for place, x in enumerate(mode)
    )
    slices = marginal.at_nodes(point)
    parts = jnp.stack([slices.log_density - marginal.log_prior(slices.shapes), slices.log_exposure])
    furthest, nearer = parts[:, ::2], parts[:, 1::2]
    return (jnp.abs(furthest - nearer) < epsilon(dtype) ** 0.5 * marginal.size).all(0)
