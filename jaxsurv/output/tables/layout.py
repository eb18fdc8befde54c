"""A table for people, before any markup: every wide format writes the same `Page`."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from rich.cells import cell_len

from jaxsurv.output.tables.digits import plain

# Blanks as wide as a digit and as a point. They line numbers up; each format has its own way to write them.
DIGIT_SPACE, POINT_SPACE = "\u2007", "\u2008"
GAP = 2
HEADING_WIDTH = 24
NARROWEST_TEXT = 10


class ShownNumber(NamedTuple):
    """One number, or two with the second in brackets, as stored and as shown."""

    values: tuple[float | None, ...]
    shown: tuple[str, ...]
    mark: str = ""


def figure(value: float | None, mark: str = "") -> ShownNumber:
    return ShownNumber((value,), (plain(value),), mark)


def entry(value: object) -> ShownNumber | str:
    """A number as a figure, anything else as text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return figure(value)
    return "" if value is None else str(value)


def printable(text: str) -> str:
    """One line with no control characters, which a terminal would obey and XML forbids."""
    if text.isprintable():
        return text
    text = re.sub(r"\s", " ", text)
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs", "Cn") else c for c in text
    )


@dataclass(frozen=True)
class TableColumn:
    """`heading` runs from the outermost group to the column's own name. Text wraps at `wrap` characters."""

    heading: tuple[str, ...]
    entries: Sequence[ShownNumber | str]
    wrap: int | None = None
    extra_width: int = 0  # for markup that prints wider than the text

    @cached_property
    def numeric(self) -> bool:
        return any(self.entries) and all(
            isinstance(item, ShownNumber) or not item for item in self.entries
        )

    @property
    def figures(self) -> list[ShownNumber]:
        return [item for item in self.entries if isinstance(item, ShownNumber)]

    @cached_property
    def texts(self) -> list[str]:
        """The entries as text; numbers are padded so that their decimal points line up."""
        if not self.numeric:
            return [
                printable(item if isinstance(item, str) else item.shown[0]) for item in self.entries
            ]
        figures = [
            (*item.shown[:1], *(f"({text})" for text in item.shown[1:])) for item in self.figures
        ]
        marked = [
            (*shown[:-1], shown[-1] + item.mark)
            for shown, item in zip(figures, self.figures, strict=True)
        ]
        parts = [_align(list(part)) for part in itertools.zip_longest(*marked, fillvalue="")]
        lines = (" ".join(numbers) for numbers in zip(*parts, strict=True))
        return [next(lines) if item else "" for item in self.entries]

    @cached_property
    def width(self) -> int:
        heading = min(max(cell_len(printable(part)) for part in self.heading), HEADING_WIDTH)
        return self.wrap or max(
            1, heading, *(cell_len(text) + self.extra_width for text in self.texts)
        )


def _align(numbers: list[str]) -> list[str]:
    # What is not in plain notation (n/a, inf, 1e5) starts where the units digit stands.
    points = [
        match.end() if (match := re.match(r"\(?-?[0-9]+|\(?.", text)) else 0 for text in numbers
    ]
    before = max(points)
    after = max(len(text) - point for text, point in zip(numbers, points, strict=True))
    has_point = any("." in text for text in numbers)
    aligned = []
    for text, point in zip(numbers, points, strict=True):
        padding = DIGIT_SPACE * (after - len(text) + point)
        if has_point and padding and "." not in text:
            padding = POINT_SPACE + padding[1:]
        aligned.append(DIGIT_SPACE * (before - point) + text + padding)
    return aligned


class Span(NamedTuple):
    text: str
    start: int
    stop: int


@dataclass(frozen=True)
class WideTable:
    """`stubs` name the rows and are repeated in every block; a new group of rows starts at each of `breaks`.

    `legend` says what each mark on a figure means.
    """

    name: str
    title: str
    stubs: Sequence[TableColumn]
    body: Sequence[TableColumn]
    breaks: frozenset[int] = frozenset()
    legend: Mapping[str, str] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        marks = {item.mark for column in self.body for item in column.figures}
        return [
            f"{mark.strip()} {meaning}" for mark, meaning in self.legend.items() if mark in marks
        ]

    @property
    def columns(self) -> list[TableColumn]:
        return [*self.stubs, *self.body]

    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.texts for column in self.columns), strict=True))

    def heading_rows(self) -> list[list[Span]]:
        """The rows of the heading; neighbours with the same groups above them share a span."""
        depth = max((len(column.heading) for column in self.columns), default=0)
        paths = [("",) * (depth - len(column.heading)) + column.heading for column in self.columns]
        rows = []
        for level in range(depth):
            keys = [path[: level + 1] if level < depth - 1 else i for i, path in enumerate(paths)]
            runs = [list(run) for _, run in itertools.groupby(range(len(paths)), keys.__getitem__)]
            rows.append(
                [Span(printable(paths[run[0]][level]), run[0], run[-1] + 1) for run in runs]
            )
        return [row for row in rows[:-1] if any(span.text for span in row)] + rows[-1:]

    def blocks(self, width: int) -> Iterator["WideTable"]:
        """The table in pieces of at most `width` characters."""
        stubs, body = _wrap_text(list(self.stubs), list(self.body), width)
        pieces = _pack(body, width - total_width(stubs))
        for number, piece in enumerate(pieces, start=1):
            title = (
                f"{self.title} ({number} of {len(pieces)})".strip()
                if len(pieces) > 1
                else self.title
            )
            yield replace(self, title=title, stubs=stubs, body=piece)


@dataclass(frozen=True)
class Page:
    """`summary` says what the tables share; `notes` how to read them; `left_out` what they do not count."""

    tables: Sequence[WideTable]
    summary: Sequence[str] = ()
    notes: Sequence[str] = ()
    left_out: Sequence[str] = ()

    @property
    def closing(self) -> list[str]:
        return [*self.notes, *self.left_out]

    def blocks(self, width: int) -> list[WideTable]:
        return [block for table in self.tables for block in table.blocks(width)]


def total_width(columns: Sequence[TableColumn]) -> int:
    return sum(column.width + GAP for column in columns)


def _wrap_text(
    stubs: list[TableColumn], body: list[TableColumn], width: int
) -> tuple[list[TableColumn], list[TableColumn]]:
    """Narrow the widest text columns until the whole table fits, or else the stubs and any one column do."""

    def narrowed(columns: list[TableColumn], limit: int) -> list[TableColumn]:
        return [c if c.numeric or c.width <= limit else replace(c, wrap=limit) for c in columns]

    def fits(limit: int, whole: bool) -> bool:
        widths = [(c.width if c.numeric else min(c.width, limit)) + GAP for c in stubs + body]
        rest = widths[len(stubs) :]
        return (
            sum(widths[: len(stubs)]) + (sum(rest) if whole else max(rest, default=0)) - GAP
            <= width
        )

    whole = fits(HEADING_WIDTH, whole=True)
    limit = next(
        (limit for limit in range(width, NARROWEST_TEXT, -1) if fits(limit, whole)), NARROWEST_TEXT
    )
    return narrowed(stubs, limit), narrowed(body, limit)


def _pack(columns: list[TableColumn], room: int) -> list[list[TableColumn]]:
    """Fill blocks from the left, keeping the columns under one heading together where they fit in a block."""
    pieces: list[list[TableColumn]] = [[]]
    for _, run in itertools.groupby(columns, lambda column: column.heading[:-1]):
        group = list(run)
        for unit in [group] if total_width(group) - GAP <= room else [[column] for column in group]:
            if pieces[-1] and total_width(pieces[-1] + unit) - GAP > room:
                pieces.append([])
            pieces[-1] += unit
    return pieces


def group_starts(keys: Sequence[object]) -> frozenset[int]:
    """The rows at which the key changes; none if that would set most rows apart."""
    starts = frozenset(row for row in range(1, len(keys)) if keys[row] != keys[row - 1])
    return starts if 2 * (len(starts) + 1) <= len(keys) else frozenset()
