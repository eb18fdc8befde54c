"""What every source is reduced to: the cells that matter, and where each came from."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv import limits
from jaxsurv.errors import InputError, ResultWarning

DATA_BYTES = 250_000_000
DATA_CELLS = 100_000_000
DATA_COLUMNS = 16_384
_DISTINCT_TEXTS = 10_000

# The role of a status column whose name does not say what 1 means.
UNSURE_STATUS = "unsure"
STATUS_ROLES = ("event", "censored", UNSURE_STATUS)


@dataclass(frozen=True, eq=False)
class Column:
    """Raw cells, as a numeric or an object array.

    `rows` holds the label that the user sees for each cell's row.

    `point_may_group` is set for a file from a locale where 1.234 can mean 1234.
    """

    source: str
    header: str
    cells: np.ndarray
    rows: np.ndarray | pd.Index
    point_may_group: bool = False

    @property
    def place(self) -> str:
        return f"{self.source}, column {shown(self.header)}"

    def error(self, position: int, problem: str) -> InputError:
        """`problem` is a sentence whose subject is the cell."""
        cell = shown(self.cells[position])
        return InputError(
            f"{self.source}, row {self.rows[position]}, column {shown(self.header)}: {cell} "
            f"{problem}"
        )

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Raise for the first of the `bad` cells, if there is one."""
        if bad.any():
            others = int(bad.sum()) - 1
            raise self.error(
                int(bad.argmax()), problem + (f" ({others:,} more like it)" if others else "")
            )

    @cached_property
    def factorized(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's index into the distinct cells, so that a word is interpreted only once."""
        try:
            return pd.factorize(self.cells, use_na_sentinel=False)
        except TypeError:  # a DataFrame's cells can be lists, which have no hash
            return pd.factorize(np.array([cell_text(cell) for cell in self.cells], dtype=object))

    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """As `factorized`, in text, for a status or a cause."""
        codes, values = self.factorized
        if len(values) > _DISTINCT_TEXTS:
            raise InputError(
                f"{self.place} has {len(values):,} different values, too many for a status or for "
                f"the limit of {limits.CAUSES} causes; choose another with --column ROLE=NAME, or "
                "none with --column ROLE="
            )
        return codes, [cell_text(value) for value in values]


@dataclass(frozen=True)
class Table:
    """A source's columns.

    Attributes:
        roles: those that are used. Two roles may share one.
        spare: others, read so that their values can be judged.
        headers: the names of them all; none for a bare list or array.
    """

    roles: dict[str, Column]
    spare: tuple[Column, ...] = ()
    headers: tuple[str, ...] = ()

    @property
    def ignored(self) -> list[str]:
        used = Counter(column.header for column in set(self.roles.values()))
        return list((Counter(self.headers) - used).elements())


def cell_text(cell: object) -> str:
    """A cell as trimmed text; a missing value is empty."""
    if isinstance(cell, str):
        return cell.strip()
    is_nan = isinstance(cell, float | np.floating) and cell != cell
    return "" if is_nan or cell is None or cell is pd.NA or cell is pd.NaT else str(cell).strip()


def shown(cell: object) -> str:
    text = cell_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...") if text else "an empty cell"


def listed(cells: Sequence[Any], most: int = 12) -> str:
    return ", ".join(shown(cell) for cell in cells[:most]) + (", ..." if len(cells) > most else "")


def column_flag(role: str, header: str) -> str:
    """The flag as it is typed in a shell."""
    if header.isidentifier() or header.isdigit():
        return f"--column {role}={header}"
    return f'--column "{role}={header}"'


def warn(message: str) -> None:
    warnings.warn(message, ResultWarning, stacklevel=2)


def check_size(source: str, rows: int, columns: int = 1) -> None:
    if rows > limits.DATA_ROWS:
        raise InputError(
            f"{source} has more than the limit of {limits.DATA_ROWS:,} rows; merge equal rows "
            "with a count column"
        )
    if columns > DATA_COLUMNS or rows * columns > DATA_CELLS:
        raise InputError(
            f"{source} has more than the limit of {DATA_COLUMNS:,} columns or {DATA_CELLS:,} "
            "cells; delete the columns that the fit does not use"
        )
