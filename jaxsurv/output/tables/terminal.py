"""A page as plain text, with ASCII rules so that it survives any terminal, pipe or log."""

import itertools
import textwrap
from collections.abc import Sequence

from rich.cells import cell_len, chop_cells

from jaxsurv.output.tables.columns import DIGIT_SPACE, GAP, POINT_SPACE, spanned_width
from jaxsurv.output.tables.layout import Page, Span, WideTable
from jaxsurv.output.tables.text import printable

_BLANKS = str.maketrans({DIGIT_SPACE: " ", POINT_SPACE: " "})
_NARROWEST_PARAGRAPH = 20


def page_text(page: Page, width: int) -> str:
    parts = [
        _paragraphs(page.summary, width),
        *(_table(block, width) for block in page.blocks(width)),
        _paragraphs(page.closing, width),
    ]
    return "\n\n".join(_joined(lines) for lines in parts if lines) + "\n"


def _joined(lines: list[str]) -> str:
    return "\n".join(line.translate(_BLANKS).rstrip() for line in lines)


def _table(table: WideTable, width: int) -> list[str]:
    widths = [column.width for column in table.columns]
    centred = [column.numeric for column in table.columns]
    across = spanned_width(table.columns)
    *groups, names = table.heading_rows()

    lines = [*_paragraphs([table.title], width), "=" * across]
    for spans in groups:
        lines += _group_headings(table, spans)
    lines += _row([span.text for span in names], widths, centred)
    lines.append("-" * across)
    for number, row in enumerate(table.rows()):
        if number in table.breaks:
            lines.append("")
        lines += _row(row, widths, centred)
    return [*lines, "-" * across, *_paragraphs(table.notes, width)]


def _group_headings(table: WideTable, spans: list[Span]) -> list[str]:
    """Each centred above its columns, and underlined."""
    texts = [span.text for span in spans]
    widths = [spanned_width(table.columns[span.start : span.stop]) for span in spans]
    rules = ["-" * width if text else "" for text, width in zip(texts, widths, strict=True)]
    centred = [True] * len(spans)
    return _row(texts, widths, centred) + _row(rules, widths, centred)


def _row(texts: Sequence[str], widths: Sequence[int], centred: Sequence[bool]) -> list[str]:
    """One row, on as many lines as its longest entry needs."""
    wrapped = [_wrap(text, width) for text, width in zip(texts, widths, strict=True)]
    lines = itertools.zip_longest(*wrapped, fillvalue="")
    return [(" " * GAP).join(map(_pad, line, widths, centred)) for line in lines]


def _pad(text: str, width: int, centred: bool) -> str:
    spare = width - cell_len(text)
    before = (spare + 1) // 2 if centred else 0
    return " " * before + text + " " * (spare - before)


def _wrap(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        return [text]
    # textwrap counts characters, and East Asian ones take two columns.
    return [piece for line in textwrap.wrap(text, width) for piece in chop_cells(line, width)]


def _paragraphs(texts: Sequence[str], width: int) -> list[str]:
    """Wrapped, but never inside a setting such as `n = 30`."""
    lines = []
    for text in filter(None, texts):
        unbreakable = printable(text).replace(" = ", f"{DIGIT_SPACE}={DIGIT_SPACE}")
        lines += _wrap(unbreakable, max(width, _NARROWEST_PARAGRAPH))
    return lines
