"""The result of a study, and its stored form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxsurv.output import report, tables
from jaxsurv.output.tables import study_rows
from jaxsurv.output.tables.long import records
from jaxsurv.workflows.study import LEFT_OUT_COLUMNS
from jaxsurv.workflows.study.store import results as stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_LEVEL = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """What a study found. It prints as wide tables, in a terminal and in a notebook.

    Attributes:
        table: the long table, one number per row, with its Monte Carlo error and the replications used.
        left_out: how many replications gave no estimate, by cell, target, estimator and reason.
        run: the resolved spec, the seed, versions, device and timings.
    """

    table: pd.DataFrame
    left_out: pd.DataFrame
    run: dict[str, Any]

    def __repr__(self) -> str:
        return self.render().rstrip("\n")

    def _repr_html_(self) -> str:
        return self.render("html")

    def _record(self) -> dict[str, Any]:
        return {**self.run, "left_out": records(self.left_out)}

    def _level(self) -> float:
        return self.run.get("spec", {}).get("level", DEFAULT_LEVEL)

    def render(
        self, format: str = "table", width: int = 100, *, measures: Sequence[str] | None = None
    ) -> str:
        """The results as `table`, `markdown`, `latex` or `html` (wide, rounded), or `csv` or `json` (long, in full).

        `measures` is one or two measures to show in place of the mean and the MSE; the second goes in brackets.
        """
        return tables.render(self.table, format, width, run=self._record(), measures=measures)

    def wide(
        self,
        measure: str | Sequence[str] = "mse",
        target: str | Sequence[str] | None = None,
        *,
        values: str = "value",
    ) -> pd.DataFrame:
        """A row per cell and a column per estimator, unrounded. `values` may also be `mcse` or `used`.

        The columns have the levels target, estimator and measure; one target or measure as a string drops its level.
        """
        return study_rows.wide(self.table, measure, target, values)

    def plot(
        self,
        measure: str = "mse",
        x: str | None = None,
        *,
        target: str | Sequence[str] | None = None,
        estimators: str | Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """A measure against a setting such as `n`, `m` or `time_limit`, by estimator, ± 2 Monte Carlo errors.

        There is a panel per target and combination of the other settings. `estimators` are methods (`"ebayes"`) or
        names from the legend; `where={"n": 30}` keeps some cells. Needs the `plot` extra.
        """
        return report.plot_measure(self.table, measure, x, target, estimators, where, self._level())

    def plot_coverage(
        self,
        x: str | None = None,
        *,
        target: str | Sequence[str] | None = None,
        estimators: str | Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """The coverage of each interval, with the nominal level as a dashed line. The arguments are those of `plot`."""
        return report.plot_coverage(self.table, self._level(), x, target, estimators, where)

    def report(
        self,
        out: str | Path,
        *,
        measures: Sequence[str] | None = None,
        x: str | None = None,
        width: int = 100,
        figures: bool = True,
    ) -> list[Path]:
        """Write the tables (LaTeX, Markdown, xlsx), the figures and one HTML page into a folder; return the paths."""
        return report.write_report(
            self.table,
            self._record(),
            Path(out),
            self._level(),
            measures=measures,
            x=x,
            width=width,
            figures=figures,
        )

    def save(self, directory: str | Path) -> None:
        """Write results.csv and run.json, replacing those in the folder. `load_study` reads them back."""
        stored.write_study(Path(directory), self.table, self._record())


def load_study(directory: str | Path) -> StudyResult:
    """Open the folder written by `jaxsurv study --out` or `StudyResult.save`, without running anything."""
    table, run = stored.read_study(Path(directory))
    return StudyResult(table, pd.DataFrame(run.pop("left_out", []), columns=LEFT_OUT_COLUMNS), run)
