"""The ticks and labels of the panels' axes."""

import math
from typing import TYPE_CHECKING

import numpy as np

from jaxsurv.output.plots.scene import TimeAxis
from jaxsurv.output.report.style import LABEL_POINTS, SMALL_POINTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NARROW_SPAN = 1e-7  # of the last time: the labels would differ only in far digits
_PERCENTAGES = (1, 2, 5, 10, 20, 50, 80, 95, 99, 99.99)
_SMALL_DECADES = 10.0 ** np.arange(-26, 0)  # percentages, under heavy censoring
_FEW_DECADES = 7  # a span of `log H` of about three decades, which has room for 1, 2 and 5 in each
_MOST_PERCENT_LABELS = 16  # that fit up the axis without touching


def linear_time_axis(axes: "Axes", axis: TimeAxis) -> None:
    low, high = axis.linear_span
    _name_time_axis(axes)
    axes.set_xlim(low, high)
    axes.locator_params(axis="x", nbins=5 if low else 7)  # labels away from 0 have more digits
    _label_in_decimals(axes, low, high)


def logarithmic_time_axis(axes: "Axes", axis: TimeAxis) -> None:
    """Where there are too few powers of ten to label, times between them are labelled too."""
    from matplotlib import ticker

    assert axis.log_span is not None
    low, high = axis.log_span
    _name_time_axis(axes)
    axes.set_xscale("log")
    axes.set_xlim(low, high)
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    ratio = high / low
    if ratio < 10:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
        axes.xaxis.set_minor_locator(ticker.NullLocator())
        _label_in_decimals(axes, low, high)
    elif ratio < 1000:
        in_each_decade = (1, 2, 5) if ratio < 100 else (1, 3)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=in_each_decade))
        axes.xaxis.set_major_formatter("{x:g}")


def time_axis(axes: "Axes", axis: TimeAxis) -> None:
    """Linear, unless that would crowd the failures."""
    if axis.skewed:
        logarithmic_time_axis(axes, axis)
    else:
        linear_time_axis(axes, axis)


def _name_time_axis(axes: "Axes") -> None:
    axes.set_xlabel("time", fontsize=LABEL_POINTS)
    axes.xaxis.get_offset_text().set_fontsize(SMALL_POINTS)


def _label_in_decimals(axes: "Axes", low: float, high: float) -> None:
    from matplotlib import ticker

    needs_offset = high - low < _NARROW_SPAN * abs(high)
    axes.xaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=needs_offset))


def percent_axis(axes: "Axes", low: float, high: float) -> None:
    """Label `log H` from `low` to `high` with the percentage failed, `100 (1 - exp(-H))`."""
    labels = _round_percentages(low, high)
    if len(labels) < 2:
        heights = np.linspace(low, high, 5)
        labels = {height: f"{-100 * math.expm1(-math.exp(height)):.2g}" for height in heights}
    axes.set_yticks(list(labels), list(labels.values()))
    axes.set_ylim(low, high)


def _round_percentages(low: float, high: float) -> dict[float, str]:
    """Labels by their heights, leaving out those that would touch the one below."""
    in_each_decade = (1, 2, 5) if high - low < _FEW_DECADES else (1,)
    below_one = np.outer(_SMALL_DECADES, in_each_decade).ravel()
    least_gap = (high - low) / _MOST_PERCENT_LABELS
    labels = {}
    previous = -math.inf
    for percent in (*below_one, *_PERCENTAGES):
        height = math.log(-math.log1p(-percent / 100))
        if low <= height <= high and height - previous > least_gap:
            labels[height] = f"{percent:g}"
            previous = height
    return labels
