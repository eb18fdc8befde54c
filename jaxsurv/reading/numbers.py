"""Cells to numbers, with a decimal point or comma and with or without thousands marks.

The cells are joined into one text, so each question about the column is one regular expression search.
"""

import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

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
    return (
        len(text) < _LONGEST_NUMBER
        and _NUMBER.fullmatch(text.translate(_PLAIN_SPELLING)) is not None
    )


def read_numbers(column: Column, decimal: str | None) -> np.ndarray:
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


def numbers_or_nan(texts: Column, decimal: str | None) -> np.ndarray:
    """For judging a column of text, not for reading it: where the decimal mark is in doubt, it is the point."""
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
    return (
        "is not a finite number; correct it or delete the row"
        if text
        else "needs a number; fill it in"
    )


def _stored_number(cell: object) -> float:
    return (
        _number_or_nan(cell)
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool)
        else np.nan
    )


def _number_or_nan(cell: str | Real | Decimal) -> float:
    try:
        return float(cell)
    except (ValueError, OverflowError):
        return np.nan


def _parse(texts: np.ndarray, column: Column, decimal: str | None) -> np.ndarray:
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
    # "100 200" may be two values, so a plain space groups digits only once the style of the numbers is known.
    for group in _OTHER[mark] + "'" + (" " if decimal or mark == "," else ""):
        if group in joined:
            joined = _ungrouped(joined, group, mark)
    plain = (joined.replace(".", "?").replace(",", ".") if mark == "," else joined).split("\n")
    try:
        return np.fromiter(map(float, plain), float, len(plain))
    except ValueError:
        return np.fromiter(map(_number_or_nan, plain), float, len(plain))


def _ungrouped(joined: str, group: str, mark: str) -> str:
    grouped = re.compile(rf"^{_LEAD}(?:[{group}]\d{{3}})++(?=[{mark}]|$)", re.MULTILINE)
    return grouped.sub(lambda match: match[0].replace(group, ""), joined)


def _decimal_mark(joined: str, column: Column) -> str:
    """The mark that the column's own cells prove. In 1,234 alone, the comma could be either kind."""

    def first_cell(pattern: str, needed: str) -> int | None:
        match = re.search(rf"^(?:{pattern})$", joined, re.MULTILINE) if needed in joined else None
        return joined.count("\n", 0, match.start()) if match else None

    def either_way(mark: str) -> str:
        return rf"{_LEAD}[{mark}]\d{{3}}"

    proof, grouping = {}, {}
    for mark, other in _OTHER.items():
        # A search that finds nothing reads every cell, so first ask the cheap question: has any cell two marks?
        two_marks = other in joined and re.search(rf"[{other}]\d{{3}}[.,]", joined)
        grouped = rf"{_LEAD}(?:[{other}]\d{{3}})+(?:[{other}]\d{{3}}|[{mark}]\d*)"
        grouping[other] = first_cell(grouped, other) if two_marks else None
        fraction = first_cell(
            rf"(?!{either_way(mark)}$)[+-]?[\d' ]*+[{mark}]\d++(?:[eE][+-]?\d+)?", mark
        )
        proof[mark] = fraction if fraction is not None else grouping[other]
    point, comma = proof["."], proof[","]
    if point is not None and comma is not None:
        earlier = min(point, comma)
        raise column.error(
            max(point, comma),
            f"has another decimal mark than row {column.rows[earlier]}; use one throughout",
        )
    mark = "." if comma is None else ","
    other = _OTHER[mark]
    doubt = first_cell(either_way(other), other) if grouping[other] is None else None
    if doubt is None and point is None and comma is None and column.point_may_group:
        doubt = first_cell(either_way("."), ".")
    if doubt is not None:
        raise column.error(
            doubt,
            "could have a decimal mark or a thousands mark; give the decimal mark with --decimal , or --decimal .",
        )
    return mark
