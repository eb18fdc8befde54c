"""`jaxsurv compare`."""

from typing import Annotated

import typer

from jaxsurv.cli import _data
from jaxsurv.cli._shared import Format, FormatOption
from jaxsurv.io.options import ReadOptions


@_data.with_reading_flags
def compare(
    data: _data.DataArgument,
    family: Annotated[list[str] | None, typer.Option(help="A family; repeatable. All of them by default.")] = None,
    known: _data.KnownOption = None,
    group_size: _data.GroupSizeOption = None,
    spec: _data.SpecOption = None,
    format: FormatOption = Format.table,
    *,
    reading: ReadOptions,
) -> None:
    """Rank families on one data set by log-likelihood, AIC and BIC."""
    held = _data.known_values(known)

    from jaxsurv.comparing import MLE_ALONE, fit_each, ranking
    from jaxsurv.model.families import FAMILIES

    results = fit_each(data, family or list(FAMILIES), reading, held, spec=spec, group_size=group_size, **MLE_ALONE)
    _data.tell_what_was_fitted(results)
    table = ranking(results)
    _data.show(table, format)
    _data.tell_reasons(table)
