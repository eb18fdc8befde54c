"""The result of a study, and its stored form. Neither JAX nor matplotlib is imported here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxsurv.output import report, tables
from jaxsurv.output.tables import study_rows
from jaxsurv.output.tables.long import records
from jaxsurv.output.tables.study_cautions import CAUTION_COLUMN
from jaxsurv.workflows.study import LEFT_OUT_COLUMNS
from jaxsurv.workflows.study.cautions import warn_of_figures, with_cautions
from jaxsurv.workflows.study.store import results as stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_LEVEL = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """What a study found. It prints as wide tables, in a terminal and in a notebook.

    Each figure is an average over the replications in which it exists. For an estimate `x` of the
    true value `t`, `bias = mean(x) - t`, `mse = mean((x - t)**2)` and `rmse = sqrt(mse)`. For an
    interval, `coverage` is the share that contain `t`, and `length = mean(upper - lower)`. The
    Monte Carlo error of an average is `sd / sqrt(used)`.

    Attributes:
        table: the long table, one number per row. The `cell` and its settings come first; then
            `target`, `truth`, `estimator`, `loss`, `prior`, `interval` and `measure`; then the
            `value`, its Monte Carlo error `mcse`, and the replications `used`. If some
            figures need care, a last column, `caution`, says which and why.
        left_out: how many replications gave no estimate, by cell, target, estimator and reason.
        run: the resolved spec, the seed, versions, device and timings.

    Example:
        With `m` failures, the MLE of an exponential rate has the bias `rate / (m - 1)`.

        >>> import jaxsurv as js
        >>> result = js.run_study({
        ...     "exact": True,
        ...     "models": [{"family": "exponential", "rate": 2.0}],
        ...     "plans": [{"n": 20, "m": [5, 11], "removals": "last"}],
        ...     "estimators": [{"method": "mle"}],
        ... })
        >>> result.wide("bias", "rate").round(3)
        estimator  mle
        cell m
        1    5     0.5
        2    11    0.2
    """

    table: pd.DataFrame
    left_out: pd.DataFrame
    run: dict[str, Any]

    def __repr__(self) -> str:
        return self.render().rstrip("\n")

    def _repr_html_(self) -> str:
        return self.render("html")

    @property
    def cautions(self) -> pd.DataFrame:
        """The rows of the table that have a `caution`; often there are none."""
        texts = self.table.get(CAUTION_COLUMN, "")
        return self.table.assign(**{CAUTION_COLUMN: texts}).query(f"{CAUTION_COLUMN} != ''")

    def _record(self) -> dict[str, Any]:
        return {**self.run, "left_out": records(self.left_out)}

    def _level(self) -> float:
        return self.run.get("spec", {}).get("level", DEFAULT_LEVEL)

    def _plan_keys(self) -> list[str]:
        plans = self.run.get("spec", {}).get("plans", [])
        return [key for plan in plans for key in plan]

    def render(
        self, format: str = "table", width: int = 100, *, measures: Sequence[str] | None = None
    ) -> str:
        """The results as text.

        Args:
            format: `table`, `markdown`, `latex` or `html`, which are wide and rounded; or `csv`
                or `json`, which are the long table at full precision.
            width: a table of more characters than this continues in further blocks.
            measures: one or two to show in place of the mean and the MSE. The second goes in
                brackets.

        Returns:
            The text, ending in a newline.
        """
        return tables.render(self.table, format, width, run=self._record(), measures=measures)

    def wide(
        self,
        measure: str | Sequence[str] = "mse",
        target: str | Sequence[str] | None = None,
        *,
        values: str = "value",
    ) -> pd.DataFrame:
        """A row per cell and a column per estimator, unrounded.

        Args:
            measure: one or several, such as `"bias"` or `["coverage", "length"]`.
            target: one or several; by default, all that are estimated.
            values: `value`, or `mcse` for the Monte Carlo errors, or `used` for the counts.

        Returns:
            A frame indexed by the cell's number and the settings that vary. Its columns have the
            levels target, estimator and measure; a target or measure given as one string drops
            its level.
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
        """A measure against a setting, with a curve per estimator and ± 2 Monte Carlo errors.

        There is a panel for each target and combination of the other settings. A single cell is
        drawn as a row per estimator. Needs the `plot` extra.

        Args:
            measure: such as `bias`, `mse` or `length`.
            x: a numeric setting, or `cell`. By default, the plans' size or limit that needs the
                fewest panels.
            target: one or several; by default, all that are estimated.
            estimators: methods, such as `"ebayes"`, or names from the legend; all by default.
            where: the settings of the cells to keep, such as `{"n": 30}` or `{"n": [30, 50]}`.

        Returns:
            A matplotlib figure, made without pyplot.
        """
        return report.plot_measure(
            self.table,
            measure,
            x,
            target=target,
            estimators=estimators,
            where=where,
            level=self._level(),
            plan_keys=self._plan_keys(),
        )

    def plot_coverage(
        self,
        x: str | None = None,
        *,
        target: str | Sequence[str] | None = None,
        estimators: str | Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """The coverage of each interval, with the nominal level as a dashed line.

        Args:
            x: the horizontal axis, as for `plot`.
            target: one or several; by default, all that have intervals.
            estimators: methods, or names from the legend such as `"mle wald"`; all by default.
            where: the settings of the cells to keep, such as `{"n": 30}`.

        Returns:
            A matplotlib figure, made without pyplot.
        """
        return report.plot_coverage(
            self.table,
            self._level(),
            x,
            target=target,
            estimators=estimators,
            where=where,
            plan_keys=self._plan_keys(),
        )

    def report(
        self,
        out: str | Path,
        *,
        measures: Sequence[str] | None = None,
        x: str | None = None,
        width: int = 100,
        figures: bool = True,
    ) -> list[Path]:
        """Write report.html, .tex, .md and .xlsx, with each table and figure in a file of its own.

        A part whose extra (`plot` or `xlsx`) is not installed is skipped with a warning.

        Args:
            out: the folder. An earlier report in it is replaced.
            measures: one or two to show in place of the mean and the MSE. They are also drawn.
            x: the figures' horizontal axis, as for `plot`.
            width: a table of more characters than this is split.
            figures: False writes only the tables, which is much quicker.

        Returns:
            The paths of the files written.
        """
        return report.write_report(
            self.table,
            self._record(),
            Path(out),
            self._level(),
            measures=measures,
            x=x,
            width=width,
            figures=figures,
            plan_keys=self._plan_keys(),
        )

    def save(self, directory: str | Path) -> None:
        """Write results.csv and run.json, which `load_study` reads back.

        Args:
            directory: the folder. It is made if need be, and those two files are replaced.
        """
        stored.write_study(Path(directory), self.table, self._record())


def load_study(directory: str | Path) -> StudyResult:
    """Open a stored study, without running anything. Every number is the same to the last bit.

    Args:
        directory: a folder written by `jaxsurv study --out`, by `run_study(out=...)` or by
            `StudyResult.save`, in this release or an earlier one.

    Returns:
        The study's `StudyResult`.

    Warns:
        ResultWarning: as the run did, if a figure has a `caution`.

    Raises:
        InputError: if the folder is damaged, unfinished or from a newer format.

    Example:
        >>> import tempfile
        >>> import jaxsurv as js
        >>> spec = {
        ...     "replications": 100,
        ...     "models": [{"family": "exponential", "rate": 2.0}],
        ...     "plans": [{"n": 10, "m": 5}],
        ...     "estimators": [{"method": "mle"}],
        ... }
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result = js.run_study(spec, out=folder)
        ...     stored = js.load_study(folder)
        >>> stored.run["spec"]["replications"]
        100
        >>> stored.table["value"].equals(result.table["value"])
        True
    """
    result = open_study(Path(directory))
    warn_of_figures(result.table)
    return result


def open_study(folder: Path) -> StudyResult:
    """As `load_study`, with no warning."""
    table, run = stored.read_study(folder)
    left_out = pd.DataFrame(run.pop("left_out", []), columns=LEFT_OUT_COLUMNS)
    if "cautioned_rows" not in run:
        table = with_cautions(table)
    return StudyResult(table, left_out, run)
