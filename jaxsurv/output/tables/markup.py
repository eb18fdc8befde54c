"""A page as Markdown and as HTML."""

import html
import re
from collections.abc import Sequence

from jaxsurv.output.tables.columns import DIGIT_SPACE, POINT_SPACE, TableColumn
from jaxsurv.output.tables.layout import Page, Span, WideTable
from jaxsurv.output.tables.text import printable

_SHORTEST_RULE = 3  # characters under a Markdown heading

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
        if block.title:
            parts.append(f"**{escape_markdown(block.title).strip()}**")
        parts.append(_markdown_table(block))
        parts += map(escape_markdown, block.notes)
    parts += map(escape_markdown, page.closing)
    return "\n\n".join(parts) + "\n"


def _markdown_table(table: WideTable) -> str:
    columns = [_markdown_column(column) for column in table.columns]
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))


def _markdown_column(column: TableColumn) -> list[str]:
    """The heading, the rule whose colon gives the alignment, and the entries; all of one length."""
    heading = escape_markdown(" ".join(part for part in column.heading if part))
    texts = column.texts
    if column.numeric:
        texts = [text.replace(DIGIT_SPACE, "").replace(POINT_SPACE, "") for text in texts]
    texts = [escape_markdown(text) for text in texts]
    size = max(_SHORTEST_RULE, len(heading), *map(len, texts))
    pad = str.rjust if column.numeric else str.ljust
    return [pad(heading, size), pad(":", size, "-"), *(pad(text, size) for text in texts)]


def escape_html(text: str) -> str:
    return html.escape(printable(text))


def page_html(page: Page, width: int) -> str:
    """A fragment with its own style.

    It cannot declare an encoding, so it is ASCII, with character references. The two `ignore`
    classes stop a notebook from typesetting `$` in a label.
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
    classes = [' class="number"' if column.numeric else "" for column in table.columns]

    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(
            f"<{tag}{css_class}>{html.escape(text)}</{tag}>"
            for css_class, text in zip(classes, texts, strict=True)
        )

    lines = ['<div class="scroll">']
    if table.title:
        lines.append(f'<p class="title">{escape_html(table.title)}</p>')
    lines.append("<table><thead>")
    *groups, names = table.heading_rows()
    for spans in groups:
        lines.append(f"<tr>{''.join(map(_html_group, spans))}</tr>")
    lines.append(f"<tr>{cells('th', [span.text for span in names])}</tr>")
    lines.append("</thead><tbody>")
    for number, row in enumerate(table.rows()):
        opening = '<tr class="break">' if number in table.breaks else "<tr>"
        lines.append(f"{opening}{cells('td', row)}</tr>")
    return [*lines, "</tbody></table></div>"]


def _html_group(span: Span) -> str:
    content = f"<span>{escape_html(span.text)}</span>" if span.text else ""
    return f'<th class="group" colspan="{span.stop - span.start}">{content}</th>'
