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
        "caution",
    }
)
_INTEGER = re.compile(r"-?[0-9]{1,18}")
_NUMBER = re.compile(r"-?(inf|[0-9]+\.?[0-9]*([eE][-+]?[0-9]+)?)")
_BOOLEANS = {"True": True, "False": False}
_FORMULA = re.compile(r"['\t\r]|\s*[-+=@]")
# Some locales' spreadsheets split at semicolons or tabs, and would start a field inside a label.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_REPAIR = "restore it or write it again"


def is_missing(value: object) -> bool:
    if isinstance(value, float):
        return math.isnan(value)
    return value is None or value is pd.NA or value is pd.NaT


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows as Python objects, with None for what is missing."""
    names = [str(name) for name in table.columns]
    rows = zip(*column_values(table), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


def column_values(table: pd.DataFrame) -> list[list[Any]]:
    """The columns as lists of Python objects, with None for what is missing."""
    return [[_python_value(value) for value in column.tolist()] for _, column in table.items()]


def _python_value(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    return None if is_missing(value) else value


def json_ready(value: Any) -> Any:
    """Strict JSON has no NaN or infinity: they become null, "Infinity" and "-Infinity"."""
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
    """Floats in their shortest exact form; an apostrophe before text that would be misread."""
    columns = []
    for name, values in zip(table.columns, column_values(table), strict=True):
        heading = _field(str(name), in_text_column=True)
        columns.append([heading, *(_field(value, name in TEXT_COLUMNS) for value in values)])
    lines = (",".join(row) for row in zip(*columns, strict=True))
    return "".join((line or '""') + "\n" for line in lines)  # a reader would skip a blank line


def _field(value: object, in_text_column: bool) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return repr(value)
    text = str(value)
    looks_like_value = _NUMBER.fullmatch(text) or text in _BOOLEANS
    if _FORMULA.match(text) or (looks_like_value and not in_text_column):
        text = "'" + text
    if _NEEDS_QUOTES.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text


def read_csv(path: str | Path) -> pd.DataFrame:
    """The inverse of the csv format: the same floats to the last bit, and the same labels."""
    rows = _read_rows(path)
    if not rows:
        raise InputError(f"{path}: the file is empty; {_REPAIR}")
    headings, *body = rows
    for number, row in enumerate(body, start=2):
        if len(row) != len(headings):
            raise InputError(
                f"{path}, row {number}: {len(row)} fields under {len(headings)} headings; {_REPAIR}"
            )
    columns = {}
    for place, heading in enumerate(headings):
        name = heading.removeprefix("'")
        fields = [row[place] for row in body]
        columns[name] = _as_text(fields) if name in TEXT_COLUMNS else _as_narrowest_type(fields)
    return pd.DataFrame(columns)


def _read_rows(path: str | Path) -> list[list[str]]:
    previous_limit = csv.field_size_limit(SPEC_BYTES)  # a string of removals can exceed the default
    try:
        with open(path, encoding="utf-8-sig", newline="") as file:
            return [row for row in csv.reader(file, strict=True) if row]
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: not a CSV file of results ({error}); {_REPAIR}") from error
    finally:
        csv.field_size_limit(previous_limit)


def _as_text(fields: list[str]) -> pd.Series:
    return pd.Series([field.removeprefix("'") for field in fields])


def _as_narrowest_type(fields: list[str]) -> pd.Series:
    """Booleans, integers, floats or text. A column with gaps takes a type that allows them."""
    present = set(fields) - {""}
    complete = all(fields)
    if present and present <= _BOOLEANS.keys():
        booleans = [_BOOLEANS.get(field) for field in fields]
        return pd.Series(booleans, dtype="bool" if complete else "boolean")
    if present and all(map(_INTEGER.fullmatch, present)):
        integers = [int(field) if field else None for field in fields]
        return pd.Series(integers, dtype="int64" if complete else "Int64")
    if all(map(_NUMBER.fullmatch, present)):
        return pd.Series([float(field or "nan") for field in fields], dtype="float64")
    return _as_text(fields)
