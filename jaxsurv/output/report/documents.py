"""The whole report as one LaTeX, Markdown or HTML document."""

import base64
import html
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxsurv.output.tables.latex import escape_latex, paragraphs
from jaxsurv.output.tables.layout import Page
from jaxsurv.output.tables.markup import escape_html, escape_markdown, page_html, page_markdown

TITLE = "Simulation study"
SIGNATURE = "Written by jaxsurv report, which replaces this file when it runs again."
HTML_WIDTH = 132  # characters
LINE_PIXELS = 800  # a figure this wide on a screen fills a line of the LaTeX page

_LATEX_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=18mm]{geometry}
\usepackage{booktabs,float,graphicx}
\floatplacement{table}{H}
\floatplacement{figure}{H}
\raggedbottom
\begin{document}"""

_PAGE_STYLE = """\
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 76rem;
  margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; margin-bottom: 0.3rem; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
nav a { margin-right: 1.2em; color: #0072b2; }
figure { margin: 1.5rem 0; break-inside: avoid; }
img { max-width: 100%; }
pre { background: #f5f5f5; padding: 0.8rem 1rem; white-space: pre-wrap; overflow-wrap: anywhere; }
"""


class Picture(NamedTuple):
    """A figure, drawn. `pixels` is its width on a screen."""

    name: str
    caption: str
    png: bytes
    pdf: bytes
    pixels: int


def latex_document(page: Page, pictures: Sequence[Picture]) -> str:
    """It reads the files in tables/ and figures/ beside it."""
    lines = [
        f"% {SIGNATURE}",
        _LATEX_PREAMBLE,
        f"\\section*{{{TITLE}}}",
        *paragraphs([*page.summary, *page.left_out]),
        *(f"\\input{{tables/{table.name}}}" for table in page.tables),
        *map(_latex_figure, pictures),
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def _latex_figure(picture: Picture) -> str:
    share_of_line = min(1, picture.pixels / LINE_PIXELS)
    size = f"width={share_of_line:g}\\linewidth,height=0.88\\textheight,keepaspectratio"
    lines = [
        r"\begin{figure}\centering",
        f"\\includegraphics[{size}]{{figures/{picture.name}.pdf}}",
        f"\\caption{{{escape_latex(picture.caption)}}}",
        r"\end{figure}",
    ]
    return "\n".join(lines)


def markdown_document(page: Page, pictures: Sequence[Picture], width: int) -> str:
    parts = [f"<!-- {SIGNATURE} -->\n", f"# {TITLE}\n", page_markdown(page, width)]
    for picture in pictures:
        parts.append(f"![{escape_markdown(picture.caption)}](figures/{picture.name}.png)\n")
    return "\n".join(parts)


def html_document(page: Page, pictures: Sequence[Picture], run: Mapping[str, Any]) -> str:
    """One file that loads nothing else and runs no script."""
    provenance = {key: value for key, value in run.items() if key not in ("spec", "left_out")}
    sections = {
        "Tables": page_html(page, HTML_WIDTH),
        "Figures": "\n".join(map(_html_figure, pictures)),
        "Spec": _preformatted(toml_text(run.get("spec") or {})),
        "Run": _preformatted(toml_text(provenance)),
    }
    sections = {name: body for name, body in sections.items() if body}
    links = "".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections)
    lines = [
        "<!DOCTYPE html>",
        f"<!-- {SIGNATURE} -->",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8"/>',
        '<meta name="viewport" content="width=device-width, initial-scale=1"/>',
        f"<title>{TITLE}</title>",
        f"<style>\n{_PAGE_STYLE}</style>",
        "</head>",
        "<body>",
        f"<h1>{TITLE}</h1>",
        f"<nav>{links}</nav>",
        *(f'<h2 id="{name.lower()}">{name}</h2>\n{body}' for name, body in sections.items()),
        "</body>",
        "</html>",
    ]
    return "\n".join(lines) + "\n"


def _html_figure(picture: Picture) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    caption = escape_html(picture.caption)
    return f'<figure><img alt="{caption}" width="{picture.pixels}" src="{source}"/></figure>'


def _preformatted(text: str) -> str:
    return f"<pre>{html.escape(text, quote=False)}</pre>" if text else ""


def toml_text(spec: Mapping[str, Any]) -> str:
    """The spec as a file that can be run again. The standard library only reads TOML."""
    top = {key: value for key, value in spec.items() if not _is_array_of_tables(value)}
    blocks = [_pairs(top)]
    for key, value in spec.items():
        if key not in top:
            blocks += [[f"[[{_key(key)}]]", *_pairs(table)] for table in value]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _is_array_of_tables(value: object) -> bool:
    if not isinstance(value, list) or not value:
        return False
    return all(isinstance(item, Mapping) for item in value)


def _pairs(values: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in values.items() if value is not None]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(float(value))  # TOML's spelling of inf and nan, unlike JSON's
    return json.dumps(value, ensure_ascii=False, default=str)
