"""A study in the field's layout: a row per cell, a column per estimator, the MSE in brackets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from jaxsurv.errors import InputError
from jaxsurv.output.tables import study_notes
from jaxsurv.output.tables.digits import plain, to_error
from jaxsurv.output.tables.layout import (
    Page,
    ShownNumber,
    TableColumn,
    WideTable,
    entry,
    figure,
    group_starts,
    total_width,
)
from jaxsurv.output.tables.long import records
from jaxsurv.output.tables.study_rows import (
    ESTIMATOR,
    cell_settings,
    distinct_estimators,
    measure_name,
    select,
    varying,
)

POINT_MEASURES = ("mean", "bias", "mse", "rmse")
INTERVAL_MEASURES = ("coverage", "length")
LEGEND = {
    "*": "From fewer replications than the rest of its cell; see the table of replications used."
}
STUB_SHARE = 0.45  # of the width; beyond it, the widest settings are left to the table of cells
SHARED_TABLE_COLUMNS = 6  # up to this many columns, all targets share one table
MOST_ESTIMATORS_ACROSS = 4  # a single cell with more has a row for each

Estimator = tuple[str, ...]


class _Slot(NamedTuple):
    """Where an entry comes from. With no estimator, it is the target's true value."""

    cell: int
    target: str
    estimator: Estimator = ()


_Frame = tuple[
    WideTable, dict[tuple[str, ...], list[_Slot]]
]  # the stubs, and under each heading a slot per row


def study_page(
    table: pd.DataFrame,
    run: Mapping[str, Any] | None = None,
    measures: Sequence[str] | None = None,
    width: int = 100,
) -> Page:
    """The cells, the estimates, the intervals and any extra measures. `measures` replaces the mean and the MSE."""
    run = run or {}
    spec = run.get("spec") or {}
    study = _Study(table, spec.get("replications"), width)
    summary = study_notes.summary(study.cells, study.replications, run.get("seed"))
    tables = [study.cell_table()]
    if len(study.cells) == 1:
        outcomes = ", ".join(
            f"{column.heading[0]} {column.texts[0]}" for column in tables.pop().body
        )
        summary += [f"{outcomes[0].upper()}{outcomes[1:]}."] if outcomes else []
    for shown in _measure_sets(table[table["estimator"] != ""], measures):
        tables += study.tables(shown, spec.get("level"))
    return Page(
        [table for table in tables if table.body],
        summary,
        study_notes.reading_notes(table),
        study_notes.left_out_notes(run.get("left_out") or [], len(study.cells) > 1),
    )


def _measure_sets(rows: pd.DataFrame, chosen: Sequence[str] | None) -> list[tuple[str, ...]]:
    """The measures of each kind of table: one, or two with the second in brackets."""
    present = list(rows["measure"].unique())
    if chosen:
        first = (chosen,) if isinstance(chosen, str) else tuple(chosen)
        if len(first) > 2:
            raise InputError(
                f"a table shows one or two measures, not {len(first)}; the second goes in brackets"
            )
        select(rows, "measure", first)
        if len({name in INTERVAL_MEASURES for name in first}) > 1:
            raise InputError(
                f"{first[0]} and {first[1]} cannot share a table: only one of them describes an interval"
            )
    else:
        first = tuple(name for name in ("mean", "mse") if name in present)
        first = first or tuple(name for name in ("bias", "rmse") if name in present)
    intervals = tuple(
        name
        for name in INTERVAL_MEASURES
        if name in present and not set(first) & set(INTERVAL_MEASURES)
    )
    extra = [
        (name,) for name in present if name not in (*POINT_MEASURES, *INTERVAL_MEASURES, *first)
    ]
    return [shown for shown in (first, intervals, *extra) if shown]


class _Study:
    """The long table, indexed for look-up."""

    def __init__(self, table: pd.DataFrame, replications: int | None, width: int) -> None:
        self.cells = cell_settings(table)
        self.numbers: list[int] = self.cells.index.tolist()
        self.rows: dict[tuple[_Slot, str], dict[str, Any]] = {}
        self.truth: dict[tuple[int, str], float | None] = {}
        self.used: dict[int, int] = {}  # the most that any estimator of the cell has
        self.test_rows: dict[
            str, dict[int, dict[str, Any]]
        ] = {}  # failures and duration, which have no estimator
        for row in records(distinct_estimators(table)):
            cell, target = row["cell"], row["target"]
            if not row["estimator"]:
                self.test_rows.setdefault(f"{measure_name(row['measure'])} {target}", {})[cell] = (
                    row
                )
                continue
            self.rows[
                _Slot(cell, target, tuple(row[name] for name in ESTIMATOR)), row["measure"]
            ] = row
            self.truth[cell, target] = row["truth"]
            if row["used"] is not None:
                self.used[cell] = max(self.used.get(cell, 0), int(row["used"]))
        self.replications = (
            None if table["used"].isna().all() else int(replications or table["used"].max())
        )

        changing = records(self.cells[varying(self.cells)])
        self.settings = [
            TableColumn((name,), [entry(study_notes.shorten(row[name])) for row in changing])
            for name in varying(self.cells)
        ]
        self.number_column = TableColumn(("cell",), [figure(number) for number in self.numbers])
        self.stubs = [self.number_column, *self.settings]
        while self.stubs[1:] and total_width(self.stubs) > STUB_SHARE * width:
            self.stubs.remove(max(reversed(self.stubs[1:]), key=lambda column: column.width))
        self.breaks = group_starts(self.settings[0].entries) if self.settings else frozenset()

    def _used_column(self, cells: Sequence[int]) -> list[TableColumn]:
        if all(count == self.replications for count in self.used.values()):
            return []
        return [TableColumn(("used",), [entry(self.used.get(cell)) for cell in cells])]

    def cell_table(self) -> WideTable:
        outcomes = [
            TableColumn((name,), [_figure([rows.get(cell)]) for cell in self.numbers])
            for name, rows in self.test_rows.items()
        ]
        return WideTable(
            "cells", "Cells", [self.number_column], [*self.settings, *outcomes], self.breaks
        )

    def tables(self, measures: tuple[str, ...], level: float | None) -> Iterator[WideTable]:
        """The tables of these measures, each followed by its counts of replications if they differ within a cell."""
        estimators: dict[str, dict[Estimator, None]] = {}
        for (_, target, estimator), measure in self.rows:
            if measure in measures:
                estimators.setdefault(target, {})[estimator] = None
        what = measure_name(measures[0]) + "".join(
            f" ({measure_name(name)})" for name in measures[1:]
        )
        if measures[0] in INTERVAL_MEASURES:
            what += f" of {plain(100 * level)}% intervals" if level else " of intervals"

        if not estimators:
            return
        single = len(self.numbers) == 1
        together = single or sum(map(len, estimators.values())) <= SHARED_TABLE_COLUMNS
        for targets in [list(estimators)] if together else [[target] for target in estimators]:
            chosen = {target: list(estimators[target]) for target in targets}
            frame, columns = self._single_cell_frame(chosen) if single else self._frame(chosen)
            name = "-".join([*measures, *targets] if len(targets) == 1 else measures)
            title = f"{frame.title}: {what}" if frame.title else what[0].upper() + what[1:]
            body, counts = [], []
            for heading, slots in columns.items():
                body.append(TableColumn(heading, [self._entry(slot, measures) for slot in slots]))
                if any(item.mark for item in body[-1].figures):
                    counts.append(
                        TableColumn(heading, [entry(self._used(slot, measures)) for slot in slots])
                    )
            yield replace(frame, name=name, title=title, body=body, legend=LEGEND)
            if counts:
                yield replace(
                    frame, name=f"{name}-used", title=f"{title}, replications used", body=counts
                )

    def _used(self, slot: _Slot, measures: Sequence[str]) -> int | None:
        counts = (self.rows.get((slot, measure), {}).get("used") for measure in measures)
        return min((count for count in counts if count is not None), default=None)

    def _entry(self, slot: _Slot, measures: Sequence[str]) -> ShownNumber | str:
        if not slot.estimator:
            return entry(self.truth.get((slot.cell, slot.target)))
        used = self._used(slot, measures)
        mark = "*" if used is not None and used < self.used[slot.cell] else ""
        return _figure([self.rows.get((slot, measure)) for measure in measures], mark)

    def _truths(self, target: str) -> set[float | None]:
        return {self.truth[cell, target] for cell in self.numbers if (cell, target) in self.truth}

    def _label(self, target: str) -> str:
        """The target, with its true value if all cells share it."""
        truths = self._truths(target)
        return f"{target} = {plain(*truths)}" if len(truths) == 1 and None not in truths else target

    def _frame(self, estimators: dict[str, list[Estimator]]) -> _Frame:
        """A row per cell. Several targets stand side by side, each above its estimators."""
        depth = max(
            len(_heading(estimator)) for group in estimators.values() for estimator in group
        )
        columns = {}
        for target, group in estimators.items():
            for estimator in [(), *group] if len(self._truths(target)) > 1 else group:
                heading = _heading(estimator) or ("truth",)
                above = (
                    (self._label(target), *[""] * (depth - len(heading)))
                    if len(estimators) > 1
                    else ()
                )
                columns[*above, *heading] = [
                    _Slot(cell, target, estimator) for cell in self.numbers
                ]
        title = self._label(*estimators) if len(estimators) == 1 else ""
        return WideTable(
            "", title, [*self.stubs, *self._used_column(self.numbers)], [], self.breaks
        ), columns

    def _single_cell_frame(self, estimators: dict[str, list[Estimator]]) -> _Frame:
        """A row per target, or per estimator if there are too many of those to stand side by side."""
        (cell,), targets = self.numbers, list(estimators)
        everyone = list(
            dict.fromkeys(estimator for group in estimators.values() for estimator in group)
        )
        if len(everyone) <= max(MOST_ESTIMATORS_ACROSS, len(targets)):
            stubs = [
                TableColumn(("target",), targets),
                TableColumn(("truth",), [entry(self.truth[cell, t]) for t in targets]),
            ]
            columns = {
                _heading(e): [_Slot(cell, target, e) for target in targets] for e in everyone
            }
        else:
            parts = zip(ESTIMATOR, zip(*everyone, strict=True), strict=True)
            stubs = [TableColumn((name,), texts) for name, texts in parts if any(texts)]
            columns = {
                (self._label(target),): [_Slot(cell, target, e) for e in everyone]
                for target in targets
            }
        return WideTable(
            "", "", [*stubs, *self._used_column([cell] * len(stubs[0].entries))], []
        ), columns


def _heading(estimator: Estimator) -> tuple[str, ...]:
    return tuple(part for part in estimator if part)


def _figure(rows: Sequence[Mapping[str, Any] | None], mark: str = "") -> ShownNumber | str:
    if not any(rows):
        return ""
    values = tuple(row["value"] if row else None for row in rows)
    shown = tuple(to_error(row["value"], row["mcse"]) if row else plain(None) for row in rows)
    return (
        ShownNumber(values, shown, mark)
        if any(v is not None for v in values)
        else figure(None, mark)
    )
