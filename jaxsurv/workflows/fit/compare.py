"""`compare`: several families on one data set, by information criteria."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, cast

import pandas as pd

from jaxsurv.errors import InputError, ResultWarning, unknown_name
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family, find_family
from jaxsurv.model.families.closed_forms import FAMILIES
from jaxsurv.reading.data import Data
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.sources import read_data
from jaxsurv.workflows.fit.preparation import outside_support
from jaxsurv.workflows.fit.result import FitResult
from jaxsurv.workflows.fit.run import fit

OF_THE_SPEC = (None,)
"""As `families`: the one that `fit` chooses when it is given none."""

MLE_ALONE: dict[str, Any] = {"estimators": [{"method": "mle"}], "targets": ()}
"""Arguments of `fit` that set aside a spec's own estimators and targets."""

# Families that are one distribution in two forms differ only beyond this many decimals of AIC,
# and so keep the order in which they were named.
_AIC_DECIMALS = 9

# The other built-in families are compared when they are named. They suit only some data, or have a
# threshold, for which AIC is not a fair penalty.
_COMPARED_BY_DEFAULT = (
    "exponential weibull burr12 weibull_pareto competing_weibull rayleigh lomax gompertz chen "
    "loglogistic lognormal inverse_weibull generalized_exponential"
)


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

    `aic = 2 p - 2 log L` and `bic = p log(n) - 2 log L`, where `p` counts the free parameters that
    data can tell apart, and `n` the units on test.

    Args:
        data: a file, the name of a shipped data set, a DataFrame, or arrays.
        families: names or classes. By default they are your own and the built-in ones for any
            positive time, as far as they allow the data's causes. One whose support does not hold
            the data is left out, with a warning.
        spec: an analysis spec. Its estimators and targets are not used.
        known: parameters to hold fixed, in each family that has them.
        group_size: the units in each group, under first-failure censoring.
        columns: the column for a role, as in `{"time": "hours"}`, where its name does not tell.
        failed: the status that means failed, or a list of them.
        decimal: the file's decimal mark, where that is ambiguous.
        separator: what stands between the file's columns, where that is ambiguous.
        encoding: the file's text encoding, where that is ambiguous.
        sheet: which sheet of a workbook to read.

    Returns:
        A row for each family, the best first, with the columns `family, parameters,
        log_likelihood, aic, delta_aic, bic, status`. A family with no MLE comes last, with the
        reason as its `status`.

    Example:
        >>> import jaxsurv as js
        >>> table = js.compare([2.0, 3.0, 4.0], ["exponential", "rayleigh"])
        >>> table[["family", "aic", "delta_aic"]].round(2)
                family    aic  delta_aic
        0     rayleigh  11.10       0.00
        1  exponential  14.59       3.49
    """
    options = ReadOptions(
        columns=columns or {},
        failed=failed,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
    )
    results = fit_each(
        data, families, options, known, spec=spec, group_size=group_size, **MLE_ALONE
    )
    return ranking(results)


def fit_each(
    data: Any,
    families: Sequence[str | Family | None] | str | Family | None,
    options: ReadOptions,
    known: Mapping[str, Any] | None,
    **keys: Any,
) -> list[FitResult]:
    """A fit for each distinct family, or for all that suit. `keys` are further arguments of `fit`.

    The data are read once, as standard input must be.
    """
    if families is None:
        candidates = _default_families()
        data = _read_for(candidates, data, options)
        families = [family for family in candidates if _allows(family, data.causes)]
    listed = cast(Sequence, families if isinstance(families, list | tuple) else [families])
    if not listed:
        raise InputError("families is empty; name some, as in ['weibull', 'exponential']")
    if len(listed) == 1:
        return [fit(data, listed[0], known=known, **vars(options), **keys)]

    distinct = list(dict.fromkeys(find_family(family) for family in listed))
    known = known or {}
    _check_known_in_some(distinct, known)
    read = _read_for(distinct, data, options)
    results = []
    for family in _that_can_give(read, distinct):
        own = {name: value for name, value in known.items() if name in family.parameters}
        results.append(fit(read, family, known=own or None, **keys))
    return results


def _read_for(families: Sequence[Family], source: Any, options: ReadOptions) -> Data:
    signed = any(family.time_support.is_real_line for family in families)
    return read_data(source, options, signed)


def _that_can_give(data: Data, families: Sequence[Family]) -> list[Family]:
    """Those whose support holds the data, which must be some. The others get a warning."""
    misfits = {family: outside_support(data, family, known={}) for family in families}
    suited = [family for family in families if not misfits[family]]
    if not suited:
        raise InputError(misfits[families[0]])
    for misfit in dict.fromkeys(filter(None, misfits.values())):
        names = ", ".join(family.name for family in families if misfits[family] == misfit)
        warnings.warn(f"left out {names}: {misfit}", ResultWarning, stacklevel=4)
    return suited


def _default_families() -> list[Family]:
    built_in = _COMPARED_BY_DEFAULT.split()
    return [
        family for name, family in FAMILIES.items() if name in built_in or FAMILIES.is_own(name)
    ]


def _allows(family: Family, causes: int) -> bool:
    try:
        family.for_causes(causes)
    except InputError:
        return False
    return True


def _check_known_in_some(families: Sequence[Family], known: Mapping[str, Any]) -> None:
    checks.instance("known", known, Mapping, "a dict such as {'shape': 1.5}")
    parameters = dict.fromkeys(name for family in families for name in family.parameters)
    for name in known:
        if name not in parameters:
            raise InputError(unknown_name("parameter", name, parameters))


def ranking(results: Sequence[FitResult]) -> pd.DataFrame:
    """The table that `compare` returns."""
    rows = []
    for result in results:
        criteria = result._criteria
        rows.append(
            {"family": result.family, **criteria._asdict(), "status": criteria.status.reason}
        )
    table = pd.DataFrame(rows)
    delta_aic = (table["aic"] - table["aic"].min()).round(_AIC_DECIMALS)
    table.insert(list(table.columns).index("bic"), "delta_aic", delta_aic)
    return table.sort_values("delta_aic", kind="stable", ignore_index=True)
