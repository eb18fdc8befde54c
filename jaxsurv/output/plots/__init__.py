"""Figures of a fit. They draw the arrays that they are given (see `scene`), and fit nothing.

They are made without pyplot, so they need no display and change no global state.
"""

import io
import os
import textwrap
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from jaxsurv.errors import InputError, require, unknown_name
from jaxsurv.output.files import writing_to
from jaxsurv.output.plots import curves, posterior
from jaxsurv.output.plots.scene import Scene
from jaxsurv.output.report.style import DOTS_PER_INCH, SMALL_POINTS, TRUETYPE, png
from jaxsurv.output.tables.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILE_TYPES = (".png", ".pdf", ".svg")
PANELS = {
    "survival": curves.survival,
    "probability": curves.probability,
    "incidence": curves.incidence,
}
KINDS = (*PANELS, "posterior")

# In inches.
PANEL_WIDTH = 4.6
PANEL_HEIGHT = 3.8
POSTERIOR_HEIGHT = 1.6
TITLE_HEIGHT = 0.4
LEAST_WIDTH = 5.6

_TITLE_CHARACTERS_PER_INCH = 12


def choose_kinds(kinds: Sequence[str], causes: int, sampled: bool) -> list[str]:
    """Those asked for, or else all that apply. Refuses what cannot be drawn, before any work."""
    _figure_class()
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(unknown_name("plot", kind, KINDS))
    if "posterior" in kinds and not sampled:
        raise InputError(
            "this fit has no draws to plot; "
            "add an estimator such as {'method': 'mcmc', 'prior': ...}"
        )
    if kinds:
        return list(dict.fromkeys(kinds))
    applies = {"incidence": causes > 1, "posterior": sampled}
    return [kind for kind in KINDS if applies.get(kind, True)]


def draw_fits(
    title: str,
    kinds: Sequence[str],
    scene: Scene | None,
    draws: dict[str, posterior.Chains],
    level: float,
) -> "Figure":
    """A row of panels that set fits against data, then a row for each quantity drawn.

    Args:
        kinds: from `choose_kinds`.
        scene: None if no kind is among the `PANELS`.
        level: of the central interval that is marked on a histogram.
    """
    panels = [PANELS[kind] for kind in kinds if kind in PANELS]
    draws = posterior.limited(draws) if "posterior" in kinds else {}
    columns = len(panels)
    heights = [PANEL_HEIGHT] if panels else []
    if draws:
        columns = max(columns, 2)  # a histogram and a trace
        heights.append(POSTERIOR_HEIGHT * len(draws))
    width = max(PANEL_WIDTH * columns, LEAST_WIDTH)
    figure = _figure_class()(figsize=(width, sum(heights) + TITLE_HEIGHT), layout="constrained")

    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if scene is not None:
        (row,) = parts[0].subplots(1, len(panels), squeeze=False, gridspec_kw={"wspace": 0.06})
        for panel, axes in zip(panels, row, strict=True):
            panel(axes, scene)
    if draws:
        posterior.draw(parts[-1], draws, level)
    _finish(figure, title)
    return figure


def _figure_class() -> type["Figure"]:
    return require("matplotlib.figure", "plot", "a figure").Figure


def _finish(figure: "Figure", title: str) -> None:
    for axes in figure.axes:
        axes.tick_params(which="both", labelsize=SMALL_POINTS)
        axes.spines[["top", "right"]].set_visible(False)
    line_length = int(_TITLE_CHARACTERS_PER_INCH * figure.get_figwidth())
    wrapped = textwrap.fill(printable(title), line_length, max_lines=2, placeholder=" ...")
    figure.suptitle(wrapped, fontsize=10, parse_math=False)
    # Without pyplot, a notebook would print only the figure's name.
    vars(figure)["_repr_png_"] = partial(png, figure)


def check_file(path: Path) -> None:
    """Refuse what `save` would, before a fit that may be long."""
    path = path.expanduser()
    if path.suffix.lower() not in FILE_TYPES:
        raise InputError(
            f"{path}: cannot tell what kind of picture to write; "
            f"end the name in {', '.join(FILE_TYPES)}"
        )
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: there is no folder {path.parent}; create it, or choose another")
    changed = path if os.path.exists(path) else path.parent
    if not os.access(changed, os.W_OK):
        raise InputError(f"{path}: no permission to write there; choose another place")
    require("matplotlib", "plot", "--plot")


def save(figure: "Figure", path: Path) -> None:
    """Drawn in memory first, so that a failure to draw leaves an older file as it was."""
    import matplotlib

    path = path.expanduser()
    picture = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": TRUETYPE}):
        figure.savefig(picture, format=path.suffix.lower().removeprefix("."), dpi=DOTS_PER_INCH)
    with writing_to(path.parent):
        path.write_bytes(picture.getvalue())
