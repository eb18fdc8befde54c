"""The result of analysing one data set."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsurv.errors import InputError, require, unknown_name
from jaxsurv.output import tables
from jaxsurv.reading.data import Data
from jaxsurv.status import Status
from jaxsurv.workflows.fit import nonparametric
from jaxsurv.workflows.fit.analysis import Analysed
from jaxsurv.workflows.fit.fitted import Criteria, criteria, describe_scales
from jaxsurv.workflows.fit.goodness import goodness_table
from jaxsurv.workflows.fit.notes import fit_notes
from jaxsurv.workflows.fit.preparation import group_size_of
from jaxsurv.workflows.fit.remote import remote_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DrawsByName = dict[str, Float[np.ndarray, "chains draws"]]


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What `fit` found. It prints as a table, in a terminal and in a notebook.

    The information criteria, the plots and the goodness-of-fit tests all use the one maximum of
    the likelihood that the fit keeps. If none of its estimators was `mle`, that is found when it
    is first needed.

    Attributes:
        table: the estimates, errors and intervals, one number to a row.
        family: the family's name.
        summary: what was read, and the model.
        notes: what each status in the table means.
        log_likelihood: its maximum.
        aic: Akaike's information criterion.
        bic: the Bayesian information criterion.
        replicates: the bootstrap's estimates, if it was run.
        draws: the MCMC draws, if there are any.

    Example:
        >>> import jaxsurv as js
        >>> result = js.fit([1.0, 2.0, 5.0], "exponential")
        >>> round(result.log_likelihood, 3), round(result.aic, 3)
        (-5.942, 13.885)
        >>> result.product_limit()["survival"].round(3).tolist()
        [0.667, 0.333, 0.0]
    """

    _data: Data
    _analysed: Analysed

    @property
    def table(self) -> pd.DataFrame:
        """One number per row; `status` is `ok` or the reason why there is no value.

        The columns are `target, estimator, loss, prior, interval, measure, value, status`.
        """
        return self._analysed.table

    @property
    def family(self) -> str:
        """The family's name."""
        return self._analysed.setting.family.name

    @property
    def summary(self) -> str:
        """What was read and the model; after `mle`, also the criteria and the Weibull scale."""
        level = self._analysed.setting.level
        lines = [*self._data.report(), f"{self._model}; {100 * level:g}% intervals"]
        from_mle = self._analysed.from_mle
        if from_mle is not None and from_mle.status is Status.CONVERGED:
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
        """What each status in the table means, and what to try.

        With no failure they start with the exact one-sided bounds.
        """
        return fit_notes(self.table, self._analysed.setting) + remote_notes(self._analysed.remote)

    @property
    def replicates(self) -> dict[str, Float[np.ndarray, " resamples"]]:
        """The bootstrap's estimates of each target, with NaN for a resample that was left out."""
        if "replicates" not in self._analysed.arrays:
            raise InputError(
                "this fit has no bootstrap replicates; ask for the interval 'boot_p' or 'boot_t'"
            )
        return self._in_order(self._analysed.arrays["replicates"])

    @property
    def draws(self) -> DrawsByName:
        """The MCMC draws of each free parameter and target, as `(chains, draws)`.

        With several MCMC estimators a name starts with the estimator's label: `"vague: shape"`.
        """
        self._check_sampled()
        return _merged(self._draws_by_label)

    def to_arviz(self, label: str | None = None) -> Any:
        """The MCMC draws as ArviZ's posterior group.

        Args:
            label: which estimator's, if the fit has several that use MCMC.
        """
        self._check_sampled()
        runs = self._draws_by_label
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
        """The Kaplan-Meier estimate of one unit's survival, with Greenwood's error.

        Returns:
            For each distinct time: `time, at_risk, failures, censored, survival, se, lower, upper`.
        """
        setting = self._analysed.setting
        return nonparametric.product_limit(self._data, group_size_of(setting), setting.level)

    def cumulative_incidence(self) -> pd.DataFrame:
        """The Aalen-Johansen estimate of the probability that a unit has failed of each cause.

        Returns:
            For each time at which a cause had a failure: `cause, time, failures, incidence, se`.
            Masked failures count as the cause `?`.
        """
        return nonparametric.cumulative_incidence(self._data, group_size_of(self._analysed.setting))

    def goodness_of_fit(self, resamples: int = 1999, seed: int | None = None) -> pd.DataFrame:
        """The MLE's Kolmogorov-Smirnov and Anderson-Darling statistics, with bootstrap p-values.

        The bootstrap replays the fit's `plan` under the fitted model. A complete or progressive
        Type-II sample needs no plan.

        Args:
            resamples: how often to replay the plan and refit.
            seed: of the resamples; the fit's by default.

        Returns:
            For each statistic: `statistic, value, p_value, mcse, used, status`.
        """
        seed = self._analysed.seed if seed is None else seed
        return goodness_table(self._data, self._analysed, resamples, seed)

    def plot(self, *kinds: str) -> "Figure":
        """A matplotlib figure of the fit over the data.

        Args:
            kinds: any of "survival", "probability", "incidence" and "posterior"; by default, all
                that apply.
        """
        return plot_results([self], kinds)

    def render(self, format: str = "table", width: int = 100) -> str:
        """The table as text.

        Args:
            format: "table", "markdown", "latex" or "html", which are wide and rounded; or "csv"
                or "json", which are long and in full.
            width: the columns that a "table" may take.
        """
        return tables.render(self.table, format, width)

    def __repr__(self) -> str:
        return "\n".join([self.summary, self.render(), *self.notes]).rstrip("\n")

    def _repr_html_(self) -> str:
        summary = _paragraphs(self.summary.splitlines())
        return summary + self.render("html") + _paragraphs(self.notes)

    @cached_property
    def _criteria(self) -> Criteria:
        return criteria(self._analysed, self._data)

    @property
    def _model(self) -> str:
        """Such as "weibull, shape = 2.0 known"."""
        setting = self._analysed.setting
        parts = [self.family]
        parts += [f"{name} = {value} known" for name, value in setting.known.items()]
        group_size = group_size_of(setting)
        if group_size > 1:
            parts.append(f"each unit a group of {group_size}")
        return ", ".join(parts)

    @property
    def _draws_by_label(self) -> dict[str, DrawsByName]:
        """Each MCMC estimator's draws. They are stored under the kind `draws` or `draws LABEL`."""
        runs = {}
        for kind, arrays in self._analysed.arrays.items():
            first_word, _, label = kind.partition(" ")
            if first_word == "draws":
                runs[label] = self._in_order(arrays)
        return runs

    def _check_sampled(self) -> None:
        if not self._draws_by_label:
            raise InputError(
                "this fit has no draws; add an estimator such as {'method': 'mcmc', 'prior': ...}"
            )

    def _in_order(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The parameters, then the other targets: JAX hands a dict back sorted by name."""
        setting = self._analysed.setting
        parameters = setting.family.labels(setting.causes)
        targets = [target.name for target in setting.targets]
        return {name: arrays[name] for name in (*parameters, *targets, *arrays) if name in arrays}


def plot_results(results: Sequence[FitResult], kinds: Sequence[str] = ()) -> "Figure":
    """One figure for the fits of several families to the same data."""
    from jaxsurv.output import plots
    from jaxsurv.workflows.fit.drawing import make_scene

    data = results[0]._data
    fits = [result._analysed for result in results]
    draws = _merged({result.family: _merged(result._draws_by_label) for result in results})
    kinds = plots.choose_kinds(kinds, data.causes, sampled=bool(draws))
    shows_curves = any(kind in plots.PANELS for kind in kinds)
    scene = make_scene(data, fits) if shows_curves else None
    return plots.draw_fits(data.describe(), kinds, scene, draws, fits[0].setting.level)


def _merged(groups: dict[str, DrawsByName]) -> DrawsByName:
    """The draws of all the groups. If there are several, a name starts with its group's."""
    merged: DrawsByName = {}
    for group, draws in groups.items():
        prefix = f"{group}: " if group and len(groups) > 1 else ""
        merged |= {prefix + name: values for name, values in draws.items()}
    return merged


def _paragraphs(lines: Sequence[str]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)
