"""Splitting text into rows of cells, and finding out which separator does it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from jaxsurv.errors import InputError
from jaxsurv.reading.layout import (
    PREVIEW_CELLS,
    PREVIEW_ROWS,
    Layout,
    Preview,
    named_layouts,
    rows_after,
    unnamed_layout,
)
from jaxsurv.reading.numbers import looks_numeric
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.row_names import with_cell_for_row_names
from jaxsurv.reading.table import shown
from jaxsurv.reading.vocabulary import TIME_UNITS

BLANKS = " "
WIDE_BLANKS = "  "  # aligned columns, whose cells may hold single spaces
WHOLE_LINE = "\x1f"  # no separator at all

# In order of preference on a tie. The comma is late because it may be a decimal mark.
_SEPARATORS = ("\t", ";", "|", ",", WIDE_BLANKS, BLANKS, WHOLE_LINE)
_CHUNK = 1 << 16
_PREVIEW_CHARACTERS = 200_000


@dataclass(frozen=True)
class Dialect:
    separator: str
    preview: Preview
    layout: Layout | None


def split_rows(text: str, separator: str) -> Iterator[list[str]]:
    lines: Iterator[str] = chain.from_iterable(_line_chunks(text, separator))
    if separator in (BLANKS, WIDE_BLANKS):
        lines = map(str.strip, lines)
    return csv.reader(
        lines, delimiter="\t" if separator == WIDE_BLANKS else separator, skipinitialspace=True
    )


def _line_chunks(text: str, separator: str) -> Iterator[list[str]]:
    """The lines, a few thousand at a time, since a list of them all would be several times the size of the text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        chunk, start = text[start:end], end
        if separator == BLANKS:
            chunk = chunk.replace("\t", " ")
        elif separator == WIDE_BLANKS:
            chunk = re.sub(r"[ \t]{2,}", "\t", chunk)
        lines = chunk.splitlines(keepends=True)
        # splitlines also breaks at form feeds and the like, which belong to a cell.
        plain = len(lines) == chunk.count("\n") + (not chunk.endswith("\n"))
        yield lines if plain else re.findall(r"[^\n]*\n|[^\n]+", chunk)


def detect_dialect(text: str, separator: str | None, source: str, options: ReadOptions) -> Dialect:
    """The separator under which a header names the most roles; failing that, the one that gives the most numbers."""
    start = len(text) - len(text.lstrip())
    head = text[: text.find("\n", start + _PREVIEW_CHARACTERS) + 1 or len(text)]
    if separator is not None:
        separators = [WIDE_BLANKS, BLANKS] if separator == BLANKS else [separator]
    else:
        present = [
            mark
            for mark in _SEPARATORS
            if mark in head or mark == WHOLE_LINE or (mark == " " and "\t" in head)
        ]
        separators = sorted(present, key=lambda mark: mark == options.decimal)
    previews = {
        mark: with_cell_for_row_names(_preview(head, mark), head, mark) for mark in separators
    }
    named = [
        Dialect(mark, preview, layout)
        for mark, preview in previews.items()
        for layout in named_layouts(preview, options)
        if mark not in (BLANKS, WIDE_BLANKS) or not 0 < layout.widest_row < len(layout.headers)
    ]
    best = max(named, key=_merit, default=None)
    if best is None or not _merit(best)[0]:
        unnamed = _unnamed_dialect(previews, source, options)
        # A header with nothing readable under it still gives the better message.
        return unnamed if best is None or (unnamed.layout and best.separator == BLANKS) else best
    if separator is None and options.decimal is None:
        _refuse_unit_after_comma(best, source)
    return best


def _merit(dialect: Dialect) -> tuple[bool, bool, int, bool]:
    assert dialect.layout is not None
    return *dialect.layout.merit, len(dialect.layout.headers) > 1 or dialect.separator == WHOLE_LINE


def _preview(head: str, separator: str) -> Preview:
    preview: Preview = {}
    cells = 0
    try:
        for number, row in enumerate(split_rows(head, separator), 1):
            if any(texts := [cell.strip() for cell in row]):
                preview[number] = _rejoined(texts) if separator in (BLANKS, WIDE_BLANKS) else texts
                cells += len(texts)
            if len(preview) >= PREVIEW_ROWS or (cells > PREVIEW_CELLS and len(preview) > 2):
                break
    except csv.Error:
        pass  # reported with its row when the body is read
    return preview


def _rejoined(texts: list[str]) -> list[str]:
    """Undo what splitting on blanks does to the headers "time (h)" and "# time"."""
    cells: list[str] = []
    for text in (
        texts[1:]
        if texts[0] == "#" and len(texts) > 1 and not any(map(looks_numeric, texts))
        else texts
    ):
        if (
            cells
            and cells[-1][:1].isalpha()
            and (text[:1] in ("(", "[") or re.search(r"[(\[][^)\]]*$", cells[-1][-60:]))
        ):
            cells[-1] += f" {text}"
        else:
            cells.append(text)
    return cells


def _unnamed_dialect(previews: dict[str, Preview], source: str, options: ReadOptions) -> Dialect:
    def numbers_found(mark: str) -> int:
        """Zero for a mark that splits few of the rows with numbers, as a blank in a title does."""
        rows = [row for row in previews[mark].values() if any(map(looks_numeric, row))]
        if mark != WHOLE_LINE and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return 0
        return sum(looks_numeric(cell) for row in rows for cell in row)

    separator = max(previews, key=lambda mark: (numbers_found(mark), mark == WHOLE_LINE))
    dialect = Dialect(separator, previews[separator], unnamed_layout(previews[separator], options))
    has_header = dialect.layout is not None and dialect.layout.header_row is not None
    if separator != "," or WHOLE_LINE not in previews or (has_header and options.decimal != ","):
        return dialect
    lines = Dialect(WHOLE_LINE, previews[WHOLE_LINE], unnamed_layout(previews[WHOLE_LINE], options))
    if lines.layout is None or set(options.columns) - {"time"}:
        return dialect
    values = [row[0] for row in rows_after(lines.preview, lines.layout.skip)]
    numbers = sum(looks_numeric(value) and not value.endswith(",") for value in values)
    if 2 * numbers <= len(values):
        return dialect
    # Numbers with a comma: two columns would give every line one, and would not look like 0,5 or 3,05.
    proven = any("," not in value or re.search(r"^0,[0-9]*[1-9]|,0\d", value) for value in values)
    if proven or options.decimal == "," or lines.layout.header_row is not None:
        return lines
    if options.decimal == ".":
        return (
            lines
            if all(re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d*)?", value) for value in values)
            else dialect
        )
    raise InputError(
        f"{source}, row {lines.layout.skip + 1}: {shown(values[0])} could be one number or two; "
        "add a header, or give --decimal , for one or --separator , for two"
    )


def _refuse_unit_after_comma(dialect: Dialect, source: str) -> None:
    """Under the header "Time, h", the row 40,5 is one number."""
    layout = dialect.layout
    assert layout is not None
    if (
        dialect.separator != ","
        or layout.time_at
        or len(layout.headers) != 2
        or layout.widest_row != 2
    ):
        return
    digits_only = all("".join(row).isdecimal() for row in rows_after(dialect.preview, layout.skip))
    if digits_only and layout.headers[1].casefold() in TIME_UNITS - {"d"}:
        raise InputError(
            f"{source}, row {layout.header_row}: this could be one column with a decimal comma, or two columns; "
            "give --decimal , for one or --separator , for two"
        )
