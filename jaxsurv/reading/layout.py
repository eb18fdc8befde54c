"""Where the table is among the first rows of a file or a sheet, and which is its header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import InputError
from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.first_line import is_spoilt_value
from jaxsurv.reading.numbers import looks_numeric
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.roles import Selection, position_in, role_of, select_columns
from jaxsurv.reading.table import Column, Table, check_size, column_flag, shown

PREVIEW_ROWS = 200  # not counting empty ones
PREVIEW_CELLS = 50_000

# The first rows that are not empty, as trimmed text, by row number.
Preview = dict[int, list[str]]


_MOST_HEADERS_TRIED = 20
_ROWS_COMPARED = 20  # of the body, with a row above the header


@dataclass(frozen=True)
class Layout:
    """Where a table is.

    Attributes:
        headers: positions ("1", "2", ...) where the table has no header.
        skip: the data are the rows after this one.
        time_at: the position of the column that seems to be the time.
        roles: how many different ones the header names.
        has_numbers: whether there is a number under the time's name.
        widest_row: the most cells that a row of data fills.
    """

    headers: list[str]
    skip: int
    header_row: int | None = None
    time_at: int = 0
    roles: int = 0
    has_numbers: bool = True
    widest_row: int = 0

    @property
    def merit(self) -> tuple[bool, bool, int]:
        """For choosing among candidate headers, separators or sheets."""
        return self.has_numbers, self.widest_row <= len(self.headers), self.roles


def filled_width(row: Sequence[str]) -> int:
    """The length of a row without its last, empty cells."""
    return next((at + 1 for at in reversed(range(len(row))) if row[at]), 0)


def rows_after(preview: Preview, skip: int) -> list[list[str]]:
    return [row for number, row in preview.items() if number > skip]


def has_number(row: Sequence[str]) -> bool:
    return any(map(looks_numeric, row))


def named_layouts(preview: Preview, options: ReadOptions) -> list[Layout]:
    """Every row that could be the header, because it names a time column."""
    texts = {cell for row in preview.values() for cell in row}
    roles = {text: None if looks_numeric(text) else role_of(text, options) for text in texts}
    claims = {number: [roles[cell] for cell in row] for number, row in preview.items()}
    candidates = [number for number, claimed in claims.items() if "time" in claimed]
    layouts = (
        _under_header(number, preview, claims, candidates)
        for number in candidates[:_MOST_HEADERS_TRIED]
    )
    return [layout for layout in layouts if layout is not None]


def _under_header(
    header_row: int, preview: Preview, claims: dict[int, list[str | None]], candidates: list[int]
) -> Layout | None:
    """None if another candidate comes between this row and its first number."""
    times = [at for at, role in enumerate(claims[header_row]) if role == "time"]
    below = [number for number in preview if number > header_row]
    numbers_under_a_time = (
        (number, at)
        for number in below
        for at in times
        if looks_numeric(_cell(preview[number], at))
    )
    first_row, time_at = next(numbers_under_a_time, (None, times[0]))
    roles = _count(claims[header_row])

    skip = header_row
    if below and _is_units_row(preview[below[0]], time_at) and _count(claims[below[0]]) <= roles:
        skip = below[0]
    if first_row is not None and any(skip < other < first_row for other in candidates):
        return None
    return Layout(
        headers=preview[header_row],
        skip=skip,
        header_row=header_row,
        time_at=time_at,
        roles=roles,
        has_numbers=first_row is not None,
        widest_row=max(map(filled_width, rows_after(preview, skip)), default=0),
    )


def unnamed_layout(preview: Preview, options: ReadOptions) -> Layout | None:
    """The table that starts at the first number. The row above is its header, if it can be one."""
    first_row = next((number for number, row in preview.items() if has_number(row)), None)
    if first_row is None:
        return None
    if _is_default_header(preview[first_row]) and rows_after(preview, first_row):
        return Layout(preview[first_row], skip=first_row, header_row=first_row, time_at=1)

    above = [number for number in preview if number < first_row]
    values = [cell for row in rows_after(preview, first_row - 1) for cell in row]
    while above and is_spoilt_value(preview[above[-1]], first_row - above[-1] > 1, values):
        first_row = above.pop()

    skip = first_row - 1
    used = {at for row in rows_after(preview, skip) for at, cell in enumerate(row) if cell}
    width = max(used) + 1
    time_at = position_in(options.columns.get("time", "")) or min(used)
    if len(above) > 1 and _is_units_row(preview[above[-1]], time_at):
        above.pop()
    if above and _can_head(preview[above[-1]], used):
        return Layout(preview[above[-1]], skip, above[-1], time_at, widest_row=width)
    positions = [str(at + 1) if at in used else "" for at in range(width)]
    return Layout(positions, skip, None, time_at, widest_row=width)


def _can_head(row: list[str], used: set[int]) -> bool:
    """Whether it names each column in use, row names aside, and is no title over a lone column."""
    named = {at for at, cell in enumerate(row) if cell}
    return used - {0} <= named and (len(used) > 1 or len(named) == 1)


def choose_columns(
    layout: Layout | None, preview: Preview, rows: int, source: str, options: ReadOptions
) -> Selection:
    """The columns to read from at most `rows` rows. Refuses data that lie above the header."""
    if not preview:
        raise InputError(f"{source} is empty")
    if layout is None:
        raise InputError(
            f"{source} has no table of times near its top; it needs a header such as time,event"
        )
    check_size(source, 1, len(layout.headers))
    body = rows_after(preview, layout.skip)
    has_header = layout.header_row is not None
    several_columns = sum(map(bool, layout.headers)) > 1
    if several_columns and not (has_header or options.columns.get("time")):
        raise InputError(
            f"{source}, row {layout.skip + 1}: several columns and no header; add a header such "
            "as time,event, or give positions, as in --column time=1 --column event=2"
        )
    for number, row in preview.items():
        if number < (layout.header_row or 0) and _is_like_data(row, body):
            raise InputError(
                f"{source}, row {number} looks like data but is above the header in row "
                f"{layout.header_row}; move it below the header or delete it"
            )
    if not has_header and len(body[0]) == 1:
        _refuse_first_value(body[0][0], f"{source}, row {layout.skip + 1}")
    return select_columns(layout.headers, body, rows, source, options)


def _refuse_first_value(text: str, place: str) -> None:
    if text == "0":
        raise InputError(
            f"{place}: '0' is no time for a failure; if it is the column's name, change it to "
            "'time'"
        )
    if not looks_numeric(text) and any(map(str.isalpha, text)):
        raise InputError(
            f"{place}, column 1: {shown(text)} is not a finite number; correct it, "
            f"or give {column_flag('time', text[:200])} if it is the column's name"
        )


def build_table(
    source: str,
    headers: Sequence[str],
    selection: Selection,
    cells: Mapping[int, Any],
    rows: np.ndarray | pd.Index,
    point_may_group: bool = False,
) -> Table:
    """Two roles at one position share one `Column`."""
    columns = {}
    for at, values in cells.items():
        if not isinstance(values, np.ndarray):
            values = np.fromiter(values, object, len(values))
        columns[at] = Column(source, headers[at] or str(at + 1), values, rows, point_may_group)
    return Table(
        roles={role: columns[at] for role, at in selection.roles.items()},
        spare=tuple(columns[at] for at in selection.spare),
        headers=tuple(header for header in headers if header),
    )


def _cell(row: Sequence[str], at: int) -> str:
    return row[at] if at < len(row) else ""


def _count(roles: list[str | None]) -> int:
    return len(set(roles) - {None})


def _is_default_header(row: list[str]) -> bool:
    """pandas numbers unnamed columns from 0, after an empty cell for the index."""
    return len(row) > 1 and row == ["", *map(str, range(len(row) - 1))]


def _is_units_row(row: list[str], time_at: int) -> bool:
    """A row of units, or the rule under a header. It has no number, so it cannot hold a time."""
    if has_number(row):
        return False
    if all(re.fullmatch(r"[-:=+_ ]*", cell) for cell in row):
        return len(row) > 1 or len(row[0]) > 2
    unit = _cell(row, time_at).casefold()
    return unit in words.TIME_UNITS or re.fullmatch(r"[(\[][^\d()\[\]]+[)\]]", unit) is not None


def _is_like_data(row: list[str], body: list[list[str]]) -> bool:
    """Whether it is all numbers, or has its numbers where a row of the table does."""
    filled = [cell for cell in row if cell]
    is_remark = filled[0].startswith("#") or filled[0].endswith((":", "="))
    if is_remark or not has_number(filled):
        return False
    if all(map(looks_numeric, filled)):
        return True
    return _numbers_in(row) in map(_numbers_in, body[:_ROWS_COMPARED])


def _numbers_in(row: list[str]) -> list[bool]:
    return [looks_numeric(cell) for cell in row[: filled_width(row)]]
