"""From cells and their tallies to the long table."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsurv.inference.figures import Label
from jaxsurv.inference.intervals.bootstrap import LEFT_OUT
from jaxsurv.status import Status
from jaxsurv.workflows.study import LEFT_OUT_COLUMNS
from jaxsurv.workflows.study.cells import OF_THE_TEST, Cell
from jaxsurv.workflows.study.tally import Tally

_FIGURE_COLUMNS = ["target", "truth", *Label._fields[1:], "value", "mcse", "used"]


class Row(NamedTuple):
    """A row of the long table, without its cell. `used` is None for an exact result."""

    label: Label
    truth: float
    value: float
    mcse: float
    used: int | None


class _Measured(NamedTuple):
    """One measure of every figure, with its Monte Carlo error."""

    value: Float[np.ndarray, "figures"]
    mcse: Float[np.ndarray, "figures"]


def tally_rows(tally: Tally) -> Iterator[Row]:
    """An estimate gives its mean, bias, MSE and RMSE. Any other figure gives its mean."""
    truth = np.array([tally.truths.get(label.target, np.nan) for label in tally.labels])
    with np.errstate(all="ignore"):
        measures = _measures(tally, truth)
    mean = measures["mean"]
    for place, label in enumerate(tally.labels):
        never_arose = label.measure.startswith(LEFT_OUT) and not mean.value[place] > 0
        if never_arose:  # a reason for leaving out resamples
            continue
        own = measures if label.measure == "estimate" else {label.measure: mean}
        for name, measured in own.items():
            yield Row(
                label=label._replace(measure=name),
                truth=truth[place],
                value=measured.value[place],
                mcse=measured.mcse[place],
                used=int(tally.used[place]),
            )


def _measures(tally: Tally, truth: Float[np.ndarray, "figures"]) -> dict[str, _Measured]:
    """With the central moments `m2`, `m3` and `m4`:

        mse = m2 + bias**2
        var((value - truth)**2) = m4 - m2**2 + 4 bias (m3 + bias m2)

    Written so, a large bias does not cancel the variance. The error of an average is
    `sqrt(var / (used - 1))`, and by the delta method that of the RMSE is the MSE's over `2 rmse`.
    """
    used = np.where(tally.used > 0, tally.used, np.nan)
    freedom = np.where(used > 1, used - 1, np.nan)
    m2, m3, m4 = tally.central / used

    mean = np.where(tally.used > 0, tally.mean, np.nan)
    mean_error = np.sqrt(m2 / freedom)
    bias = mean - truth

    mse = m2 + bias**2
    variance = m4 - m2**2 + 4 * bias * (m3 + bias * m2)
    variance = np.where(np.isfinite(variance), np.maximum(variance, 0), np.inf)
    mse_error = np.sqrt(variance / freedom)

    rmse = np.sqrt(mse)
    has_slope = (mse > 0) & np.isfinite(mse)
    rmse_error = np.where(has_slope, mse_error / (2 * rmse), mse_error)
    return {
        "mean": _Measured(mean, mean_error),
        "bias": _Measured(bias, mean_error),
        "mse": _Measured(mse, mse_error),
        "rmse": _Measured(rmse, rmse_error),
    }


def long_table(cells: Sequence[Cell], rows: Sequence[Sequence[Row]]) -> pd.DataFrame:
    """One number per row: the cell's columns, then the figure's, in the order of the targets."""
    places = []
    records = []
    for place, (cell, own) in enumerate(zip(cells, rows, strict=True)):
        for row in _in_order_of_targets(cell, own):
            places.append(place)
            records.append(row.label._asdict() | row._asdict())
    figures = pd.DataFrame(records, columns=_FIGURE_COLUMNS)
    is_exact = figures["used"].isna().any()
    figures["used"] = figures["used"].astype("Int64" if is_exact else "int64")
    settings = _settings_table(cells).iloc[places].reset_index(drop=True)
    return pd.concat([settings, figures], axis=1)


def _in_order_of_targets(cell: Cell, rows: Sequence[Row]) -> list[Row]:
    order = [*(target.name for target in cell.setting.targets), *OF_THE_TEST]
    return sorted(rows, key=lambda row: order.index(row.label.target))


def _settings_table(cells: Sequence[Cell]) -> pd.DataFrame:
    """A row per cell. A setting or a parameter that any cell has is a column."""
    plans = pd.DataFrame(
        [{"cell": cell.number, "family": cell.model.name, **cell.plan_columns()} for cell in cells]
    )
    models = pd.DataFrame([cell.parameter_columns() for cell in cells])
    if any(cell.masking for cell in cells):
        models["masking"] = [cell.masking for cell in cells]
    if any(cell.setting.known for cell in cells):
        models["known"] = [" ".join(cell.setting.known) for cell in cells]
    return pd.concat([plans, models], axis=1)


def left_out_table(cells: Sequence[Cell], tallies: Sequence[Tally]) -> pd.DataFrame:
    """How many replications gave no estimate or interval, and why.

    An estimator's measures share a row, which has the largest of their counts.
    """
    counts: dict[tuple[int | str, ...], int] = {}
    for cell, tally in zip(cells, tallies, strict=True):
        for figure, code in np.argwhere(tally.left_out):
            *name, _measure = tally.labels[figure]
            key = (cell.number, *name, Status(code).reason)
            counts[key] = max(counts.get(key, 0), int(tally.left_out[figure, code]))
    return pd.DataFrame([(*key, count) for key, count in counts.items()], columns=LEFT_OUT_COLUMNS)
