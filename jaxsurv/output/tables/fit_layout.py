"""The layouts of a fit (a row per estimate, a column per measure) and of any other table."""

from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from jaxsurv.output.tables.columns import ShownNumber, TableColumn, entry, figure
from jaxsurv.output.tables.layout import Page, WideTable, group_starts
from jaxsurv.output.tables.long import column_values, records

FIT_COLUMNS = ("target", "estimator", "loss", "prior", "interval", "measure", "value", "status")
LEADING_MEASURES = ("estimate", "se", "lower", "upper")


class _LineName(NamedTuple):
    """The entries that name a line of the table. Two estimators with one name get a line each."""

    stubs: tuple[object, ...]
    repeat: int


def is_fit(table: pd.DataFrame) -> bool:
    return not table.empty and set(FIT_COLUMNS) <= set(table.columns)


def fit_page(table: pd.DataFrame) -> Page:
    """Estimates, then intervals. A status other than `ok` is a numbered note under its table."""
    further = [str(name) for name in table.columns if name not in FIT_COLUMNS]
    keys = [*further, "target", "estimator", "prior", "loss", "interval"]
    rows = records(table)
    parts = {
        "Estimates": [row for row in rows if not row["interval"]],
        "Intervals": [row for row in rows if row["interval"]],
    }
    return Page([_by_measure(title, part, keys) for title, part in parts.items() if part])


def _by_measure(title: str, rows: list[dict[str, Any]], keys: list[str]) -> WideTable:
    """A line for each combination of the `keys`, with the lines of one target together."""
    marks = _status_marks(rows)
    lines = _lines(rows, keys, marks)

    def subject(name: _LineName) -> tuple[object, ...]:
        """The target, with whatever columns stand before it."""
        return name.stubs[: keys.index("target") + 1]

    subjects = list(dict.fromkeys(map(subject, lines)))
    names = sorted(lines, key=lambda name: subjects.index(subject(name)))
    stubs = [
        TableColumn((key,), [entry(name.stubs[place]) for name in names])
        for place, key in enumerate(keys)
    ]
    body = [
        TableColumn((measure,), [lines[name].get(measure, "") for name in names])
        for measure in _measures(rows)
    ]
    return WideTable(
        name=title.lower(),
        title=title,
        stubs=[column for column in stubs if any(column.entries)],
        body=body,
        breaks=group_starts([subject(name) for name in names]),
        legend={mark: reason for reason, mark in marks.items()},
    )


def _status_marks(rows: list[dict[str, Any]]) -> dict[str, str]:
    statuses = dict.fromkeys(row["status"] for row in rows)
    reasons = [status for status in statuses if status not in ("ok", "", None)]
    return {reason: f" [{number}]" for number, reason in enumerate(reasons, start=1)}


def _lines(
    rows: list[dict[str, Any]], keys: list[str], marks: dict[str, str]
) -> dict[_LineName, dict[str, ShownNumber]]:
    """Each line's figures, by measure."""
    lines: dict[_LineName, dict[str, ShownNumber]] = {}
    seen: Counter[tuple[object, ...]] = Counter()
    for row in rows:
        stubs = tuple(row[key] for key in keys)
        measure = row["measure"]
        seen[stubs, measure] += 1
        line = lines.setdefault(_LineName(stubs, repeat=seen[stubs, measure]), {})
        line[measure] = figure(row["value"], marks.get(row["status"], ""))
    return lines


def _measures(rows: list[dict[str, Any]]) -> list[str]:
    present = dict.fromkeys(row["measure"] for row in rows)
    leading = [name for name in LEADING_MEASURES if name in present]
    return leading + [name for name in present if name not in leading]


def plain_page(table: pd.DataFrame) -> Page:
    """The table as it is, with its first column repeated in every block."""
    if any(name is not None for name in table.index.names):
        table = table.reset_index()
    columns = []
    for name, values in zip(table.columns, column_values(table), strict=True):
        levels = name if isinstance(name, tuple) else (name,)
        columns.append(TableColumn(tuple(map(str, levels)), [entry(value) for value in values]))
    if not columns:
        return Page([])
    return Page([WideTable(name="table", title="", stubs=columns[:1], body=columns[1:])])
