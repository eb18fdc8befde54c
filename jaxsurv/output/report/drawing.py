"""What is drawn inside one panel of a study's figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from pandas.api.types import is_numeric_dtype

from jaxsurv.output.report.panels import PanelGrid
from jaxsurv.output.report.style import LABEL_POINTS, LOG_SCALE_RATIO, CurveStyles, wrapped
from jaxsurv.output.tables.digits import plain
from jaxsurv.output.tables.long import records
from jaxsurv.output.tables.study_cautions import CAUTION_COLUMN, caution_marks
from jaxsurv.output.tables.study_rows import cell_settings, varying

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.container import ErrorbarContainer

ERROR_BAR = 2  # standard errors
MOST_TICKS = 8
LARGEST_DRAWN = 1e100  # an axis that reaches much further overflows
CELL_SPREAD = 0.6  # the part of the way between two cells that one cell's points take up
TICK_CHARACTERS = 14
_GRID_GREY = "0.92"
_REFERENCE_LINE: dict[str, Any] = {
    "color": "0.45",
    "linestyle": (0, (5, 3)),
    "linewidth": 0.9,
    "zorder": 1,
}


def drawable(values: np.ndarray | pd.Series) -> Bool[np.ndarray, "points"]:
    return np.abs(np.asarray(values)) < LARGEST_DRAWN


def spans_decades(values: pd.Series) -> bool:
    drawn = values[drawable(values)]
    return bool(drawn.min() > 0 and drawn.max() > LOG_SCALE_RATIO * drawn.min())


def draw_curves(
    axes: "Axes", rows: pd.DataFrame, grid: PanelGrid, styles: CurveStyles, reference: float | None
) -> dict[str, "ErrorbarContainer"]:
    """A curve for each estimator. Returns what the legend shows for each."""
    handles = {}
    for label, curve in rows.sort_values(grid.x, kind="stable").groupby("label", sort=False):
        x = curve[grid.x].to_numpy(float)
        style = styles[label]
        if grid.x == "cell":  # cells have no order, so their points stand side by side, unjoined
            place = (list(styles).index(label) + 0.5) / len(styles)
            x = x + CELL_SPREAD * (place - 0.5)
            style = style | {"linestyle": "none"}
        bars = ERROR_BAR * _drawn(curve["mcse"])
        handles[label] = axes.errorbar(x, _drawn(curve["value"]), bars, **style)
        _mark_cautions(axes, curve, x, _drawn(curve["value"]))
    if reference is not None:
        axes.axhline(reference, **_REFERENCE_LINE)
    _label_x_axis(axes, rows.drop_duplicates(grid.x).sort_values(grid.x), grid)
    axes.grid(axis="y", color=_GRID_GREY)
    return handles


def draw_rows(
    axes: "Axes", rows: pd.DataFrame, styles: CurveStyles, reference: float | None
) -> None:
    """A single cell: a row for each estimator, with the measure along the horizontal axis."""
    labels = list(styles)
    for label, row in rows.groupby("label", sort=False):
        bar = ERROR_BAR * _drawn(row["mcse"])
        axes.errorbar(_drawn(row["value"]), [labels.index(label)], xerr=bar, **styles[label])
        _mark_cautions(axes, row, _drawn(row["value"]), np.full(len(row), labels.index(label)))
    if reference is not None:
        axes.axvline(reference, **_REFERENCE_LINE)
    axes.set_yticks(range(len(labels)), [wrapped(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)  # the first at the top
    axes.locator_params(axis="x", nbins=4)
    axes.grid(axis="y", color=_GRID_GREY)


def _mark_cautions(
    axes: "Axes", rows: pd.DataFrame, x: Float[np.ndarray, "points"], y: Float[np.ndarray, "points"]
) -> None:
    """The tables' marks, beside the points."""
    for place, text in enumerate(rows.get(CAUTION_COLUMN, [])):
        point = (x[place], y[place])
        if (marks := caution_marks([text])) and np.isfinite(point).all():
            axes.annotate(marks, point, xytext=(4, 3), textcoords="offset points", weight="bold")


def _drawn(column: pd.Series) -> Float[np.ndarray, "points"]:
    values = column.to_numpy(float, na_value=np.nan)
    return np.where(drawable(values), values, np.nan)


def _label_x_axis(axes: "Axes", points: pd.DataFrame, grid: PanelGrid) -> None:
    """A tick at each point if they are few, with the sizes that change along with it."""
    ticks = points[grid.x].to_numpy(float)
    if len(ticks) > MOST_TICKS:
        if (ticks == ticks.round()).all():
            axes.locator_params(axis="x", integer=True)
        axes.set_xlabel(wrapped(grid.x), fontsize=LABEL_POINTS)
        return

    if _is_crowded_at_left(ticks):
        axes.set_xscale("log")
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    changing = varying(cell_settings(points)) if grid.x == "cell" else []
    if changing:  # the settings say more than the cells' numbers
        title = ", ".join(changing)
        labels = ["\n".join(map(_setting_tick, row.values())) for row in records(points[changing])]
    else:
        names = [grid.x, *(name for name in grid.tied if is_numeric_dtype(points[name]))]
        title = _bracketed(names, " ")
        sizes = points[names].to_numpy(float)
        labels = [_bracketed([plain(size) for size in point], "\n") for point in sizes]
    axes.set_xticks(ticks, labels)
    axes.set_xlabel(wrapped(title), fontsize=LABEL_POINTS)


def _is_crowded_at_left(ticks: Float[np.ndarray, "points"]) -> bool:
    """Whether positive ticks span over a factor of 5, and the first two lie within a tenth."""
    if len(ticks) <= 2:
        return False
    is_wide = 0 < 5 * ticks[0] < ticks[-1]
    starts_close = ticks[1] - ticks[0] < np.ptp(ticks) / 10
    return bool(is_wide and starts_close)


def _setting_tick(value: object) -> str:
    return "-" if value is None else wrapped(str(value), TICK_CHARACTERS)


def _bracketed(parts: Sequence[str], separator: str) -> str:
    """Such as `n (m, time_limit)`."""
    first, *others = parts
    return f"{first}{separator}({', '.join(others)})" if others else first
