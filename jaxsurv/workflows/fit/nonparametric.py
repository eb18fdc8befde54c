"""Estimates that assume no family: the product-limit estimate, and the cumulative incidence of each cause.

Under first-failure censoring the data count groups. A group of `k` survives with probability `S**k`, so a unit's
survival is the `k`-th root of the groups' product-limit estimate.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.inference.intervals.normal import normal_quantile
from jaxsurv.reading.data import MASKED, Data

MASKED_LABEL = "?"


class RiskSets(NamedTuple):
    """One entry per distinct time. Units withdrawn at a time were still at risk for its failures."""

    starts: np.ndarray  # each time's first row in the data
    time: np.ndarray
    at_risk: np.ndarray
    failures: np.ndarray
    censored: np.ndarray

    @classmethod
    def of(cls, data: Data) -> "RiskSets":
        starts = np.flatnonzero(np.diff(data.time, prepend=-1) > 0)
        failures, leaving = (
            np.add.reduceat(column, starts) for column in (data.failures, data.leaving)
        )
        return cls(
            starts, data.time[starts], leaving[::-1].cumsum()[::-1], failures, leaving - failures
        )

    def hazard_steps(self, group_size: int) -> np.ndarray:
        """`-log(1 - failures / at_risk) / group_size`: infinite where all that were left failed."""
        with np.errstate(divide="ignore"):
            return -np.log1p(-self.failures / self.at_risk) / group_size

    def step_variances(self, group_size: int) -> np.ndarray:
        """Greenwood's `failures / (at_risk * survivors) / group_size**2`; 0 where there is no survivor."""
        survivors = self.at_risk - self.failures
        return (
            self.failures
            / self.at_risk
            / np.where(survivors > 0, survivors, np.inf)
            / float(group_size) ** 2
        )


def product_limit(data: Data, group_size: int, level: float) -> pd.DataFrame:
    """`S = prod(1 - failures / at_risk) ** (1 / group_size)`, Greenwood's error, and an interval on `log(-log S)`."""
    sets = RiskSets.of(data)
    hazard = sets.hazard_steps(group_size).cumsum()
    hazard_error = np.where(
        np.isinf(hazard), np.nan, np.sqrt(sets.step_variances(group_size).cumsum())
    )
    factor = np.exp(normal_quantile(level) * hazard_error / np.where(hazard > 0, hazard, 1))
    counts = {name: getattr(sets, name) for name in ("time", "at_risk", "failures", "censored")}
    survival = np.exp(-hazard)
    ends = {"lower": np.exp(-hazard * factor), "upper": np.exp(-hazard / factor)}
    return pd.DataFrame({**counts, "survival": survival, "se": survival * hazard_error, **ends})


def cumulative_incidence(data: Data, group_size: int) -> pd.DataFrame:
    """Aalen and Johansen's estimate: each drop in the product-limit estimate is shared among that time's failures.

    Masked failures are a class of their own, so the classes add up to `1 - S`. The error is by the delta method: at a
    time, the fraction failing and a cause's share of the failures are independent binomial proportions.
    """
    sets = RiskSets.of(data)
    failing = sets.failures > 0
    steps, variances = (
        sets.hazard_steps(group_size)[failing],
        sets.step_variances(group_size)[failing],
    )
    time, failures, survival = sets.time[failing], sets.failures[failing], np.exp(-steps.cumsum())
    drop = np.append(1, survival)[:-1] * -np.expm1(-steps)
    classes = dict(enumerate(data.cause_labels or ("1",))) | {MASKED: MASKED_LABEL}
    tables = []
    for cause, label in classes.items():
        own = np.add.reduceat(np.where(data.cause == cause, data.failures, 0), sets.starts)[failing]
        share = own / failures
        incidence = (drop * share).cumsum()
        # Step i moves the incidence at a later time by `pivot[i] - incidence`; the square is expanded to stay linear.
        pivot = incidence + survival * share
        sums = [(variances * pivot**power).cumsum() for power in range(3)]
        variance = incidence**2 * sums[0] - 2 * incidence * sums[1] + sums[2]
        variance += (drop**2 * share * (1 - share) / failures).cumsum()
        columns = {
            "time": time,
            "failures": own,
            "incidence": incidence,
            "se": np.sqrt(np.maximum(variance, 0)),
        }
        tables.append(
            pd.DataFrame(
                {"cause": label, **{name: column[own > 0] for name, column in columns.items()}}
            )
        )
    return pd.concat(tables, ignore_index=True)
