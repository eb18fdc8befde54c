"""Data that are already in Python: DataFrames, arrays, and SciPy's CensoredData."""

import sys
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.errors import InputError
from jaxsurv.reading.layout import build_table
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.roles import select_columns
from jaxsurv.reading.table import Column, Table, cell_text, check_size
from jaxsurv.reading.vocabulary import RIGHT_CENSORED_ONLY

_SAMPLE_ROWS = 200
_ACCEPTED = (
    "give a path, a data set's name, a DataFrame, a list of times, a tuple (durations, "
    "event_observed) or a scipy.stats.CensoredData"
)


def read_object(source: Any, options: ReadOptions) -> Table:
    if isinstance(source, pd.DataFrame):
        return _read_frame(source, options)
    if isinstance(source, Mapping):
        vectors = _equally_long({str(name): values for name, values in source.items()})
        return _read_frame(pd.DataFrame(vectors), options)
    if options.columns:
        raise InputError("columns applies to a file or a DataFrame; leave it out for arrays")
    # Whoever holds a CensoredData has imported scipy.stats, which is too slow to import just to
    # ask.
    if "scipy.stats" in sys.modules and isinstance(source, sys.modules["scipy.stats"].CensoredData):
        return _read_censored_data(source)
    if isinstance(source, tuple) and len(source) == 2 and _is_vector(source[0]):
        vectors = {"durations": source[0]} | (
            {} if source[1] is None else {"event_observed": source[1]}
        )
        return _from_vectors("the arrays", vectors)
    return _from_vectors("the array", {"times": source})


def _is_vector(values: object) -> bool:
    is_scalar = isinstance(values, str | bytes) or getattr(values, "ndim", 1) == 0
    return isinstance(values, Sized) and not is_scalar


def _cells(values: Any, name: str) -> np.ndarray:
    """A numeric array where the values have a numeric type, so that they never become text."""
    if not _is_vector(values):
        raise InputError(
            f"cannot read {name} from a value of type {type(values).__name__}; {_ACCEPTED}"
        )
    check_size(name, len(values))
    if isinstance(values, list | tuple | range):
        if len(values) and _is_vector(values[0]):
            raise InputError(f"{name} must be one-dimensional; {_ACCEPTED}")
        return np.fromiter(values, object, len(values))
    if np.ma.is_masked(values):
        values = np.where(values.mask, None, values.data)
    cells = np.asarray(values)
    if cells.ndim == 2 and cells.shape[1] == 1:
        cells = cells[:, 0]
    if cells.ndim != 1 or cells.dtype.names:
        raise InputError(f"{name} must be a one-dimensional array; {_ACCEPTED}")
    return cells if cells.dtype.kind in "biufmMO" else cells.astype(object)


def _equally_long(vectors: dict[str, Any]) -> dict[str, np.ndarray]:
    arrays = {name: _cells(values, name) for name, values in vectors.items()}
    if len({len(cells) for cells in arrays.values()}) > 1:
        lengths = " and ".join(f"{name} has {len(cells)}" for name, cells in arrays.items())
        raise InputError(f"the arrays must be equally long, but {lengths} values")
    return arrays


def _from_vectors(source: str, vectors: dict[str, Any]) -> Table:
    """The first vector is the times; a second is the events."""
    columns = [
        Column(source, name, cells, pd.RangeIndex(len(cells)))
        for name, cells in _equally_long(vectors).items()
    ]
    return Table(dict(zip(("time", "event"), columns, strict=False)))


def _read_censored_data(data: Any) -> Table:
    # SciPy offers no public way to get the values back.
    if len(data._left) or len(data._interval):
        raise InputError(
            f"the CensoredData has {len(data._left)} left-censored and {len(data._interval)} "
            f"interval-censored values; {RIGHT_CENSORED_ONLY}"
        )
    times = np.concatenate([data._uncensored, data._right])
    return _from_vectors(
        "the CensoredData",
        {"times": times, "events": np.arange(len(times)) < len(data._uncensored)},
    )


def _read_frame(frame: pd.DataFrame, options: ReadOptions) -> Table:
    source = "the DataFrame"
    check_size(source, len(frame))
    labels = frame.index
    if any(isinstance(name, str) and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    headers = [
        cell_text(name[-1] if isinstance(name, tuple) and name else name) for name in frame.columns
    ]
    if not headers:
        raise InputError(f"{source} is empty")
    sample = [
        [cell_text(cell) for cell in row] for row in frame.head(_SAMPLE_ROWS).to_numpy(dtype=object)
    ]
    selection = select_columns(headers, sample, len(frame), source, options)
    # As in a file, a row with nothing in any column is not data. In a lone column, NaN is a time
    # that is missing.
    if len(headers) > 1 and frame.iloc[:, selection.roles["time"]].isna().any():
        filled = frame.notna().any(axis=1).to_numpy()
        frame = frame[filled]
        labels = labels[filled]
    cells = {at: _cells(frame.iloc[:, at], source) for at in selection.positions}
    return build_table(source, headers, selection, cells, labels)
