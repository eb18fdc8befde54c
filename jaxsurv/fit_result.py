"""The result of analysing one data set."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxsurv.analysis.data import Data
from jaxsurv.analysis.run import Analysed, explain
from jaxsurv.errors import InputError, require, unknown_name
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

    @property
    def replicates(self) -> dict[str, np.ndarray]:
        """The bootstrap's estimates of each target: one for each resample, NaN where that was left out."""
        if "replicates" not in self._analysed.arrays:
            raise InputError("this fit has no bootstrap replicates; ask for the interval 'boot_p' or 'boot_t'")
        return self._in_order(self._analysed.arrays["replicates"])

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The MCMC draws of each free parameter and target, as `(chains, draws)`.

        With several MCMC estimators a name starts with the estimator's label, as in `"vague: shape"`.
        """
        runs = self._runs()
        return {
            f"{label}: {name}" if label and len(runs) > 1 else name: values
            for label, draws in runs.items()
            for name, values in draws.items()
        }

    def to_arviz(self, label: str | None = None) -> Any:
        """The MCMC draws as ArviZ's posterior group. `label` chooses among several MCMC estimators."""
        runs = self._runs()
        if label is None and len(runs) > 1:
            raise InputError(f"this fit has several MCMC estimators; pass one of the labels {list(runs)}")
        if label is not None and label not in runs:
            raise InputError(unknown_name("MCMC label", label, runs))
        arviz = require("arviz", "arviz", "to_arviz")
        posterior = next(iter(runs.values())) if label is None else runs[label]
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})

    def _runs(self) -> dict[str, dict[str, np.ndarray]]:
        """Each MCMC estimator's draws by its label. They are stored under the kind `draws` or `draws LABEL`."""
        kinds = {kind: kind.partition(" ") for kind in self._analysed.arrays}
        runs = {
            label: self._in_order(self._analysed.arrays[kind])
            for kind, (first, _, label) in kinds.items()
            if first == "draws"
        }
        if not runs:
            raise InputError("this fit has no draws; add an estimator such as {'method': 'mcmc', 'prior': ...}")
        return runs

    def _in_order(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The parameters, then the other targets: JAX hands a dict back sorted by name."""
        setting = self._analysed.setting
        order = [*setting.family.labels(setting.causes), *(target.name for target in setting.targets), *arrays]
        return {name: arrays[name] for name in order if name in arrays}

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
