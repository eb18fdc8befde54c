"""Results as text: the long table for programs (csv, json), wide layouts for people (the rest).

A wide format is made in two steps. A layout (`study_layout`, `fit_layout`) turns the long table
into a `Page`, and a writer (`terminal`, `markup`, `latex`) turns any page into text.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.output.tables.fit_layout import fit_page, is_fit, plain_page
from jaxsurv.output.tables.latex import page_latex
from jaxsurv.output.tables.long import read_csv, to_csv, to_json
from jaxsurv.output.tables.markup import page_html, page_markdown
from jaxsurv.output.tables.study_layout import study_page
from jaxsurv.output.tables.study_rows import is_study
from jaxsurv.output.tables.terminal import page_text

__all__ = ["FORMATS", "read_csv", "render"]

FORMATS = ("table", "csv", "json", "markdown", "latex", "html")
_LONG = {"csv": to_csv, "json": to_json}
WIDE = {"table": page_text, "markdown": page_markdown, "latex": page_latex, "html": page_html}


def render(
    table: pd.DataFrame,
    format: str = "table",
    width: int = 100,
    *,
    run: Mapping[str, Any] | None = None,
    measures: Sequence[str] | None = None,
) -> str:
    """A study's, a fit's or any other table in one of `FORMATS`, ending in a newline.

    Tables wider than `width` characters continue in further blocks. For a study, `run` (the
    content of run.json) adds the level and the reasons for left-out replications, and `measures`
    replaces the mean and the MSE in brackets.
    """
    if format not in FORMATS:
        raise InputError(unknown_name("format", format, FORMATS))
    if format in _LONG:
        return _LONG[format](table)
    if is_study(table):
        page = study_page(table, run, measures, width)
    elif is_fit(table):
        page = fit_page(table)
    else:
        page = plain_page(table)
    return WIDE[format](page, width)
