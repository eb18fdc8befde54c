"""A study in the field's layout: a row per cell, a column per estimator, the MSE in brackets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from jaxsurv.errors import InputError
from jaxsurv.output.tables import study_notes
from jaxsurv.output.tables.columns import TableColumn, entry, figure, total_width
from jaxsurv.output.tables.digits import plain
from jaxsurv.output.tables.layout import Page, WideTable, group_starts
from jaxsurv.output.tables.long import records
from jaxsurv.output.tables.study_cautions import CAUTIONS
from jaxsurv.output.tables.study_index import (
    FEWER_MARK,
    EntrySource,
    EstimatorName,
    StudyIndex,
    rounded_entry,
)
from jaxsurv.output.tables.study_rows import (
    ESTIMATOR,
    listed_names,
    measure_name,
    of_estimators,
    varying,
)
from jaxsurv.output.tables.text import capitalised

POINT_MEASURES = ("mean", "bias", "mse", "rmse")
USUAL_OF_INTERVALS = ("coverage", "length")
EXTRA_OF_INTERVALS = (("mean_lower", "mean_upper"), ("miss_low", "miss_high"))
INTERVAL_MEASURES = sum(EXTRA_OF_INTERVALS, USUAL_OF_INTERVALS)
EXTRA_OF_ESTIMATES = (("median", "median_abs_error"), ("mean_abs_error", "relative_abs_error"))
LEGEND = {
    FEWER_MARK: "From fewer replications than the rest of its cell; "
    "see the table of replications used.",
    **{caution.mark: capitalised(caution.meaning) for caution in CAUTIONS},
}
STUB_SHARE = 0.45  # of the width; beyond it, the widest settings are left to the table of cells
SHARED_TABLE_COLUMNS = 6  # up to this many columns, all targets share one table
MOST_ESTIMATORS_ACROSS = 4  # a single cell with more has a row for each

EstimatorsByTarget = dict[str, list[EstimatorName]]


class _Outline(NamedTuple):
    """A table before its measures are filled in.

    Attributes:
        sources: under each heading, where each row's entry comes from.
        subject: the start of the title.
    """

    stubs: list[TableColumn]
    sources: dict[tuple[str, ...], list[EntrySource]]
    subject: str = ""
    breaks: frozenset[int] = frozenset()


def study_page(
    table: pd.DataFrame,
    run: Mapping[str, Any] | None = None,
    measures: Sequence[str] | None = None,
    width: int = 100,
) -> Page:
    """The cells, the estimates, the intervals and any extra measures.

    `measures` replaces the mean and the MSE.
    """
    run = run or {}
    spec = run.get("spec") or {}
    study = StudyIndex(table, spec.get("replications"))
    layout = _StudyLayout(study, width)
    several_cells = len(study.cells) > 1

    summary = study_notes.summary(study.cells, study.replications, run.get("seed"))
    cell_table = layout.cell_table()
    tables = []
    if several_cells:
        tables.append(cell_table)
    elif cell_table.body:  # one row reads better as a sentence
        outcomes = (f"{column.heading[0]} {column.texts[0]}" for column in cell_table.body)
        summary.append(capitalised(", ".join(outcomes)) + ".")
        summary += cell_table.notes
    present = list(of_estimators(table)["measure"].unique())
    for shown in _measure_sets(present, measures):
        tables += layout.tables(shown, spec.get("level"))
    return Page(
        tables=[table for table in tables if table.body],
        summary=summary,
        notes=study_notes.reading_notes(table),
        left_out=study_notes.left_out_notes(run.get("left_out") or [], several_cells),
    )


def _measure_sets(present: list[str], chosen: Sequence[str] | None) -> list[tuple[str, ...]]:
    """The measures of each kind of table: one, or two with the second in brackets."""

    def those_present(*names: str) -> tuple[str, ...]:
        return tuple(name for name in names if name in present)

    if chosen:
        first = _checked_measures(chosen, present)
    else:
        first = those_present("mean", "mse") or those_present("bias", "rmse")
    sets = [first]
    if set(first).isdisjoint(USUAL_OF_INTERVALS):
        sets.append(those_present(*USUAL_OF_INTERVALS))
    for pair in (*EXTRA_OF_ESTIMATES, *EXTRA_OF_INTERVALS):
        sets.append(those_present(*(name for name in pair if name not in first)))
    placed = {*POINT_MEASURES, *USUAL_OF_INTERVALS, *(name for shown in sets for name in shown)}
    sets += [(name,) for name in present if name not in placed]
    return [shown for shown in sets if shown]


def _checked_measures(chosen: Sequence[str], present: list[str]) -> tuple[str, ...]:
    if not isinstance(chosen, str) and len(chosen) > 2:
        raise InputError(
            f"a table shows one or two measures, not {len(chosen)}; the second goes in brackets"
        )
    names = listed_names(chosen, "measure", present)
    of_intervals = [name in INTERVAL_MEASURES for name in names]
    if any(of_intervals) and not all(of_intervals):
        raise InputError(
            f"{names[0]} and {names[1]} cannot share a table: "
            "only one of them describes an interval"
        )
    return tuple(names)


class _StudyLayout:
    """Makes a study's tables. Those with a row per cell share their stubs."""

    def __init__(self, study: StudyIndex, width: int) -> None:
        self.study = study
        self.number_column = TableColumn(("cell",), [figure(cell) for cell in study.numbers])
        cells = records(study.cells)
        self.settings = [
            TableColumn((name,), [entry(study_notes.shorten(cell[name])) for cell in cells])
            for name in varying(study.cells)
        ]
        self.stubs = self._stubs_within(STUB_SHARE * width)
        self.breaks = group_starts(self.settings[0].entries) if self.settings else frozenset()

    def _stubs_within(self, room: float) -> list[TableColumn]:
        """The cell's number and its settings, dropping the widest (of equals, the last) to fit."""
        kept = list(self.settings)
        while kept and total_width([self.number_column, *kept]) > room:
            kept.remove(max(reversed(kept), key=lambda column: column.width))
        return [self.number_column, *kept]

    def cell_table(self) -> WideTable:
        outcomes = [
            TableColumn((name,), [rounded_entry([rows.get(cell)]) for cell in self.study.numbers])
            for name, rows in self.study.of_the_test.items()
        ]
        return WideTable(
            name="cells",
            title="Cells",
            stubs=[self.number_column],
            body=[*self.settings, *outcomes],
            breaks=self.breaks,
            legend=LEGEND,
        )

    def tables(self, measures: tuple[str, ...], level: float | None) -> Iterator[WideTable]:
        """The tables of these measures: one for all targets if that is narrow, else one each."""
        estimators = self.study.estimators(measures)
        if not estimators:
            return
        single_cell = len(self.study.numbers) == 1
        is_narrow = sum(map(len, estimators.values())) <= SHARED_TABLE_COLUMNS
        if single_cell or is_narrow:
            groups = [estimators]
        else:
            groups = [{target: names} for target, names in estimators.items()]
        content = _content(measures, level)
        for group in groups:
            outline = self._of_single_cell(group) if single_cell else self._row_per_cell(group)
            name = "-".join([*measures, *group] if len(group) == 1 else measures)
            title = f"{outline.subject}: {content}" if outline.subject else capitalised(content)
            yield from self._filled(outline, name, title, measures)

    def _filled(
        self, outline: _Outline, name: str, title: str, measures: tuple[str, ...]
    ) -> Iterator[WideTable]:
        """The table, then the replications used by those of its columns that used fewer."""
        body = []
        counts = []
        for heading, sources in outline.sources.items():
            column = TableColumn(heading, [self.study.entry(each, measures) for each in sources])
            body.append(column)
            if any(FEWER_MARK in item.mark for item in column.figures):
                used = [self.study.used_entry(each, measures) for each in sources]
                counts.append(TableColumn(heading, used))
        table = WideTable(name, title, outline.stubs, body, breaks=outline.breaks)
        yield replace(table, legend=LEGEND)
        if counts:
            title = f"{title}, replications used"
            yield replace(table, name=f"{name}-used", title=title, body=counts)

    def _used_column(self, cells: Sequence[int]) -> list[TableColumn]:
        """It is there only if some cell used fewer replications than were run."""
        most_used = self.study.most_used
        if all(count == self.study.replications for count in most_used.values()):
            return []
        return [TableColumn(("used",), [entry(most_used.get(cell)) for cell in cells])]

    def _row_per_cell(self, estimators: EstimatorsByTarget) -> _Outline:
        """Several targets stand side by side, each above its estimators."""
        study = self.study
        several_targets = len(estimators) > 1
        depth = max(len(_heading(name)) for names in estimators.values() for name in names)
        sources = {}
        for target, names in estimators.items():
            if study.truth_varies(target):
                names = [(), *names]
            for name in names:
                heading = _heading(name) or ("truth",)
                if several_targets:
                    blanks = [""] * (depth - len(heading))
                    heading = (study.target_label(target), *blanks, *heading)
                sources[heading] = [EntrySource(cell, target, name) for cell in study.numbers]
        subject = "" if several_targets else study.target_label(*estimators)
        stubs = [*self.stubs, *self._used_column(study.numbers)]
        return _Outline(stubs, sources, subject, self.breaks)

    def _of_single_cell(self, estimators: EstimatorsByTarget) -> _Outline:
        """A row per target, or per estimator if there are too many to stand side by side."""
        (cell,) = self.study.numbers
        targets = list(estimators)
        names = list(dict.fromkeys(name for own in estimators.values() for name in own))
        if len(names) <= max(MOST_ESTIMATORS_ACROSS, len(targets)):
            return self._row_per_target(cell, targets, names)
        return self._row_per_estimator(cell, targets, names)

    def _row_per_target(
        self, cell: int, targets: list[str], names: list[EstimatorName]
    ) -> _Outline:
        stubs = [
            TableColumn(("target",), targets),
            TableColumn(("truth",), [self.study.truth(cell, target) for target in targets]),
            *self._used_column([cell] * len(targets)),
        ]
        sources = {
            _heading(name): [EntrySource(cell, target, name) for target in targets]
            for name in names
        }
        return _Outline(stubs, sources)

    def _row_per_estimator(
        self, cell: int, targets: list[str], names: list[EstimatorName]
    ) -> _Outline:
        parts = [
            TableColumn((part,), [name[place] for name in names])
            for place, part in enumerate(ESTIMATOR)
        ]
        stubs = [column for column in parts if any(column.entries)]
        stubs += self._used_column([cell] * len(names))
        sources: dict[tuple[str, ...], list[EntrySource]] = {
            (self.study.target_label(target),): [EntrySource(cell, target, name) for name in names]
            for target in targets
        }
        return _Outline(stubs, sources)


def _heading(estimator: EstimatorName) -> tuple[str, ...]:
    return tuple(part for part in estimator if part)


def _content(measures: tuple[str, ...], level: float | None) -> str:
    """Such as `coverage (length) of 95% intervals`."""
    first, *others = map(measure_name, measures)
    text = " ".join([first, *(f"({name})" for name in others)])
    if measures[0] not in INTERVAL_MEASURES:
        return text
    return f"{text} of {plain(100 * level)}% intervals" if level else f"{text} of intervals"
