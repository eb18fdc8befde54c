"""Cells to numbers, with a decimal point or comma and with or without thousands marks.

The cells are joined into one text, so each question about the column is one regular expression
search.
"""

import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsurv.errors import InputError
from jaxsurv.reading.table import Column, cell_text
from jaxsurv.reading.vocabulary import RIGHT_CENSORED_ONLY

_OTHER = {".": ",", ",": "."}
_PLAIN_SPELLING = str.maketrans(
    {"−": "-", "．": ".", "，": ",", "’": "'", "\xa0": "'", "\u202f": "'", "\u2009": "'"}
)
_LEAD = r"[+-]?[1-9]\d{0,2}"
_NUMBER = re.compile(r"[+-]?(\d+([.,' ]\d{3})*([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?\+?")
_BOUND_OR_RANGE = re.compile(
    r"[<≤]=?\s*[\d.]|[\[(]?[\d.]+\s*(-|–|to|\.\.)\s*[\d.]+[\])]?$|[\[(][\d.]+\s*[,;]"
)
_DATE_OR_CLOCK = re.compile(r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d|\d+ days?\b.*:")
_LONGEST_NUMBER = 100


def looks_numeric(text: str) -> bool:
    """Whether the text is a number in some locale; for finding the table, not for reading it."""
    if len(text) >= _LONGEST_NUMBER:
        return False
    return _NUMBER.fullmatch(text.translate(_PLAIN_SPELLING)) is not None


def read_numbers(column: Column, decimal: str | None) -> Float[np.ndarray, "rows"]:
    """The column as finite float64 numbers, correctly rounded."""
    cells = column.cells
    if cells.dtype.kind in "iuf":
        values = cells.astype(float)
    elif cells.dtype.kind in "mM":
        raise column.error(0, _complaint("0:00"))
    elif pd.api.types.infer_dtype(cells, skipna=False) == "string":
        values = _parse(cells, column, decimal)
    else:
        values = np.fromiter(map(_stored_number, cells), float, len(cells))
        is_text = np.fromiter((isinstance(cell, str) for cell in cells), bool, len(cells))
        if is_text.any():
            values[is_text] = _parse(np.where(is_text, cells, "0"), column, decimal)[is_text]
    bad = ~np.isfinite(values)
    if bad.any():
        column.refuse(bad, _complaint(cell_text(cells[bad.argmax()])[:_LONGEST_NUMBER], decimal))
    return values


def numbers_or_nan(texts: Column, decimal: str | None) -> Float[np.ndarray, "rows"]:
    """For judging a column of text, not for reading it: a doubtful decimal mark is the point."""
    try:
        return _parse(texts.cells, texts, decimal)
    except InputError:
        return _parse(texts.cells, texts, ".")


def _complaint(text: str, decimal: str | None = None) -> str:
    if _DATE_OR_CLOCK.match(text):
        return "is a date or a clock time; give the time on test as a plain number, in one unit"
    if _BOUND_OR_RANGE.match(text):
        return f"is a bound or a range; {RIGHT_CENSORED_ONLY}"
    if decimal and _OTHER[decimal] in text and looks_numeric(text):
        return f"is not a number with --decimal {decimal!r}; correct the cell or the flag"
    if not text:
        return "needs a number; fill it in"
    return "is not a finite number; correct it or delete the row"


def _stored_number(cell: object) -> float:
    if isinstance(cell, bool) or not isinstance(cell, Real | Decimal):
        return np.nan
    return _number_or_nan(cell)


def _number_or_nan(cell: str | Real | Decimal) -> float:
    try:
        return float(cell)
    except (ValueError, OverflowError):
        return np.nan


def _parse(texts: np.ndarray, column: Column, decimal: str | None) -> Float[np.ndarray, "rows"]:
    if decimal == "." or (decimal is None and not column.point_may_group):
        try:
            return texts.astype(float)
        except ValueError:
            pass
    joined = "\n".join(map(str.strip, texts))
    if joined.count("\n") >= len(texts):
        joined = "\n".join(text.strip().replace("\n", "?") for text in texts)
    if not joined.isascii():
        joined = joined.translate(_PLAIN_SPELLING)
    mark = decimal or _decimal_mark(joined, column)
    group_marks = [_OTHER[mark], "'"]
    # "100 200" may be two values, so a plain space groups digits only once the style is known.
    if decimal or mark == ",":
        group_marks.append(" ")
    for group in group_marks:
        if group in joined:
            joined = _ungrouped(joined, group, mark)
    if mark == ",":
        joined = joined.replace(".", "?").replace(",", ".")  # a point that is left is an error
    plain = joined.split("\n")
    try:
        return np.fromiter(map(float, plain), float, len(plain))
    except ValueError:
        return np.fromiter(map(_number_or_nan, plain), float, len(plain))


def _ungrouped(joined: str, group: str, mark: str) -> str:
    grouped = re.compile(rf"^{_LEAD}(?:[{group}]\d{{3}})++(?=[{mark}]|$)", re.MULTILINE)
    return grouped.sub(lambda match: match[0].replace(group, ""), joined)


def _decimal_mark(joined: str, column: Column) -> str:
    """The mark that the column's own cells prove. In 1,234 alone, the comma could be either."""
    first_grouped = {mark: _first_with_both_marks(joined, mark) for mark in _OTHER}
    proofs = {}  # for each mark, a cell in which it can only be the decimal one
    for mark in _OTHER:
        fraction = _first_fraction(joined, mark)
        if (proof := first_grouped[mark] if fraction is None else fraction) is not None:
            proofs[mark] = proof
    if len(proofs) > 1:
        earlier, later = sorted(proofs.values())
        problem = f"has another decimal mark than row {column.rows[earlier]}; use one throughout"
        raise column.error(later, problem)

    mark = "," if "," in proofs else "."
    doubt = None
    if first_grouped[mark] is None:
        doubt = _first_cell(joined, _either_way(_OTHER[mark]), _OTHER[mark])
    if doubt is None and not proofs and column.point_may_group:
        doubt = _first_cell(joined, _either_way("."), ".")
    if doubt is not None:
        raise column.error(
            doubt,
            "could have a decimal mark or a thousands mark; "
            "give the decimal mark with --decimal , or --decimal .",
        )
    return mark


def _either_way(mark: str) -> str:
    """The pattern of a number such as 1,234."""
    return rf"{_LEAD}[{mark}]\d{{3}}"


def _first_fraction(joined: str, mark: str) -> int | None:
    """The first cell with this mark where no thousands mark could stand, as in 0,5."""
    fraction = rf"[+-]?[\d' ]*+[{mark}]\d++(?:[eE][+-]?\d+)?"
    return _first_cell(joined, rf"(?!{_either_way(mark)}$){fraction}", mark)


def _first_with_both_marks(joined: str, mark: str) -> int | None:
    """The first cell in which the other mark must group thousands, as in 1,234.5 or 1,234,567."""
    other = _OTHER[mark]
    # A search that finds nothing reads every cell, so first ask the cheap question.
    if other not in joined or not re.search(rf"[{other}]\d{{3}}[.,]", joined):
        return None
    thousands = rf"[{other}]\d{{3}}"
    return _first_cell(joined, rf"{_LEAD}(?:{thousands})+(?:{thousands}|[{mark}]\d*)", other)


def _first_cell(joined: str, pattern: str, needed: str) -> int | None:
    """The position of the first cell that matches. None can, unless `needed` occurs."""
    if needed not in joined:
        return None
    match = re.search(rf"^(?:{pattern})$", joined, re.MULTILINE)
    return joined.count("\n", 0, match.start()) if match else None
