"""Cells to numbers."""

import numpy as np
import pandas as pd

from jaxsurv.io.data.table import Column


def read_numbers(column: Column, decimal: str | None) -> np.ndarray:
    """The column as finite float64 numbers."""
    try:
        values = column.cells.astype(float)
    except (TypeError, ValueError):
        values = pd.to_numeric(column.cells, errors="coerce").astype(float)
    column.refuse(~np.isfinite(values), "is not a finite number; correct it or delete the row")
    return values
