"""The means of the order statistics of a lifetime on the real line.

With `a = asinh((t - middle) / unit)`, the time is `middle + unit * (exp(a) - exp(-a)) / 2`. Both
exponentials are positive and smooth, and each has just one of the two tails.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsurv.errors import InputError
from jaxsurv.workflows.design import order_statistics
from jaxsurv.workflows.design.lifetime import Lifetime

_LOG_HAZARD_AT_QUARTILES = np.log(-np.log1p(-np.array([0.25, 0.5, 0.75])))
_AT_THE_EDGE = 1e-4  # a left tail whose integrand decays at a lower rate counts as diverging


class SignedTimes(NamedTuple):
    """Means that are measured from an `origin` before them all, so that each is positive."""

    origin: float
    means: Float[np.ndarray, "n"]


def expected_signed_times(lifetime: Lifetime, n: int, m: int) -> SignedTimes:
    """Those from failure `m` on, at which a test can end. The earlier ones are given as 0."""
    low, middle, high = np.interp(_LOG_HAZARD_AT_QUARTILES, lifetime.log_hazard, lifetime.log_time)
    unit = high - low
    from_middle = lifetime.log_time - middle
    rising = lifetime._replace(
        log_time=np.arcsinh(from_middle / unit), slope=lifetime.slope / np.hypot(from_middle, unit)
    )
    above = order_statistics.expected_times(rising, n)[m - 1 :]
    means = unit * (above - _expected_below(rising, n, m)) / 2
    start = (means[0] if means[0] < math.inf else 0) - unit
    return SignedTimes(middle + start, np.append(np.zeros(m - 1), means - start))


def _expected_below(rising: Lifetime, n: int, m: int) -> Float[np.ndarray, "n-m+1"]:
    """`E[exp(-a)]` at each failure from `m` on.

    Before the grid, `a` goes on as a line in `log u`. The integrand of failure `k` then goes as
    `u**(k - index)`, so the nodes that are missing form a geometric series.
    """
    log_hazard = rising.log_hazard
    index = rising.slope[0] * math.exp(log_hazard[0])
    if m < index + _AT_THE_EDGE:
        raise InputError(
            f"the left tail is so heavy that the time of failure {m} has no mean; raise m"
        )
    means = []
    for alive in order_statistics.chunks(n - m + 1, fewest=1):
        terms = np.exp(order_statistics.log_density(n, alive, log_hazard) - rising.log_time)
        decay = n - alive + 1 - index
        means.append(terms.sum(1) + terms[:, 0] / np.expm1(decay * rising.step))
    return rising.step * np.concatenate(means)
