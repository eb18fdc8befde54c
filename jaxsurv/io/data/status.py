"""Which rows are failures."""

import numpy as np

from jaxsurv.io.data.numbers import read_numbers
from jaxsurv.io.data.table import Table


def read_events(table: Table, failed: str | None) -> np.ndarray:
    column = table.get("event") or table.get("censored")
    if column is None:
        return np.ones(len(table["time"].cells), dtype=bool)
    if failed is not None:
        codes, texts = column.distinct()
        return np.array([text == failed for text in texts])[codes]
    values = read_numbers(column, None)
    column.refuse((values != 0) & (values != 1), "is neither 0 nor 1; give the value that means failed with --failed")
    return values == ("event" in table)
