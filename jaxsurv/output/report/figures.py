"""Figures of a study. They are made without pyplot, so they need no display and change no global state."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsurv.errors import InputError, require, unknown_name
from jaxsurv.output.report.panels import PanelGrid, arrange
from jaxsurv.output.tables.digits import plain
from jaxsurv.output.tables.layout import printable
from jaxsurv.output.tables.long import records
from jaxsurv.output.tables.study_rows import (
    ESTIMATOR,
    cell_settings,
    distinct_estimators,
    estimator_label,
    measure_name,
    select,
    varying,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness; the markers do so in greyscale.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^Dv<>Ph*"
DASHES = ("-", "--", ":", "-.")
ERROR_BAR = 2  # standard errors
MOST_PANELS = 36
MOST_TICKS = 8
LOG_SCALE_RATIO = 30
DOTS_PER_INCH = 160
LARGEST_DRAWN = 1e100  # an axis that reaches much further overflows


class TooManyPanels(InputError):
    """A figure too crowded to read. A report skips it and goes on."""


Names = str | Sequence[str] | None


def plot_measure(
    table: pd.DataFrame,
    measure: str = "mse",
    x: str | None = None,
    target: Names = None,
    estimators: Names = None,
    where: Mapping[str, Any] | None = None,
    level: float | None = None,
) -> "Figure":
    """A measure against a setting, a curve per estimator, a panel per target and combination of the other settings.

    Error bars are ± 2 Monte Carlo standard errors. A single cell is drawn as a row per estimator instead.
    """
    figure_class = require("matplotlib.figure", "plot", "a figure").Figure
    rows = _rows(table, measure, target, estimators, where or {})
    cells = cell_settings(rows)
    panels = arrange(cells, x)
    groups = [
        (name, title, part)
        for name, of_target in rows.groupby("target", sort=False)
        for title, numbers in panels.cells.items()
        if not (part := of_target[of_target["cell"].isin(numbers)]).empty
    ]
    if len(groups) > MOST_PANELS:
        raise TooManyPanels(
            f"this figure would have {len(groups)} panels, and {MOST_PANELS} is the most; "
            "choose among them with the arguments `target` and `where` of `plot`"
        )

    styles = _styles(rows)
    single = len(cells) == 1
    several_targets = rows["target"].nunique() > 1
    across = _panels_across(len(panels.cells) if len(panels.cells) > 1 else len(groups))
    down = math.ceil(len(groups) / across)
    width = 5.6 if across == 1 else 8.0
    height = 0.9 + 0.24 * len(styles) if single else (3.4, 2.8, 2.3)[across - 1]
    legend_columns = max(
        1, min(len(styles), int(width / (0.7 + 0.07 * min(40, max(map(len, styles))))))
    )
    legend_height = 0 if single else 0.2 * math.ceil(len(styles) / legend_columns)
    figure = figure_class(
        figsize=(width, down * height + legend_height + 0.5), layout="constrained"
    )

    first_of_target: dict[str, Axes] = {}
    handles: dict[str, Any] = {}
    for number, (name, title, part) in enumerate(groups):
        shared = (
            {"sharey": figure.axes[0] if figure.axes else None}
            if single
            else {"sharey": first_of_target.get(name)}
        )
        axes = figure.add_subplot(down, across, number + 1, **shared)
        first_of_target.setdefault(name, axes)
        reference = {"bias": 0.0, "coverage": level}.get(measure)
        if single:
            _draw_rows(axes, part, styles, reference)
            axes.set_xlabel(measure_name(measure), fontsize=9)
            axes.tick_params(labelleft=number % across == 0)
        else:
            handles |= _draw_curves(axes, part, panels, styles, reference)
            axes.set_ylabel(measure_name(measure) if number % across == 0 else "", fontsize=9)
            if _spans_decades(rows.loc[rows["target"] == name, "value"]) and reference is None:
                axes.set_yscale("log")
        heading = [name] * several_targets + [title] * bool(title)
        axes.set_title(
            "\n".join(_text(line, int(13 * width / across) - 4) for line in heading),
            fontsize=9,
            y=1.02,
        )
        axes.tick_params(labelsize=8)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)

    figure.suptitle(_title(rows, measure, level, int(12 * width)), fontsize=10)
    if handles:
        labels = [label for label in styles if label in handles]
        figure.legend(
            [handles[label] for label in labels],
            [_text(label, 40) for label in labels],
            loc="outside lower center",
            ncols=legend_columns,
            frameon=False,
            fontsize=8,
            handlelength=3,
        )
    figure._repr_png_ = partial(
        png, figure
    )  # without pyplot, a notebook would print only the figure's name
    return figure


def plot_coverage(
    table: pd.DataFrame,
    level: float,
    x: str | None = None,
    target: Names = None,
    estimators: Names = None,
    where: Mapping[str, Any] | None = None,
) -> "Figure":
    """The coverage of each interval, with the nominal level as a dashed line."""
    if not (table["measure"] == "coverage").any():
        raise InputError(
            'this study has no intervals; give an estimator some, such as intervals = ["wald"]'
        )
    return plot_measure(table, "coverage", x, target, estimators, where, level)


def png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH)
    return buffer.getvalue()


def _rows(
    table: pd.DataFrame, measure: str, target: Names, estimators: Names, where: Mapping[str, Any]
) -> pd.DataFrame:
    settings = ["cell", *cell_settings(table).columns]
    rows = distinct_estimators(table)
    for name, value in where.items():
        if name not in settings:
            raise InputError(unknown_name("setting", name, settings))
        matches = rows[name].isin(value if isinstance(value, list | tuple) else [value])
        if not matches.any():
            present = ", ".join(map(str, rows[name].dropna().unique()[:20]))
            raise InputError(f"no cell has {name} = {value!r}; choose from {present}")
        rows = rows[matches]
    rows = rows[rows["estimator"] != ""] if target is None else select(rows, "target", target)
    rows = select(rows, "measure", measure)
    rows = rows.assign(
        label=[estimator_label(parts) or measure for parts in rows[ESTIMATOR].to_numpy()]
    )
    if estimators is not None:
        known = list(dict.fromkeys([*rows["estimator"], *rows["label"]]))
        names = [estimators] if isinstance(estimators, str) else list(estimators)
        for name in names:
            if name not in known:
                raise InputError(unknown_name("estimator", name, known))
        rows = rows[rows["estimator"].isin(names) | rows["label"].isin(names)]
    if rows.empty:
        raise InputError("nothing to draw; name at least one target and one estimator")
    return rows


def _styles(rows: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """A colour each; with too many for that, a colour per method and prior and a marker per loss or interval."""
    estimators = rows.drop_duplicates("label")
    colours = shapes = np.arange(len(estimators))
    if len(estimators) > len(COLOURS):
        colours = estimators.groupby(["estimator", "prior"], sort=False).ngroup().to_numpy()
        shapes = estimators.groupby(["loss", "interval"], sort=False).ngroup().to_numpy()
        shapes = shapes + (shapes.max() + 1) * (colours // len(COLOURS))
    dashes = shapes if len(estimators) > len(COLOURS) else 0 * shapes
    return {
        label: {
            "color": COLOURS[colour % len(COLOURS)],
            "marker": MARKERS[shape % len(MARKERS)],
            "linestyle": DASHES[dash % len(DASHES)],
            "markersize": 3.5,
            "linewidth": 1.0,
            "elinewidth": 0.8,
            "capsize": 1.5,
        }
        for label, colour, shape, dash in zip(
            estimators["label"], colours, shapes, dashes, strict=True
        )
    }


def _drawable(values: np.ndarray | pd.Series) -> np.ndarray:
    return np.abs(np.asarray(values)) < LARGEST_DRAWN


def _values_and_bars(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    values, errors = (rows[name].to_numpy(float, na_value=np.nan) for name in ("value", "mcse"))
    return np.where(_drawable(values), values, np.nan), ERROR_BAR * np.where(
        _drawable(errors), errors, np.nan
    )


def _draw_curves(
    axes: "Axes",
    rows: pd.DataFrame,
    panels: PanelGrid,
    styles: dict[str, dict[str, Any]],
    reference: float | None,
) -> dict[str, Any]:
    # Cells have no order, so their points are set side by side and not joined.
    by_cell = panels.x == "cell"
    handles = {}
    for label, curve in rows.sort_values(panels.x, kind="stable").groupby("label", sort=False):
        shift = 0.6 * ((list(styles).index(label) + 0.5) / len(styles) - 0.5) if by_cell else 0.0
        style: dict[str, Any] = styles[label] | ({"linestyle": "none"} if by_cell else {})
        handles[label] = axes.errorbar(
            curve[panels.x].to_numpy(float) + shift, *_values_and_bars(curve), **style
        )
    if reference is not None:
        axes.axhline(reference, color="0.45", linestyle=(0, (5, 3)), linewidth=0.9, zorder=1)

    _label_settings(axes, rows.drop_duplicates(panels.x).sort_values(panels.x), panels)
    axes.grid(axis="y", color="0.92")
    return handles


def _label_settings(axes: "Axes", points: pd.DataFrame, panels: PanelGrid) -> None:
    """The horizontal axis: a tick at each cell if they are few, with the sizes that change along with it."""
    ticks = points[panels.x].to_numpy(float)
    named = [panels.x]
    if len(ticks) <= MOST_TICKS:
        named += [name for name in panels.tied if name != "removals"]
        if (
            len(ticks) > 2
            and 0 < 5 * ticks[0] < ticks[-1]
            and ticks[1] - ticks[0] < np.ptp(ticks) / 10
        ):  # crowded
            axes.set_xscale("log")
            axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.set_xticks(
            ticks,
            [_bracketed(list(map(plain, point)), "\n") for point in points[named].to_numpy(float)],
        )
    elif (ticks == ticks.round()).all():
        axes.locator_params(axis="x", integer=True)
    changing = (
        varying(cell_settings(points)) if panels.x == "cell" and len(ticks) <= MOST_TICKS else []
    )
    if changing:  # the settings say more than the cells' numbers
        named = [", ".join(changing)]
        settings = (
            ["-" if value is None else str(value) for value in row.values()]
            for row in records(points[changing])
        )
        axes.set_xticks(
            ticks, ["\n".join(_text(value, 14) for value in values) for values in settings]
        )
    axes.set_xlabel(_text(_bracketed(named, " "), 40), fontsize=9)


def _bracketed(parts: Sequence[str], separator: str) -> str:
    return f"{parts[0]}{separator}({', '.join(parts[1:])})" if parts[1:] else parts[0]


def _draw_rows(
    axes: "Axes", rows: pd.DataFrame, styles: dict[str, dict[str, Any]], reference: float | None
) -> None:
    labels = list(styles)
    for label, row in rows.groupby("label", sort=False):
        value, bar = _values_and_bars(row)
        axes.errorbar(value, [labels.index(label)], xerr=bar, **styles[label])
    if reference is not None:
        axes.axvline(reference, color="0.45", linestyle=(0, (5, 3)), linewidth=0.9, zorder=1)
    axes.set_yticks(range(len(labels)), [_text(label, 40) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=4)
    axes.grid(axis="y", color="0.92")


def _spans_decades(values: pd.Series) -> bool:
    finite = values[_drawable(values)]
    return bool(finite.min() > 0 and finite.max() > LOG_SCALE_RATIO * finite.min())


def _panels_across(count: int) -> int:
    return 1 if count == 1 else 2 if count in (2, 4, 8) else 3


def _title(rows: pd.DataFrame, measure: str, level: float | None, width: int) -> str:
    name = measure_name(measure)
    title = name[0].upper() + name[1:]
    if rows["target"].nunique() == 1:
        title += f" for {rows['target'].iloc[0]}"
    notes = []
    if measure == "coverage" and level:
        notes.append(f"dashed: the nominal {plain(100 * level)}%")
    if (rows["mcse"] > 0).any():
        notes.append(f"bars: ±{ERROR_BAR} Monte Carlo errors")
    if hidden := int((~_drawable(rows["value"])).sum()):
        notes.append(f"{hidden} missing or too large, not drawn")
    lines = [title, f"({'; '.join(notes)})"] if notes else [title]
    return (" " if sum(map(len, lines)) < width else "\n").join(
        _text(line, width) for line in lines
    )


def _text(text: str, width: int) -> str:
    """Wrapped, and with dollar signs that do not start mathematics."""
    lines = textwrap.wrap(
        printable(text).replace(" = ", "\xa0=\xa0"), width, max_lines=3, placeholder=" ..."
    )
    return "\n".join(lines).replace("\xa0", " ").replace("$", r"\$")
