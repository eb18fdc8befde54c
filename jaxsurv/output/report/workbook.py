"""A report as an xlsx workbook. Numbers are stored in full, and only displayed rounded."""

import io
import itertools
import math
from typing import TYPE_CHECKING

import pandas as pd

from jaxsurv.errors import require
from jaxsurv.output.tables.columns import ShownNumber, TableColumn
from jaxsurv.output.tables.digits import plain
from jaxsurv.output.tables.layout import Page, WideTable
from jaxsurv.output.tables.long import column_values
from jaxsurv.output.tables.text import printable

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

# Limits of the file format.
SHEET_NAME_LENGTH = 31
SHEET_ROWS = 1_048_576
CELL_CHARACTERS = 32_767

KEPT_CHARACTERS = 1000  # of a text that is too long for a cell
HEADING_ROW = 3
COLUMN_PADDING = 4  # characters
WIDEST_COLUMN = 60


def workbook(page: Page, table: pd.DataFrame) -> bytes:
    """A sheet of notes and contents, a sheet per wide table, and the long table."""
    book = require("openpyxl", "xlsx", "a spreadsheet").Workbook()
    about = book.active
    about.title = "about"
    notes = [*page.summary, *page.closing]
    for row, note in enumerate(notes, start=1):
        _put(about, row, 1, note)
    for number, wide in enumerate(page.tables, start=1):
        _wide_sheet(book.create_sheet(f"{number} {wide.name}"[:SHEET_NAME_LENGTH]), wide)
        _put(about, len(notes) + 1 + number, 1, f"Sheet {number}: {wide.title}")
    rows_under_heading = SHEET_ROWS - 1
    for part, start in enumerate(range(0, len(table), rows_under_heading), start=1):
        sheet = book.create_sheet("results" if part == 1 else f"results {part}")
        _long_sheet(sheet, table[start : start + rows_under_heading])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _put(sheet: "Worksheet", row: int, column: int, value: object) -> "Cell":
    if isinstance(value, float) and math.isinf(value):
        value = plain(value)  # a spreadsheet has no infinity
    if not isinstance(value, str):
        return sheet.cell(row, column, value)
    text = printable(value)
    if len(text) > CELL_CHARACTERS:
        text = f"{text[:KEPT_CHARACTERS]} ..."
    cell = sheet.cell(row, column, text or None)
    if text:
        cell.data_type = "s"  # openpyxl would store "=1+1" as a formula and "#N/A" as an error
    if text.lstrip().startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # so that it stays text after being edited
    return cell


def _number_format(shown: str) -> str:
    """The pattern that displays a number with the digits of `shown`: `0.00E+00` for `1.23e3`."""
    mantissa, _, exponent = shown.partition("e")
    decimals = len(mantissa.partition(".")[2])
    pattern = "0." + "0" * decimals if decimals else "0"
    return f"{pattern}E+00" if exponent else pattern


def _parts(column: TableColumn) -> int:
    """An entry with brackets takes two of the sheet's columns, so that both remain numbers."""
    return max((len(item.values) for item in column.figures), default=1)


def _wide_sheet(sheet: "Worksheet", table: WideTable) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    # The sheet's column at which each of the table's starts, and then the first free one.
    starts = list(itertools.accumulate(map(_parts, table.columns), initial=1))
    _put(sheet, 1, 1, table.title).font = Font(bold=True)
    headings = table.heading_rows()
    for row, spans in enumerate(headings, start=HEADING_ROW):
        for text, start, stop in spans:
            if text:
                _put_heading(sheet, row, first=starts[start], last=starts[stop] - 1, text=text)

    top = HEADING_ROW + len(headings)
    for column, start in zip(table.columns, starts[:-1], strict=True):
        _put_column(sheet, top, start, column)
    below_table = top + len(table.stubs[0].entries) + 1
    for row, note in enumerate(table.notes, start=below_table):
        _put(sheet, row, 1, note)
    body_starts = starts[len(table.stubs)]
    sheet.freeze_panes = f"{get_column_letter(body_starts)}{top}"


def _put_heading(sheet: "Worksheet", row: int, first: int, last: int, text: str) -> None:
    from openpyxl.styles import Alignment, Border, Font, Side

    cell = _put(sheet, row, first, text)
    cell.font = Font(bold=True)
    cell.border = Border(bottom=Side("thin"))
    cell.alignment = Alignment(horizontal="center")
    if last > first:
        sheet.merge_cells(start_row=row, end_row=row, start_column=first, end_column=last)


def _put_column(sheet: "Worksheet", top: int, start: int, column: TableColumn) -> None:
    from openpyxl.utils import get_column_letter

    for row, item in enumerate(column.entries, start=top):
        if isinstance(item, ShownNumber):
            _put_figure(sheet, row, start, item)
        else:
            _put(sheet, row, start, item)
    parts = _parts(column)
    width = min(WIDEST_COLUMN, column.width / parts + COLUMN_PADDING)
    for place in range(start, start + parts):
        sheet.column_dimensions[get_column_letter(place)].width = width


def _put_figure(sheet: "Worksheet", row: int, start: int, item: ShownNumber) -> None:
    """The brackets and the mark are in the number's format, so that it stays a number."""
    for part, value in enumerate(item.values):
        if value is None or math.isinf(value):
            _put(sheet, row, start + part, item.parts()[part])
            continue
        pattern = _number_format(item.shown[part])
        if part > 0:
            pattern = f"\\({pattern}\\)"
        is_last = part == len(item.values) - 1
        if is_last and item.mark:
            pattern += f'"{item.mark}"'
        _put(sheet, row, start + part, value).number_format = pattern


def _long_sheet(sheet: "Worksheet", table: pd.DataFrame) -> None:
    columns = zip(table.columns, column_values(table), strict=True)
    for column, (name, values) in enumerate(columns, start=1):
        for row, value in enumerate([name, *values], start=1):
            _put(sheet, row, column, value)
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = sheet.dimensions
