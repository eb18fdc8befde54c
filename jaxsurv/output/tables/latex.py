"""A page as LaTeX floats. They are pure ASCII and need only the booktabs package."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from jaxsurv.output.tables.layout import (
    DIGIT_SPACE,
    GAP,
    POINT_SPACE,
    Page,
    TableColumn,
    WideTable,
    printable,
    total_width,
)

LATEX_HEADER = "% Needs \\usepackage{booktabs}\n"
ROWS_PER_FLOAT = 48  # a float cannot break across pages
EM_PER_CHARACTER = 0.5

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_MATH = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True)) | {
    "µ": "mu", "±": "pm", "×": "times", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "·": "cdot",
}  # fmt: skip
_COMMANDS = {
    "\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless", ">": "textgreater",
    "|": "textbar", "ß": "ss", "ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ł": "l", "Ł": "L",
    "ı": "i", "–": "textendash", "—": "textemdash",
}  # fmt: skip
_CHARACTERS = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    # At the start of a row, [ and * would be read as arguments of the line break before it.
    | {character: f"{{{character}}}" for character in "[]*`"}
    | {character: f"$\\{name}$" for character, name in _MATH.items()}
    | {character: f"\\{name}{{}}" for character, name in _COMMANDS.items()}
    | {'"': "''", "“": "``", "”": "''", "‘": "{`}", "’": "'", "−": "$-$", "°": "$^\\circ$"}
)
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c",
}  # fmt: skip


def escape_latex(text: str) -> str:
    """Text that prints as itself. A character that pdfLaTeX has no glyph for prints as its code, such as U+4E2D."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", printable(text))))
    return re.sub(r"-(?=-)", "-{}", escaped)


def _character(character: str) -> str:
    if character in _CHARACTERS or character.isascii():
        return _CHARACTERS.get(character, character)
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _number(text: str) -> str:
    text = re.sub(r"(?<=[0-9])e(-?[0-9]+)", r"{\\times}10^{\1}", text)
    text = re.sub(r" \[[0-9]+\]|n/a", r"\\mbox{\g<0>}", text)
    text = text.replace("inf", r"\infty").replace("*", "^{*}")
    text = re.sub(f" (?=[({DIGIT_SPACE}])", r"\\ ", text)
    blanks = str.maketrans({DIGIT_SPACE: "0", POINT_SPACE: "."})
    text = re.sub(
        f"[{DIGIT_SPACE}{POINT_SPACE}]+",
        lambda run: f"\\phantom{{{run[0].translate(blanks)}}}",
        text,
    )
    return f"${text}$" if text else ""


def page_latex(page: Page, width: int) -> str:
    """Every float carries the summary and the notes, since it may be printed far from the others."""
    floats = [table_latex(table, page, width) for table in page.tables]
    return LATEX_HEADER + "\n".join([*floats, *paragraphs(page.left_out)])


def paragraphs(texts: Sequence[str]) -> list[str]:
    return [f"\\noindent {escape_latex(text)}\n" for text in texts]


def table_latex(table: WideTable, page: Page, width: int, label: str = "") -> str:
    """One table, as the floats that it takes to fit the width and the page. The first has the label."""
    floats: list[str] = []
    for block in replace(
        table, body=[_with_room_for_powers(column) for column in table.body]
    ).blocks(width):
        notes = [*block.notes, " ".join([*page.summary, *page.notes])]
        rows = block.rows()
        tall = sum(_lines(row, block.columns) for row in rows) + len(block.breaks) / 2
        step = max(1, math.ceil(len(rows) / max(1, math.ceil(tall / ROWS_PER_FLOAT))))
        for start in range(0, max(1, len(rows)), step):
            caption = f"{block.title}, continued" if start and block.title else block.title
            caption = escape_latex(caption) + (
                f"\\label{{{label}}}" if label and not floats else ""
            )
            floats.append(
                _float(block, caption, list(enumerate(rows))[start : start + step], notes)
            )
    return "\n".join(floats)


def _with_room_for_powers(column: TableColumn) -> TableColumn:
    """Typeset as a power of ten, `1e-5` is about three characters wider."""
    powers = max((sum("e" in text for text in item.shown) for item in column.figures), default=0)
    return replace(column, extra_width=3 * powers)


def _lines(row: Sequence[str], columns: Sequence[TableColumn]) -> int:
    return max(
        math.ceil(len(text) / column.width) or 1 for text, column in zip(row, columns, strict=True)
    )


def _box(text: str, characters: int, placing: str) -> str:
    """Escaped text, in a paragraph box if it has to wrap."""
    if len(text) <= characters:
        return escape_latex(text)
    position, alignment = {"heading": ("b", "centering"), "entry": ("t", "raggedright")}[placing]
    return f"\\parbox[{position}]{{{characters * EM_PER_CHARACTER:g}em}}{{\\{alignment} {escape_latex(text)}\\strut}}"


def _float(
    table: WideTable, caption: str, rows: list[tuple[int, tuple[str, ...]]], notes: Sequence[str]
) -> str:
    columns = table.columns
    lines = [r"\begin{table}", r"\centering\small\setlength{\tabcolsep}{4pt}"]
    lines += [f"\\caption{{{caption}}}", r"\smallskip"] * bool(caption)
    lines += [
        f"\\begin{{tabular}}{{{''.join('c' if column.numeric else 'l' for column in columns)}}}",
        r"\toprule",
    ]
    *groups, names = table.heading_rows()
    for spans in groups:
        cells = (
            f"\\multicolumn{{{stop - start}}}{{c}}{{{_box(text, total_width(columns[start:stop]) - GAP, 'heading')}}}"
            for text, start, stop in spans
        )
        lines.append(" & ".join(cells) + r" \\")
        lines.append(
            " ".join(f"\\cmidrule(lr){{{start + 1}-{stop}}}" for text, start, stop in spans if text)
        )
    headings = (
        _box(span.text, column.width, "heading")
        for span, column in zip(names, columns, strict=True)
    )
    lines += [" & ".join(headings) + r" \\", r"\midrule"]
    for number, row in rows:
        lines += [r"\addlinespace"] * (number in table.breaks and number != rows[0][0])
        cells = (
            _number(t) if c.numeric else _box(t, c.width, "entry")
            for t, c in zip(row, columns, strict=True)
        )
        lines.append(" & ".join(cells) + r" \\")
    lines += [r"\bottomrule", r"\end{tabular}"]
    if any(notes):
        text = "\\par\n".join(escape_latex(note) for note in notes if note)
        lines += [r"\par\smallskip", f"\\parbox{{0.9\\linewidth}}{{\\footnotesize {text}}}"]
    return "\n".join([*lines, r"\end{table}"]) + "\n"
