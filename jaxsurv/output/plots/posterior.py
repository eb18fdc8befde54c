"""A histogram and a trace for each quantity that MCMC drew."""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from jaxsurv.errors import ResultWarning
from jaxsurv.output.report.style import COLOURS, LOG_SCALE_RATIO
from jaxsurv.output.tables.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

MOST_ROWS = 12
TRACE_POINTS = 1000
BINS = 50
TAIL = 0.001  # left out of a histogram at each end, where one far draw would squeeze the rest into a bin


def limited(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if len(draws) > MOST_ROWS:
        message = f"the plot shows the first {MOST_ROWS} of {len(draws)} quantities drawn; `draws` has them all"
        warnings.warn(message, ResultWarning, stacklevel=4)
    return dict(list(draws.items())[:MOST_ROWS])


def draw(figure: "SubFigure", draws: dict[str, np.ndarray], level: float) -> None:
    rows = figure.subplots(len(draws), 2, squeeze=False)
    for (left, right), (name, values) in zip(rows, draws.items(), strict=True):
        left.set_xlabel(printable(name), fontsize=9, parse_math=False)
        left.set_yticks([])
        left.spines["left"].set_visible(False)
        right.set_ylabel(printable(name).replace(": ", ":\n"), fontsize=9, parse_math=False)
        finite = values[np.isfinite(values)]
        if not finite.size:
            for axes in (left, right):
                axes.text(
                    0.5, 0.5, "no finite draws", ha="center", fontsize=9, transform=axes.transAxes
                )
                axes.set(xticks=[], yticks=[])
            continue
        low, lower, median, upper, high = np.quantile(
            finite, [TAIL, (1 - level) / 2, 0.5, (1 + level) / 2, 1 - TAIL]
        )
        logarithmic = bool(low > 0 and high > LOG_SCALE_RATIO * median)
        _histogram(left, finite, low, high, logarithmic)
        for mark, dashes in ((lower, ":"), (median, "-"), (upper, ":")):
            left.axvline(mark, color=COLOURS[0], linestyle=dashes, linewidth=1)
        _trace(right, values, logarithmic)
    rows[0, 0].set_title(f"Posterior, with its median and central {100 * level:g}%", fontsize=9)
    chains, most = max(map(len, draws.values())), len(COLOURS) - 1
    rows[0, 1].set_title(
        "Trace of each chain" if chains <= most else f"Traces of the first {most} chains",
        fontsize=9,
    )
    rows[-1, 1].set_xlabel("draw", fontsize=9)


def _histogram(
    axes: "Axes", values: np.ndarray, low: float, high: float, logarithmic: bool
) -> None:
    if high - low <= 1e-12 * abs(high):  # a known parameter, or a chain that never moved
        low, high = low - 0.05 * (abs(low) or 1), high + 0.05 * (abs(high) or 1)
    edges = (np.geomspace if logarithmic else np.linspace)(
        low, high, min(BINS, 5 + math.isqrt(values.size)) + 1
    )
    axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=COLOURS[1], alpha=0.5)
    if logarithmic:
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=6)
        axes.ticklabel_format(axis="x", scilimits=(-3, 5))
        axes.xaxis.get_offset_text().set_fontsize(8)


def _trace(axes: "Axes", values: np.ndarray, logarithmic: bool) -> None:
    chains, length = values.shape
    shown = np.arange(0, length, math.ceil(length / TRACE_POINTS))
    for chain, colour in zip(values, COLOURS[1:], strict=False):
        axes.plot(
            shown + 1, chain[shown], color=colour, linewidth=0.4, alpha=0.7 if chains > 1 else 1
        )
    axes.set_xlim(0, length)
    if logarithmic:
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", scilimits=(-3, 5))
        axes.yaxis.get_offset_text().set_fontsize(8)
