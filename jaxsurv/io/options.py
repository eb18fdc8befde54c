"""How to read a data file, for what the file itself does not settle."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxsurv.errors import InputError, unknown_name

ROLES = ("time", "event", "censored", "cause", "count", "removed")
SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
DECIMAL_NAMES = {"point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    """Every field is optional, and is a keyword of `fit` and a flag of `jaxsurv fit`.

    columns: role -> the file's column, by name or by position from 1. An empty name means "no such column".
    failed: the value of the status column that means failed.
    decimal: "." or ",".
    separator: one character, or "tab", or "space" for any run of blanks.
    encoding: a Python codec name, for a file with no byte-order mark.
    sheet: a workbook's sheet, by name or by position from 1.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    failed: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", _checked_columns(self.columns))
        spellings = {"decimal": DECIMAL_NAMES, "separator": SEPARATOR_NAMES}
        for key in ("failed", "decimal", "separator", "encoding", "sheet"):
            if (value := getattr(self, key)) is not None:
                object.__setattr__(self, key, spellings.get(key, {}).get(str(value).lower(), str(value)))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '.' or ',', not {self.decimal!r}")
        if self.separator is not None and self.separator not in set(",;\t |:~^!/&@$%="):
            raise InputError(f"--separator is a mark such as ',', ';' or '|', or tab or space, not {self.separator!r}")


def _checked_columns(columns: Mapping[str, str] | None) -> dict[str, str]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError("columns maps roles to the data's columns, as in columns={'time': 'hours'}")
    checked = {str(role).strip().lower(): "" if name is None else str(name) for role, name in columns.items()}
    for role in checked:
        if role not in ROLES:
            raise InputError(f"--column ROLE=NAME: {unknown_name('role', role, ROLES)}")
    return checked
