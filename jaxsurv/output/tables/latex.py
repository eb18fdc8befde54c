"""A page as LaTeX floats. They are pure ASCII and need only the booktabs package."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from jaxsurv.output.tables.columns import DIGIT_SPACE, POINT_SPACE, TableColumn, spanned_width
from jaxsurv.output.tables.layout import Page, WideTable
from jaxsurv.output.tables.text import printable

LATEX_HEADER = "% Needs \\usepackage{booktabs}\n"
ROWS_PER_FLOAT = 48  # a float cannot break across pages
EM_PER_CHARACTER = 0.5
POWER_WIDTH = 3  # typeset as a power of ten, `1e-5` is about this many characters wider
BREAK_HEIGHT = 0.5  # the space between groups of rows, in lines

_GREEK_LETTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_MATH = dict(zip(_GREEK_LETTERS, _GREEK_NAMES.split(), strict=True)) | {
    "µ": "mu", "±": "pm", "×": "times", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx",
    "∞": "infty", "·": "cdot",
}  # fmt: skip
_COMMANDS = {
    "\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless",
    ">": "textgreater", "|": "textbar", "ß": "ss", "ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE",
    "œ": "oe", "Œ": "OE", "ł": "l", "Ł": "L", "ı": "i", "–": "textendash", "—": "textemdash",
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
    """Text that prints as itself, or as a code such as U+4E2D where pdfLaTeX has no glyph."""
    escaped = "".join(map(_character, unicodedata.normalize("NFC", printable(text))))
    return re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would print as a dash


def _character(character: str) -> str:
    if character in _CHARACTERS or character.isascii():
        return _CHARACTERS.get(character, character)
    decomposed = unicodedata.normalize("NFD", character)
    letter, accent = decomposed[0], decomposed[1:]
    if letter.isascii() and letter.isalpha() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _number(text: str) -> str:
    """An entry of a numeric column, in math mode."""
    text = re.sub(r"(?<=[0-9])e(-?[0-9]+)", r"{\\times}10^{\1}", text)  # powers of ten
    text = re.sub(r" \[[0-9]+\]|n/a", r"\\mbox{\g<0>}", text)  # notes and n/a are text
    text = text.replace("inf", r"\infty")
    text = re.sub(r"[*!?]+", r"^{\g<0>}", text)  # marks
    text = re.sub(f" (?=[({DIGIT_SPACE}])", r"\\ ", text)  # the space before the second number
    text = re.sub(f"[{DIGIT_SPACE}{POINT_SPACE}]+", _phantom, text)
    return f"${text}$" if text else ""


def _phantom(blanks: re.Match[str]) -> str:
    stand_ins = blanks[0].replace(DIGIT_SPACE, "0").replace(POINT_SPACE, ".")
    return f"\\phantom{{{stand_ins}}}"


def page_latex(page: Page, width: int) -> str:
    """Every float carries the summary and the notes, since it may be printed far from the rest."""
    floats = [table_latex(table, page, width) for table in page.tables]
    return LATEX_HEADER + "\n".join([*floats, *paragraphs(page.left_out)])


def paragraphs(texts: Sequence[str]) -> list[str]:
    return [f"\\noindent {escape_latex(text)}\n" for text in texts]


def table_latex(table: WideTable, page: Page, width: int, label: str = "") -> str:
    """One table, as the floats that it takes to fit the width and the page.

    The first float has the label.
    """
    table = replace(table, body=[_with_room_for_powers(column) for column in table.body])
    floats: list[str] = []
    for block in table.blocks(width):
        notes = [*block.notes, " ".join([*page.summary, *page.notes])]
        for rows in _rows_of_each_float(block):
            caption = escape_latex(block.title)
            if caption and rows.start > 0:
                caption += ", continued"
            if label and not floats:
                caption += f"\\label{{{label}}}"
            floats.append(_float(block, caption, rows, notes))
    return "\n".join(floats)


def _with_room_for_powers(column: TableColumn) -> TableColumn:
    powers = (sum("e" in text for text in item.shown) for item in column.figures)
    return replace(column, extra_width=POWER_WIDTH * max(powers, default=0))


def _rows_of_each_float(table: WideTable) -> list[range]:
    """Equal shares of the rows, each short enough for a page."""
    rows = table.rows()
    if not rows:
        return [range(0)]
    height = sum(_lines(row, table.columns) for row in rows) + BREAK_HEIGHT * len(table.breaks)
    floats = math.ceil(height / ROWS_PER_FLOAT)
    share = math.ceil(len(rows) / floats)
    numbers = range(len(rows))
    return [numbers[start : start + share] for start in numbers[::share]]


def _lines(row: Sequence[str], columns: Sequence[TableColumn]) -> int:
    lines = (len(text) / column.width for text, column in zip(row, columns, strict=True))
    return max(1, math.ceil(max(lines)))


def _box(text: str, characters: int, position: str, alignment: str) -> str:
    """Escaped text, in a paragraph box if it has to wrap."""
    if len(text) <= characters:
        return escape_latex(text)
    width = f"{characters * EM_PER_CHARACTER:g}em"
    return f"\\parbox[{position}]{{{width}}}{{\\{alignment} {escape_latex(text)}\\strut}}"


def _heading(text: str, columns: Sequence[TableColumn]) -> str:
    return _box(text, spanned_width(columns), position="b", alignment="centering")


def _entry(text: str, column: TableColumn) -> str:
    if column.numeric:
        return _number(text)
    return _box(text, column.width, position="t", alignment="raggedright")


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _heading_lines(table: WideTable) -> list[str]:
    *groups, names = table.heading_rows()
    lines = []
    for spans in groups:
        cells = []
        for text, start, stop in spans:
            heading = _heading(text, table.columns[start:stop])
            cells.append(f"\\multicolumn{{{stop - start}}}{{c}}{{{heading}}}")
        rules = [f"\\cmidrule(lr){{{start + 1}-{stop}}}" for text, start, stop in spans if text]
        lines += [_row(cells), " ".join(rules)]
    own = [_heading(text, table.columns[start:stop]) for text, start, stop in names]
    return [*lines, _row(own)]


def _body_lines(table: WideTable, rows: range) -> list[str]:
    lines = []
    for number in rows:
        if number in table.breaks and number != rows.start:
            lines.append(r"\addlinespace")
        lines.append(_row([_entry(column.texts[number], column) for column in table.columns]))
    return lines


def _float(table: WideTable, caption: str, rows: range, notes: Sequence[str]) -> str:
    lines = [r"\begin{table}", r"\centering\small\setlength{\tabcolsep}{4pt}"]
    if caption:
        lines += [f"\\caption{{{caption}}}", r"\smallskip"]
    alignments = "".join("c" if column.numeric else "l" for column in table.columns)
    lines += [
        f"\\begin{{tabular}}{{{alignments}}}",
        r"\toprule",
        *_heading_lines(table),
        r"\midrule",
        *_body_lines(table, rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    if any(notes):
        text = "\\par\n".join(escape_latex(note) for note in notes if note)
        lines += [r"\par\smallskip", f"\\parbox{{0.9\\linewidth}}{{\\footnotesize {text}}}"]
    return "\n".join([*lines, r"\end{table}"]) + "\n"
