"""Write every table and figure of a study into a folder."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from jaxsurv.errors import InputError, ResultWarning, require
from jaxsurv.output.files import writing_to
from jaxsurv.output.report import documents
from jaxsurv.output.report.figures import TooManyPanels, plot_measure
from jaxsurv.output.report.style import TRUETYPE, png
from jaxsurv.output.report.workbook import workbook
from jaxsurv.output.tables.latex import LATEX_HEADER, table_latex
from jaxsurv.output.tables.layout import Page
from jaxsurv.output.tables.long import json_ready
from jaxsurv.output.tables.study_layout import study_page
from jaxsurv.output.tables.study_rows import measure_name, of_estimators

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWN_MEASURES = ("bias", "mse", "coverage", "length")
SCREEN_PIXELS_PER_INCH = 100
LONGEST_FILE_NAME = 80


class _FigureSubject(NamedTuple):
    measure: str
    targets: list[str]

    @property
    def name(self) -> str:
        return f"{self.measure}-{self.targets[0]}" if len(self.targets) == 1 else self.measure

    @property
    def caption(self) -> str:
        return f"The {measure_name(self.measure)} for {', '.join(self.targets)}."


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
    plan_keys: Sequence[str] = (),
) -> list[Path]:
    """Write the files that `StudyResult.report` describes, and return their paths.

    Nothing is written if an argument is refused.
    """
    out = Path(out)
    _refuse_foreign_files(out)
    spec = {**(run.get("spec") or {}), "level": level}
    page = _with_file_names(study_page(table, {**run, "spec": spec}, measures, width))
    pictures = []
    if figures and _installed("matplotlib", "plot", "drawing the figures"):
        pictures = list(_pictures(of_estimators(table), measures, x, level, plan_keys))

    files: dict[str, str | bytes] = {
        "report.html": documents.html_document(page, pictures, json_ready(run)),
        "report.tex": documents.latex_document(page, pictures),
        "report.md": documents.markdown_document(page, pictures, width),
    }
    if _installed("openpyxl", "xlsx", "report.xlsx"):
        files["report.xlsx"] = workbook(page, table)
    for wide in page.tables:
        floats = table_latex(wide, page, width, label=f"tab:{wide.name}")
        files[f"tables/{wide.name}.tex"] = LATEX_HEADER + floats
    for picture in pictures:
        files[f"figures/{picture.name}.pdf"] = picture.pdf
        files[f"figures/{picture.name}.png"] = picture.png
    for name, content in files.items():
        _write(out / name, content)
    return [out / name for name in files]


def _write(path: Path, content: str | bytes) -> None:
    if isinstance(content, str):
        # A plugin's file name need not be valid Unicode.
        content = content.encode("utf-8", "backslashreplace")
    with writing_to(path.parent):
        path.write_bytes(content)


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


def _with_file_names(page: Page) -> Page:
    names = _file_names([table.name for table in page.tables])
    tables = [replace(table, name=name) for table, name in zip(page.tables, names, strict=True)]
    return replace(page, tables=tables)


def _file_names(names: Sequence[str]) -> list[str]:
    """Distinct, and safe in any file system and in LaTeX: `survival(0.5)` is `survival-0p5`."""
    taken: list[str] = []
    for name in names:
        safe = re.sub(r"[^a-z0-9]+", "-", name.lower().replace(".", "p"))
        safe = safe[:LONGEST_FILE_NAME].strip("-")
        taken.append(f"{safe}--{len(taken) + 1}" if safe in taken else safe)
    return taken


def _figure_subjects(
    rows: pd.DataFrame, measures: Sequence[str] | None
) -> Iterator[_FigureSubject]:
    """A figure per measure and target; with a single cell, the targets share one."""
    single_cell = rows["cell"].nunique() == 1
    for measure in dict.fromkeys([*(measures or ()), *DRAWN_MEASURES]):
        targets = list(rows.loc[rows["measure"] == measure, "target"].unique())
        if single_cell and targets:
            yield _FigureSubject(measure, targets)
        else:
            yield from (_FigureSubject(measure, [target]) for target in targets)


def _pictures(
    rows: pd.DataFrame,
    measures: Sequence[str] | None,
    x: str | None,
    level: float,
    plan_keys: Sequence[str],
) -> Iterator[documents.Picture]:
    subjects = list(_figure_subjects(rows, measures))
    names = _file_names([subject.name for subject in subjects])
    for name, subject in zip(names, subjects, strict=True):
        try:
            figure = plot_measure(
                rows, subject.measure, x, subject.targets, level=level, plan_keys=plan_keys
            )
        except TooManyPanels as error:
            warnings.warn(f"skipped figures/{name}: {error}", ResultWarning, stacklevel=4)
            continue
        _fix_layout(figure)
        yield documents.Picture(
            name=name,
            caption=subject.caption,
            pdf=_pdf(figure),
            png=png(figure),
            pixels=round(figure.get_figwidth() * SCREEN_PIXELS_PER_INCH),
        )


def _fix_layout(figure: "Figure") -> None:
    """Lay the figure out once. With its engine still set, each file would draw it twice."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def _pdf(figure: "Figure") -> bytes:
    import matplotlib

    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": TRUETYPE}):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()
