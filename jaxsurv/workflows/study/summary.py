"""From cells and their tallies to the long table."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxsurv.inference.figures import REMOTE, Label
from jaxsurv.inference.intervals.bootstrap import LEFT_OUT, USED
from jaxsurv.output.tables.study_cautions import (
    CARRIED_BY_FEW,
    CAUTION_COLUMN,
    REMOTELY_INFINITE,
    Caution,
    caution_text,
)
from jaxsurv.status import Status
from jaxsurv.workflows.study import LEFT_OUT_COLUMNS
from jaxsurv.workflows.study.cautions import carried_by_few
from jaxsurv.workflows.study.cells import FAILURES, OF_THE_TEST, Cell
from jaxsurv.workflows.study.measures import (
    ABS_ERRORS,
    MEAN_ABS_ERROR,
    MEAN_ENDS,
    MEDIAN,
    MEDIANS,
    OF_AN_ESTIMATE,
    SHARES,
    asked,
)
from jaxsurv.workflows.study.tally import Tally

_FIGURE_COLUMNS = ["target", "truth", *Label._fields[1:], "value", "mcse", "used", CAUTION_COLUMN]


class Row(NamedTuple):
    """A row of the long table, without its cell. `used` is None for an exact result."""

    label: Label
    truth: float
    value: float
    mcse: float
    used: int | None
    cautions: tuple[Caution, ...] = ()

    def cautioned(self, caution: Caution) -> "Row":
        return self._replace(cautions=(*self.cautions, caution))


class _Measured(NamedTuple):
    """One measure of every figure, with its Monte Carlo error."""

    value: Float[np.ndarray, "figures"]
    mcse: Float[np.ndarray, "figures"]


def tally_rows(tally: Tally, extra_measures: tuple[str, ...] = ()) -> list[Row]:
    """An estimate gives its mean, bias, MSE, RMSE and medians. Any other figure gives its mean."""
    truth = np.array([tally.truths.get(label.target, np.nan) for label in tally.labels])
    with np.errstate(all="ignore"):
        measures = _measures(tally, truth)
        is_carried = _is_carried_by_few(tally, truth)
    mean = measures["mean"]
    rows = []
    for place, label in enumerate(tally.labels):
        never_arose = label.measure.startswith(LEFT_OUT) and not mean.value[place] > 0
        if never_arose:  # a reason for leaving out resamples
            continue
        row = Row(
            label=label,
            truth=truth[place],
            value=mean.value[place],
            mcse=mean.mcse[place],
            used=int(tally.used[place]),
            cautions=(CARRIED_BY_FEW,) if is_carried[place] else (),
        )
        if label.measure == "estimate":
            for name, measured in measures.items():
                rows.append(_as_measure(row, name, measured.value[place], measured.mcse[place]))
            rows += _median_rows(row, tally, extra_measures)
        elif label.measure == MEAN_ABS_ERROR:
            rows += abs_error_rows(row, extra_measures)
        else:
            rows.append(row)
    return flags_as_cautions(rows, negligible=0.0)


def _as_measure(row: Row, name: str, value: float, mcse: float) -> Row:
    return row._replace(label=row.label._replace(measure=name), value=value, mcse=mcse)


def _median_rows(estimate: Row, tally: Tally, extra_measures: tuple[str, ...]) -> Iterator[Row]:
    for name in asked(MEDIANS, extra_measures):
        sketches = tally.sketches[estimate.label]
        find = sketches.median if name == MEDIAN else sketches.median_abs_error
        median = find(estimate.truth)
        yield _as_measure(estimate, name, median.value, median.mcse)._replace(cautions=())


def abs_error_rows(mean: Row, extra_measures: tuple[str, ...]) -> Iterator[Row]:
    """From the mean of `|estimate - truth|`. Nothing is relative to a truth of 0 or infinity."""
    size = abs(mean.truth)
    if not math.isfinite(size):
        mean = mean._replace(value=mean.value + size, mcse=math.nan)
    divisor = size if 0 < size < math.inf else math.nan
    for name in asked(ABS_ERRORS, extra_measures):
        if name == MEAN_ABS_ERROR:
            yield mean
        else:
            yield _as_measure(mean, name, mean.value / divisor, mean.mcse / divisor)


def flags_as_cautions(rows: Iterable[Row], negligible: float) -> list[Row]:
    """A flag has no row of its own. If it was raised, the rows of its figure get a caution."""
    figures = []
    flagged: set[Label] = set()
    for row in rows:
        if not row.label.measure.startswith(REMOTE):
            figures.append(row)
        elif row.value > negligible:
            measures = row.label.measure.removeprefix(REMOTE).split() or OF_AN_ESTIMATE
            flagged.update(row.label._replace(measure=name) for name in measures)
    return [row.cautioned(REMOTELY_INFINITE) if row.label in flagged else row for row in figures]


def _is_carried_by_few(
    tally: Tally, truth: Float[np.ndarray, "figures"]
) -> Bool[np.ndarray, "figures"]:
    """Shares and counts are bounded, so however rare their events, they have no tail to fear."""
    is_bounded = np.array([_is_share_or_count(label) for label in tally.labels])
    is_on_targets_scale = [label.measure in ("estimate", *MEAN_ENDS) for label in tally.labels]
    origin = np.where(is_on_targets_scale & np.isfinite(truth), truth, 0)
    m2, _m3, m4 = tally.central / tally.used
    return carried_by_few(tally.used, tally.mean, m2, m4, origin) & ~is_bounded


def _is_share_or_count(label: Label) -> bool:
    is_count = (
        label.target == FAILURES.target
        or label.measure == USED
        or label.measure.startswith(LEFT_OUT)
    )
    return is_count or label.measure in SHARES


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
    """One number per row: the cell's columns, then the figure's, in the order of the targets.

    Like a setting, `caution` is a column only where some row has one.
    """
    places = []
    records = []
    for place, (cell, own) in enumerate(zip(cells, rows, strict=True)):
        for row in _in_order_of_targets(cell, own):
            places.append(place)
            caution = {CAUTION_COLUMN: caution_text(row.cautions)}
            records.append(row.label._asdict() | row._asdict() | caution)
    figures = pd.DataFrame(records, columns=_FIGURE_COLUMNS)
    is_exact = figures["used"].isna().any()
    figures["used"] = figures["used"].astype("Int64" if is_exact else "int64")
    if not any(figures[CAUTION_COLUMN]):
        del figures[CAUTION_COLUMN]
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
