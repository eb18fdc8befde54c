"""How to read a data file, for what the file itself does not settle."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from jaxsurv.errors import InputError, unknown_name

ROLES = ("time", "event", "censored", "cause", "count", "removed", "entry", "after")
_UNSUPPORTED_ROLES = {"entry": "late entry is", "after": "left- and interval-censored times are"}
SEPARATOR_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "whitespace": " ",
}
MOST_FAILURE_VALUES = 1000
DECIMAL_NAMES = {"point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """Every field is optional, and is a keyword of `fit` and a flag of `jaxsurv fit`.

    columns: role -> the file's column, by name or by position from 1. An empty name means "no such
        column".
    failed: the value of the status column that means failed, or several. Kept as a tuple of texts.
    decimal: "." or ",".
    separator: one character, or "tab", or "space" for any run of blanks.
    encoding: a Python codec name, for a file with no byte-order mark.
    sheet: a workbook's sheet, by name or by position from 1.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    failed: Any = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", _checked_columns(self.columns))
        object.__setattr__(self, "failed", _checked_failed(self.failed))
        spellings = {"decimal": DECIMAL_NAMES, "separator": SEPARATOR_NAMES}
        for key in ("decimal", "separator", "encoding", "sheet"):
            if (value := getattr(self, key)) is not None:
                object.__setattr__(
                    self, key, spellings.get(key, {}).get(str(value).lower(), str(value))
                )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '.' or ',', not {self.decimal!r}")
        if self.separator is not None and self.separator not in set(",;\t |:~^!/&@$%="):
            raise InputError(
                "--separator is a mark such as ',', ';' or '|', or tab or space, not "
                f"{self.separator!r}"
            )


def _checked_columns(columns: Mapping[str, str] | None) -> dict[str, str]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError(
            "columns maps roles to the data's columns, as in columns={'time': 'hours'}"
        )
    checked = {
        str(role).strip().lower(): "" if name is None else str(name)
        for role, name in columns.items()
    }
    for role in checked:
        if role not in ROLES:
            raise InputError(f"--column ROLE=NAME: {unknown_name('role', role, ROLES)}")
        if role in _UNSUPPORTED_ROLES and checked[role]:
            raise InputError(
                f"--column {role}={checked[role]}: {_UNSUPPORTED_ROLES[role]} not supported; "
                f"--column {role}= ignores a column that only looks so"
            )
    return checked


def _checked_failed(failed: Any) -> tuple[str, ...] | None:
    if failed is None:
        return None
    is_scalar = isinstance(failed, str | bytes) or getattr(failed, "ndim", 1) == 0
    several = isinstance(failed, Iterable) and not is_scalar
    values = tuple(map(str, islice(failed, MOST_FAILURE_VALUES + 1))) if several else (str(failed),)
    if not 1 <= len(values) <= MOST_FAILURE_VALUES:
        raise InputError(f"--failed takes from 1 to {MOST_FAILURE_VALUES:,} values")
    return values
