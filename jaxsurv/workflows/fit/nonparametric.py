"""Estimates that assume no family: the product limit, and each cause's cumulative incidence.

Under first-failure censoring the data count groups. A group of `k` survives with probability
`S**k`, so a unit's survival is the `k`-th root of the groups' product-limit estimate.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxsurv.inference.intervals.normal import normal_quantile
from jaxsurv.model.sample import MASKED
from jaxsurv.reading.data import Data

MASKED_LABEL = "?"


class RiskSets(NamedTuple):
    """One entry per distinct time. Units withdrawn at a time were still at risk for its failures.

    Attributes:
        starts: each time's first row in the data.
    """

    starts: Int[np.ndarray, " times"]
    time: Float[np.ndarray, " times"]
    at_risk: Int[np.ndarray, " times"]
    failures: Int[np.ndarray, " times"]
    censored: Int[np.ndarray, " times"]

    @classmethod
    def of(cls, data: Data) -> Self:
        starts = np.flatnonzero(np.diff(data.time, prepend=-np.inf) > 0)
        failures = np.add.reduceat(data.failures, starts)
        leaving = np.add.reduceat(data.leaving, starts)
        leaving_then_or_later = leaving[::-1].cumsum()[::-1]
        return cls(
            starts=starts,
            time=data.time[starts],
            at_risk=leaving_then_or_later,
            failures=failures,
            censored=leaving - failures,
        )

    def hazard_steps(self, group_size: int) -> Float[np.ndarray, " times"]:
        """`-log(1 - failures / at_risk) / group_size`: infinite where all that were left failed."""
        with np.errstate(divide="ignore"):
            return -np.log1p(-self.failures / self.at_risk) / group_size

    def hazard_before(self, group_size: int) -> Float[np.ndarray, " times"]:
        """`-log S` just before each time."""
        return np.append(0, self.hazard_steps(group_size).cumsum()[:-1])

    def step_variances(self, group_size: int) -> Float[np.ndarray, " times"]:
        """Greenwood's `failures / (at_risk * survivors) / group_size**2`; 0 with no survivor."""
        survivors = self.at_risk - self.failures
        survivors = np.where(survivors > 0, survivors, np.inf)
        return self.failures / self.at_risk / survivors / float(group_size) ** 2


def cause_labels(data: Data) -> tuple[str, ...]:
    """Data that name no cause have the one cause "1"."""
    return data.cause_labels or ("1",)


def product_limit(data: Data, group_size: int, level: float) -> pd.DataFrame:
    """`S = prod(1 - failures / at_risk) ** (1 / group_size)`, with Greenwood's error.

    The interval is normal for `log H`, where `H = -log S`: it is `H * exp(±z * se(H) / H)`.
    """
    sets = RiskSets.of(data)
    hazard = sets.hazard_steps(group_size).cumsum()
    hazard_error = np.sqrt(sets.step_variances(group_size).cumsum())
    hazard_error[np.isinf(hazard)] = np.nan
    factor = np.exp(normal_quantile(level) * hazard_error / np.where(hazard > 0, hazard, 1))
    survival = np.exp(-hazard)
    return pd.DataFrame(
        {
            "time": sets.time,
            "at_risk": sets.at_risk,
            "failures": sets.failures,
            "censored": sets.censored,
            "survival": survival,
            "se": survival * hazard_error,
            "lower": np.exp(-hazard * factor),
            "upper": np.exp(-hazard / factor),
        }
    )


class _Drops(NamedTuple):
    """The product-limit estimate at the times at which something failed.

    Attributes:
        survival: just after the time.
        size: how far the survival fell there.
        hazard_variance: of that time's step in `-log S`.
    """

    time: Float[np.ndarray, " drops"]
    failures: Int[np.ndarray, " drops"]
    survival: Float[np.ndarray, " drops"]
    size: Float[np.ndarray, " drops"]
    hazard_variance: Float[np.ndarray, " drops"]

    @classmethod
    def of(cls, sets: RiskSets, group_size: int) -> Self:
        failing = sets.failures > 0
        steps = sets.hazard_steps(group_size)[failing]
        survival = np.exp(-steps.cumsum())
        survival_before = np.append(1, survival)[:-1]
        return cls(
            time=sets.time[failing],
            failures=sets.failures[failing],
            survival=survival,
            size=survival_before * -np.expm1(-steps),
            hazard_variance=sets.step_variances(group_size)[failing],
        )


def cumulative_incidence(data: Data, group_size: int) -> pd.DataFrame:
    """Aalen and Johansen's estimate: `incidence = sum(drop * share)`.

    Each drop in the product-limit estimate is shared among that time's failures. Masked failures
    are a class of their own, so the classes add up to `1 - S`.
    """
    sets = RiskSets.of(data)
    drops = _Drops.of(sets, group_size)
    classes = dict(enumerate(cause_labels(data))) | {MASKED: MASKED_LABEL}
    tables = []
    for cause, label in classes.items():
        by_row = np.where(data.cause == cause, data.failures, 0)
        failures = np.add.reduceat(by_row, sets.starts)[sets.failures > 0]
        share = failures / drops.failures
        incidence = (drops.size * share).cumsum()
        error = _incidence_error(drops, share, incidence)
        own = failures > 0
        columns = {
            "cause": label,
            "time": drops.time[own],
            "failures": failures[own],
            "incidence": incidence[own],
            "se": error[own],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _incidence_error(
    drops: _Drops, share: Float[np.ndarray, " drops"], incidence: Float[np.ndarray, " drops"]
) -> Float[np.ndarray, " drops"]:
    """By the delta method: a time's hazard step and a cause's share of it are independent.

    The step at time `i` moves the incidence at a later time `t` by `pivot[i] - incidence[t]`, so

        variance[t] = sum over i <= t of (pivot[i] - incidence[t])**2 * hazard_variance[i]
                                         + drop[i]**2 * share[i] * (1 - share[i]) / failures[i].

    The square is expanded, so that the work stays linear in the number of times.
    """
    pivot = incidence + drops.survival * share
    weight = drops.hazard_variance
    from_steps = (
        incidence**2 * weight.cumsum()
        - 2 * incidence * (weight * pivot).cumsum()
        + (weight * pivot**2).cumsum()
    )
    from_shares = (drops.size**2 * share * (1 - share) / drops.failures).cumsum()
    return np.sqrt(np.maximum(from_steps + from_shares, 0))
