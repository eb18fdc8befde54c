"""A table for people, before any markup: every wide format writes the same `Page`."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from jaxsurv.output.tables.columns import (
    GAP,
    HEADING_WIDTH,
    TableColumn,
    spanned_width,
    total_width,
)
from jaxsurv.output.tables.text import printable

NARROWEST_TEXT = 10  # characters; text is not wrapped more tightly, even if the table overflows


class Span(NamedTuple):
    """A heading above the columns `start` to `stop - 1`."""

    text: str
    start: int
    stop: int


@dataclass(frozen=True)
class WideTable:
    """One table.

    Attributes:
        name: for its file and its sheet.
        stubs: the columns that name the rows. They are repeated in every block.
        breaks: the rows at which a new group starts.
        legend: what each mark on a figure means.
    """

    name: str
    title: str
    stubs: Sequence[TableColumn]
    body: Sequence[TableColumn]
    breaks: frozenset[int] = frozenset()
    legend: Mapping[str, str] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        """The legend, for the marks that occur."""
        marks = {item.mark for column in self.body for item in column.figures}
        return [
            f"{mark.strip()} {meaning}"
            for mark, meaning in self.legend.items()
            if any(mark in own for own in marks)
        ]

    @property
    def columns(self) -> list[TableColumn]:
        return [*self.stubs, *self.body]

    def rows(self) -> list[tuple[str, ...]]:
        texts_by_column = [column.texts for column in self.columns]
        return list(zip(*texts_by_column, strict=True))

    def heading_rows(self) -> list[list[Span]]:
        """The rows of groups, if any has text, and last the row of the columns' own names."""
        headings = [column.heading for column in self.columns]
        if not headings:
            return []
        depth = max(map(len, headings))
        paths = [("",) * (depth - len(heading)) + heading for heading in headings]
        groups = [_group_spans(paths, level) for level in range(depth - 1)]
        names = [Span(printable(path[-1]), place, place + 1) for place, path in enumerate(paths)]
        return [row for row in groups if any(span.text for span in row)] + [names]

    def blocks(self, width: int) -> Iterator["WideTable"]:
        """The table in pieces of at most `width` characters."""
        limit = _text_limit(self, width)
        stubs = _wrapped(self.stubs, limit)
        pieces = _pack(_wrapped(self.body, limit), room=width - total_width(stubs))
        for number, piece in enumerate(pieces, start=1):
            title = self.title
            if len(pieces) > 1:
                title = f"{title} ({number} of {len(pieces)})".strip()
            yield replace(self, title=title, stubs=stubs, body=piece)


@dataclass(frozen=True)
class Page:
    """Tables, and the sentences around them.

    Attributes:
        summary: what the tables share.
        notes: how to read them.
        left_out: what they do not count.
    """

    tables: Sequence[WideTable]
    summary: Sequence[str] = ()
    notes: Sequence[str] = ()
    left_out: Sequence[str] = ()

    @property
    def closing(self) -> list[str]:
        return [*self.notes, *self.left_out]

    def blocks(self, width: int) -> list[WideTable]:
        return [block for table in self.tables for block in table.blocks(width)]


def _group_spans(paths: list[tuple[str, ...]], level: int) -> list[Span]:
    """Neighbours share a span if their headings agree down to this level."""
    spans = []
    start = 0
    for groups, neighbours in itertools.groupby(path[: level + 1] for path in paths):
        stop = start + len(list(neighbours))
        spans.append(Span(printable(groups[-1]), start, stop))
        start = stop
    return spans


def _text_limit(table: WideTable, width: int) -> int:
    """The widest that a column of text may be.

    The whole table should fit in one block, if that leaves text as much room as a heading.
    Otherwise it is enough that the stubs and any one column fit.
    """

    def widths(columns: Sequence[TableColumn], limit: int) -> list[int]:
        return [GAP + (each.width if each.numeric else min(each.width, limit)) for each in columns]

    def fits(limit: int, in_one_block: bool) -> bool:
        body = widths(table.body, limit)
        needed = sum(body) if in_one_block else max(body, default=0)
        return sum(widths(table.stubs, limit)) + needed - GAP <= width

    in_one_block = fits(HEADING_WIDTH, in_one_block=True)
    for limit in range(width, NARROWEST_TEXT, -1):
        if fits(limit, in_one_block):
            return limit
    return NARROWEST_TEXT


def _wrapped(columns: Sequence[TableColumn], limit: int) -> list[TableColumn]:
    return [
        column if column.numeric or column.width <= limit else replace(column, wrap=limit)
        for column in columns
    ]


def _pack(columns: list[TableColumn], room: int) -> list[list[TableColumn]]:
    """Fill blocks from the left. Columns under one heading stay together if they fit in a block."""
    pieces: list[list[TableColumn]] = [[]]
    for _, neighbours in itertools.groupby(columns, lambda column: column.heading[:-1]):
        group = list(neighbours)
        units = [group] if spanned_width(group) <= room else [[column] for column in group]
        for unit in units:
            if pieces[-1] and spanned_width(pieces[-1] + unit) > room:
                pieces.append([])
            pieces[-1] += unit
    return pieces


def group_starts(keys: Sequence[object]) -> frozenset[int]:
    """The rows at which the key changes; none if the groups would average under two rows."""
    starts = frozenset(row for row in range(1, len(keys)) if keys[row] != keys[row - 1])
    groups = len(starts) + 1
    return starts if len(keys) >= 2 * groups else frozenset()
