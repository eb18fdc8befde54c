"""Excel workbooks (.xlsx), streamed through openpyxl."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from jaxsurv import limits
from jaxsurv.errors import InputError, require, unknown_name
from jaxsurv.reading.layout import (
    PREVIEW_CELLS,
    PREVIEW_ROWS,
    Layout,
    Preview,
    build_table,
    choose_columns,
    filled_width,
    named_layouts,
    unnamed_layout,
)
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.roles import position_in
from jaxsurv.reading.table import DATA_CELLS, Table, cell_text, listed

ZIP_SIGNATURE = b"PK\x03\x04"
_SHEET_ROWS = 1_048_576  # Excel's own limit
_SHEET_CELLS = DATA_CELLS // 4
_TYPICAL_ROWS = (
    50_000  # a sheet's length is not known until it is read; its cells are limited either way
)


def read_workbook(raw: bytes, name: str, options: ReadOptions) -> Table:
    try:
        _check_archive(raw, name)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            with closing(_open(raw, values=True)) as book:
                sheet, preview, layout = _choose_sheet(book, name, options)
                return _read_sheet(
                    raw, sheet, preview, layout, f"{name}, sheet {sheet.title!r}", options
                )
    except (InputError, Warning, MemoryError):
        raise
    # A damaged archive surfaces as almost any exception of zipfile, zlib or the XML parser.
    except Exception as error:
        raise InputError(
            f"{name} is not a readable .xlsx workbook ({error}); save it again, or as CSV"
        ) from error


def _check_archive(raw: bytes, name: str) -> None:
    """Only the directory is read. zipfile never inflates a member beyond the size stated there."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.infolist()
    if sum(member.file_size for member in members) > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{name} unzips to more than the limit of {limits.WORKBOOK_BYTES:,} bytes; save it as "
            "CSV"
        )
    if not any(
        member.filename.startswith("xl/") and member.filename.endswith(".xml") for member in members
    ):
        raise InputError(
            f"{name} is a zip archive but not an .xlsx workbook; unzip it, or save it as .xlsx or "
            "CSV"
        )


def _open(raw: bytes, *, values: bool) -> Any:
    openpyxl = require("openpyxl", "xlsx", "Reading a workbook")
    return openpyxl.load_workbook(
        io.BytesIO(raw), read_only=True, data_only=values, keep_links=False
    )


def _rows(
    sheet: Any, source: str, *, values_only: bool = True
) -> Iterator[tuple[int, tuple[Any, ...]]]:
    # The stated dimensions may be too small, which would lose rows, or huge, which would pad every
    # row.
    sheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=values_only), 1):
        cells += len(row)
        if number > _SHEET_ROWS or cells > _SHEET_CELLS:
            raise InputError(
                f"{source} spans more than the limit of {_SHEET_ROWS:,} rows or {_SHEET_CELLS:,} "
                "cells; copy the table to a new workbook, or save it as CSV"
            )
        if row:
            yield number, row


def _survey(sheet: Any, name: str, options: ReadOptions) -> tuple[Any, Preview, Layout | None]:
    preview: Preview = {}
    cells = 0
    for number, row in _rows(sheet, name):
        has_cells = row.count(None) < len(row)  # quicker than spelling out a wide, empty row
        texts = [cell_text(cell) for cell in row] if has_cells else []
        if any(texts):
            preview[number] = texts[: filled_width(texts)]
            cells += len(row)
        if len(preview) >= PREVIEW_ROWS or (cells > PREVIEW_CELLS and len(preview) > 2):
            break
    named = max(
        named_layouts(preview, options),
        key=lambda layout: (layout.has_numbers, layout.roles),
        default=None,
    )
    return sheet, preview, named or unnamed_layout(preview, options)


def _choose_sheet(book: Any, name: str, options: ReadOptions) -> tuple[Any, Preview, Layout | None]:
    """The sheet asked for, or else the only visible one that holds a table of times."""
    if options.sheet is not None:
        return _survey(_named_sheet(book.worksheets, options.sheet, name), name, options)
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    visible = visible or book.worksheets
    surveys = [_survey(sheet, name, options) for sheet in visible]

    def promise(survey: tuple[Any, Preview, Layout | None]) -> tuple[bool, bool, bool]:
        _, preview, layout = survey
        return (
            bool(layout and layout.roles and layout.has_numbers),
            layout is not None,
            bool(preview),
        )

    best = max(surveys, key=promise)
    rivals = [survey[0].title for survey in surveys if promise(survey) == promise(best)]
    if len(rivals) > 1 and best[2] is not None:
        raise InputError(
            f"{name} has data on the sheets {listed(rivals)}; choose one with --sheet NAME"
        )
    return best


def _named_sheet(sheets: list[Any], wanted: str, name: str) -> Any:
    for sheet in sheets:
        if sheet.title.strip().casefold() == wanted.strip().casefold():
            return sheet
    if (at := position_in(wanted)) is not None and at < len(sheets):
        return sheets[at]
    raise InputError(
        f"{name}: --sheet: {unknown_name('sheet', wanted, [sheet.title for sheet in sheets])}"
    )


def _read_sheet(
    raw: bytes,
    sheet: Any,
    preview: Preview,
    layout: Layout | None,
    source: str,
    options: ReadOptions,
) -> Table:
    selection = choose_columns(layout, preview, _TYPICAL_ROWS, source, options)
    assert layout is not None
    cells: dict[int, list[Any]] = {at: [] for at in selection.positions}
    used = set(selection.roles.values())
    # Notes to the side of the table do not make a row of it.
    start = min(min(used), next(at for at, header in enumerate(layout.headers) if header))
    numbers = []
    maybe_formulas: set[tuple[int, int]] = set()
    for number, row in _rows(sheet, source, values_only=False):
        if number <= layout.skip:
            continue
        table_row = row[start : len(layout.headers)]
        maybe_formulas.update(
            (number, at) for at in used if at < len(row) and _has_no_value(row[at])
        )
        if any(cell.value is not None and cell_text(cell.value) for cell in table_row):
            numbers.append(number)
            for at, column in cells.items():
                column.append(row[at].value if at < len(row) else None)
    if maybe_formulas:
        _refuse_uncomputed_formulas(raw, sheet.title, maybe_formulas, source)
    return build_table(source, layout.headers, selection, cells, np.array(numbers))


def _has_no_value(cell: Any) -> bool:
    """A cell that is stored, with neither a value nor the empty text that a formula can give."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")


def _refuse_uncomputed_formulas(
    raw: bytes, title: str, suspects: set[tuple[int, int]], source: str
) -> None:
    """A program that writes formulas stores no results, and such cells would pass for empty."""
    columns = sorted({at for _, at in suspects})
    with closing(_open(raw, values=False)) as book:
        for number, row in _rows(book[title], source):
            for at in columns:
                if (number, at) in suspects and row[at] is not None:
                    raise InputError(
                        f"{source}, row {number}, column {at + 1}: a formula has no stored result; "
                        "open the workbook in a spreadsheet program and save it"
                    )
