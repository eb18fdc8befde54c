"""The result of analysing one data set."""

import html
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsurv.errors import InputError, require, unknown_name
from jaxsurv.output import tables
from jaxsurv.reading.data import Data
from jaxsurv.workflows.fit import nonparametric
from jaxsurv.workflows.fit.analysis import Analysed, explain
from jaxsurv.workflows.fit.fitted import Criteria, criteria, describe_scales, group_size_of
from jaxsurv.workflows.fit.goodness import goodness_table
from jaxsurv.workflows.fit.weibayes import bound_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxsurv.output.plots import Plotted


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
    def family(self) -> str:
        """The family's name."""
        return self._analysed.setting.family.name

    @property
    def summary(self) -> str:
        """What was read, the model, and for a fit by maximum likelihood its information criteria and Weibull scale."""
        lines = [
            *self._data.report(),
            f"{self._model}; {100 * self._analysed.setting.level:g}% intervals",
        ]
        if "maximum" in self._analysed.arrays and not self._criteria.status:
            lines.append(self._criteria.describe())
        return "\n".join([*lines, *describe_scales(self._analysed)])

    @property
    def log_likelihood(self) -> float:
        """Its maximum, without the plan's combinatorial constant. NaN where there is no MLE."""
        return self._criteria.log_likelihood

    @property
    def aic(self) -> float:
        """`2 p - 2 log_likelihood`, for `p` free parameters that the data can tell apart."""
        return self._criteria.aic

    @property
    def bic(self) -> float:
        """`p log(n) - 2 log_likelihood`, for `n` units (or groups) on test, failed or not."""
        return self._criteria.bic

    @property
    def notes(self) -> list[str]:
        """What each status in the table means, and what to try. With no failure, also the exact one-sided bounds."""
        setting = self._analysed.setting
        return [*explain(self.table, setting), *bound_notes(self.table, setting)]

    @property
    def replicates(self) -> dict[str, np.ndarray]:
        """The bootstrap's estimates of each target: one for each resample, NaN where that was left out."""
        if "replicates" not in self._analysed.arrays:
            raise InputError(
                "this fit has no bootstrap replicates; ask for the interval 'boot_p' or 'boot_t'"
            )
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
            raise InputError(
                f"this fit has several MCMC estimators; pass one of the labels {list(runs)}"
            )
        if label is not None and label not in runs:
            raise InputError(unknown_name("MCMC label", label, runs))
        arviz = require("arviz", "arviz", "to_arviz")
        posterior = next(iter(runs.values())) if label is None else runs[label]
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})

    def product_limit(self) -> pd.DataFrame:
        """The Kaplan-Meier estimate of one unit's survival, with Greenwood's error, at each distinct time.

        The columns are `time, at_risk, failures, censored, survival, se, lower, upper`.
        """
        setting = self._analysed.setting
        return nonparametric.product_limit(self._data, group_size_of(setting), setting.level)

    def cumulative_incidence(self) -> pd.DataFrame:
        """The Aalen-Johansen estimate of the probability that a unit has failed of each cause, at that cause's times.

        The columns are `cause, time, failures, incidence, se`. Masked failures count as the cause `?`.
        """
        return nonparametric.cumulative_incidence(self._data, group_size_of(self._analysed.setting))

    def goodness_of_fit(self, resamples: int = 1999, seed: int | None = None) -> pd.DataFrame:
        """The Kolmogorov-Smirnov and Anderson-Darling statistics of the MLE, with parametric bootstrap p-values.

        The columns are `statistic, value, p_value, mcse, used, status`. The bootstrap replays the fit's `plan`, which
        a complete or progressive Type-II sample can do without. `seed` is the fit's by default.
        """
        seed = self._analysed.seed if seed is None else seed
        return goodness_table(self._data, self._analysed.setting, resamples, seed)

    def plot(self, *kinds: str) -> "Figure":
        """A matplotlib figure of `survival`, `probability`, `incidence` or `posterior`; by default, all that apply."""
        from jaxsurv.output.plots import plot_fits

        return plot_fits(self._data, [self._plotted()], kinds)

    def _plotted(self) -> "Plotted":
        from jaxsurv.output.plots import Plotted

        sampled = any(kind.partition(" ")[0] == "draws" for kind in self._analysed.arrays)
        return Plotted(self._analysed.setting, self.draws if sampled else {})

    @cached_property
    def _criteria(self) -> Criteria:
        return criteria(self._analysed, self._data)

    @property
    def _model(self) -> str:
        setting = self._analysed.setting
        known = "".join(f", {name} = {value} known" for name, value in setting.known.items())
        groups = f", each unit a group of {size}" if (size := group_size_of(setting)) > 1 else ""
        return f"{self.family}{known}{groups}"

    def _runs(self) -> dict[str, dict[str, np.ndarray]]:
        """Each MCMC estimator's draws by its label. They are stored under the kind `draws` or `draws LABEL`."""
        kinds = {kind: kind.partition(" ") for kind in self._analysed.arrays}
        runs = {
            label: self._in_order(self._analysed.arrays[kind])
            for kind, (first, _, label) in kinds.items()
            if first == "draws"
        }
        if not runs:
            raise InputError(
                "this fit has no draws; add an estimator such as {'method': 'mcmc', 'prior': ...}"
            )
        return runs

    def _in_order(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The parameters, then the other targets: JAX hands a dict back sorted by name."""
        setting = self._analysed.setting
        order = [
            *setting.family.labels(setting.causes),
            *(target.name for target in setting.targets),
            *arrays,
        ]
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
