"""Independent references: textbook formulas, and life tests run unit by unit.

Nothing here imports jaxsurv.
"""

import math
import random
from typing import NamedTuple

import numpy as np
from scipy import optimize


def gather(table, columns=("target", "interval", "measure"), value="value"):
    """A long table as a dict, keyed by the columns that are not empty."""
    keys = [
        tuple(part for part in row if part != "")
        for row in table[list(columns)].astype(object).fillna("").to_numpy()
    ]
    assert len(set(keys)) == len(keys)
    return dict(zip(keys, table[value], strict=True))


class Outcome(NamedTuple):
    failures: int
    first_cause: int
    masked: int
    duration: float
    exposure: float  # the sum of time**shape over all units


def withdrawn(
    scheme, removals, failure, time, time_limit=math.inf, removals_until=math.inf, k=None
):
    """How many groups leave at that failure, counted from 1, if the test goes on."""
    if failure >= len(removals) or time >= (
        time_limit if scheme == "adaptive2" else removals_until
    ):
        return 0
    return removals[failure - 1]


def end_of_test(scheme, times, m, time_limit=math.inf, removals_until=None, k=1):
    """When the test is due to end, given the failures so far."""
    kth, mth = (times[i - 1] if len(times) >= i else math.inf for i in (k, m))
    return {
        "progressive": mth,
        "hybrid1": min(mth, time_limit),
        "hybrid2": max(mth, time_limit),
        "adaptive1": time_limit,
        "adaptive2": mth,
        "generalized_hybrid": max(kth, min(mth, time_limit)),
        "improved_adaptive2": min(mth, time_limit),
    }[scheme]


def life_test(
    rng: random.Random, scheme, removals, rates, shape, group_size=1, masking=0.0, **settings
):
    """Give each unit a Weibull lifetime for each cause, put the units in groups, and watch the
    clock.
    """
    groups = sorted(
        min(
            ((rng.expovariate(1) / rate) ** (1 / shape), cause)
            for cause, rate in enumerate(rates)
            for _ in range(group_size)
        )
        for _ in range(len(removals) + sum(removals))
    )
    times, causes, exposure = [], [], 0.0
    while groups and groups[0][0] <= end_of_test(scheme, times, len(removals), **settings):
        time, cause = groups.pop(0)
        times.append(time)
        causes.append(None if rng.random() < masking else cause)
        leaving = withdrawn(scheme, removals, len(times), time, **settings)
        for _ in range(leaving):
            groups.pop(rng.randrange(len(groups)))
        exposure += (1 + leaving) * time**shape
    end = end_of_test(scheme, times, len(removals), **settings) if groups else times[-1]
    return Outcome(
        len(times),
        causes.count(0),
        causes.count(None),
        end,
        group_size * (exposure + len(groups) * end**shape),
    )


def weibull_fit(time, failures, leaving):
    """The MLE's shape and log scale, by bisection on the textbook profile score; None where there
    is no root.
    """
    time, failures, leaving = (
        np.asarray(x, float)[np.asarray(time) > 0] for x in (time, failures, leaving)
    )
    if not failures.sum() or time[failures > 0].min() == time.max():
        return None
    y = np.log(time / time.max())

    def score(log_shape):
        weights = leaving * np.exp(math.exp(log_shape) * y)
        return math.exp(-log_shape) + failures @ y / failures.sum() - weights @ y / weights.sum()

    shape = math.exp(optimize.brentq(score, -20, 45, xtol=1e-14))
    return shape, math.log(time.max()) + math.log(
        leaving @ np.exp(shape * y) / failures.sum()
    ) / shape
