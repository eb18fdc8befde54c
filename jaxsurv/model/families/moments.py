"""Expectations over a lifetime, by quadrature, for families with no closed form.

`H(T)` is a standard exponential, so `E[f(T)]` is the integral of `f(H^-1(u)) exp(-u)`. The
trapezoid rule in `x`, with `log u = x - exp(-x)`, converges geometrically. Past `u = 500`, where
formulas overflow, `log T` is continued as a straight line in `u`, which is exact for a power-law
tail and so decides whether a moment exists.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float

from jaxsurv.model.families.base import Batch, Parameters
from jaxsurv.numerics.elementary import log1p
from jaxsurv.numerics.trees import align

_STEP = 0.125
_X = np.arange(-3.625, 22, _STEP)  # `u` runs from 1e-18 to 3e9
_LOG_U = _X - np.exp(-_X)
_U = np.exp(_LOG_U)
_LOG_WEIGHTS = _LOG_U - _U + np.log(_STEP * (1 + np.exp(-_X)))  # of `exp(-u) du/dx * step`
_INVERTED = int((_U < 500).sum())  # the nodes at which `H` is inverted; the rest are the tail

_LEAST_LOG_TIME = -1e7  # stands in for the log of a time of 0
_AT_THE_EDGE = 1e-8  # a tail whose integrand decays at a lower rate than this counts as diverging
_NEGLIGIBLE = 25  # a term whose log is this far below the largest does not matter to a sum
_STRAIGHT = 1e-4  # the largest relative change in slope of a tail that counts as straight

AtNodes = Float[Array, "nodes *batch"]


class _MomentRule(NamedTuple):
    """Nodes that reach far enough for one moment.

    Attributes:
        verdict: to be added to a result. It is 0, `inf` if the moment diverges, or NaN if the
            tail leaves that open.
    """

    log_time: AtNodes
    log_weight: AtNodes
    verdict: Batch


def nodes(point: Parameters) -> tuple[AtNodes, AtNodes]:
    """Log times and log weights that integrate a bounded function of the lifetime."""
    log_time = point.log_time_at(_column(_LOG_U[:_INVERTED], point))
    log_weight = _column(_LOG_WEIGHTS[:_INVERTED], point)
    return log_time, log_weight


def log_mean(point: Parameters) -> Batch:
    """`log E[T]`."""
    log_time, log_weight, verdict = _rule_for_moment(point, order=1)
    return logsumexp(log_time + log_weight, 0) + verdict


def log_moment_ratio(point: Parameters) -> Batch:
    """`log(1 + cv**2)`, where `cv**2 = sum(weight * (T / E[T] - 1)**2)`.

    Taking deviations about the mean keeps a narrow distribution from cancelling.
    """
    log_time, log_weight, verdict = _rule_for_moment(point, order=2)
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
    log_time, log_weight = nodes(point)
    # The last time is infinite if `H` never gets that high. A NaN is kept, to reach the result.
    finite = (log_time[-1] < jnp.inf) | jnp.isnan(log_time[-1])
    log_time = jnp.where(finite, jnp.maximum(log_time, _LEAST_LOG_TIME), 0)

    last_steps = _column(np.diff(_U[_INVERTED - 3 : _INVERTED]), point)
    earlier_slope, slope = jnp.diff(log_time[-3:], axis=0) / last_steps
    exists = finite & ~(order * slope > 1 - _AT_THE_EDGE)

    # A tail that still bends cannot be continued as a line. But if it already diverges and is
    # getting steeper, that settles it.
    bends = jnp.abs(slope - earlier_slope) > _STRAIGHT * slope
    could_converge = exists | (slope < earlier_slope)
    unresolved = finite & _tail_matters(log_time, log_weight, order) & bends & could_converge
    verdict = jnp.where(unresolved, jnp.nan, jnp.where(exists, 0 * slope, jnp.inf))

    beyond = _column(_U[_INVERTED:] - _U[_INVERTED - 1], point)
    tail = log_time[-1] + jnp.where(exists, slope, 0) * beyond
    return _MomentRule(
        log_time=jnp.concatenate([log_time, tail]),
        log_weight=_column(_LOG_WEIGHTS, point),
        verdict=lax.stop_gradient(verdict),
    )


def _tail_matters(log_time: AtNodes, log_weight: AtNodes, order: int) -> Bool[Array, "*batch"]:
    """Whether the last term of the sum for `E[T**order]` is more than negligible."""
    last = order * log_time[-1] + log_weight[-1]
    largest = (order * log_time + log_weight).max(0)
    return last > largest - _NEGLIGIBLE


def _column(values: Float[np.ndarray, "nodes"], point: Parameters) -> AtNodes:
    """Constants, shaped to broadcast against the batch."""
    rank = max(jnp.ndim(value) for value in (point.log_rate, *point.shapes))
    return align(jnp.asarray(values, point.log_rate.dtype), rank)
