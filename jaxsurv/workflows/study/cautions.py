"""Which figures of a study need care, and the warnings about them. JAX is not imported here."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxsurv.errors import ResultWarning
from jaxsurv.output.tables.study_cautions import (
    CARRIED_BY_FEW,
    CAUTION_COLUMN,
    CAUTIONS,
    has_caution,
)
from jaxsurv.output.tables.study_rows import ESTIMATOR, estimator_labels, measure_name
from jaxsurv.workflows.study.measures import MOMENTS

# The MLE of an exponential rate from 10 failures has a kurtosis of 9.4, and passes this in under 1%
# of studies of any size. From 2 failures, it passes in 90% of studies of 1,000 replications.
_LEAST_KURTOSIS = 40
_MANY = 1000  # replications: not a few, however long the run
_LEAST_SHARE = 0.1  # of the mean square; a smaller variance carries nothing
_ROUNDING = 1e-12  # a spread below this part of the mean is no spread

_MOST_CELLS = 8  # in a warning
_MOST_NAMES = 4

Figures = Float[np.ndarray, "figures"]


def carried_by_few(
    used: Figures, mean: Figures, m2: Figures, m4: Figures, origin: Figures
) -> Bool[np.ndarray, "figures"]:
    """Whether a few replications make the variance, from the central moments `m2` and `m4`.

    `used / kurtosis = sum(d**2)**2 / sum(d**4)` is the effective number of replications behind the
    variance, and so behind an MSE and a mean's Monte Carlo error. It grows in proportion to `used`
    if the tails are light, and hardly at all if the variance is infinite. Below `sqrt(used)` it is
    too few.

    Rare departures from a near constant also have a high kurtosis. So the variance must matter
    beside the mean's distance from `origin`: the truth for an estimate, and 0 for a size.
    """
    with np.errstate(all="ignore"):
        spread = np.sqrt(m2)
        limit = np.maximum(_LEAST_KURTOSIS, np.maximum(np.sqrt(used), used / _MANY))
        # Fourth powers overflow for an outlier, but also for ordinary values in a huge unit.
        is_peaked = np.where(np.isfinite(m4), m4 / m2 / m2 > limit, spread > np.abs(mean))
        is_negligible = m2 < _LEAST_SHARE * (m2 + (mean - origin) ** 2)
        return is_peaked & ~is_negligible & (spread > _ROUNDING * np.abs(mean))


def with_cautions(table: pd.DataFrame) -> pd.DataFrame:
    """A table stored before there were cautions gets those that its MSEs show.

    An MSE's error gives the fourth moment about the truth: `mse**2 + (used - 1) * mcse**2`.
    """
    if CAUTION_COLUMN in table:
        return table
    mses = table[table["measure"] == "mse"]
    used, truth, mse, mcse = (
        mses[name].to_numpy(float, na_value=np.nan) for name in ("used", "truth", "value", "mcse")
    )
    with np.errstate(all="ignore"):
        fourth = mse**2 + (used - 1) * mcse**2
    is_carried = carried_by_few(used, truth, mse, fourth, origin=truth) & (used > 1)
    is_carried &= np.isfinite(truth)
    if not is_carried.any():
        return table
    keys = ["cell", "target", *ESTIMATOR]
    carried = pd.MultiIndex.from_frame(mses.loc[is_carried, keys])
    is_marked = pd.MultiIndex.from_frame(table[keys]).isin(carried) & table["measure"].isin(MOMENTS)
    return table.assign(**{CAUTION_COLUMN: np.where(is_marked, CARRIED_BY_FEW.text, "")})


def warn_of_figures(table: pd.DataFrame) -> None:
    """One warning for each caution in the table, addressed to the caller's caller."""
    for caution in CAUTIONS:
        rows = table[has_caution(table, caution)]
        if rows.empty:
            continue
        names = [
            f"{target} by {estimator}" if estimator else target
            for target, estimator in zip(rows["target"], estimator_labels(rows), strict=True)
        ]
        measures = ", ".join(map(measure_name, rows["measure"].unique()))
        message = (
            f"{listed_cells(rows['cell'].unique().tolist())}: "
            f"{_listed(list(dict.fromkeys(names)), _MOST_NAMES)} "
            f"({measures}; marked {caution.mark} in tables): {caution.meaning}"
        )
        warnings.warn(message, ResultWarning, stacklevel=3)


def listed_cells(numbers: Sequence[int]) -> str:
    return f"cell {_listed(numbers, _MOST_CELLS)}"


def _listed(items: Sequence[object], most: int) -> str:
    text = ", ".join(map(str, items[:most]))
    return f"{text} and {len(items) - most} more" if len(items) > most else text
