"""From raw columns to checked data, in an order that does not depend on the order of the rows."""

import numpy as np

from jaxsurv.analysis.data import Data
from jaxsurv.errors import InputError
from jaxsurv.io.data.causes import read_causes
from jaxsurv.io.data.numbers import read_numbers
from jaxsurv.io.data.status import read_events
from jaxsurv.io.data.table import Column, Table
from jaxsurv.io.options import ReadOptions

_EXACT_INTEGERS = 2**53


def assemble(table: Table, options: ReadOptions) -> Data:
    times = table["time"]
    if not len(times.cells):
        raise InputError(f"{times.source} has no rows of data")
    time = read_numbers(times, options.decimal) + 0.0  # turns -0.0 into 0.0
    times.refuse(time < 0, "is negative; a time is measured from the start of the unit's test")
    event = read_events(table, options.failed)
    count = _read_units(table.get("count"), 1, len(time), options)
    removed = _read_units(table.get("removed"), 0, len(time), options)
    if count.sum(dtype=float) + removed.sum(dtype=float) > _EXACT_INTEGERS:
        raise InputError(f"{times.source} has more than {_EXACT_INTEGERS:,} units; check the counts")
    times.refuse(event & (time == 0), "is no time for a failure; give a positive time, or mark the row as censored")
    cause, labels = read_causes(table.get("cause"), event)
    order = _canonical_order(time, ~event, cause, count, -removed)
    return Data(times.source, time[order], event[order], cause[order], count[order], removed[order], labels)


def _read_units(column: Column | None, default: int, rows: int, options: ReadOptions) -> np.ndarray:
    if column is None:
        return np.full(rows, default, dtype=np.int64)
    units = read_numbers(column, options.decimal)
    column.refuse((units < default) | (units != np.floor(units)), f"is not a whole number of units, {default} or more")
    column.refuse(units > _EXACT_INTEGERS, "is too many units")
    return units.astype(np.int64)


def _canonical_order(time: np.ndarray, *tie_breakers: np.ndarray) -> np.ndarray:
    """Sort by time, and pay for the other keys only on tied rows."""
    order = np.argsort(time)
    same = np.diff(time[order]) == 0
    tied = np.append(same, False) | np.append(False, same)
    rows = order[tied]
    order[tied] = rows[np.lexsort([key[rows] for key in (*reversed(tie_breakers), time)])]
    return order
