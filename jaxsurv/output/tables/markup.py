"""A page as Markdown and as HTML."""

import html
import re
from collections.abc import Sequence

from jaxsurv.output.tables.layout import DIGIT_SPACE, POINT_SPACE, Page, WideTable, printable

# An underscore inside a word is not emphasis, so `time_limit` stays readable in the source.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]<>|&~$]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])")

TABLE_STYLE = """\
.jaxsurv .scroll { overflow-x: auto; margin: 1.6em 0 0.6em; }
.jaxsurv table { border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid;
  font-variant-numeric: tabular-nums; }
.jaxsurv .title { font-weight: 600; margin: 0 0 0.4em; }
.jaxsurv th, .jaxsurv td { padding: 0.15em 0.6em; text-align: left; }
.jaxsurv th { font-weight: 600; vertical-align: bottom; }
.jaxsurv thead { border-bottom: 1px solid; }
.jaxsurv .number, .jaxsurv .group { text-align: center; }
.jaxsurv td.number { white-space: pre; }
.jaxsurv .group span { display: block; border-bottom: 1px solid; }
.jaxsurv .break td { padding-top: 0.8em; }
.jaxsurv tbody tr:hover { background: #8882; }
.jaxsurv .note { font-size: 0.9em; opacity: 0.8; margin: 0.3em 0; }
"""


def escape_markdown(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text))


def page_markdown(page: Page, width: int) -> str:
    parts = [escape_markdown(line) for line in page.summary]
    for block in page.blocks(width):
        parts += [f"**{escape_markdown(block.title).strip()}**"] * bool(block.title)
        parts += [_markdown_table(block), *map(escape_markdown, block.notes)]
    return "\n\n".join([*parts, *map(escape_markdown, page.closing)]) + "\n"


def _markdown_table(table: WideTable) -> str:
    columns = []
    for column in table.columns:
        texts = column.texts
        if column.numeric:
            texts = [re.sub(f"[{DIGIT_SPACE}{POINT_SPACE}]", "", text) for text in texts]
        heading, *texts = map(
            escape_markdown, [" ".join(part for part in column.heading if part), *texts]
        )
        size = max(3, len(heading), *map(len, texts))
        pad = str.rjust if column.numeric else str.ljust
        columns.append(
            [pad(heading, size), pad(":", size, "-"), *(pad(text, size) for text in texts)]
        )
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))


def escape_html(text: str) -> str:
    return html.escape(printable(text))


def page_html(page: Page, width: int) -> str:
    """A fragment with its own style. It cannot declare an encoding, so it is ASCII, with character references.

    The two `ignore` classes stop a notebook from typesetting `$` in a label.
    """
    lines = [
        '<div class="jaxsurv tex2jax_ignore mathjax_ignore">',
        f"<style>\n{TABLE_STYLE}</style>",
    ]
    lines += [f"<p>{escape_html(line)}</p>" for line in page.summary]
    for block in page.blocks(width):
        lines += [*_html_table(block), *_html_notes(block.notes)]
    fragment = "\n".join([*lines, *_html_notes(page.closing), "</div>"]) + "\n"
    return fragment.encode("ascii", "xmlcharrefreplace").decode()


def _html_notes(notes: Sequence[str]) -> list[str]:
    return [f'<p class="note">{escape_html(note)}</p>' for note in notes]


def _html_table(table: WideTable) -> list[str]:
    kinds = [' class="number"' if column.numeric else "" for column in table.columns]
    lines = [
        '<div class="scroll">',
        *[f'<p class="title">{escape_html(table.title)}</p>'] * bool(table.title),
    ]
    lines.append("<table><thead>")
    *groups, names = table.heading_rows()
    for spans in groups:
        texts = [f"<span>{escape_html(span.text)}</span>" if span.text else "" for span in spans]
        cells = (
            f'<th class="group" colspan="{s.stop - s.start}">{t}</th>'
            for s, t in zip(spans, texts, strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    cells = (
        f"<th{kind}>{escape_html(span.text)}</th>" for kind, span in zip(kinds, names, strict=True)
    )
    lines += [f"<tr>{''.join(cells)}</tr>", "</thead><tbody>"]
    for number, row in enumerate(table.rows()):
        cells = (
            f"<td{kind}>{html.escape(text)}</td>" for kind, text in zip(kinds, row, strict=True)
        )
        lines.append(
            ('<tr class="break">' if number in table.breaks else "<tr>") + "".join(cells) + "</tr>"
        )
    return [*lines, "</tbody></table></div>"]
