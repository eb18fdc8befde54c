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
    has_number,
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
_LONGEST_UNIT = 60
_OPEN_BRACKET = re.compile(r"[(\[][^)\]]*$")
_SURELY_DECIMAL = re.compile(r"^0,[0-9]*[1-9]|,0\d")
_WITH_THOUSANDS = re.compile(r"\d{1,3}(,\d{3})+(\.\d*)?")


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
    """The lines, a few thousand at a time: a list of all would be several times the text's size."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK) + 1 or len(text)
        chunk = text[start:end]
        start = end
        if separator == BLANKS:
            chunk = chunk.replace("\t", " ")
        elif separator == WIDE_BLANKS:
            chunk = re.sub(r"[ \t]{2,}", "\t", chunk)
        lines = chunk.splitlines(keepends=True)
        # splitlines also breaks at form feeds and the like, which belong to a cell.
        plain = len(lines) == chunk.removesuffix("\n").count("\n") + 1
        yield lines if plain else re.findall(r"[^\n]*\n|[^\n]+", chunk)


def detect_dialect(text: str, separator: str | None, source: str, options: ReadOptions) -> Dialect:
    """The separator under which a header names the most roles, or else that gives most numbers."""
    start = len(text) - len(text.lstrip())
    head = text[: text.find("\n", start + _PREVIEW_CHARACTERS) + 1 or len(text)]
    previews = {
        mark: with_cell_for_row_names(_preview(head, mark), head, mark)
        for mark in _possible_separators(head, separator, options.decimal)
    }
    named = [
        Dialect(mark, preview, layout)
        for mark, preview in previews.items()
        for layout in named_layouts(preview, options)
        if not _splits_a_title(mark, layout)
    ]
    best = max(named, key=_merit, default=None)
    if best is None:
        return _unnamed_dialect(previews, source, options)
    assert best.layout is not None
    if not best.layout.has_numbers:
        unnamed = _unnamed_dialect(previews, source, options)
        # A header with nothing readable under it still gives the better message.
        return unnamed if unnamed.layout and best.separator == BLANKS else best
    if separator is None and options.decimal is None:
        _refuse_unit_after_comma(best, source)
    return best


def _possible_separators(head: str, given: str | None, decimal: str | None) -> list[str]:
    if given is not None:
        return [WIDE_BLANKS, BLANKS] if given == BLANKS else [given]
    present = {mark for mark in _SEPARATORS if mark in head} | {WHOLE_LINE}
    if "\t" in head:
        present.add(BLANKS)
    in_order = [mark for mark in _SEPARATORS if mark in present]
    return sorted(in_order, key=lambda mark: mark == decimal)


def _splits_a_title(separator: str, layout: Layout) -> bool:
    """Between blanks, a line with more words than any row has cells is no header."""
    return separator in (BLANKS, WIDE_BLANKS) and 0 < layout.widest_row < len(layout.headers)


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
    is_commented_header = texts[0] == "#" and len(texts) > 1 and not has_number(texts)
    cells: list[str] = []
    for text in texts[1:] if is_commented_header else texts:
        if cells and _continues_a_name(cells[-1], text):
            cells[-1] += f" {text}"
        else:
            cells.append(text)
    return cells


def _continues_a_name(name: str, text: str) -> bool:
    """Whether the text opens a bracket after the name, or is inside one that is still open."""
    if not name[:1].isalpha():
        return False
    return text.startswith(("(", "[")) or bool(_OPEN_BRACKET.search(name[-_LONGEST_UNIT:]))


def _numbers_found(preview: Preview, separator: str) -> int:
    """Zero for a mark that splits few of the rows with numbers, as a blank in a title does."""
    rows = [row for row in preview.values() if has_number(row)]
    split = sum(len(row) > 1 for row in rows)
    if separator != WHOLE_LINE and 2 * split <= len(rows):
        return 0
    return sum(looks_numeric(cell) for row in rows for cell in row)


def _unnamed_dialect(previews: dict[str, Preview], source: str, options: ReadOptions) -> Dialect:
    def under(mark: str) -> Dialect:
        return Dialect(mark, previews[mark], unnamed_layout(previews[mark], options))

    def merit(mark: str) -> tuple[int, bool]:
        return _numbers_found(previews[mark], mark), mark == WHOLE_LINE

    dialect = under(max(previews, key=merit))
    has_header = dialect.layout is not None and dialect.layout.header_row is not None
    comma_may_be_in_numbers = dialect.separator == "," and WHOLE_LINE in previews
    if not comma_may_be_in_numbers or (has_header and options.decimal != ","):
        return dialect
    lines = under(WHOLE_LINE)
    return lines if _has_one_number_a_line(lines, source, options) else dialect


def _has_one_number_a_line(lines: Dialect, source: str, options: ReadOptions) -> bool:
    """Whether lines such as 40,5 are one number each. Refuses those that could as well be two."""
    if lines.layout is None or set(options.columns) - {"time"}:
        return False
    values = [row[0] for row in rows_after(lines.preview, lines.layout.skip)]
    numbers = sum(looks_numeric(value) and not value.endswith(",") for value in values)
    if 2 * numbers <= len(values):
        return False
    # Two columns would give every line a comma, and would not look like 0,5 or 3,05.
    proven = any("," not in value or _SURELY_DECIMAL.search(value) for value in values)
    if proven or options.decimal == "," or lines.layout.header_row is not None:
        return True
    if options.decimal == ".":
        return all(map(_WITH_THOUSANDS.fullmatch, values))
    raise InputError(
        f"{source}, row {lines.layout.skip + 1}: {shown(values[0])} could be one number or two; "
        "add a header, or give --decimal , for one or --separator , for two"
    )


def _refuse_unit_after_comma(dialect: Dialect, source: str) -> None:
    """Under the header "Time, h", the row 40,5 is one number."""
    layout = dialect.layout
    assert layout is not None
    two_columns = len(layout.headers) == layout.widest_row == 2
    if not (dialect.separator == "," and two_columns and layout.time_at == 0):
        return
    digits_only = all("".join(row).isdecimal() for row in rows_after(dialect.preview, layout.skip))
    if digits_only and layout.headers[1].casefold() in TIME_UNITS - {"d"}:
        raise InputError(
            f"{source}, row {layout.header_row}: this could be one column with a decimal comma, "
            "or two columns; give --decimal , for one or --separator , for two"
        )
