"""`fit`: data in, a `FitResult` out."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from jaxsurv.errors import InputError
from jaxsurv.model.families.base import Family
from jaxsurv.model.plans.base import Plan
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.sources import read_data
from jaxsurv.reading.specs import read_spec
from jaxsurv.spec.base import located
from jaxsurv.spec.models import family_of, with_arguments
from jaxsurv.spec.plans import plan_table
from jaxsurv.spec.top import Analysis
from jaxsurv.workflows.fit.analysis import analyse
from jaxsurv.workflows.fit.result import FitResult
from jaxsurv.workflows.plugins import Paths, load_plugins


def fit(
    data: Any,
    family: str | Family | None = None,
    *,
    spec: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    known: Mapping[str, Any] | None = None,
    bounds: Mapping[str, str | tuple[float, float]] | None = None,
    targets: Sequence[str] | None = None,
    intervals: Sequence[str] | None = None,
    estimators: Sequence[Mapping[str, Any]] | None = None,
    group_size: int | None = None,
    plan: Plan | Mapping[str, Any] | None = None,
    level: float | None = None,
    seed: int | None = None,
    plugins: Paths = None,
    columns: Mapping[str, str] | None = None,
    failed: Any = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> FitResult:
    """Analyse one data set, in float64.

    By default this maximises the likelihood `prod(h(t)**failures * S(t)**(leaving * group_size))`
    over the data's rows, and gives each free parameter a standard error and a Wald interval. An
    argument replaces the same key of `spec`.

    Args:
        data: a file, the name of a shipped data set, a DataFrame, or arrays.
        family: a name or a class; Weibull if neither this nor the spec gives one.
        spec: an analysis spec: a TOML file, or a dict with the same keys.
        known: parameters to hold fixed, as in `{"shape": 1.5}`.
        bounds: other ranges for parameters, as in `{"shape": "real"}` or `{"shape": (0, 1)}`.
        targets: what to estimate: parameters, or such as "survival(0.8)", "hazard(0.8)", "mean",
            "median" and "B10". The free parameters by default.
        intervals: the MLE's, from "wald", "log", "logit", "arcsine", "profile", "boot_p" and
            "boot_t". Wald where there are no `estimators`.
        estimators: tables such as `{"method": "bayes", "prior": {"rate": [2, 1]}}`. The methods
            are "mle", the default, "bayes", "ebayes", "lindley" and "mcmc".
        group_size: the units in each group, under first-failure censoring.
        plan: the plan that made the data, for methods that replay it.
        level: of the intervals; 0.95 by default.
        seed: of the bootstrap and of MCMC; 0 by default.
        plugins: Python files to run first, for the families that they define.
        columns: the column for a role, as in `{"time": "hours"}`, where its name does not tell.
        failed: the status that means failed, or a list of them.
        decimal: the file's decimal mark, where that is ambiguous.
        separator: what stands between the file's columns, where that is ambiguous.
        encoding: the file's text encoding, where that is ambiguous.
        sheet: which sheet of a workbook to read.

    Returns:
        A `FitResult`. A figure that does not exist has a reason in its `table`, and no value.

    Raises:
        InputError: if the data cannot be read, or an argument does not suit them.

    Example:
        Three failures and one survivor, in a total time of 12. A Wald interval is not cut at 0:

        >>> import jaxsurv as js
        >>> time, event = [1.0, 2.0, 4.0, 5.0], [1, 1, 1, 0]
        >>> table = js.fit((time, event), "exponential").table
        >>> table[["target", "interval", "measure", "value"]].round(3)
          target interval   measure  value
        0   rate           estimate  0.250
        1   rate                 se  0.144
        2   rate     wald     lower -0.033
        3   rate     wald     upper  0.533
    """
    load_plugins(plugins)
    keys, spec_name = ({}, "") if spec is None else read_spec(spec)
    given = {
        "targets": targets,
        "estimators": estimators,
        "plan": plan,
        "level": level,
        "seed": seed,
    }
    keys |= {key: value for key, value in given.items() if value is not None}
    with located(spec_name):
        if "models" in keys:
            raise InputError(
                "[[models]] belongs to a study, for `study`; an analysis has one [model]"
            )
        with located("model"):
            model = keys.get("model", {"family": "weibull"})
            keys["model"] = with_arguments(model, family, known, bounds)
        if group_size is not None:
            with located("plan"):
                keys["plan"] = {**plan_table(keys.get("plan", {})), "group_size": group_size}
        keys["estimators"] = _estimators(keys.get("estimators"), intervals)
        analysis = Analysis(**keys)
    options = ReadOptions(
        columns=columns or {},
        failed=failed,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
    )
    signed = family_of(analysis.model).time_support.is_real_line
    read = read_data(data, options, signed)
    with located(spec_name):
        return FitResult(read, analyse(analysis, read))


def _estimators(tables: object, intervals: Sequence[str] | None) -> object:
    """The spec's estimators, with `intervals` as those of its MLE. `Analysis` checks them."""
    if not tables:
        return [{"method": "mle", "intervals": ["wald"] if intervals is None else intervals}]
    if intervals is None or not isinstance(tables, list | tuple):
        return tables
    if not any(_is_mle(table) for table in tables):
        return [*tables, {"method": "mle", "intervals": intervals}]
    return [{**table, "intervals": intervals} if _is_mle(table) else table for table in tables]


def _is_mle(table: object) -> bool:
    return isinstance(table, Mapping) and table.get("method") == "mle"
