"""Expectations at each order statistic of a complete sample.

On the scale `u` of the cumulative hazard, the failure that finds `alive` of `n` units has the
density

    alive * C(n, alive) * (1 - exp(-u))**(n - alive) * exp(-alive * u).

It is smooth and has one peak in `log u`, where the trapezoid rule converges geometrically. All
weights are positive.
"""

import math

import numpy as np
from jaxtyping import Float, Int
from scipy.special import gammaln, logsumexp

from jaxsurv.errors import InputError
from jaxsurv.workflows.design.lifetime import Lifetime

_ORDERS_AT_ONCE = 64
_FURTHEST = 25.0  # in log u: far enough for a mean that only just exists
_DEPTH = 100  # how far below its peak a log integrand matters: room for scores that grow in a tail
_LAST_STRETCH = 0.1  # in log u: the end of the grid, from which the tail is judged
_DRIFT = 0.005  # a slope that changes by less than this share over that stretch has settled
_ROUNDING = 1e-8  # a slope this close below a whole number is that number
_LARGEST_LOG = 690  # exp of it is 1e300, just inside float64
_COARSE_SKIPS_ONE_IN = 20  # the coarser grid leaves out the first twentieth of the nodes


def expected_information(lifetime: Lifetime, n: int) -> Float[np.ndarray, "elements n"]:
    """The lower triangle of `E[s s']`, row by row, at the first failure, the second, and so on."""
    scores, log_hazard = lifetime.scores, lifetime.log_hazard
    row, column = np.tril_indices(scores.shape[-1])
    products = np.einsum("ita,itb->iab", scores, scores)[:, row, column]
    parts = []
    for alive in chunks(n, fewest=1):
        band = _band(log_density(n, alive[[0, -1]], log_hazard))
        density = np.exp(log_density(n, alive, log_hazard[band]))
        parts.append(density @ products[band])
    return lifetime.step * np.concatenate(parts).T


def expected_times(lifetime: Lifetime, n: int) -> Float[np.ndarray, "n"]:
    """The mean of each order statistic, or `inf`."""
    means = np.full(n, math.inf)
    fewest = _fewest_for_a_mean(lifetime, n)
    if fewest > n:
        return means
    log_hazard, log_time = _continued(lifetime)
    for alive in chunks(n, fewest):
        band = _band(log_density(n, alive[[0, -1]], log_hazard) + log_time)
        log_integrands = log_density(n, alive, log_hazard[band]) + log_time[band]
        log_means = logsumexp(log_integrands, 1) + math.log(lifetime.step)
        if np.abs(log_means).max() > _LARGEST_LOG:
            raise InputError(
                "the expected failure times are outside the range of float64; "
                "change the unit of time"
            )
        means[n - alive] = np.exp(log_means)
    return means


def coarser(lifetime: Lifetime) -> Lifetime:
    """Every other node of a shorter grid. What it changes in a result shows that result's error."""
    nodes = len(lifetime.log_hazard)
    start = nodes // _COARSE_SKIPS_ONE_IN
    stop = nodes - _nodes_in_last_stretch(lifetime)
    return lifetime.at(slice(start, stop, 2))


def log_density(
    n: int, alive: Int[np.ndarray, "orders"], log_hazard: Float[np.ndarray, "nodes"]
) -> Float[np.ndarray, "orders nodes"]:
    """The density above, as one of `log u`."""
    u = np.exp(log_hazard)
    alive = alive[:, None]
    constant = gammaln(n + 1) - gammaln(alive) - gammaln(n - alive + 1)
    return constant + (n - alive) * np.log(-np.expm1(-u)) - alive * u + log_hazard


def chunks(n: int, fewest: int) -> list[Int[np.ndarray, "orders"]]:
    """The numbers alive, from `n` down to `fewest`, a few at a time."""
    alive = np.arange(n, fewest - 1, -1)
    return np.split(alive, range(_ORDERS_AT_ONCE, len(alive), _ORDERS_AT_ONCE))


def _band(log_integrands: Float[np.ndarray, "orders nodes"]) -> slice:
    """The nodes that matter to any of them. A chunk's first and last order bracket the others."""
    peaks = log_integrands.max(1, keepdims=True)
    matter = np.flatnonzero((log_integrands > peaks - _DEPTH).any(0))
    return slice(matter[0], matter[-1] + 1)


def _nodes_in_last_stretch(lifetime: Lifetime) -> int:
    return round(_LAST_STRETCH / lifetime.step)


def _fewest_for_a_mean(lifetime: Lifetime, n: int) -> int:
    """Where `log t` grows like `slope * u`, a failure has a mean only if `alive > slope`.

    A slope that is still growing at the end of the grid is a tail heavier than any power, or units
    that never fail.
    """
    slope = lifetime.slope[-1]
    before = lifetime.slope[-1 - _nodes_in_last_stretch(lifetime)]
    if slope > (1 + _DRIFT) * before:
        return n + 1
    still_falling = slope < (1 - _DRIFT) * before
    if slope >= 1 and still_falling:
        raise InputError(
            "the lifetimes spread too widely to tell whether the expected duration is finite"
        )
    return int(min(slope * (1 + _ROUNDING), n)) + 1


def _continued(
    lifetime: Lifetime,
) -> tuple[Float[np.ndarray, "nodes"], Float[np.ndarray, "nodes"]]:
    """`log u` and `log t` on a longer grid, along which `log t` goes on as a line in `u`."""
    end = lifetime.log_hazard[-1]
    beyond = np.arange(end + lifetime.step, _FURTHEST, lifetime.step)
    line = lifetime.log_time[-1] + lifetime.slope[-1] * (np.exp(beyond) - math.exp(end))
    return np.concatenate([lifetime.log_hazard, beyond]), np.concatenate([lifetime.log_time, line])
