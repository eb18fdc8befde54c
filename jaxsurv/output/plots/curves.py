"""Panels that set fitted curves against estimates that assume no family."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Float, Int

from jaxsurv.output.plots.axes import (
    linear_time_axis,
    logarithmic_time_axis,
    percent_axis,
    time_axis,
)
from jaxsurv.output.plots.scene import FittedCurve, Scene, Staircase
from jaxsurv.output.report.style import COLOURS, DASHES, LABEL_POINTS, SMALL_POINTS
from jaxsurv.output.tables.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESOLUTION = 600  # cells along an axis; of neighbouring points in one cell, only the last is drawn
MOST_MARKS = 150  # beyond this, marks for censoring are left out and those for failures are small
DATA_COLOUR = COLOURS[0]
SERIES_COLOURS = COLOURS[1:]  # for families, causes or chains
_HEIGHTS_WITHOUT_FAILURES = (-4.0, 1.0)  # `log H` from about 2% failed to 93%
_SHALLOW_DROP = 1e-5  # in survival: the labels would differ only in far digits


def thinned(
    x: Float[np.ndarray, " points"], y: Float[np.ndarray, " points"]
) -> Int[np.ndarray, " shown"]:
    """Which points of a monotone path to draw: all that the eye could tell apart.

    They are the first, and the last in each cell: about `2 * RESOLUTION` at most.
    """
    if len(x) <= RESOLUTION:
        return np.arange(len(x))
    leaves_its_cell = (np.diff(_cells(x)) != 0) | (np.diff(_cells(y)) != 0)
    shown = np.append(leaves_its_cell, True)
    shown[0] = True
    return np.flatnonzero(shown)


def _cells(values: Float[np.ndarray, " points"]) -> Float[np.ndarray, " points"]:
    return np.floor((values - values[0]) / (np.ptp(values) or 1) * RESOLUTION)


def survival(axes: "Axes", scene: Scene) -> None:
    """The fitted `S = exp(-H)` over the product-limit estimate."""
    observed = scene.observed
    estimate = Staircase(observed.time, observed.survival)
    _draw_steps(axes, scene, estimate, start=1.0, colour=DATA_COLOUR, label="product-limit")
    censored = observed.censored > 0
    if 0 < censored.sum() <= MOST_MARKS:
        marks = observed.time[censored], observed.survival[censored]
        axes.plot(*marks, "|", color=DATA_COLOUR, markersize=7, label="censored")
    _draw_fits(axes, scene, height_of=lambda log_hazard: np.exp(-np.exp(log_hazard)))

    # Under heavy censoring all happens just below 1, so the axis ends a little below the curves.
    drop = 1 - axes.dataLim.ymin
    depth = min(1.0, 1.25 * drop) or 1.0
    margin = 0.02 * depth
    axes.set_ylim(1 - depth - margin, 1 + margin)
    axes.ticklabel_format(axis="y", useOffset=depth < _SHALLOW_DROP)
    time_axis(axes, scene.axis)
    _finish(axes, "Survival", "fraction of units surviving")


def probability(axes: "Axes", scene: Scene) -> None:
    """`log H` against `log t`, on which a Weibull is a line. A failure sits halfway up its step.

    On the real line it is against `t`, on which a Gumbel is a line.
    """
    is_real_line = scene.axis.log_span is None
    failing = scene.observed.failures > 0
    time = scene.observed.time[failing]
    height = np.log(scene.observed.halfway_hazard[failing])
    shown = thinned(time if is_real_line else np.log(time), height)
    axes.plot(
        time[shown],
        height[shown],
        "o",
        color=DATA_COLOUR,
        markersize=4 if len(shown) <= MOST_MARKS else 2,
        markeredgewidth=0,
        label="failures",
    )
    _draw_fits(axes, scene, height_of=lambda log_hazard: log_hazard)

    low, high = (height[0], height[-1]) if failing.any() else _HEIGHTS_WITHOUT_FAILURES
    margin = max(0.08 * (high - low), 0.5)
    percent_axis(axes, low - margin, high + margin)
    draw_time_axis = linear_time_axis if is_real_line else logarithmic_time_axis
    draw_time_axis(axes, scene.axis)
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    title = f"{'Gumbel' if is_real_line else 'Weibull'} probability plot"
    _finish(axes, title, "percent of units failed", legend_at="upper left")


def incidence(axes: "Axes", scene: Scene) -> None:
    """Each cause's cumulative incidence in steps, and the first family's curves dashed."""
    steps = scene.observed.incidence
    curve = scene.curves[0]
    by_size = sorted(steps, key=lambda label: -steps[label].value.max())
    largest = by_size[: len(SERIES_COLOURS)]
    shown = [label for label in steps if label in largest]
    for label, colour in zip(shown, SERIES_COLOURS, strict=False):
        is_masked = label == scene.observed.masked_label
        name = "masked" if is_masked else f"cause {printable(label):.24}"
        _draw_steps(axes, scene, steps[label], start=0.0, colour=colour, label=name)
        if curve.exists:
            axes.plot(scene.axis.grid, curve.incidence[label], "--", color=colour, linewidth=1.2)
    _add_to_legend(axes, curve, dashes="--", colour="0.4")

    axes.set_ylim(bottom=0)
    time_axis(axes, scene.axis)
    title = "Cumulative incidence"
    if len(shown) < len(steps):
        title += f" (the {len(shown)} largest)"
    _finish(axes, title, "fraction of units failed of the cause")


def _draw_steps(
    axes: "Axes", scene: Scene, steps: Staircase, start: float, colour: str, label: str
) -> None:
    """From the height `start` before the first time, to the end of the test."""
    position = steps.time
    if scene.axis.skewed and scene.axis.log_span:
        left_end, _ = scene.axis.log_span
        position = np.log(np.maximum(steps.time, left_end))
    shown = thinned(position, steps.value)
    earliest = min(0, scene.axis.linear_span[0])
    times = np.concatenate([[earliest], steps.time[shown], scene.observed.time[-1:]])
    heights = np.append(start, steps.value[shown])
    heights = np.append(heights, heights[-1])
    axes.step(times, heights, where="post", linewidth=1, zorder=3, color=colour, label=label)


def _draw_fits(axes: "Axes", scene: Scene, height_of: Callable[[np.ndarray], np.ndarray]) -> None:
    """Each family's curve, at `height_of(log H)`. One family alone also gets its pointwise band."""
    grid = scene.axis.grid
    for number, curve in enumerate(scene.curves):
        colour = SERIES_COLOURS[number % len(SERIES_COLOURS)]
        dashes = DASHES[number % len(DASHES)]
        _add_to_legend(axes, curve, dashes, colour)
        if not curve.exists:
            continue
        centre = curve.log_cumulative_hazard
        with np.errstate(over="ignore"):
            axes.plot(grid, height_of(centre), linewidth=1.8, color=colour, linestyle=dashes)
            if len(scene.curves) > 1 or curve.half_width is None:
                continue
            band = height_of(centre - curve.half_width), height_of(centre + curve.half_width)
            label = f"{100 * scene.level:g}% pointwise band"
            axes.fill_between(grid, *band, color=colour, alpha=0.18, linewidth=0, label=label)


def _add_to_legend(axes: "Axes", curve: FittedCurve, dashes: str, colour: str) -> None:
    """A family's entry: its line, or why it has none."""
    if curve.exists:
        axes.plot([], [], linestyle=dashes, color=colour, label=f"{curve.family} MLE")
    else:
        label = f"{curve.family}: {curve.status.reason}"
        axes.plot([], [], linestyle="none", color=colour, label=label)


def _finish(
    axes: "Axes", title: str, quantity: str, legend_at: Literal["best", "upper left"] = "best"
) -> None:
    axes.set_title(title, fontsize=LABEL_POINTS)
    axes.set_ylabel(quantity, fontsize=LABEL_POINTS)
    legend = axes.legend(loc=legend_at, frameon=False, fontsize=SMALL_POINTS)
    for text in legend.get_texts():
        text.set_parse_math(False)  # a cause's label may hold a dollar sign
