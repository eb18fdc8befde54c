"""Expectations over a lifetime, by quadrature, for families with no closed form.

`H(T)` is a standard exponential, so `E[f(T)]` is the integral of `f(H^-1(u)) exp(-u)`. The
trapezoid rule in `x`, with `log u = x - exp(-x)`, converges geometrically. Past `u = 500`, where
formulas overflow, `log T` is continued as a straight line in `u`, which is exact for a power-law
tail and so decides whether a moment exists. The line starts sooner if the formula loses its digits,
as `1 - F` does from about `u = 20`. A formula with no closed inverse may hold several hazards, so
its nodes are only the ends of panels in time (see `moments_in_time`).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Int

from jaxsurv.model.families.base import Batch, Parameters
from jaxsurv.model.families.moments_in_time import PanelEnds, about_centre
from jaxsurv.numerics.elementary import log1p
from jaxsurv.numerics.trees import align, epsilon

_STEP = 0.125
_X = np.arange(-3.625, 22, _STEP)  # `u` runs from 1e-18 to 3e9
_LOG_U = _X - np.exp(-_X)
_U = np.exp(_LOG_U)
_LOG_WEIGHTS = _LOG_U - _U + np.log(_STEP * (1 + np.exp(-_X)))  # of `exp(-u) du/dx * step`
_INVERTED = int((_U < 500).sum())  # the nodes at which `H` is inverted; the rest are the tail
_MEDIAN = int(np.searchsorted(_U, np.log(2)))

_LEAST_LOG_TIME = -1e7  # stands in for the log of a time of 0
_AT_THE_EDGE = 1e-8  # a tail whose integrand decays at a lower rate than this counts as diverging
_NEGLIGIBLE = 25  # a term whose log is this far below the largest does not matter to a sum
_STRAIGHT = 1e-4  # the largest relative change in slope of a tail that counts as straight

_SURE = int((_U < 12).sum())  # the nodes that are taken on trust
_TRUSTED_DIGITS = 0.38  # the share of its digits to which `S` must be right at any other node
_NOISY_EDGE = 1e-4  # `_AT_THE_EDGE` for a tail that is read from so few digits
_NOISY_ERROR = 1e-4  # the most, of a sum's largest term, by which that tail's bend may move it

AtNodes = Float[Array, "nodes *batch"]


class _MomentRule(NamedTuple):
    """Nodes that reach far enough for one moment.

    Attributes:
        verdict: to be added to a result. It is 0, `inf` if the moment diverges, or NaN if the
            tail leaves that open.
        quantiles: the inverted nodes; harmless ones where the verdict is not 0.
    """

    log_time: AtNodes
    log_weight: AtNodes
    verdict: Batch
    quantiles: PanelEnds


def nodes(point: Parameters) -> tuple[AtNodes, AtNodes]:
    """Log times and log weights that integrate a bounded function of the lifetime."""
    log_time = point.log_time_at(_column(_LOG_U[:_INVERTED], point))
    log_weight = _column(_LOG_WEIGHTS[:_INVERTED], point)
    return log_time, log_weight


def log_mean(point: Parameters) -> Batch:
    """`log E[T]`."""
    log_time, log_weight, verdict, quantiles = _rule_for_moment(point, order=1)
    if point.family.searches_for_inverse(log_time.dtype):
        excess, _ = about_centre(point, quantiles, order=1)
        return log_time[_MEDIAN] + log1p(excess) + verdict
    return logsumexp(log_time + log_weight, 0) + verdict


def log_moment_ratio(point: Parameters) -> Batch:
    """`log(1 + cv**2)`, where `cv**2 = sum(weight * (T / E[T] - 1)**2)`.

    Taking deviations about the mean keeps a narrow distribution from cancelling.
    """
    log_time, log_weight, verdict, quantiles = _rule_for_moment(point, order=2)
    if point.family.searches_for_inverse(log_time.dtype):
        excess, square = about_centre(point, quantiles, order=2)
        assert square is not None
        return log1p((square - excess**2) / (1 + excess) ** 2) + verdict

    exists = verdict == 0
    log_ratio = jnp.where(exists, log_time - logsumexp(log_time + log_weight, 0), 0)

    # Two forms of `sqrt(weight) * (T / E[T] - 1)`: one cannot cancel, the other cannot overflow.
    root_weight = jnp.exp(log_weight / 2)
    near = jnp.expm1(jnp.minimum(log_ratio, 1)) * root_weight
    far = jnp.exp(log_ratio + log_weight / 2) - root_weight
    deviation = jnp.where(log_ratio < 1, near, far)
    return log1p((deviation**2).sum(0)) + verdict


def _rule_for_moment(point: Parameters, order: int) -> _MomentRule:
    """The nodes, with the tail that `T**order` needs.

    There `log T` rises by `slope` for each unit of `u`, so the integrand goes as
    `exp((order * slope - 1) u)`, and the moment exists if `order * slope < 1`.
    """
    last = _last_trusted(lax.stop_gradient(point))
    # No time is sought beyond that node, so that no NaN reaches a derivative.
    log_heights = _column(_LOG_U[:_INVERTED], point)
    log_time = point.log_time_at(jnp.minimum(log_heights, log_heights.ravel()[last]))
    log_weight = _column(_LOG_WEIGHTS[:_INVERTED], point)
    is_cut_short = last < _INVERTED - 1
    last_three = last + _column(np.arange(-2, 1), point).astype(last.dtype)
    end_times = jnp.take_along_axis(log_time, last_three, 0)
    end_heights = jnp.asarray(_U, log_time.dtype)[last_three]

    # The last time is infinite if `H` never gets that high. A NaN is kept, to reach the result.
    finite = (end_times[-1] < jnp.inf) | jnp.isnan(end_times[-1])
    log_time = jnp.where(finite, jnp.maximum(log_time, _LEAST_LOG_TIME), 0)
    end_times = jnp.where(finite, jnp.maximum(end_times, _LEAST_LOG_TIME), 0)

    earlier_slope, slope = jnp.diff(end_times, axis=0) / jnp.diff(end_heights, axis=0)
    edge = jnp.where(is_cut_short, _NOISY_EDGE, _AT_THE_EDGE)
    exists = finite & ~(order * slope > 1 - edge)

    beyond = _column(_U, point) - end_heights[-1]
    line = end_times[-1] + jnp.where(exists, slope, 0) * beyond
    inverted = jnp.where(beyond[:_INVERTED] > 0, line[:_INVERTED], log_time)

    # A tail that still bends cannot be continued as a line. But if it already diverges and is
    # getting steeper, that settles it.
    bend = jnp.abs(slope - earlier_slope)
    could_converge = exists | (slope < earlier_slope)
    log_share = _log_share_of(last, order * inverted + log_weight)
    matters = jnp.where(
        is_cut_short, jnp.exp(log_share) * bend > _NOISY_ERROR, log_share > -_NEGLIGIBLE
    )
    unresolved = finite & matters & (bend > _STRAIGHT * slope) & could_converge
    verdict = jnp.where(unresolved, jnp.nan, jnp.where(exists, 0 * slope, jnp.inf))
    return _MomentRule(
        log_time=jnp.concatenate([inverted, line[_INVERTED:]]),
        log_weight=_column(_LOG_WEIGHTS, point),
        verdict=lax.stop_gradient(verdict),
        quantiles=PanelEnds(
            log_time=jnp.where(verdict == 0, log_time, lax.stop_gradient(log_time[_MEDIAN])),
            centre=_MEDIAN,
            last_height=end_heights[-1],
            slope=jnp.where(verdict == 0, slope, 0),
        ),
    )


def _last_trusted(point: Parameters) -> Int[Array, "*batch"]:
    """The node before the first at whose time the formula does not give `H` back.

    An infinite time is no such fault: it says that some units never fail.
    """
    doubtful = point.log_time_at(_column(_LOG_U[_SURE:_INVERTED], point))
    heights = jnp.exp(point.log_cumulative_hazard(doubtful))
    error = jnp.abs(heights - _column(_U[_SURE:_INVERTED], point))
    is_right = (error < epsilon(doubtful.dtype) ** _TRUSTED_DIGITS) | (doubtful == jnp.inf)
    places = _column(np.arange(_SURE, _INVERTED), point).astype(jnp.int32)
    return jnp.where(is_right, _INVERTED, places).min(0) - 1


def _log_share_of(node: Int[Array, "*batch"], log_terms: AtNodes) -> Batch:
    """The log of one term over the largest."""
    return jnp.take_along_axis(log_terms, node[None], 0)[0] - log_terms.max(0)


def _column(values: Float[np.ndarray, "nodes"], point: Parameters) -> AtNodes:
    """Constants, shaped to broadcast against the batch."""
    rank = max(jnp.ndim(value) for value in (point.log_rate, *point.shapes))
    return align(jnp.asarray(values, point.log_rate.dtype), rank)
