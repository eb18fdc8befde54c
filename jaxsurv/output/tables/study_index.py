"""A study's long table, indexed so that a layout can look up each entry."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxsurv.output.tables.columns import ShownNumber, entry, figure
from jaxsurv.output.tables.digits import MISSING, plain, to_error
from jaxsurv.output.tables.long import records
from jaxsurv.output.tables.study_cautions import CAUTION_COLUMN, caution_marks
from jaxsurv.output.tables.study_rows import (
    ESTIMATOR,
    cell_settings,
    distinct_estimators,
    measure_name,
)

FEWER_MARK = "*"

EstimatorName = tuple[str, ...]
"""A row's entries in the `ESTIMATOR` columns."""


class EntrySource(NamedTuple):
    """Where an entry comes from. With no estimator, it is the target's true value."""

    cell: int
    target: str
    estimator: EstimatorName = ()


class StudyIndex:
    """The rows of the long table, by cell, target, estimator and measure.

    Attributes:
        cells: the settings, a row per cell.
        numbers: the cells' numbers.
        replications: how many were run in each cell; None for exact results.
        most_used: for each cell, the most replications that any of its estimators used.
        of_the_test: the rows with no estimator, under a heading such as "mean failures", by cell.
    """

    def __init__(self, table: pd.DataFrame, replications: int | None) -> None:
        self.cells = cell_settings(table)
        self.numbers: list[int] = self.cells.index.tolist()
        is_exact = table["used"].isna().all()
        self.replications = None if is_exact else int(replications or table["used"].max())
        self.most_used: dict[int, int] = {}
        self.of_the_test: dict[str, dict[int, dict[str, Any]]] = {}
        self._rows: dict[tuple[EntrySource, str], dict[str, Any]] = {}
        self._truths: dict[str, dict[int, float | None]] = {}
        for row in records(distinct_estimators(table)):
            self._add(row)

    def _add(self, row: dict[str, Any]) -> None:
        cell = row["cell"]
        target = row["target"]
        if not row["estimator"]:
            heading = f"{measure_name(row['measure'])} {target}"
            self.of_the_test.setdefault(heading, {})[cell] = row
            return
        estimator = tuple(row[name] for name in ESTIMATOR)
        self._rows[EntrySource(cell, target, estimator), row["measure"]] = row
        self._truths.setdefault(target, {})[cell] = row["truth"]
        if row["used"] is not None:
            self.most_used[cell] = max(self.most_used.get(cell, 0), int(row["used"]))

    def estimators(self, measures: Sequence[str]) -> dict[str, list[EstimatorName]]:
        """For each target, the estimators that have any of these measures."""
        found: dict[str, dict[EstimatorName, None]] = {}
        for source, measure in self._rows:
            if measure in measures:
                found.setdefault(source.target, {})[source.estimator] = None
        return {target: list(names) for target, names in found.items()}

    def truth(self, cell: int, target: str) -> ShownNumber | str:
        return entry(self._truths[target].get(cell))

    def truth_varies(self, target: str) -> bool:
        return len(set(self._truths[target].values())) > 1

    def target_label(self, target: str) -> str:
        """The target, with its true value if all cells share it."""
        truth = next(iter(self._truths[target].values()))
        if truth is None or self.truth_varies(target):
            return target
        return f"{target} = {plain(truth)}"

    def entry(self, source: EntrySource, measures: Sequence[str]) -> ShownNumber | str:
        """The measures' values, marked if one used fewer replications than the rest of its cell."""
        if not source.estimator:
            return self.truth(source.cell, source.target)
        counts = self._counts(source, measures)
        used_fewer = any(count < self.most_used[source.cell] for count in counts)
        rows = [self._rows.get((source, measure)) for measure in measures]
        return rounded_entry(rows, FEWER_MARK if used_fewer else "")

    def used_entry(self, source: EntrySource, measures: Sequence[str]) -> ShownNumber | str:
        """The replications behind an entry: one count, or each measure's if they differ."""
        counts = self._counts(source, measures)
        if len(set(counts)) > 1:
            return ShownNumber(tuple(counts), tuple(map(plain, counts)))
        return figure(counts[0]) if counts else ""

    def _counts(self, source: EntrySource, measures: Sequence[str]) -> list[int]:
        rows = (self._rows.get((source, measure)) for measure in measures)
        return [row["used"] for row in rows if row and row["used"] is not None]


def rounded_entry(rows: Sequence[Mapping[str, Any] | None], mark: str = "") -> ShownNumber | str:
    """One entry from a row for each measure, each rounded to its Monte Carlo error.

    The marks of the rows' cautions follow `mark`.
    """
    if not any(rows):
        return ""
    mark += caution_marks(row.get(CAUTION_COLUMN) for row in rows if row)
    values = tuple(row["value"] if row else None for row in rows)
    if all(value is None for value in values):
        return figure(None, mark)
    shown = tuple(to_error(row["value"], row["mcse"]) if row else MISSING for row in rows)
    return ShownNumber(values, shown, mark)
