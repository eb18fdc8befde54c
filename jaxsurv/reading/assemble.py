"""From raw columns to checked data, in an order that does not depend on the order of the rows."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from jaxsurv.errors import ON_THE_REAL_LINE, InputError
from jaxsurv.reading.causes import events_from_causes, read_causes
from jaxsurv.reading.data import Data
from jaxsurv.reading.doubts import reviewed
from jaxsurv.reading.numbers import read_numbers
from jaxsurv.reading.options import ROLES, ReadOptions
from jaxsurv.reading.status import read_events
from jaxsurv.reading.table import UNSURE_STATUS, Column, Table, listed, shown, warn

_EXACT_INTEGERS = 2**53
_MOST_NAMES_SHOWN = 40


def assemble(table: Table, options: ReadOptions, signed: bool = False) -> Data:
    """`signed` allows negative times, and failures at 0."""
    times = table.roles["time"]
    if not len(times.cells):
        raise InputError(f"{times.source} has no rows of data")
    table = reviewed(table, options, signed)
    unmarked, outlived = _split_plus_signs(times)
    time = read_numbers(unmarked, options.decimal) + 0.0  # turns -0.0 into 0.0
    if not signed:
        times.refuse(
            time < 0,
            "is negative; a time is measured from the start of the unit's test, "
            f"except in {ON_THE_REAL_LINE}",
        )
    count = _read_units(table.roles.get("count"), 1, len(time), options)
    removed = _read_units(table.roles.get("removed"), 0, len(time), options)
    if not 0 < count.sum(dtype=float) + removed.sum(dtype=float) <= _EXACT_INTEGERS:
        raise InputError(
            f"{times.source} must have from 1 to {_EXACT_INTEGERS:,} units; check the counts"
        )

    event = _events(table, outlived, options) & (count > 0)
    if not signed:
        times.refuse(
            event & (time == 0),
            "is no time for a failure; give a positive time, or mark the row as censored, "
            f"or name {ON_THE_REAL_LINE}",
        )
    cause, labels = read_causes(table.roles.get("cause"), event)

    # In a table of counts, a row with no failure holds only the units withdrawn at that time.
    only_withdrawn = count == 0
    count = np.where(only_withdrawn, removed, count)
    removed = np.where(only_withdrawn, 0, removed)
    order = _canonical_order(time, ~event, cause, count, -removed)
    if (empty := np.flatnonzero(count == 0)).size:
        warn(
            f"{times.source}: left out {empty.size:,} row(s) with no units, the first being row "
            f"{times.rows[empty[0]]}"
        )
        order = order[count[order] > 0]
    return Data(
        name=times.source,
        time=time[order],
        event=event[order],
        cause=cause[order],
        count=count[order],
        removed=removed[order],
        cause_labels=labels,
        roles=_describe_roles(table),
        source_rows=times.rows[order],
    )


def _describe_roles(table: Table) -> str:
    """Which column got which role, as `--column` would name it, and which got none."""
    if not table.headers:
        return ""
    headers = {
        "event" if role == UNSURE_STATUS else role: column.header
        for role, column in table.roles.items()
    }
    used = ", ".join(f"{role} = {shown(headers[role])}" for role in ROLES if role in headers)
    ignored = f"; ignored: {listed(table.ignored, _MOST_NAMES_SHOWN)}" if table.ignored else ""
    return f"columns: {used}{ignored}"


def _split_plus_signs(times: Column) -> tuple[Column, np.ndarray]:
    """Textbooks and R write a censored time as 12+."""
    cells = times.cells
    if cells.dtype != object or not _has_final_plus(cells):
        return times, np.zeros(len(cells), dtype=bool)
    outlived = np.array([isinstance(cell, str) and cell.rstrip().endswith("+") for cell in cells])
    unmarked = cells.copy()
    unmarked[outlived] = [cell.rstrip()[:-1] or cell for cell in cells[outlived]]
    return replace(times, cells=unmarked), outlived


def _has_final_plus(cells: np.ndarray) -> bool:
    try:
        joined = "".join(cells)
    except TypeError:
        return True  # not all text, so the cells must be looked at one by one
    return joined.count("+") > joined.count("e+") + joined.count("E+") if "+" in joined else False


def _events(table: Table, outlived: Bool[np.ndarray, "rows"], options: ReadOptions) -> np.ndarray:
    event = read_events(table.roles, options.failed)
    if event is not None:
        table.roles["time"].refuse(
            event & outlived,
            "is marked as censored by its +, but as failed by its status; correct one",
        )
        return event
    if "cause" in table.roles:
        return ~outlived & events_from_causes(
            table.roles["cause"], status_declined="event" in options.columns
        )
    return ~outlived


def _read_units(column: Column | None, default: int, rows: int, options: ReadOptions) -> np.ndarray:
    if column is None:
        return np.full(rows, default, dtype=np.int64)
    units = read_numbers(column, options.decimal)
    column.refuse(
        (units < 0) | (units != np.floor(units)),
        "is not a number of units; give a whole number, 0 or more",
    )
    column.refuse(units > _EXACT_INTEGERS, f"is more than the limit of {_EXACT_INTEGERS:,} units")
    return units.astype(np.int64)


def _canonical_order(time: Float[np.ndarray, "rows"], *tie_breakers: np.ndarray) -> np.ndarray:
    """Sort by time, and pay for the other keys only on tied rows."""
    order = np.argsort(time)
    same = np.diff(time[order]) == 0
    tied = np.append(same, False) | np.append(False, same)
    rows = order[tied]
    order[tied] = rows[np.lexsort([key[rows] for key in (*reversed(tie_breakers), time)])]
    return order
