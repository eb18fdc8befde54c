"""Write every table and figure of a study into a folder."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsurv.errors import InputError, ResultWarning, require
from jaxsurv.output.files import writing_to
from jaxsurv.output.report import documents
from jaxsurv.output.report.figures import TooManyPanels, plot_measure, png
from jaxsurv.output.report.workbook import workbook
from jaxsurv.output.tables.latex import LATEX_HEADER, table_latex
from jaxsurv.output.tables.long import json_ready
from jaxsurv.output.tables.study_layout import study_page
from jaxsurv.output.tables.study_rows import measure_name

DRAWN_MEASURES = ("bias", "mse", "coverage", "length")
SCREEN_PIXELS_PER_INCH = 100


def write_report(
    table: pd.DataFrame,
    run: Mapping[str, Any],
    out: Path,
    level: float,
    *,
    measures: Sequence[str] | None = None,
    x: str | None = None,
    width: int = 100,
    figures: bool = True,
) -> list[Path]:
    """Write report.html, .tex, .md and .xlsx, tables/*.tex and figures/*.pdf and .png, and return their paths.

    A part whose extra is not installed is skipped with a warning. Nothing is written if an argument is refused.
    """
    out = Path(out)
    _refuse_foreign_files(out)
    page = study_page(
        table, {**run, "spec": {**(run.get("spec") or {}), "level": level}}, measures, width
    )
    names = _file_names([wide.name for wide in page.tables])
    page = replace(
        page,
        tables=[replace(wide, name=name) for wide, name in zip(page.tables, names, strict=True)],
    )
    draw = figures and _installed("matplotlib", "plot", "drawing the figures")
    pictures = list(_pictures(table, measures, x, level)) if draw else []

    files: dict[str, str | bytes] = {
        "report.html": documents.html_document(page, pictures, json_ready(run)),
        "report.tex": documents.latex_document(page, pictures),
        "report.md": documents.markdown_document(page, pictures, width),
    }
    if _installed("openpyxl", "xlsx", "report.xlsx"):
        files["report.xlsx"] = workbook(page, table)
    for wide in page.tables:
        files[f"tables/{wide.name}.tex"] = LATEX_HEADER + table_latex(
            wide, page, width, label=f"tab:{wide.name}"
        )
    for picture in pictures:
        files[f"figures/{picture.name}.pdf"], files[f"figures/{picture.name}.png"] = (
            picture.pdf,
            picture.png,
        )
    for name, content in files.items():
        if isinstance(content, str):
            content = content.encode(
                "utf-8", "backslashreplace"
            )  # a plugin's file name need not be valid Unicode
        with writing_to((out / name).parent):
            (out / name).write_bytes(content)
    return [out / name for name in files]


def _refuse_foreign_files(out: Path) -> None:
    """An author's own report.tex must not be overwritten."""
    for path in (out / f"report.{ending}" for ending in ("html", "tex", "md")):
        if path.is_file() and documents.SIGNATURE.encode() not in path.read_bytes():
            raise InputError(
                f"{path}: this file was not written by jaxsurv; move it or choose another folder"
            )


def _installed(module: str, extra: str, purpose: str) -> bool:
    try:
        require(module, extra, purpose)
    except InputError as error:
        warnings.warn(f"skipped: {error}", ResultWarning, stacklevel=4)
        return False
    return True


def _file_names(names: Sequence[str]) -> list[str]:
    """Distinct, and safe in any file system and in LaTeX: `mse-survival(0.5)` becomes `mse-survival-0p5`."""
    taken: list[str] = []
    for name in names:
        safe = re.sub(r"[^a-z0-9]+", "-", name.lower().replace(".", "p"))[:80].strip("-")
        taken.append(f"{safe}--{len(taken) + 1}" if safe in taken else safe)
    return taken


def _pictures(
    table: pd.DataFrame, measures: Sequence[str] | None, x: str | None, level: float
) -> Iterator[documents.Picture]:
    """A figure per measure and target; with a single cell, the targets share one."""
    import matplotlib

    rows = table[table["estimator"] != ""]
    wanted = [
        (name, part)
        for name in dict.fromkeys([*(measures or ()), *DRAWN_MEASURES])
        for part in _parts(rows, name)
    ]
    names = _file_names(
        [
            "-".join([measure, *targets] if len(targets) == 1 else [measure])
            for measure, targets in wanted
        ]
    )
    for name, (measure, targets) in zip(names, wanted, strict=True):
        try:
            figure = plot_measure(rows, measure, x, targets, level=level)
        except TooManyPanels as error:
            warnings.warn(f"skipped figures/{name}: {error}", ResultWarning, stacklevel=4)
            continue
        # Lay the figure out once; with its engine still set, each file would draw it twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        pdf = io.BytesIO()
        with matplotlib.rc_context(
            {"pdf.fonttype": 42}
        ):  # journals refuse the default Type 3 fonts
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        caption = f"The {measure_name(measure)} for {', '.join(targets)}."
        pixels = round(figure.get_figwidth() * SCREEN_PIXELS_PER_INCH)
        yield documents.Picture(name, caption, png(figure), pdf.getvalue(), pixels)


def _parts(rows: pd.DataFrame, measure: str) -> list[list[str]]:
    targets = list(rows.loc[rows["measure"] == measure, "target"].unique())
    return (
        [targets] if targets and rows["cell"].nunique() == 1 else [[target] for target in targets]
    )
