"""Cause labels to cause numbers."""

import re
from collections.abc import Set
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.data import MASKED
from jaxsurv.reading.table import Column, column_flag
from jaxsurv.reading.vocabulary import value_key

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#(n/a|[a-z/0]+[!?]|#+)")


class Suspect(NamedTuple):
    code: str
    likely: bool


def code_for_censored(labels: Set[str]) -> Suspect | None:
    """A label, such as S or C, that may mean censored and not a cause."""
    codes = labels & words.CENSORED_CODES
    others = labels - codes - words.MISSING_WORDS
    if not codes:
        return None
    code = min(codes)
    if _is_start_of_alphabet(others | codes) or (codes == {"right"} and "left" in others):
        return None
    if len(code) > 1:
        return Suspect(code, likely=True)
    # Among other initials, as in B and S for bearing and seal, it is probably one too.
    initials = all(len(label) == 1 and label.isalpha() for label in others)
    lettered_in_order = len(others) > 1 and _is_start_of_alphabet(others)
    return Suspect(code, likely=not initials or others <= {"f"} or lettered_in_order)


def _is_start_of_alphabet(labels: Set[str]) -> bool:
    return labels == set(ascii_lowercase[: len(labels)])


def events_from_causes(column: Column, status_declined: bool) -> Bool[np.ndarray, "rows"]:
    """With no status column every row is a failure, unless its cause plainly says otherwise."""
    codes, texts = column.distinct()
    keys = np.array([value_key(text) for text in texts], dtype=object)
    if not status_declined:
        column.refuse(
            np.array([key in ("0", "none") for key in keys])[codes],
            f"could be a cause or mean censored; give {column_flag('event', column.header)} "
            f"{column_flag('cause', column.header)} if it means censored, or --column event= if "
            "every row is a failure",
        )
    return np.array([key not in words.CENSORED_WORDS for key in keys])[codes]


def read_causes(
    column: Column | None, event: Bool[np.ndarray, "rows"]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's cause, as `Data` stores it, and the labels in sorted order.

    Letter case does not make a new cause.
    """
    if column is None:
        return np.zeros(len(event), dtype=np.int64), ()
    codes, texts = column.distinct()
    keys = [value_key(text) for text in texts]

    def rows_with(test: list[bool]) -> np.ndarray:
        return np.array(test)[codes]

    column.refuse(
        event & rows_with([bool(_SPREADSHEET_ERROR.fullmatch(key)) for key in keys]),
        "is a spreadsheet error; give the cause, or ? if it is unknown",
    )
    column.refuse(
        event & rows_with([key in words.CENSORED_WORDS for key in keys]),
        "is the cause of a row marked as failed; correct the status or the cause",
    )
    spellings: dict[str, str] = {}
    for code in np.flatnonzero(np.bincount(codes[event], minlength=len(keys))):
        key = keys[code]
        if key not in words.MISSING_WORDS:
            spelling = key if _NUMBER.fullmatch(key) else texts[code]
            spellings[key] = min(spelling, spellings.get(key, spelling))
    if not spellings:
        no_cause = words.MISSING_WORDS | words.CENSORED_WORDS | words.CENSORED_CODES | {"0"}
        column.refuse(
            rows_with([key not in no_cause for key in keys]) & event.any(),
            "is the cause of a censored row, while no failure has one; if the status is the "
            "other way round, give --failed VALUE, or else ignore the causes with --column cause=",
        )
        return np.zeros(len(event), dtype=np.int64), ()
    if len(spellings) > limits.CAUSES:
        raise InputError(
            f"{column.place} has {len(spellings):,} causes, more than the limit of "
            f"{limits.CAUSES}; merge the rare ones, or ignore the column with --column cause="
        )
    ordered = sorted(spellings)
    if all(map(_NUMBER.fullmatch, ordered)):
        ordered.sort(key=float)
    number_of = {key: number for number, key in enumerate(ordered)}
    numbers = np.array([number_of.get(key, MASKED) for key in keys], dtype=np.int64)
    return np.where(event, numbers[codes], 0), tuple(spellings[key] for key in ordered)
