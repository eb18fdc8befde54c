"""A report as an xlsx workbook: numbers are stored unrounded and only displayed to their Monte Carlo error."""

import io
import math
from typing import Any

import pandas as pd

from jaxsurv.errors import require
from jaxsurv.output.tables.digits import plain
from jaxsurv.output.tables.layout import Page, ShownNumber, TableColumn, WideTable, printable
from jaxsurv.output.tables.long import column_values

SHEET_NAME_LENGTH = 31
SHEET_ROWS = 1_048_576
CELL_CHARACTERS = 32_767
HEADING_ROW = 3


def workbook(page: Page, table: pd.DataFrame) -> bytes:
    """A sheet of notes and contents, a sheet per wide table, and the long table."""
    book = require("openpyxl", "xlsx", "a spreadsheet").Workbook()
    about = book.active
    about.title = "about"
    notes = [*page.summary, *page.closing]
    for row, note in enumerate(notes, start=1):
        _put(about, row, 1, note)
    for number, wide in enumerate(page.tables, start=1):
        sheet = book.create_sheet(f"{number} {wide.name}"[:SHEET_NAME_LENGTH])
        _wide_sheet(sheet, wide)
        _put(about, len(notes) + 1 + number, 1, f"Sheet {number}: {wide.title}")
    for part, start in enumerate(range(0, len(table), SHEET_ROWS - 1), start=1):
        _long_sheet(
            book.create_sheet(f"results {part}" if start else "results"),
            table[start : start + SHEET_ROWS - 1],
        )
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _put(sheet: Any, row: int, column: int, value: object) -> Any:
    if isinstance(value, float) and math.isinf(value):
        value = plain(value)  # a spreadsheet has no infinity
    if not isinstance(value, str):
        return sheet.cell(row, column, value)
    text = printable(value)
    cell = sheet.cell(
        row, column, (text if len(text) <= CELL_CHARACTERS else f"{text[:1000]} ...") or None
    )
    if text:
        cell.data_type = "s"  # openpyxl would store "=1+1" as a formula and "#N/A" as an error
        if text.lstrip().startswith(tuple("=+-@")):
            cell.quotePrefix = True  # so that it stays text after being edited
    return cell


def _number_format(shown: str) -> str:
    mantissa, _, exponent = shown.partition("e")
    decimals = len(mantissa.partition(".")[2])
    return "0" + ("." + "0" * decimals) * bool(decimals) + "E+00" * bool(exponent)


def _parts(column: TableColumn) -> int:
    return max((len(item.values) for item in column.figures), default=1)


def _wide_sheet(sheet: Any, table: WideTable) -> None:
    """An entry with brackets takes two spreadsheet columns, so that both parts remain numbers."""
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    starts = [1]
    for column in table.columns:
        starts.append(starts[-1] + _parts(column))
    _put(sheet, 1, 1, table.title).font = Font(bold=True)
    headings = table.heading_rows()
    for row, spans in enumerate(headings, start=HEADING_ROW):
        for text, start, stop in (span for span in spans if span.text):
            cell = _put(sheet, row, starts[start], text)
            cell.font, cell.border = Font(bold=True), Border(bottom=Side("thin"))
            cell.alignment = Alignment(horizontal="center")
            if starts[stop] - starts[start] > 1:
                sheet.merge_cells(
                    start_row=row,
                    end_row=row,
                    start_column=starts[start],
                    end_column=starts[stop] - 1,
                )

    top = HEADING_ROW + len(headings)
    for column, start in zip(table.columns, starts, strict=False):
        for row, item in enumerate(column.entries, start=top):
            if isinstance(item, ShownNumber):
                _put_figure(sheet, row, start, item)
            else:
                _put(sheet, row, start, item)
        parts = _parts(column)
        for part in range(parts):
            sheet.column_dimensions[get_column_letter(start + part)].width = min(
                60, column.width / parts + 4
            )
    for row, note in enumerate(table.notes, start=top + len(table.stubs[0].entries) + 1):
        _put(sheet, row, 1, note)
    sheet.freeze_panes = f"{get_column_letter(starts[len(table.stubs)])}{top}"


def _put_figure(sheet: Any, row: int, start: int, item: ShownNumber) -> None:
    for part, (value, shown) in enumerate(zip(item.values, item.shown, strict=True)):
        mark = item.mark if part == len(item.values) - 1 else ""
        if value is None or math.isinf(value):
            _put(sheet, row, start + part, (f"({shown})" if part else shown) + mark)
            continue
        digits = _number_format(shown)
        pattern = (f"\\({digits}\\)" if part else digits) + f'"{mark}"' * bool(mark)
        _put(sheet, row, start + part, value).number_format = pattern


def _long_sheet(sheet: Any, table: pd.DataFrame) -> None:
    for column, (name, values) in enumerate(
        zip(table.columns, column_values(table), strict=True), start=1
    ):
        for row, value in enumerate([name, *values], start=1):
            _put(sheet, row, column, value)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = sheet.dimensions
