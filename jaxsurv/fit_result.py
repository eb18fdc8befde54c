"""The result of analysing one data set."""

import html
from dataclasses import dataclass

import pandas as pd

from jaxsurv.analysis.data import Data
from jaxsurv.analysis.run import Analysed, explain
from jaxsurv.io import tables


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What `fit` found. It prints as a table, in a terminal and in a notebook."""

    _data: Data
    _analysed: Analysed

    @property
    def table(self) -> pd.DataFrame:
        """One number per row; `status` is `ok` or the reason why there is no value."""
        return self._analysed.table

    @property
    def summary(self) -> str:
        """What was read, and the model."""
        setting = self._analysed.setting
        group_size = int(setting.sample.group_size) if setting.sample else 1
        known = "".join(f", {name} = {value} known" for name, value in setting.known.items())
        groups = f", each unit a group of {group_size}" if group_size > 1 else ""
        return f"{self._data.describe()}\n{setting.family.name}{known}{groups}; {100 * setting.level:g}% intervals"

    @property
    def notes(self) -> list[str]:
        """What each status in the table means, and what to try."""
        return explain(self.table, self._analysed.setting)

    def render(self, format: str = "table", width: int = 100) -> str:
        """The table as `table`, `markdown`, `latex` or `html` (wide, rounded), or `csv` or `json` (long, in full)."""
        return tables.render(self.table, format, width)

    def __repr__(self) -> str:
        return "\n".join([self.summary, self.render(), *self.notes]).rstrip("\n")

    def _repr_html_(self) -> str:
        before, after = (
            "".join(f"<p>{html.escape(line)}</p>" for line in lines)
            for lines in (self.summary.splitlines(), self.notes)
        )
        return before + self.render("html") + after
