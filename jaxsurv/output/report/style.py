"""The look that all figures share."""

import io
import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxsurv.output.tables.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette stays distinct under colour blindness; the markers do so in greyscale.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^Dv<>Ph*"
DASHES = ("-", "--", ":", "-.")
LOG_SCALE_RATIO = 30  # values that span more than this factor get a logarithmic axis
DOTS_PER_INCH = 160
TRUETYPE = 42  # journals refuse matplotlib's default, Type 3 fonts
LABEL_POINTS = 9
SMALL_POINTS = 8
LONGEST_LABEL = 40  # characters in a line

CurveStyles = dict[str, dict[str, Any]]
"""matplotlib's keywords for each estimator, by its label."""


def png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH)
    return buffer.getvalue()


def wrapped(text: str, width: int = LONGEST_LABEL) -> str:
    """At most three lines, not broken inside `n = 30`. A dollar sign does not start mathematics."""
    unbreakable = printable(text).replace(" = ", "\xa0=\xa0")
    lines = textwrap.wrap(unbreakable, width, max_lines=3, placeholder=" ...")
    return "\n".join(lines).replace("\xa0", " ").replace("$", r"\$")


def curve_styles(rows: pd.DataFrame) -> CurveStyles:
    """A colour for each estimator.

    With too many for that, a colour for each method and prior, and a marker and a dash for each
    loss or interval.
    """
    estimators = rows.drop_duplicates("label")
    labels = estimators["label"]
    if len(labels) <= len(COLOURS):
        return {
            label: _style(colour=place, marker=place, dash=0) for place, label in enumerate(labels)
        }
    methods = estimators.groupby(["estimator", "prior"], sort=False).ngroup()
    variants = estimators.groupby(["loss", "interval"], sort=False).ngroup()
    styles = {}
    for label, method, variant in zip(labels, methods, variants, strict=True):
        # Each time that the colours start again, the markers move on to a new set.
        laps = method // len(COLOURS)
        marker = variant + laps * variants.nunique()
        styles[label] = _style(colour=method, marker=marker, dash=marker)
    return styles


def _style(colour: int, marker: int, dash: int) -> dict[str, Any]:
    return {
        "color": COLOURS[colour % len(COLOURS)],
        "marker": MARKERS[marker % len(MARKERS)],
        "linestyle": DASHES[dash % len(DASHES)],
        "markersize": 3.5,
        "linewidth": 1.0,
        "elinewidth": 0.8,
        "capsize": 1.5,
    }
