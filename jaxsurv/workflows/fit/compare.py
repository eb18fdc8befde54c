"""`compare`: several families on one data set, by information criteria."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family, find_family
from jaxsurv.model.families.closed_forms import FAMILIES
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.sources import read_data
from jaxsurv.workflows.fit.result import FitResult
from jaxsurv.workflows.fit.run import fit

OF_THE_SPEC = (None,)  # as `families`: the one that `fit` chooses when it is given none
MLE_ALONE: dict[str, Any] = {
    "estimators": [{"method": "mle"}],
    "targets": (),
}  # in place of a spec's own


def compare(
    data: Any,
    families: Sequence[str | Family] | None = None,
    *,
    spec: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    known: Mapping[str, Any] | None = None,
    group_size: int | None = None,
    columns: Mapping[str, str] | None = None,
    failed: Any = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Fit each family by maximum likelihood, and rank them by AIC.

    The columns are `family, parameters, log_likelihood, aic, delta_aic, bic, status`. A family with no MLE comes last,
    with the reason as its `status`.

    Args:
        families: names or classes; by default every family, your own included, that allows the data's causes.
        known: parameters to hold fixed, in each family that has them.
        data, spec, group_size, columns, failed, decimal, separator, encoding, sheet: as for `fit`.
    """
    options = ReadOptions(columns or {}, failed, decimal, separator, encoding, sheet)
    return ranking(
        fit_each(data, families, options, known, spec=spec, group_size=group_size, **MLE_ALONE)
    )


def fit_each(
    data: Any, families: Any, options: ReadOptions, known: Mapping[str, Any] | None, **keys: Any
) -> list[FitResult]:
    """A fit for each distinct family, or for all that suit. The data are read once, as standard input must be."""
    if families is None:
        data = read_data(data, options)
        families = [family for family in FAMILIES.values() if _allows(family, data.causes)]
    listed = families if isinstance(families, list | tuple) else [families]
    if not listed:
        raise InputError("families is empty; name some, as in ['weibull', 'exponential']")
    if len(listed) == 1:
        return [fit(data, listed[0], known=known, **vars(options), **keys)]
    found = list(dict.fromkeys(map(find_family, listed)))
    checks.instance("known", known or {}, Mapping, "a dict such as {'shape': 1.5}")
    parameters = dict.fromkeys(name for family in found for name in family.parameters)
    for name in known or {}:
        if name not in parameters:
            raise InputError(unknown_name("parameter", name, parameters))
    read = read_data(data, options)
    held = (
        {name: value for name, value in (known or {}).items() if name in family.parameters}
        for family in found
    )
    return [
        fit(read, family, known=own or None, **keys)
        for family, own in zip(found, held, strict=True)
    ]


def _allows(family: Family, causes: int) -> bool:
    try:
        family.for_causes(causes)
    except InputError:
        return False
    return True


def ranking(results: Sequence[FitResult]) -> pd.DataFrame:
    rows = [{"family": result.family, **result._criteria._asdict()} for result in results]
    table = pd.DataFrame([{**row, "status": row["status"].reason} for row in rows])
    table.insert(4, "delta_aic", table["aic"] - table["aic"].min())
    # Families that are one distribution in two forms differ only by rounding, and keep the order they were named in.
    table["delta_aic"] = table["delta_aic"].round(9)
    return table.sort_values("delta_aic", kind="stable", ignore_index=True)
