"""Quadrature over a lifetime whose causes act on very different scales.

Where a sudden cause overtakes a gradual one, the time and the causes' shares bend sharply as
functions of `u = H`, and a rule with fixed nodes misses the bend. So Gauss-Legendre panels in
`log u` end wherever any one cause's own `H` reaches one of a few heights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.model.families.base import Parameters
from jaxsurv.numerics.trees import align

# The logs of the heights. Under 1e-13 of units fail before the first, or outlast the last.
_HEIGHTS = np.array([-30, -24, -19, -15, -12, -10, -8, -6.5, -5, -3.5, -2, -1, 0, 1, 2, 2.8, 3.6])
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_MOST_IN_TAIL = 1e-7  # the part of the variance that the furthest time may stand for
_WIDEST = 40.0  # the largest log of a time's ratio to the typical one; its square fits a float32

AtPanelNodes = Float[Array, "nodes *batch"]


class PanelMoments(NamedTuple):
    """The mean and the standard deviation.

    Attributes:
        log_unit: of the time in which they are measured; 0 on the real line.
        is_sure: whether the tails are light enough for the panels to cover them.
    """

    mean: Float[Array, "*batch"]
    deviation: Float[Array, "*batch"]
    log_unit: Float[Array, "*batch"]
    is_sure: Bool[Array, "*batch"]


def panel_moments(point: Parameters, causes: Sequence[Parameters]) -> PanelMoments:
    """Of the lifetime at `point`, with those `causes`."""
    log_time, weight = panel_nodes(point, causes)
    is_finite = jnp.isfinite(log_time)
    time = jnp.where(is_finite, log_time, 0)
    log_unit = jnp.zeros_like(time[0])
    is_in_reach = is_finite.all(0)
    if not point.family.time_support.is_real_line:
        log_unit = lax.stop_gradient((weight * time).sum(0))
        is_in_reach &= (time - log_unit < _WIDEST).all(0)
        time = jnp.exp(jnp.minimum(time - log_unit, _WIDEST))
    mean = (weight * time).sum(0)
    squares = (time - mean) ** 2
    variance = (weight * squares).sum(0)
    in_tails = squares.max(0) * np.exp(_HEIGHTS[0]).item()
    is_sure = is_in_reach & (in_tails < _MOST_IN_TAIL * variance)
    return PanelMoments(mean, jnp.sqrt(jnp.where(is_sure, variance, 1)), log_unit, is_sure)


def panel_nodes(
    point: Parameters, causes: Sequence[Parameters]
) -> tuple[AtPanelNodes, AtPanelNodes]:
    """Log times, and weights that sum to 1, for the lifetime at `point` with those `causes`."""
    dtype = point.log_rate.dtype
    rank = max(jnp.ndim(value) for value in point.shapes)
    ends = _panel_ends(
        *lax.stop_gradient((point, causes)), align(jnp.asarray(_HEIGHTS, dtype), rank)
    )
    half_width = jnp.diff(ends, axis=0) / 2
    log_u = ends[:-1] + half_width * (1 + align(jnp.asarray(_POINTS, dtype), rank + 1))
    weight = (
        half_width * align(jnp.asarray(_WEIGHTS, dtype), rank + 1) * jnp.exp(log_u - jnp.exp(log_u))
    )
    log_u, weight = (lax.collapse(each, 0, 2) for each in (log_u, weight))
    return point.log_time_at(log_u), weight / weight.sum(0)


def _panel_ends(
    point: Parameters, causes: Sequence[Parameters], heights: Float[Array, "heights ..."]
) -> Float[Array, "ends *batch"]:
    """`log u`, in order. A height that a cause never reaches counts as the last."""
    log_times = jnp.concatenate(jnp.broadcast_arrays(*(own.log_time_at(heights) for own in causes)))
    ends = point.log_cumulative_hazard(log_times)
    ends = jnp.where((log_times == jnp.inf) | jnp.isnan(ends), heights[-1], ends)
    return jnp.sort(jnp.clip(ends, heights[0], heights[-1]), axis=0)
