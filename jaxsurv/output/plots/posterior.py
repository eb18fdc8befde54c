"""A histogram and a trace for each quantity that MCMC drew."""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxsurv.errors import ResultWarning
from jaxsurv.output.plots.curves import DATA_COLOUR, SERIES_COLOURS
from jaxsurv.output.report.style import LABEL_POINTS, LOG_SCALE_RATIO, SMALL_POINTS
from jaxsurv.output.tables.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

MOST_ROWS = 12
TRACE_POINTS = 1000
MOST_BINS = 50
TAIL = 0.001  # left out of a histogram at each end, where one far draw would squeeze the rest
_NO_SPREAD = 1e-12  # of the values' size: a known parameter, or a chain that never moved
_PLAIN_POWERS = (-3, 5)  # of ten, between which an axis is labelled without an exponent

Chains = Float[np.ndarray, "chains draws"]


def limited(draws: dict[str, Chains]) -> dict[str, Chains]:
    """As many of the quantities as a figure has room for."""
    if len(draws) > MOST_ROWS:
        message = (
            f"the plot shows the first {MOST_ROWS} of {len(draws)} quantities drawn; "
            "`draws` has them all"
        )
        warnings.warn(message, ResultWarning, stacklevel=5)  # the caller of `FitResult.plot`
    return dict(list(draws.items())[:MOST_ROWS])


def draw(figure: "SubFigure", draws: dict[str, Chains], level: float) -> None:
    """A row for each quantity: its histogram on the left, and its traces on the right."""
    rows = figure.subplots(len(draws), 2, squeeze=False)
    for (left, right), (name, values) in zip(rows, draws.items(), strict=True):
        _name_row(left, right, printable(name))
        _draw_row(left, right, values, level)

    top_left, top_right = rows[0]
    posterior_title = f"Posterior, with its median and central {100 * level:g}%"
    top_left.set_title(posterior_title, fontsize=LABEL_POINTS)
    chains = max(len(values) for values in draws.values())
    if chains <= len(SERIES_COLOURS):
        trace_title = "Trace of each chain"
    else:
        trace_title = f"Traces of the first {len(SERIES_COLOURS)} chains"
    top_right.set_title(trace_title, fontsize=LABEL_POINTS)
    rows[-1, 1].set_xlabel("draw", fontsize=LABEL_POINTS)


def _name_row(left: "Axes", right: "Axes", name: str) -> None:
    left.set_xlabel(name, fontsize=LABEL_POINTS, parse_math=False)
    left.set_yticks([])
    left.spines["left"].set_visible(False)
    right.set_ylabel(name.replace(": ", ":\n"), fontsize=LABEL_POINTS, parse_math=False)


def _draw_row(left: "Axes", right: "Axes", values: Chains, level: float) -> None:
    finite = values[np.isfinite(values)]
    if not finite.size:
        _say_no_draws(left)
        _say_no_draws(right)
        return
    low, high = np.quantile(finite, [TAIL, 1 - TAIL])
    lower, median, upper = np.quantile(finite, [(1 - level) / 2, 0.5, (1 + level) / 2])
    logarithmic = bool(low > 0 and high > LOG_SCALE_RATIO * median)
    _histogram(left, finite, low, high, logarithmic)
    for mark, dashes in ((lower, ":"), (median, "-"), (upper, ":")):
        left.axvline(mark, color=DATA_COLOUR, linestyle=dashes, linewidth=1)
    _trace(right, values, logarithmic)


def _say_no_draws(axes: "Axes") -> None:
    middle = (0.5, 0.5)
    axes.text(
        *middle, "no finite draws", ha="center", fontsize=LABEL_POINTS, transform=axes.transAxes
    )
    axes.set(xticks=[], yticks=[])


def _histogram(
    axes: "Axes", values: Float[np.ndarray, " draws"], low: float, high: float, logarithmic: bool
) -> None:
    if high - low <= _NO_SPREAD * abs(high):
        low -= 0.05 * (abs(low) or 1)
        high += 0.05 * (abs(high) or 1)
    bins = min(MOST_BINS, 5 + math.isqrt(values.size))
    spaced = np.geomspace if logarithmic else np.linspace
    edges = spaced(low, high, bins + 1)
    counts, _ = np.histogram(values, edges)
    axes.stairs(counts, edges, fill=True, color=SERIES_COLOURS[0], alpha=0.5)
    if logarithmic:
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=6)
        axes.ticklabel_format(axis="x", scilimits=_PLAIN_POWERS)
        axes.xaxis.get_offset_text().set_fontsize(SMALL_POINTS)


def _trace(axes: "Axes", values: Chains, logarithmic: bool) -> None:
    chains, length = values.shape
    shown = np.arange(0, length, math.ceil(length / TRACE_POINTS))
    opacity = 0.7 if chains > 1 else 1
    for chain, colour in zip(values, SERIES_COLOURS, strict=False):
        axes.plot(shown + 1, chain[shown], color=colour, linewidth=0.4, alpha=opacity)
    axes.set_xlim(0, length)
    if logarithmic:
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", scilimits=_PLAIN_POWERS)
        axes.yaxis.get_offset_text().set_fontsize(SMALL_POINTS)
