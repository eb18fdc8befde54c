"""The layouts of a fit (a row per estimate, a column per measure) and of any other table."""

from collections import Counter
from typing import Any

import pandas as pd

from jaxsurv.output.tables.layout import Page, TableColumn, WideTable, entry, figure, group_starts
from jaxsurv.output.tables.long import column_values, records

FIT_COLUMNS = ("target", "estimator", "loss", "prior", "interval", "measure", "value", "status")
LEADING = {"estimate": 0, "se": 1, "lower": 2, "upper": 3}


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
    reasons = list(
        dict.fromkeys(row["status"] for row in rows if row["status"] not in ("ok", "", None))
    )
    marks = {reason: f" [{number}]" for number, reason in enumerate(reasons, start=1)}
    lines: dict[tuple, dict] = {}
    seen: Counter = Counter()
    for row in rows:
        key = tuple(row[name] for name in keys)
        seen[key, row["measure"]] += 1  # two estimators with one name get a line each
        line = lines.setdefault((*key, seen[key, row["measure"]]), {})
        line[row["measure"]] = figure(row["value"], marks.get(row["status"], ""))

    subject = keys.index("target") + 1
    rank = {name: i for i, name in enumerate(dict.fromkeys(key[:subject] for key in lines))}
    order = sorted(lines, key=lambda key: rank[key[:subject]])
    stubs = [TableColumn((name,), [entry(key[i]) for key in order]) for i, name in enumerate(keys)]
    measures = sorted(
        dict.fromkeys(row["measure"] for row in rows),
        key=lambda name: LEADING.get(name, len(LEADING)),
    )
    return WideTable(
        title.lower(),
        title,
        [column for column in stubs if any(column.entries)],
        [
            TableColumn((measure,), [lines[key].get(measure, "") for key in order])
            for measure in measures
        ],
        group_starts([key[:subject] for key in order]),
        {mark: reason for reason, mark in marks.items()},
    )


def plain_page(table: pd.DataFrame) -> Page:
    """The table as it is, with its first column repeated in every block."""
    if any(name is not None for name in table.index.names):
        table = table.reset_index()
    columns = [
        TableColumn(
            tuple(map(str, name)) if isinstance(name, tuple) else (str(name),),
            [entry(value) for value in values],
        )
        for name, values in zip(table.columns, column_values(table), strict=True)
    ]
    return Page([WideTable("table", "", columns[:1], columns[1:])] if columns else [])
