"""Which rows are failures."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from jaxsurv.errors import InputError
from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.causes import code_for_censored
from jaxsurv.reading.table import (
    STATUS_ROLES,
    UNSURE_STATUS,
    Column,
    column_flag,
    listed,
    shown,
    warn,
)
from jaxsurv.reading.vocabulary import value_key

_CENSORED = words.CENSORED_WORDS | words.CENSORED_CODES
_FLAGS = words.TRUE_WORDS | words.FALSE_WORDS
_NAMES_OF_STATES = ("status", "state", "f s", "f or s")  # under these, F is no "false"
_NAME_THE_VALUE = "give the value that means failed with --failed VALUE"


def read_events(table: dict[str, Column], failed: Sequence[str] | None) -> np.ndarray | None:
    """True for each row that is a failure; None if there is no status column."""
    roles = [role for role in STATUS_ROLES if role in table]
    if not roles:
        if failed is not None:
            raise InputError(
                f"{table['time'].source} has no status column for --failed; name it with --column "
                "event=NAME"
            )
        return None
    column = table[roles[0]]
    if failed is None and column is table.get("cause"):
        return _events_from_cause_codes(column)
    event = _read_status(column, roles[0], failed)
    for role in roles[1:]:
        table[role].refuse(
            _read_status(table[role], role, None) != event,
            f"contradicts the column {shown(column.header)}; correct it, or use only that one with "
            f"{column_flag('event', column.header)}",
        )
    return event


def _keys(column: Column) -> tuple[np.ndarray, list[str]]:
    codes, texts = column.distinct()
    keys = [value_key(text) for text in texts]
    column.refuse(
        _among(keys, words.UNSUPPORTED_WORDS)[codes], f"cannot be used: {words.RIGHT_CENSORED_ONLY}"
    )
    return codes, keys


def _among(keys: list[str], choices: frozenset[str] | set[str]) -> np.ndarray:
    return np.array([key in choices for key in keys])


def _events_from_cause_codes(column: Column) -> np.ndarray:
    """One column for both status and cause, as R's cmprsk has it: 0 is censored.

    Failing that, S or C may be.
    """
    codes, texts = column.distinct()
    keys = [value_key(text) for text in texts]
    column.refuse(
        _among(keys, {""})[codes],
        "could be censored or masked; write 0 for censored or ? for masked",
    )
    censored = words.CENSORED_WORDS | {"0", "none"}
    if censored.isdisjoint(keys) and code_for_censored(set(keys)):
        censored = words.CENSORED_CODES
    return ~_among(keys, censored)[codes]


def _read_status(column: Column, role: str, failed: Sequence[str] | None) -> np.ndarray:
    codes, keys = _keys(column)
    if "-1" in keys and (failed is None or len(set(keys)) > 2):
        column.refuse(
            _among(keys, {"-1"})[codes],
            f"usually marks left censoring; {words.RIGHT_CENSORED_ONLY}. With just two states, "
            f"{_NAME_THE_VALUE}",
        )
    if failed is not None:
        return _equal_to(column, codes, keys, _failure_keys(column, failed))
    _refuse_missing(column, codes, keys, words.MISSING_WORDS)
    return _meanings(column, role, codes, keys)[codes]


def _refuse_missing(
    column: Column, codes: Int[np.ndarray, "rows"], keys: list[str], missing: frozenset[str]
) -> None:
    bad = np.array([key in missing or key.startswith("#") for key in keys])
    column.refuse(bad[codes], "does not say whether the unit failed; fill it in")


def _failure_keys(column: Column, failed: Sequence[str]) -> set[str]:
    """Commas part the values, as in "1,2", unless the column has that very text."""
    in_column = {text.casefold() for text in column.distinct()[1]}
    parts = (
        [value] if value.strip().casefold() in in_column else value.split(",") for value in failed
    )
    return {
        value_key(part) for values in parts for part in values if part.strip() or len(values) == 1
    }


def _equal_to(
    column: Column, codes: Int[np.ndarray, "rows"], keys: list[str], failed: set[str]
) -> np.ndarray:
    others = sorted(set(keys) - failed)
    absent = sorted(failed - set(keys))
    # A column with a mark for each failure and nothing else is complete as it stands.
    if others != [""]:
        _refuse_missing(column, codes, keys, words.MISSING_WORDS - failed)
    one_other_code = len(others) == 1 and all(map(str.isdecimal, [*others, *failed]))
    if not (set(others) <= _CENSORED or one_other_code):
        if absent:
            raise InputError(
                f"{column.place} has no value {absent[0]!r} for --failed, only "
                f"{listed(sorted(set(keys)))}"
            )
        if len(others) > 1:
            given = listed(sorted(failed))
            warn(
                f"{column.place}: {listed(others)} were all read as censored, since --failed is "
                f"{given}"
            )
    return _among(keys, failed)[codes]


def _meanings(
    column: Column, role: str, codes: Int[np.ndarray, "rows"], keys: list[str]
) -> np.ndarray:
    """Whether each distinct value means failed.

    A word speaks for itself; 1 and yes need the column's name.
    """
    values = set(keys)
    flags = set(_FLAGS)
    # F is "false" beside T, and "failed" beside S.
    if "f" in values and values <= {"t", "f"}:
        if "t" in values:
            flags.add("f")
        elif role != "event" or words.name_key(column.header) not in _NAMES_OF_STATES:
            raise InputError(f"{column.place}: F could mean failed or false; {_NAME_THE_VALUE}")
    _refuse_codes(column, values)
    unknown = values - flags - words.FAILED_WORDS - _CENSORED
    column.refuse(
        _among(keys, unknown)[codes],
        f"is not a known status; correct it, {_NAME_THE_VALUE}, or ignore the column with "
        "--column event=",
    )
    if role == UNSURE_STATUS and values & flags:
        raise InputError(
            f"{column.place}: packages disagree on whether 1 means failed or censored in such a "
            "column; give --failed 1 or --failed 0, or ignore the column with --column event="
        )
    if "f" in values and "f" not in flags and values & {"t", "true", "false"}:
        raise InputError(f"{column.place}: F could mean failed or false; spell each status one way")
    return np.array(
        [
            (key in words.TRUE_WORDS) != (role == "censored")
            if key in flags
            else key in words.FAILED_WORDS
            for key in keys
        ]
    )


def _refuse_codes(column: Column, values: set[str]) -> None:
    if not all(map(str.isdecimal, values)) or values <= {"0", "1"}:
        return
    if values <= {"1", "2"}:
        raise InputError(
            f"{column.place} is coded 1/2, where either could mean failed (in R it is 2); give "
            "--failed 2 or --failed 1"
        )
    codes, texts = column.distinct()
    header = column.header
    column.refuse(
        np.array([value_key(text) not in ("0", "1") for text in texts])[codes],
        f"is neither 0 nor 1; {_NAME_THE_VALUE}, once for each such value. If the numbers are "
        f"causes, with 0 for censored, give {column_flag('event', header)} "
        f"{column_flag('cause', header)}. If they count units, name the failures with --column "
        "count=NAME and the censored with --column removed=NAME",
    )
