"""Figures of a fit. They are made without pyplot, so they need no display and change no global state."""

import io
import os
import textwrap
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxsurv.errors import InputError, require, unknown_name
from jaxsurv.output.files import writing_to
from jaxsurv.output.plots import curves, posterior
from jaxsurv.output.report.style import DOTS_PER_INCH, png
from jaxsurv.output.tables.text import printable
from jaxsurv.reading.data import Data
from jaxsurv.spec.setting import Setting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILE_TYPES = (".png", ".pdf", ".svg")
PANELS = {
    "survival": curves.survival,
    "probability": curves.probability,
    "incidence": curves.incidence,
}
KINDS = (*PANELS, "posterior")
PANEL_WIDTH, PANEL_HEIGHT, POSTERIOR_HEIGHT = 4.6, 3.8, 1.6  # inches


class Plotted(NamedTuple):
    """One family's fit. `draws` is empty without MCMC."""

    setting: Setting
    draws: dict[str, np.ndarray]


def plot_fits(data: Data, fits: Sequence[Plotted], kinds: Sequence[str] = ()) -> "Figure":
    """A row of panels that set the fits against the data, then a histogram and a trace for each quantity drawn."""
    figure_class = require("matplotlib.figure", "plot", "a figure").Figure
    draws = {
        f"{fit.setting.family.name}: {name}" if len(fits) > 1 else name: values
        for fit in fits
        for name, values in fit.draws.items()
    }
    kinds = _chosen(kinds, data, bool(draws))
    panels = [PANELS[kind] for kind in kinds if kind in PANELS]
    draws = posterior.limited(draws) if "posterior" in kinds else {}
    heights = [
        height for height in (PANEL_HEIGHT * bool(panels), POSTERIOR_HEIGHT * len(draws)) if height
    ]
    width = max(PANEL_WIDTH * max(len(panels), 2 * bool(draws)), 5.6)
    figure = figure_class(figsize=(width, sum(heights) + 0.4), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if panels:
        scene = curves.Scene.of(data, [fit.setting for fit in fits])
        row = parts[0].subplots(1, len(panels), squeeze=False, gridspec_kw={"wspace": 0.06})[0]
        for panel, axes in zip(panels, row, strict=True):
            panel(axes, scene)
    if draws:
        posterior.draw(parts[-1], draws, fits[0].setting.level)
    for axes in figure.axes:
        axes.tick_params(which="both", labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    title = textwrap.fill(
        printable(data.describe()), int(12 * width), max_lines=2, placeholder=" ..."
    )
    figure.suptitle(title, fontsize=10, parse_math=False)
    figure._repr_png_ = partial(
        png, figure
    )  # without pyplot, a notebook would print only the figure's name
    return figure


def _chosen(kinds: Sequence[str], data: Data, sampled: bool) -> list[str]:
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(unknown_name("plot", kind, KINDS))
    if "posterior" in kinds and not sampled:
        raise InputError(
            "this fit has no draws to plot; add an estimator such as {'method': 'mcmc', 'prior': ...}"
        )
    applies = {"incidence": data.causes > 1, "posterior": sampled}
    return list(dict.fromkeys(kinds)) or [kind for kind in KINDS if applies.get(kind, True)]


def check_file(path: Path) -> None:
    """Refuse what `save` would, before a fit that may be long."""
    path = path.expanduser()
    if path.suffix.lower() not in FILE_TYPES:
        raise InputError(
            f"{path}: cannot tell what kind of picture to write; end the name in {', '.join(FILE_TYPES)}"
        )
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: there is no folder {path.parent}; create it, or choose another")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{path}: no permission to write there; choose another place")
    require("matplotlib", "plot", "--plot")


def save(figure: "Figure", path: Path) -> None:
    """Drawn in memory first, so that a failure to draw leaves an older file as it was."""
    import matplotlib

    path, picture = path.expanduser(), io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse the default Type 3 fonts
        figure.savefig(picture, format=path.suffix.lower()[1:], dpi=DOTS_PER_INCH)
    with writing_to(path.parent):
        path.write_bytes(picture.getvalue())
