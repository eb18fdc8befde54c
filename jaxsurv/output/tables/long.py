"""The long table at full precision, as CSV and JSON."""

import csv
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import InputError
from jaxsurv.limits import SPEC_BYTES

# These hold text even when every entry is empty or looks like a number.
TEXT_COLUMNS = frozenset(
    {
        "family",
        "scheme",
        "removals",
        "known",
        "target",
        "estimator",
        "loss",
        "prior",
        "interval",
        "measure",
        "status",
    }
)
_INTEGER = re.compile(r"-?[0-9]{1,18}")
_NUMBER = re.compile(r"-?(inf|[0-9]+\.?[0-9]*([eE][-+]?[0-9]+)?)")
_BOOLEANS = {"True": True, "False": False}
_FORMULA = re.compile(r"['\t\r]|\s*[-+=@]")


def is_missing(value: object) -> bool:
    return (
        value is None
        or value is pd.NA
        or value is pd.NaT
        or (isinstance(value, float) and math.isnan(value))
    )


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows as Python objects, with None for what is missing."""
    names = [str(name) for name in table.columns]
    return [dict(zip(names, row, strict=True)) for row in zip(*column_values(table), strict=True)]


def column_values(table: pd.DataFrame) -> list[list[Any]]:
    """The columns as lists of Python objects, with None for what is missing."""
    columns = (
        [v.item() if isinstance(v, np.generic) else v for v in column.tolist()]
        for _, column in table.items()
    )
    return [[None if is_missing(value) else value for value in column] for column in columns]


def json_ready(value: Any) -> Any:
    """Strict JSON has no NaN or infinity: they become null and the strings "Infinity" and "-Infinity"."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if is_missing(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, str | int | float) else str(value)


def to_json(table: pd.DataFrame) -> str:
    """An array with one object per row, each on its own line."""
    rows = [json.dumps(json_ready(row), allow_nan=False) for row in records(table)]
    return "[\n" + ",\n".join(rows) + "\n]\n" if rows else "[]\n"


def to_csv(table: pd.DataFrame) -> str:
    """Floats in their shortest exact form; an apostrophe before text that would be taken for a formula."""
    columns = [
        [_field(str(name), True), *(_field(value, name in TEXT_COLUMNS) for value in values)]
        for name, values in zip(table.columns, column_values(table), strict=True)
    ]
    return "".join((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True))


def _field(value: object, in_text_column: bool) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return repr(value)
    text = str(value)
    if _FORMULA.match(text) or (
        not in_text_column and (_NUMBER.fullmatch(text) or text in _BOOLEANS)
    ):
        text = "'" + text
    # Some locales' spreadsheets split at semicolons or tabs, which would start a new field inside a label.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def read_csv(path: str | Path) -> pd.DataFrame:
    """The inverse of the csv format: the same floats to the last bit, and the same labels."""
    previous_limit = csv.field_size_limit(SPEC_BYTES)  # a string of removals can exceed the default
    try:
        with open(path, encoding="utf-8-sig", newline="") as file:
            rows = [row for row in csv.reader(file, strict=True) if row]
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(
            f"{path}: not a CSV file of results ({error}); restore it or write it again"
        ) from error
    finally:
        csv.field_size_limit(previous_limit)
    if not rows:
        raise InputError(f"{path}: the file is empty; restore it or write it again")
    names = [name.removeprefix("'") for name in rows[0]]
    for number, row in enumerate(rows, start=1):
        if len(row) != len(names):
            raise InputError(
                f"{path}, row {number}: {len(row)} fields under {len(names)} headings; restore it or write it again"
            )
    return pd.DataFrame(
        {name: _parse(name, [row[i] for row in rows[1:]]) for i, name in enumerate(names)}
    )


def _parse(name: str, fields: list[str]) -> pd.Series:
    if name not in TEXT_COLUMNS:
        present = set(fields) - {""}
        complete = all(fields)
        if present and present <= _BOOLEANS.keys():
            return pd.Series(
                [_BOOLEANS.get(field) for field in fields], dtype="bool" if complete else "boolean"
            )
        if present and all(map(_INTEGER.fullmatch, present)):
            return pd.Series(
                [int(field) if field else None for field in fields],
                dtype="int64" if complete else "Int64",
            )
        if all(map(_NUMBER.fullmatch, present)):
            return pd.Series([float(field or "nan") for field in fields], dtype="float64")
    return pd.Series([field.removeprefix("'") for field in fields])
