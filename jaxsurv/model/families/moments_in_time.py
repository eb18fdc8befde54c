"""Moments as integrals of `S` and `F` over time, in panels between quantiles.

Where one hazard suddenly overtakes another, as in a bathtub, the quantile function bends too
sharply for a rule with fixed nodes. `S` stays smooth in time, and changes little across a panel.
About a central time `c`, `E[g(T)] = g(c) + integral(g' S, above c) - integral(g' F, below c)`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Batch, Parameters
from jaxsurv.numerics.trees import align

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_CERTAIN_FAILURE = 20.0  # a `log H` at which no time can make up for the survival


class PanelEnds(NamedTuple):
    """The ends of the panels, and the straight line that continues them.

    Attributes:
        centre: the place among them of `c`.
        last_height: `H` at the last.
        slope: of the log time in `H`, from there on.
    """

    log_time: Float[Array, "ends *batch"]
    centre: int
    last_height: Batch
    slope: Batch


class AboutCentre(NamedTuple):
    """`E[T / c - 1]` and `E[(T / c - 1)**2]`."""

    first: Batch
    second: Batch | None


def about_centre(point: Parameters, quantiles: PanelEnds, order: int) -> AboutCentre:
    """The moments up to this `order`, which must exist."""
    log_centre = quantiles.log_time[quantiles.centre]
    ends = quantiles.log_time - log_centre
    points, weights = (align(jnp.asarray(x, ends.dtype), ends.ndim) for x in (_POINTS, _WEIGHTS))
    half_width = jnp.diff(ends, axis=0) / 2
    log_ratio = ends[:-1] + half_width * (1 + points)  # (points, panels, *batch)
    weight = half_width * weights
    log_height = point.log_cumulative_hazard(log_centre + log_ratio)
    height = jnp.exp(jnp.minimum(log_height, _CERTAIN_FAILURE))

    early, late = np.s_[:, : quantiles.centre], np.s_[:, quantiles.centre :]
    before = weight[early] * jnp.exp(log_ratio[early]) * jnp.expm1(-height[early])

    def after(power: int) -> Float[Array, "points panels *batch"]:
        return weight[late] * jnp.exp(power * log_ratio[late] - height[late])

    def beyond(power: int) -> Batch:
        at_last = jnp.exp(power * ends[-1] - quantiles.last_height)
        return quantiles.slope * at_last / (1 - power * quantiles.slope)

    first = before.sum((0, 1)) + after(1).sum((0, 1)) + beyond(1)
    if order == 1:
        return AboutCentre(first, None)
    below = (before * jnp.expm1(log_ratio[early])).sum((0, 1))
    above = -(after(2) * jnp.expm1(-log_ratio[late])).sum((0, 1))
    return AboutCentre(first, 2 * (below + above + beyond(2) - beyond(1)))
