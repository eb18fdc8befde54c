"""`fit`: data in, a `FitResult` out."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family, find_family
from jaxsurv.model.plans.base import Plan
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.sources import read_data
from jaxsurv.reading.specs import read_spec
from jaxsurv.spec.base import as_table, located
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
    """Analyse one data set, in float64. An argument replaces the same key of `spec`.

    Args:
        data: a file, the name of a shipped data set, a DataFrame, or arrays.
        family: a name or a class; Weibull if neither this nor the spec gives one.
        spec: an analysis spec: a TOML file, or a dict with the same keys.
        known: parameters to hold fixed, as in `{"shape": 1.5}`.
        targets: what to estimate; the free parameters by default.
        intervals: the MLE's intervals; Wald where there are no `estimators`.
        estimators: tables as in a spec; maximum likelihood by default.
        group_size: the units in each group, under first-failure censoring.
        plan: the plan that made the data, for methods that replay it.
        plugins: Python files to run first, for the families that they define.
        columns, failed, decimal, separator, encoding, sheet: how to read a file, where it is ambiguous. `failed` is
            the status that means failed, or a list of them.
    """
    load_plugins(plugins)
    keys, name = ({}, "") if spec is None else read_spec(spec)
    given = {
        "targets": targets,
        "estimators": estimators,
        "plan": plan,
        "level": level,
        "seed": seed,
    }
    keys |= {key: value for key, value in given.items() if value is not None}
    with located(name):
        if "models" in keys:
            raise InputError(
                "[[models]] belongs to a study, for `study`; an analysis has one [model]"
            )
        with located("model"):
            keys["model"] = _model(keys.get("model", {"family": "weibull"}), family, known)
        if group_size is not None:
            with located("plan"):
                keys["plan"] = {**plan_table(keys.get("plan", {})), "group_size": group_size}
        keys["estimators"] = _estimators(keys.get("estimators"), intervals)
        analysis = Analysis(**keys)
    read = read_data(data, ReadOptions(columns or {}, failed, decimal, separator, encoding, sheet))
    with located(name):
        return FitResult(read, analyse(analysis, read))


def _model(table: Any, family: Any, known: Any) -> dict[str, Any]:
    model = {**as_table(table), **({} if family is None else {"family": family})}
    if known is None or "family" not in model:
        return model
    checks.instance("known", known, Mapping, "a dict such as {'shape': 1.5}")
    find_family(model["family"]).check_names(known)
    return {**model, **known, "known": [*checks.names("known", model.get("known", ())), *known]}


def _estimators(tables: Any, intervals: Sequence[str] | None) -> Any:
    """The spec's estimators, with `intervals` as those of its MLE."""
    if not tables:
        return [{"method": "mle", "intervals": ["wald"] if intervals is None else intervals}]
    if intervals is None or not isinstance(tables, list | tuple):
        return tables
    is_mle = [isinstance(table, Mapping) and table.get("method") == "mle" for table in tables]
    if not any(is_mle):
        return [*tables, {"method": "mle", "intervals": intervals}]
    return [
        {**table, "intervals": intervals} if mle else table
        for table, mle in zip(tables, is_mle, strict=True)
    ]
