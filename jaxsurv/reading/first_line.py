"""Whether the text above a list of numbers is its name, or a first value that is spoilt."""

import re
from collections.abc import Sequence

from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.numbers import looks_numeric

_LETTERS = re.compile(r"[^\W\d_]+")
_DIGITS = re.compile(r"\d+(?:[.,]\d+)?")
_TYPED_FOR_DIGITS = set("oli")
_NO_VALUE = words.MISSING_WORDS | {"inf", "-inf", "infinity", "error"}
_ABOUT_A_VALUE = words.terms(
    "about, approx, approximately, around, roughly, ca, circa, over, under, least, most, than, est"
) | (words.FAILED_WORDS | words.CENSORED_WORDS) - {"f", "failure", "event"}
_LABELS = words.terms(
    "lot, batch, run, set, sample, group, series, test, trial, rig, line, unit, type, model, "
    "data, dataset, table, column, col, var, variable, exp, experiment, specimen, part, no, "
    "time, times, life, phase, level, site, example"
)


def is_spoilt_value(row: Sequence[str], set_apart: bool, below: Sequence[str]) -> bool:
    """`below` are the cells under the row, and `set_apart` says that an empty line comes between.

    A spoilt value must be reported, and not dropped as a title.
    """
    text = next(cell for cell in row if cell)[:200].casefold()
    if words.value_key(text) in _NO_VALUE or re.match(r"#[^\s\d]", text):
        return True
    if text.startswith("#") or text.endswith(":") or sum(map(bool, row)) > 1:
        return False
    number = _DIGITS.search(re.sub(r"(?<=[^\W\d_]) *\(.*?\)", "", text))
    letters = _LETTERS.findall(text)
    if number is None:
        return False
    if set("".join(letters)) <= _TYPED_FOR_DIGITS:
        return True
    if set_apart and max(map(len, letters)) > 3:
        return False
    if not _ABOUT_A_VALUE.isdisjoint(letters):
        return True
    if not text[0].isalpha():
        has_only_a_unit_of_time = set(letters) <= words.TIME_UNITS
        return has_only_a_unit_of_time or _is_among(number[0], below)
    stands_alone = any(map(looks_numeric, text.split()))
    return stands_alone and _LABELS.isdisjoint(letters) and _is_among(number[0], below)


def _is_among(number: str, cells: Sequence[str]) -> bool:
    """Whether it could be one more of these values: within a factor of two of their range."""
    values = [_roughly(found[0]) for cell in cells if (found := _DIGITS.search(cell))]
    return min(values, default=0) / 2 <= _roughly(number) <= 2 * max(values, default=0)


def _roughly(digits: str) -> float:
    return float(digits.replace(",", "."))
