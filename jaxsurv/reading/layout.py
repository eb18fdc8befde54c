"""Where the table is among the first rows of a file or a sheet: below any title, under which header."""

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


@dataclass(frozen=True)
class Layout:
    """`headers` are positions ("1", "2", ...) where the table has no header. The data are the rows after `skip`."""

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
    return next((at + 1 for at in range(len(row) - 1, -1, -1) if row[at]), 0)


def rows_after(preview: Preview, skip: int) -> list[list[str]]:
    return [row for number, row in preview.items() if number > skip]


def named_layouts(preview: Preview, options: ReadOptions) -> list[Layout]:
    """Every row that could be the header, because it names a time column."""
    texts = {cell for row in preview.values() for cell in row}
    roles = {text: None if looks_numeric(text) else role_of(text, options) for text in texts}
    claims = {number: [roles[cell] for cell in row] for number, row in preview.items()}
    candidates = [number for number, claimed in claims.items() if "time" in claimed]
    layouts = []
    for number in candidates[:20]:
        times = [at for at, role in enumerate(claims[number]) if role == "time"]
        below = [later for later in preview if later > number]
        found = (
            (later, at)
            for later in below
            for at in times
            if looks_numeric(_cell(preview[later], at))
        )
        first_number, at = next(found, (None, times[0]))
        skip = number
        if (
            below
            and _is_units_row(preview[below[0]], at)
            and _count(claims[below[0]]) <= _count(claims[number])
        ):
            skip = below[0]
        if first_number is not None and any(skip < other < first_number for other in candidates):
            continue
        widest = max(map(filled_width, rows_after(preview, skip)), default=0)
        layouts.append(
            Layout(
                preview[number],
                skip,
                number,
                at,
                _count(claims[number]),
                first_number is not None,
                widest,
            )
        )
    return layouts


def unnamed_layout(preview: Preview, options: ReadOptions) -> Layout | None:
    """The table that starts at the first number, with the row above as its header if that can be one."""
    numbers = list(preview)
    first = next(
        (at for at, number in enumerate(numbers) if any(map(looks_numeric, preview[number]))), None
    )
    if first is None:
        return None
    if len(numbers) > first + 1 and _is_default_header(preview[numbers[first]]):
        return Layout(preview[numbers[first]], numbers[first], numbers[first], 1)
    values = [cell for number in numbers[first:] for cell in preview[number]]
    while first and is_spoilt_value(
        preview[numbers[first - 1]], numbers[first] - numbers[first - 1] > 1, values
    ):
        first -= 1
    skip = numbers[first] - 1
    body = rows_after(preview, skip)
    used = {at for row in body for at, cell in enumerate(row) if cell}
    width = max(used) + 1
    time_at = position_in(options.columns.get("time", "")) or min(used)
    above = numbers[:first]
    if len(above) > 1 and _is_units_row(preview[above[-1]], time_at):
        above.pop()
    if above and used - {0} <= {at for at, cell in enumerate(preview[above[-1]]) if cell}:
        headers = preview[above[-1]]
        if len(used) > 1 or sum(map(bool, headers)) == 1:
            return Layout(headers, skip, above[-1], time_at, widest_row=width)
    return Layout(
        [str(at + 1) if at in used else "" for at in range(width)],
        skip,
        None,
        time_at,
        widest_row=width,
    )


def choose_columns(
    layout: Layout | None, preview: Preview, rows: int, source: str, options: ReadOptions
) -> Selection:
    """The columns to read from at most `rows` rows, once it is sure that no data lie above the header."""
    if not preview:
        raise InputError(f"{source} is empty")
    if layout is None:
        raise InputError(
            f"{source} has no table of times near its top; it needs a header such as time,event"
        )
    check_size(source, 1, len(layout.headers))
    body = rows_after(preview, layout.skip)
    if (
        layout.header_row is None
        and sum(map(bool, layout.headers)) > 1
        and not options.columns.get("time")
    ):
        raise InputError(
            f"{source}, row {layout.skip + 1}: several columns and no header; add a header such as time,event, "
            "or give positions, as in --column time=1 --column event=2"
        )
    for number, row in preview.items():
        if number < (layout.header_row or 0) and _is_like_data(row, body):
            raise InputError(
                f"{source}, row {number} looks like data but is above the header in row {layout.header_row}; "
                "move it below the header or delete it"
            )
    if layout.header_row is None and len(body[0]) == 1:
        _refuse_first_value(body[0][0], f"{source}, row {layout.skip + 1}")
    return select_columns(layout.headers, body, rows, source, options)


def _refuse_first_value(text: str, place: str) -> None:
    if text == "0":
        raise InputError(
            f"{place}: '0' is no time for a failure; if it is the column's name, change it to 'time'"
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
        array = (
            values if isinstance(values, np.ndarray) else np.fromiter(values, object, len(values))
        )
        columns[at] = Column(source, headers[at] or str(at + 1), array, rows, point_may_group)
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
    if any(map(looks_numeric, row)):
        return False
    if all(re.fullmatch(r"[-:=+_ ]*", cell) for cell in row):
        return len(row) > 1 or len(row[0]) > 2
    unit = _cell(row, time_at).casefold()
    return unit in words.TIME_UNITS or re.fullmatch(r"[(\[][^\d()\[\]]+[)\]]", unit) is not None


def _is_like_data(row: list[str], body: list[list[str]]) -> bool:
    filled = [cell for cell in row if cell]
    if (
        filled[0].startswith("#")
        or filled[0].endswith((":", "="))
        or not any(map(looks_numeric, filled))
    ):
        return False

    def pattern(cells: list[str]) -> list[bool]:
        return [looks_numeric(cell) for cell in cells[: filled_width(cells)]]

    return all(map(looks_numeric, filled)) or any(
        pattern(row) == pattern(other) for other in body[:20]
    )
