"""A page as plain text, with ASCII rules so that it survives any terminal, pipe or log."""

import itertools
import textwrap
from collections.abc import Sequence

from rich.cells import cell_len, chop_cells

from jaxsurv.output.tables.layout import (
    DIGIT_SPACE,
    GAP,
    POINT_SPACE,
    Page,
    WideTable,
    printable,
    total_width,
)

_BLANKS = str.maketrans({DIGIT_SPACE: " ", POINT_SPACE: " "})


def page_text(page: Page, width: int) -> str:
    parts = [
        _paragraphs(page.summary, width),
        *(_table(block, width) for block in page.blocks(width)),
    ]
    parts.append(_paragraphs(page.closing, width))
    return (
        "\n\n".join(
            "\n".join(line.translate(_BLANKS).rstrip() for line in part) for part in parts if part
        )
        + "\n"
    )


def _table(table: WideTable, width: int) -> list[str]:
    columns = table.columns
    rule = "-" * (total_width(columns) - GAP)
    lines = [*_paragraphs([table.title], width), rule.replace("-", "=")]
    *groups, names = table.heading_rows()
    for spans in groups:
        widths = [total_width(columns[span.start : span.stop]) - GAP for span in spans]
        lines += _row([span.text for span in spans], widths, "^" * len(spans))
        lines += _row(
            ["-" * w * bool(s.text) for s, w in zip(spans, widths, strict=True)],
            widths,
            "^" * len(spans),
        )
    widths = [column.width for column in columns]
    sides = "".join("^" if column.numeric else "<" for column in columns)
    lines += [*_row([span.text for span in names], widths, sides), rule]
    for number, row in enumerate(table.rows()):
        lines += [""] * (number in table.breaks) + _row(row, widths, sides)
    return [*lines, rule, *_paragraphs(table.notes, width)]


def _row(texts: Sequence[str], widths: Sequence[int], sides: str) -> list[str]:
    """One row, on as many lines as its longest entry needs."""
    wrapped = [_wrap(text, width) for text, width in zip(texts, widths, strict=True)]
    return [
        (" " * GAP).join(map(_pad, line, widths, sides))
        for line in itertools.zip_longest(*wrapped, fillvalue="")
    ]


def _pad(text: str, width: int, side: str) -> str:
    spare = width - cell_len(text)
    before = (spare + 1) // 2 if side == "^" else 0
    return " " * before + text + " " * (spare - before)


def _wrap(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        return [text]
    # textwrap counts characters, and East Asian ones take two columns.
    return [piece for line in textwrap.wrap(text, width) for piece in chop_cells(line, width)]


def _paragraphs(texts: Sequence[str], width: int) -> list[str]:
    unbroken = (
        printable(text).replace(" = ", f"{DIGIT_SPACE}={DIGIT_SPACE}") for text in texts if text
    )
    return [line for text in unbroken for line in _wrap(text, max(width, 20))]
