"""From cells and their tallies to the long table."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsurv.inference.figures import Label
from jaxsurv.inference.intervals.bootstrap import LEFT_OUT
from jaxsurv.status import Status
from jaxsurv.workflows.study import LEFT_OUT_COLUMNS
from jaxsurv.workflows.study.cells import OF_THE_TEST, Cell
from jaxsurv.workflows.study.tally import Tally


class Row(NamedTuple):
    label: Label
    truth: float
    value: float
    mcse: float
    used: int | None


def tally_rows(tally: Tally) -> Iterator[Row]:
    """Each figure's mean with its Monte Carlo error `sd / sqrt(used)`; for an estimate, its errors' too."""
    truth = np.array([tally.truths.get(label.target, np.nan) for label in tally.labels])
    used = np.where(tally.used > 0, tally.used, np.nan)
    freedom = np.where(used > 1, used - 1, np.nan)
    with np.errstate(all="ignore"):
        second, third, fourth = tally.central / used
        mean = np.where(tally.used > 0, tally.mean, np.nan)
        bias, error = mean - truth, np.sqrt(second / freedom)
        mse = second + bias**2
        # The variance of the squared error, from central moments so that a large bias does not cancel it.
        spread = fourth - second**2 + 4 * bias * (third + bias * second)
        mse_error = np.sqrt(np.where(np.isfinite(spread), np.maximum(spread, 0), np.inf) / freedom)
        rmse_error = np.where(
            (mse > 0) & np.isfinite(mse), mse_error / (2 * np.sqrt(mse)), mse_error
        )
    of_estimate = {
        "mean": (mean, error),
        "bias": (bias, error),
        "mse": (mse, mse_error),
        "rmse": (mse**0.5, rmse_error),
    }
    for i, label in enumerate(tally.labels):
        if label.measure.startswith(LEFT_OUT) and not mean[i] > 0:
            continue
        for measure, (value, mcse) in (
            of_estimate if label.measure == "estimate" else {label.measure: (mean, error)}
        ).items():
            yield Row(
                label._replace(measure=measure), truth[i], value[i], mcse[i], int(tally.used[i])
            )


def long_table(cells: Sequence[Cell], rows: Sequence[Sequence[Row]]) -> pd.DataFrame:
    """One number per row: the cell's columns, then the figure's, in the order of the targets."""
    plans = pd.DataFrame(
        [{"cell": cell.number, "family": cell.model.name, **cell.plan_columns()} for cell in cells]
    )
    models = pd.DataFrame([cell.parameter_columns() for cell in cells])
    if any(cell.masking for cell in cells):
        models["masking"] = [cell.masking for cell in cells]
    if any(cell.setting.known for cell in cells):
        models["known"] = [" ".join(cell.setting.known) for cell in cells]
    records: list[tuple[Any, ...]] = []
    for cell, own in zip(cells, rows, strict=True):
        order = [*(target.name for target in cell.setting.targets), *OF_THE_TEST]
        for row in sorted(own, key=lambda row: order.index(row.label.target)):
            records.append(
                (row.label.target, row.truth, *row.label[1:], row.value, row.mcse, row.used)
            )
    figures = pd.DataFrame(
        records, columns=["target", "truth", *Label._fields[1:], "value", "mcse", "used"]
    )
    figures["used"] = figures["used"].astype("Int64" if figures["used"].isna().any() else "int64")
    described = pd.concat([plans, models], axis=1).iloc[
        np.repeat(range(len(cells)), [len(own) for own in rows])
    ]
    return pd.concat([described.reset_index(drop=True), figures], axis=1)


def left_out_table(cells: Sequence[Cell], tallies: Sequence[Tally]) -> pd.DataFrame:
    """How many replications gave no estimate or interval, and why."""
    counts: dict[tuple[Any, ...], int] = {}
    for cell, tally in zip(cells, tallies, strict=True):
        for figure, code in zip(*np.nonzero(tally.left_out), strict=True):
            key = (cell.number, *tally.labels[figure][:-1], Status(code).reason)
            counts[key] = max(counts.get(key, 0), int(tally.left_out[figure, code]))
    return pd.DataFrame([(*key, count) for key, count in counts.items()], columns=LEFT_OUT_COLUMNS)
