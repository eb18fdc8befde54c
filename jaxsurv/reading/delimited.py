"""CSV, TSV, blank-separated text and bare lists of times."""

import csv
import re
from collections.abc import Mapping, Sized
from itertools import islice
from operator import itemgetter

import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.reading.dialect import (
    BLANKS,
    WHOLE_LINE,
    WIDE_BLANKS,
    Dialect,
    detect_dialect,
    split_rows,
)
from jaxsurv.reading.layout import build_table, choose_columns, rows_after
from jaxsurv.reading.numbers import looks_numeric
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.regular import read_regular
from jaxsurv.reading.roles import Selection
from jaxsurv.reading.table import Column, Table, check_size

# Small enough that a block's rows are freed before the garbage collector has to look at them.
_BLOCK_ROWS = 256
_LINE_CHARACTERS = 1_000_000
_LARGE_TEXT = 100_000
_FEW_VALUES = 3
_PLAIN_NUMBER = re.compile(r"[0-9.eE+-]*[0-9.]")
_EXCEL_HINT = re.compile(r'"?sep=([,;|\t:])"?[,;\t]*(?=\n)', re.IGNORECASE)
_FENCE = re.compile(r"^```.*", re.MULTILINE)
_TOP_COMMENTS = re.compile(r"(?:\s*+#.*)*+")
# Not #N/A, "# 12" or "# of units", which are a bad cell, a serial number and a header.
_COMMENT = re.compile(r"^#++(?: ++(?!of )[^\d\s].*)?$", re.MULTILINE)


def read_delimited(text: str, source: str, options: ReadOptions) -> Table:
    _refuse_long_lines(text, source)
    text = text.rstrip("\n")
    line_ends = text.count("\n")
    check_size(source, line_ends)
    separator = options.separator
    if hint := _EXCEL_HINT.match(text):
        separator = separator or hint[1]
        text = text[hint.end() :]
    text = _without_comments(text)
    if (values := _list_on_one_line(text, source, options)) is not None:
        return Table({"time": values})
    dialect = detect_dialect(text, separator, source, options)
    selection = choose_columns(dialect.layout, dialect.preview, line_ends + 1, source, options)
    assert dialect.layout is not None
    check_size(source, line_ends + 1 - dialect.layout.skip, len(dialect.layout.headers))
    cells, rows = _Body(source, dialect, selection).read(text, options.decimal)
    return build_table(
        source, dialect.layout.headers, selection, cells, rows, dialect.separator == ";"
    )


def _refuse_long_lines(text: str, source: str) -> None:
    """Before a line is split, which could make a hundred million cells of it.

    A line twice the limit cannot slip by.
    """
    for start in range(0, len(text) - _LINE_CHARACTERS, _LINE_CHARACTERS):
        if text.find("\n", start, start + _LINE_CHARACTERS) < 0:
            row = text.count("\n", 0, start) + 1
            raise InputError(
                f"{source}, row {row} is over {_LINE_CHARACTERS:,} characters long; put one unit "
                "in a row"
            )


def _without_comments(text: str) -> str:
    """Empty the comment lines, so that rows keep their numbers.

    Those at the top stay: one may be the header.
    """
    if "`" in text:
        text = _FENCE.sub("", text)
    if "#" in text and (top := _TOP_COMMENTS.match(text)):
        text = text[: top.end()] + _COMMENT.sub(
            lambda line: line[0] * line[0].endswith("###"), text[top.end() :]
        )
    return text


def _list_on_one_line(text: str, source: str, options: ReadOptions) -> Column | None:
    """Times in a row, as in "1.2, 3.4, 5" or "[1 2 3]". Their position stands for the row."""
    line = text.strip()
    if "\n" in line or options.columns:
        return None
    line = line.removeprefix("[").removesuffix("]").strip().rstrip(",;")
    for mark in (options.separator,) if options.separator else (";", "\t", ", ", " ", ","):
        if mark in line:
            break
    else:
        return None
    is_one_number = options.decimal == "," or re.fullmatch(r"\d+,\d+", line)
    if mark == "," and not options.separator and is_one_number:
        return None
    if not looks_numeric(line[:200].split(mark)[0].strip()):
        return None
    check_size(source, line.count(mark) + 1)
    values = line.split() if mark == " " else line.split(mark)
    return Column(
        source, "1", np.array(values, dtype=object), np.arange(1, len(values) + 1), mark == ";"
    )


def _is_filled(cells: np.ndarray) -> bool:
    return cells.dtype != object or all(map(str.strip, cells))


class _Body:
    """The rows under the header.

    Regular blocks are taken column by column; only the others are looked at by row.
    """

    def __init__(self, source: str, dialect: Dialect, selection: Selection) -> None:
        assert dialect.layout is not None
        self.source = source
        self.separator = dialect.separator
        self.skip = dialect.layout.skip
        self.width = len(dialect.layout.headers)
        self.roles = selection.roles
        self.positions = selection.positions
        self.sample = rows_after(dialect.preview, self.skip)

    def read(self, text: str, decimal: str | None) -> tuple[Mapping[int, Sized], np.ndarray]:
        if len(text) > _LARGE_TEXT and self.separator not in (BLANKS, WIDE_BLANKS):
            cells = read_regular(
                text, self.separator, self.skip, self.width, self.positions, self._plain(decimal)
            )
            # A row with no time may be an empty one, which is skipped.
            if cells and _is_filled(times := cells[self.roles["time"]]):
                return cells, np.arange(len(times)) + self.skip + 1
        return self._read_blocks(text)

    def _plain(self, decimal: str | None) -> list[int]:
        """The columns that the first rows show to be quantities, spelt as Python spells them."""
        if decimal == "," or (decimal is None and self.separator == ";"):
            return []
        quantities = {self.roles.get(role) for role in ("time", "count", "removed")}
        labels = set(self.roles.values()) - quantities
        plain = []
        for at in set(self.positions) - labels:
            texts = {"".join(row[at : at + 1]) for row in self.sample}
            is_quantity = at in quantities or len(texts) > _FEW_VALUES
            if is_quantity and all(map(_PLAIN_NUMBER.fullmatch, texts)):
                plain.append(at)
        return plain

    def _read_blocks(self, text: str) -> tuple[dict[int, list[str]], np.ndarray]:
        cells: dict[int, list[str]] = {at: [] for at in self.positions}
        empty_rows: list[int] = []
        reader = split_rows(text, self.separator)
        quoted = '"' in text
        last = self.skip
        time_of = itemgetter(self.roles["time"])
        try:
            for number, row in enumerate(islice(reader, self.skip), 1):
                self._refuse_swallowed_rows(number, row)
            while block := list(islice(reader, _BLOCK_ROWS)):
                first = last + 1
                last = last + len(block)
                equally_wide = set(map(len, block)) == {self.width}
                regular = equally_wide and all(map(str.strip, map(time_of, block)))
                if not regular or (quoted and "\n" in "".join(map("".join, block))):
                    block = self._mended(block, first, empty_rows)
                for at, column in cells.items():
                    column.extend(map(itemgetter(at), block))
        except csv.Error:
            line = getattr(reader, "line_num", last)
            raise InputError(
                f"{self.source}, at or before row {line}: a cell is far too long; look for a "
                "quote that is never closed"
            ) from None
        rows = np.arange(self.skip + 1, last + 1)
        return cells, np.delete(rows, np.array(empty_rows, dtype=int) - self.skip - 1)

    def _mended(self, block: list[list[str]], first: int, empty_rows: list[int]) -> list[list[str]]:
        rows = []
        for number, row in enumerate(block, first):
            joined = "".join(row)
            if not joined.strip():
                empty_rows.append(number)
                continue
            if "\n" in joined:
                self._refuse_swallowed_rows(number, row)
            if len(row) != self.width:
                self._refuse_shifted_cells(number, row)
                row += [""] * (self.width - len(row))
            rows.append(row)
        return rows

    def _refuse_shifted_cells(self, number: int, row: list[str]) -> None:
        place = (
            f"{self.source}, row {number} has {len(row)} cells where the table has {self.width} "
            "columns"
        )
        if "".join(row[self.width :]).strip():
            raise InputError(
                f"{place}; name every column, row names too, and put quotes round a cell that "
                "holds the separator"
            )
        only_cause_absent = len(row) == self.width - 1 == self.roles.get("cause")
        between_blanks = self.separator in (BLANKS, WIDE_BLANKS)
        if between_blanks and len(row) < self.width and not only_cause_absent:
            raise InputError(
                f"{place}; between blanks an empty cell cannot be seen, so fill it in (? for a "
                "cause)"
            )

    def _refuse_swallowed_rows(self, number: int, row: list[str]) -> None:
        """A stray quote, such as a ditto mark, turns the rows up to the next into one cell."""
        mark = "\t" if self.separator == WIDE_BLANKS else self.separator
        for line in (line for cell in row if "\n" in cell for line in cell.split("\n")):
            pieces = line.split(mark)
            wide_enough = len(pieces) >= self.width or mark == WHOLE_LINE
            if wide_enough and any(looks_numeric(piece.strip()) for piece in pieces):
                raise InputError(
                    f"{self.source}, row {number}: a quote opens here and takes in the rows "
                    "below; close or delete it"
                )
