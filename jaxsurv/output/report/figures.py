"""Figures of a study. Made without pyplot, they need no display and change no global state."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from jaxsurv.errors import InputError, require, unknown_name
from jaxsurv.output.report.drawing import (
    ERROR_BAR,
    draw_curves,
    draw_rows,
    drawable,
    spans_decades,
)
from jaxsurv.output.report.panels import PanelGrid, arrange
from jaxsurv.output.report.style import (
    LABEL_POINTS,
    LONGEST_LABEL,
    SMALL_POINTS,
    CurveStyles,
    curve_styles,
    png,
    wrapped,
)
from jaxsurv.output.tables.digits import plain
from jaxsurv.output.tables.study_cautions import CAUTIONS, has_caution
from jaxsurv.output.tables.study_rows import (
    Names,
    cell_settings,
    distinct_estimators,
    estimator_labels,
    listed_names,
    measure_name,
    select_figures,
)
from jaxsurv.output.tables.text import capitalised

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 36
MOST_LISTED = 20  # of a setting's values, in a message

# Sizes in inches. The first two go by the number of panels across.
FIGURE_WIDTHS = {1: 5.6, 2: 8.0, 3: 8.0}
PANEL_HEIGHTS = {1: 3.4, 2: 2.8, 3: 2.3}
TITLE_HEIGHT = 0.5
ROW_HEIGHT = 0.24  # of an estimator's row, in the panel of a single cell
ROWS_MARGIN = 0.9  # around those rows
LEGEND_LINE_HEIGHT = 0.2
LEGEND_HANDLE_WIDTH = 0.7
LEGEND_CHARACTER_WIDTH = 0.07

TITLE_CHARACTERS_PER_INCH = 12
HEADING_CHARACTERS_PER_INCH = 13
HEADING_MARGIN = 4  # characters


class TooManyPanels(InputError):
    """A figure too crowded to read. A report skips it and goes on."""


class _StudyPanel(NamedTuple):
    target: str
    title: str
    rows: pd.DataFrame


class _FigureSize(NamedTuple):
    """`across` and `down` count panels; `width` and `height` are in inches."""

    across: int
    down: int
    width: float
    height: float
    legend_columns: int


def plot_measure(
    table: pd.DataFrame,
    measure: str = "mse",
    x: str | None = None,
    target: Names = None,
    estimators: Names = None,
    where: Mapping[str, Any] | None = None,
    level: float | None = None,
    plan_keys: Sequence[str] = (),
) -> "Figure":
    """A measure against a setting, as `StudyResult.plot` describes.

    `level` is drawn as a line across coverages. `plan_keys` is for `arrange`.
    """
    figure_class = require("matplotlib.figure", "plot", "a figure").Figure
    rows = _chosen_rows(table, measure, target, estimators, where or {})
    cells = cell_settings(rows)
    single_cell = len(cells) == 1
    grid = arrange(cells, x, plan_keys)
    panels = _panels(rows, grid)
    styles = curve_styles(rows)
    size = _size(len(panels), len(grid.cells), list(styles), single_cell)
    reference = {"bias": 0.0, "coverage": level}.get(measure)
    figure = figure_class(figsize=(size.width, size.height), layout="constrained")

    first_with_scale: dict[str | None, Axes] = {}
    handles: dict[str, Any] = {}
    for place, panel in enumerate(panels):
        # A target's panels share their vertical axis. Those of a single cell all share their rows.
        scale = None if single_cell else panel.target
        sharey = first_with_scale.get(scale)
        axes = figure.add_subplot(size.down, size.across, place + 1, sharey=sharey)
        first_with_scale.setdefault(scale, axes)
        starts_row = place % size.across == 0
        if single_cell:
            draw_rows(axes, panel.rows, styles, reference)
            axes.set_xlabel(measure_name(measure), fontsize=LABEL_POINTS)
            axes.tick_params(labelleft=starts_row)
        else:
            handles |= draw_curves(axes, panel.rows, grid, styles, reference)
            axes.set_ylabel(measure_name(measure) if starts_row else "", fontsize=LABEL_POINTS)
            of_target = rows.loc[rows["target"] == panel.target, "value"]
            if reference is None and spans_decades(of_target):
                axes.set_yscale("log")
        _finish_panel(axes, panel, size, name_target=rows["target"].nunique() > 1)

    characters = int(TITLE_CHARACTERS_PER_INCH * size.width)
    figure.suptitle(_title(rows, measure, level, characters), fontsize=10)
    if handles:
        _add_legend(figure, handles, styles, size.legend_columns)
    # Without pyplot, a notebook would print only the figure's name.
    figure._repr_png_ = partial(png, figure)
    return figure


def plot_coverage(
    table: pd.DataFrame,
    level: float,
    x: str | None = None,
    target: Names = None,
    estimators: Names = None,
    where: Mapping[str, Any] | None = None,
    plan_keys: Sequence[str] = (),
) -> "Figure":
    """The coverage of each interval, with the nominal level as a dashed line."""
    if not (table["measure"] == "coverage").any():
        raise InputError(
            'this study has no intervals; give an estimator some, such as intervals = ["wald"]'
        )
    return plot_measure(table, "coverage", x, target, estimators, where, level, plan_keys)


def _chosen_rows(
    table: pd.DataFrame, measure: str, target: Names, estimators: Names, where: Mapping[str, Any]
) -> pd.DataFrame:
    """The rows to draw, with each one's name in the legend as the column `label`."""
    rows = _matching(distinct_estimators(table), where)
    rows = select_figures(rows, measure, target)
    rows = rows.assign(label=[label or measure for label in estimator_labels(rows)])
    if estimators is not None:
        known = list(dict.fromkeys([*rows["estimator"], *rows["label"]]))
        names = listed_names(estimators, "estimator", known)
        rows = rows[rows["estimator"].isin(names) | rows["label"].isin(names)]
    if rows.empty:
        raise InputError("nothing to draw; name at least one target and one estimator")
    return rows


def _matching(rows: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    settings = ["cell", *cell_settings(rows).columns]
    for name, value in where.items():
        if name not in settings:
            raise InputError(unknown_name("setting", name, settings))
        matches = rows[name].isin(value if isinstance(value, list | tuple) else [value])
        if not matches.any():
            present = ", ".join(map(str, rows[name].dropna().unique()[:MOST_LISTED]))
            raise InputError(f"no cell has {name} = {value!r}; choose from {present}")
        rows = rows[matches]
    return rows


def _panels(rows: pd.DataFrame, grid: PanelGrid) -> list[_StudyPanel]:
    panels = []
    for target, of_target in rows.groupby("target", sort=False):
        for title, numbers in grid.cells.items():
            own = of_target[of_target["cell"].isin(numbers)]
            if not own.empty:
                panels.append(_StudyPanel(target, title, own))
    if len(panels) > MOST_PANELS:
        raise TooManyPanels(
            f"this figure would have {len(panels)} panels, and {MOST_PANELS} is the most; "
            "choose among them with the arguments `target` and `where` of `plot`"
        )
    return panels


def _size(panels: int, per_target: int, labels: list[str], single_cell: bool) -> _FigureSize:
    across = _panels_across(per_target if per_target > 1 else panels)
    down = math.ceil(panels / across)
    width = FIGURE_WIDTHS[across]

    longest_label = min(max(map(len, labels)), LONGEST_LABEL)
    entry_width = LEGEND_HANDLE_WIDTH + LEGEND_CHARACTER_WIDTH * longest_label
    legend_columns = max(1, min(len(labels), int(width / entry_width)))
    if single_cell:  # the rows are named, so there is no legend
        height = down * (ROWS_MARGIN + ROW_HEIGHT * len(labels))
    else:
        legend_lines = math.ceil(len(labels) / legend_columns)
        height = down * PANEL_HEIGHTS[across] + LEGEND_LINE_HEIGHT * legend_lines
    return _FigureSize(across, down, width, height + TITLE_HEIGHT, legend_columns)


def _panels_across(count: int) -> int:
    if count == 1:
        return 1
    return 2 if count in (2, 4, 8) else 3  # those would leave a gap in rows of three


def _finish_panel(axes: "Axes", panel: _StudyPanel, size: _FigureSize, name_target: bool) -> None:
    lines = [panel.target] if name_target else []
    if panel.title:
        lines.append(panel.title)
    characters = int(HEADING_CHARACTERS_PER_INCH * size.width / size.across) - HEADING_MARGIN
    heading = "\n".join(wrapped(line, characters) for line in lines)
    axes.set_title(heading, fontsize=LABEL_POINTS, y=1.02)
    axes.tick_params(labelsize=SMALL_POINTS)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _add_legend(
    figure: "Figure", handles: dict[str, Any], styles: CurveStyles, columns: int
) -> None:
    labels = [label for label in styles if label in handles]
    figure.legend(
        [handles[label] for label in labels],
        [wrapped(label) for label in labels],
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=SMALL_POINTS,
        handlelength=3,
    )


def _title(rows: pd.DataFrame, measure: str, level: float | None, width: int) -> str:
    title = capitalised(measure_name(measure))
    if rows["target"].nunique() == 1:
        title += f" for {rows['target'].iloc[0]}"
    notes = []
    if measure == "coverage" and level:
        notes.append(f"dashed: the nominal {plain(100 * level)}%")
    if (rows["mcse"] > 0).any():
        notes.append(f"bars: ±{ERROR_BAR} Monte Carlo errors")
    notes += [f"{each.mark} {each.text}" for each in CAUTIONS if has_caution(rows, each).any()]
    if hidden := int((~drawable(rows["value"])).sum()):
        notes.append(f"{hidden} missing or too large, not drawn")
    parts = [title, f"({'; '.join(notes)})"] if notes else [title]
    separator = " " if sum(map(len, parts)) < width else "\n"
    return separator.join(wrapped(part, width) for part in parts)
