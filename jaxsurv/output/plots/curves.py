"""Panels that set fitted curves against estimates that assume no family."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsurv.inference.intervals.normal import normal_quantile
from jaxsurv.output.report.style import COLOURS, DASHES
from jaxsurv.output.tables.text import printable
from jaxsurv.reading.data import MASKED, Data
from jaxsurv.spec.setting import Setting
from jaxsurv.status import Status
from jaxsurv.workflows.fit import nonparametric
from jaxsurv.workflows.fit.fitted import GRID_POINTS, Curve, fitted_curve, group_size_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESOLUTION = 600  # cells along an axis; of neighbouring points in one cell, only the last is drawn
MOST_MARKS = 150
MOST_CAUSES = len(COLOURS) - 1
PERCENTAGES = (1, 2, 5, 10, 20, 50, 80, 95, 99, 99.99)


class Scene(NamedTuple):
    """What the panels share."""

    data: Data
    sets: nonparametric.RiskSets
    group_size: int
    level: float
    span: tuple[float, float]  # of a linear time axis; a logarithmic one has `log_span`
    log_span: tuple[float, float]
    grid: np.ndarray
    curves: dict[str, Curve]

    @classmethod
    def of(cls, data: Data, settings: Sequence[Setting]) -> "Scene":
        sets = nonparametric.RiskSets.of(data)
        last = float(sets.time[-1]) or 1.0
        first = float(sets.time[sets.failures > 0].min(initial=last))
        margin = 0.04 * (math.log(last) - math.log(first)) or 1.0
        low, high, far = (
            first * math.exp(-margin),
            last * math.exp(min(margin, 0.03)),
            last * math.exp(margin),
        )
        start = (
            low if last / 2 < first < last else 0.0
        )  # a tight cluster would be one vertical line on an axis from 0
        even = np.linspace(start, high, GRID_POINTS // 2 + 1)[1:]
        grid = np.sort(np.append(even, np.geomspace(low, far, GRID_POINTS // 2)))
        curves = {setting.family.name: fitted_curve(setting, grid) for setting in settings}
        return cls(
            data,
            sets,
            group_size_of(settings[0]),
            settings[0].level,
            (start, high),
            (low, far),
            grid,
            curves,
        )

    @property
    def skewed(self) -> bool:
        """Whether half of the failures would crowd into the first fiftieth of a linear axis."""
        failed = self.sets.failures.cumsum()
        return bool(
            failed[-1]
            and self.sets.time[np.searchsorted(failed, failed[-1] / 2)] < self.span[1] / 50
        )


def thinned(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The points to draw of a monotone path: at most `2 * RESOLUTION`, and all that the eye could tell apart."""
    if len(x) <= RESOLUTION:
        return np.arange(len(x))
    cells = [
        np.floor((values - values[0]) / (np.ptp(values) or 1) * RESOLUTION) for values in (x, y)
    ]
    moves = (np.diff(cells[0]) != 0) | (np.diff(cells[1]) != 0)
    moves[0] = True
    return np.flatnonzero(np.append(moves, True))


def survival(axes: "Axes", scene: Scene) -> None:
    sets = scene.sets
    estimate = np.exp(-sets.hazard_steps(scene.group_size).cumsum())
    _steps(axes, scene, sets.time, estimate, 1.0, color=COLOURS[0], label="product-limit")
    if 0 < (censored := sets.censored > 0).sum() <= MOST_MARKS:
        axes.plot(
            sets.time[censored],
            estimate[censored],
            "|",
            color=COLOURS[0],
            markersize=7,
            label="censored",
        )
    _fits(axes, scene, lambda log_hazard: np.exp(-np.exp(log_hazard)))
    lowest = axes.dataLim.ymin
    depth = min(1.0, 1.25 * (1 - lowest)) or 1.0  # under heavy censoring, all happens just below 1
    axes.set_ylim(1 - 1.02 * depth, 1 + 0.02 * depth)
    axes.ticklabel_format(axis="y", useOffset=depth < 1e-5)
    _time_axis(axes, scene, scene.skewed)
    _finish(axes, "Survival", "fraction of units surviving", "best")


def probability(axes: "Axes", scene: Scene) -> None:
    """`log H` against `log t`, on which a Weibull is a line. Each failure time sits halfway up its step."""
    sets, failing = scene.sets, scene.sets.failures > 0
    before = np.append(0, sets.hazard_steps(scene.group_size).cumsum()[:-1])
    halfway = before - np.log1p(-sets.failures / sets.at_risk / 2) / scene.group_size
    time, height = sets.time[failing], np.log(halfway[failing])
    shown = thinned(np.log(time), height)
    size = 4 if len(shown) <= MOST_MARKS else 2
    axes.plot(
        time[shown],
        height[shown],
        "o",
        color=COLOURS[0],
        markersize=size,
        markeredgewidth=0,
        label="failures",
    )
    _fits(axes, scene, lambda log_hazard: log_hazard)
    low, high = (height[0], height[-1]) if len(height) else (-4.0, 1.0)
    margin = max(0.08 * (high - low), 0.5)
    _percent_axis(axes, low - margin, high + margin)
    _time_axis(axes, scene, logarithmic=True)
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    _finish(axes, "Weibull probability plot", "percent of units failed", "upper left")


def incidence(axes: "Axes", scene: Scene) -> None:
    """The first family's curves are dashed. It takes masking to be independent of cause and time."""
    data, table = scene.data, nonparametric.cumulative_incidence(scene.data, scene.group_size)
    family, curve = next(iter(scene.curves.items()))
    hidden = data.failures[data.cause == MASKED].sum() / max(data.failures.sum(), 1)
    by_cause = curve.incidence()
    fitted = dict(zip(data.cause_labels or ("1",), by_cause * (1 - hidden), strict=True))
    fitted[nonparametric.MASKED_LABEL] = by_cause.sum(0) * hidden
    largest = table.groupby("cause", sort=False)["incidence"].max().nlargest(MOST_CAUSES).index
    for colour, label in zip(
        COLOURS[1:], [label for label in fitted if label in largest], strict=False
    ):
        rows = table[table["cause"] == label]
        name = "masked" if label == nonparametric.MASKED_LABEL else f"cause {printable(label):.24}"
        _steps(
            axes,
            scene,
            rows["time"].to_numpy(),
            rows["incidence"].to_numpy(),
            0.0,
            color=colour,
            label=name,
        )
        if not curve.status:
            axes.plot(scene.grid, fitted[label], "--", color=colour, lw=1.2)
    _proxy(axes, family, curve, "--", color="0.4")
    axes.set_ylim(bottom=0)
    _time_axis(axes, scene, scene.skewed)
    some = f" (the {MOST_CAUSES} largest)" if table["cause"].nunique() > MOST_CAUSES else ""
    _finish(axes, f"Cumulative incidence{some}", "fraction of units failed of the cause", "best")


def _steps(
    axes: "Axes", scene: Scene, time: np.ndarray, value: np.ndarray, start: float, **style: Any
) -> None:
    shown = thinned(np.log(np.maximum(time, scene.log_span[0])) if scene.skewed else time, value)
    heights = np.append(start, value[shown])
    times = np.concatenate([[0], time[shown], scene.sets.time[-1:]])
    axes.step(times, np.append(heights, heights[-1]), where="post", linewidth=1, zorder=3, **style)


def _fits(axes: "Axes", scene: Scene, height: Any) -> None:
    """Each family's curve. One family alone also gets its pointwise band."""
    for number, (family, curve) in enumerate(scene.curves.items()):
        style: dict[str, Any] = {
            "color": COLOURS[1 + number % MOST_CAUSES],
            "linestyle": DASHES[number % len(DASHES)],
        }
        _proxy(axes, family, curve, **style)
        if curve.status:
            continue
        with np.errstate(over="ignore"):
            axes.plot(scene.grid, height(curve.log_hazard), linewidth=1.8, **style)
            reach = normal_quantile(scene.level) * curve.error
            ends = height(curve.log_hazard - reach), height(curve.log_hazard + reach)
        if len(scene.curves) == 1:
            label = f"{100 * scene.level:g}% pointwise band"
            axes.fill_between(
                scene.grid, *ends, color=style["color"], alpha=0.18, linewidth=0, label=label
            )


def _proxy(axes: "Axes", family: str, curve: Curve, linestyle: str, color: str) -> None:
    """A family's entry in the legend: its line, or why it has none."""
    label = f"{family}: {Status(int(curve.status)).reason}" if curve.status else f"{family} MLE"
    axes.plot([], [], linestyle="none" if curve.status else linestyle, color=color, label=label)


def _time_axis(axes: "Axes", scene: Scene, logarithmic: bool) -> None:
    from matplotlib import ticker

    axes.set_xlabel("time", fontsize=9)
    axes.xaxis.get_offset_text().set_fontsize(8)
    low, high = scene.log_span if logarithmic else scene.span
    decimals = ticker.ScalarFormatter(useOffset=high - low < 1e-7 * high)
    if not logarithmic:
        axes.set_xlim(low, high)
        axes.locator_params(axis="x", nbins=5 if low else 7)
        axes.xaxis.set_major_formatter(decimals)
        return
    axes.set_xscale("log")
    axes.set_xlim(low, high)
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    if high / low < 10:  # too few powers of ten to label
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
        axes.xaxis.set_major_formatter(decimals)
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    elif high / low < 1000:
        axes.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if high / low < 100 else (1, 3))
        )
        axes.xaxis.set_major_formatter("{x:g}")


def _percent_axis(axes: "Axes", low: float, high: float) -> None:
    """Label `log H` with the percentage failed, leaving out labels that would touch."""
    ticks: dict[float, str] = {}
    small = np.outer(10.0 ** np.arange(-26, 0), (1, 2, 5) if high - low < 7 else (1,)).ravel()
    for percent in (*small, *PERCENTAGES):
        height = math.log(-math.log1p(-percent / 100))
        if low <= height <= high and height - max(ticks, default=-math.inf) > (high - low) / 16:
            ticks[height] = f"{percent:g}"
    if len(ticks) < 2:
        ticks = {
            height: f"{-100 * math.expm1(-math.exp(height)):.2g}"
            for height in np.linspace(low, high, 5)
        }
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_ylim(low, high)


def _finish(axes: "Axes", title: str, quantity: str, corner: Any) -> None:
    axes.set_title(title, fontsize=9)
    axes.set_ylabel(quantity, fontsize=9)
    for text in axes.legend(loc=corner, frameon=False, fontsize=8).get_texts():
        text.set_parse_math(False)
