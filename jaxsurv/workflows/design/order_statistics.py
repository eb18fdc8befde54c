"""Expectations at each order statistic of a complete sample.

On the scale `u` of the cumulative hazard, the failure that finds `alive` of `n` units has the density

    alive * C(n, alive) * (1 - exp(-u))**(n - alive) * exp(-alive * u).

It is smooth and has one peak in `log u`, where the trapezoid rule converges geometrically. All weights are positive.
"""

import math

import numpy as np
from scipy.special import gammaln, logsumexp

from jaxsurv.errors import InputError
from jaxsurv.workflows.design.lifetime import Lifetime

_ORDERS_AT_ONCE = 64
_FURTHEST = 25.0  # in log u: far enough for a mean that only just exists


def _log_density(n: int, alive: np.ndarray, log_hazard: np.ndarray) -> np.ndarray:
    """`(orders, nodes)`, in `log u`."""
    hazard, alive = np.exp(log_hazard), alive[:, None]
    constant = gammaln(n + 1) - gammaln(alive) - gammaln(n - alive + 1)
    return constant + (n - alive) * np.log(-np.expm1(-hazard)) - alive * hazard + log_hazard


def _band(log_integrands: np.ndarray) -> slice:
    """The nodes that matter to any of them, with room for scores that grow in a tail."""
    matter = np.flatnonzero((log_integrands > log_integrands.max(1, keepdims=True) - 100).any(0))
    return slice(matter[0], matter[-1] + 1)


def _step(lifetime: Lifetime) -> float:
    return (lifetime.log_hazard[-1] - lifetime.log_hazard[0]) / (len(lifetime.log_hazard) - 1)


def _chunks(n: int, fewest: int) -> list[np.ndarray]:
    return np.split(
        alive := np.arange(n, fewest - 1, -1), range(_ORDERS_AT_ONCE, len(alive), _ORDERS_AT_ONCE)
    )


def expected_information(lifetime: Lifetime, n: int) -> np.ndarray:
    """`(entries, n)`: the lower triangle of `E[s s']`, row by row, at the first failure, the second, and so on."""
    row, column = np.tril_indices(lifetime.scores.shape[-1])
    products = np.einsum("ita,itb->iab", lifetime.scores, lifetime.scores)[:, row, column]
    parts = []
    for alive in _chunks(n, 1):
        band = _band(_log_density(n, alive[[0, -1]], lifetime.log_hazard))
        parts.append(np.exp(_log_density(n, alive, lifetime.log_hazard[band])) @ products[band])
    return _step(lifetime) * np.concatenate(parts).T


def _fewest_for_a_mean(lifetime: Lifetime, n: int) -> int:
    """Where `log t` grows like `slope * u`, a failure has a mean only if more than `slope` units are alive.

    A slope that is still growing at the end of the grid is a tail heavier than any power, or units that never fail.
    """
    slope, before = lifetime.slope[-1], lifetime.slope[-1 - round(0.1 / _step(lifetime))]
    if slope > 1.005 * before:
        return n + 1
    if slope >= 1 and slope < 0.995 * before:
        raise InputError(
            "the lifetimes spread too widely to tell whether the expected duration is finite"
        )
    return int(min(slope * (1 + 1e-8), n)) + 1


def expected_times(lifetime: Lifetime, n: int) -> np.ndarray:
    """The mean of each order statistic, or `inf`. Past the grid, `log t` goes on as a straight line in `u`."""
    means, step, end = np.full(n, math.inf), _step(lifetime), lifetime.log_hazard[-1]
    if (fewest := _fewest_for_a_mean(lifetime, n)) > n:
        return means
    beyond = np.arange(end + step, _FURTHEST, step)
    log_hazard = np.concatenate([lifetime.log_hazard, beyond])
    tail = lifetime.log_time[-1] + lifetime.slope[-1] * (np.exp(beyond) - math.exp(end))
    log_time = np.concatenate([lifetime.log_time, tail])
    for alive in _chunks(n, fewest):
        band = _band(_log_density(n, alive[[0, -1]], log_hazard) + log_time)
        log_means = logsumexp(
            _log_density(n, alive, log_hazard[band]) + log_time[band], 1
        ) + math.log(step)
        if np.abs(log_means).max() > 690:
            raise InputError(
                "the expected failure times are outside the range of float64; change the unit of time"
            )
        means[n - alive] = np.exp(log_means)
    return means


def coarser(lifetime: Lifetime) -> Lifetime:
    """Every other node of a shorter grid. What it changes in a result shows that result's error."""
    nodes = len(lifetime.log_hazard)
    return lifetime.at(slice(nodes // 20, nodes - round(0.1 / _step(lifetime)), 2))
