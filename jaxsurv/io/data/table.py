"""What every source is reduced to: the cells of the columns that have a role, and where each came from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxsurv import limits
from jaxsurv.errors import InputError


@dataclass(frozen=True)
class Column:
    """Raw cells, as a numeric or an object array. `rows` holds the label that the user sees for each cell's row."""

    source: str
    header: str
    cells: np.ndarray
    rows: np.ndarray | pd.Index

    def error(self, position: int, problem: str) -> InputError:
        return InputError(f"{self.source}, row {self.rows[position]}, column {shown(self.header)}: {problem}")

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Raise for the first of the `bad` cells, if any. `problem` is a sentence whose subject is that cell."""
        if bad.any():
            first, others = int(bad.argmax()), int(bad.sum()) - 1
            more = f" ({others:,} more like it)" if others else ""
            raise self.error(first, f"{shown(self.cells[first])} {problem}{more}")

    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """Each cell's index into the distinct texts, so that words are interpreted once and not once a row."""
        try:
            codes, values = pd.factorize(self.cells, use_na_sentinel=False)
        except TypeError:
            codes, values = pd.factorize(np.array([cell_text(cell) for cell in self.cells], dtype=object))
        return codes, [cell_text(value) for value in values]


Table = dict[str, Column]  # by role


def cell_text(cell: object) -> str:
    """A cell as trimmed text; a missing value is empty."""
    if isinstance(cell, str):
        return cell.strip()
    missing = (
        cell is None or cell is pd.NA or cell is pd.NaT or (isinstance(cell, float | np.floating) and cell != cell)
    )
    return "" if missing else str(cell).strip()


def shown(cell: object) -> str:
    text = cell_text(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...") if text else "an empty cell"


def listed(cells: Sequence[object], most: int = 12) -> str:
    return ", ".join(shown(cell) for cell in cells[:most]) + (", ..." if len(cells) > most else "")


def check_row_count(rows: int, source: str) -> None:
    if rows > limits.DATA_ROWS:
        raise InputError(
            f"{source} has more than the limit of {limits.DATA_ROWS:,} rows; merge equal rows with a count column"
        )
