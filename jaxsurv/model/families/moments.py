"""Expectations over a lifetime, by quadrature, for families with no closed form.

`H(T)` is a standard exponential, so `E[f(T)]` is the integral of `f(H^-1(u)) exp(-u)`. The trapezoid rule in `x`, with
`log u = x - exp(-x)`, converges geometrically. Past `u = 500`, where formulas overflow, `log T` is continued as a
straight line in `u`, which is exact for a power-law tail and so decides whether a moment exists.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxsurv.model.families.base import Parameters
from jaxsurv.numerics.elementary import log1p
from jaxsurv.numerics.trees import align

_STEP = 0.125
_X = np.arange(-3.625, 22, _STEP)
_LOG_U = _X - np.exp(-_X)
_U = np.exp(_LOG_U)
_LOG_WEIGHTS = _LOG_U - _U + np.log(_STEP * (1 + np.exp(-_X)))
_INVERTED = int((_U < 500).sum())


def _column(values: np.ndarray, point: Parameters) -> Array:
    rank = max(jnp.ndim(value) for value in (point.log_rate, *point.shapes))
    return align(jnp.asarray(values, point.log_rate.dtype), rank)


def nodes(point: Parameters) -> tuple[Array, Array]:
    """Log times and log weights that integrate a bounded function of the lifetime."""
    return point.log_time_at(_column(_LOG_U[:_INVERTED], point)), _column(
        _LOG_WEIGHTS[:_INVERTED], point
    )


def _with_tail(point: Parameters, order: int) -> tuple[Array, Array, Array]:
    """Nodes that reach far enough for `T**order`, and what to add to a result: 0, `inf`, or NaN if unresolved."""
    log_time, log_weight = nodes(point)
    finite = (log_time[-1] < jnp.inf) | jnp.isnan(log_time[-1])
    log_time = jnp.where(finite, jnp.maximum(log_time, -1e7), 0)
    before, slope = jnp.diff(log_time[-3:], axis=0) / _column(
        np.diff(_U[_INVERTED - 3 : _INVERTED]), point
    )
    exists = finite & ~(order * slope > 1 - 1e-8)
    decided_by_tail = (
        order * log_time[-1] + log_weight[-1] > (order * log_time + log_weight).max(0) - 25
    )
    unresolved = (
        finite
        & decided_by_tail
        & (jnp.abs(slope - before) > 1e-4 * slope)
        & (exists | (slope < before))
    )
    tail = log_time[-1] + jnp.where(exists, slope, 0) * _column(
        _U[_INVERTED:] - _U[_INVERTED - 1], point
    )
    verdict = lax.stop_gradient(
        jnp.where(unresolved, jnp.nan, jnp.where(exists, 0 * slope, jnp.inf))
    )
    return jnp.concatenate([log_time, tail]), _column(_LOG_WEIGHTS, point), verdict


def log_mean(point: Parameters) -> Array:
    log_time, log_weight, verdict = _with_tail(point, 1)
    return logsumexp(log_time + log_weight, 0) + verdict


def log_moment_ratio(point: Parameters) -> Array:
    """`log(1 + cv**2)`, from deviations about the mean so that a narrow distribution does not cancel."""
    log_time, log_weight, verdict = _with_tail(point, 2)
    excess = jnp.where(verdict == 0, log_time - logsumexp(log_time + log_weight, 0), 0)
    root = jnp.exp(log_weight / 2)
    deviation = jnp.where(
        excess < 1,
        jnp.expm1(jnp.minimum(excess, 1)) * root,
        jnp.exp(excess + log_weight / 2) - root,
    )
    return log1p((deviation**2).sum(0)) + verdict
