"""`jaxsurv compare`."""

import sys
from typing import Annotated

import typer

from jaxsurv.cli import _data
from jaxsurv.cli._shared import Format, FormatOption
from jaxsurv.reading.options import ReadOptions


@_data.with_shared_flags
def compare(
    data: _data.DataArgument,
    family: Annotated[
        list[str] | None,
        typer.Option(help="A family; repeatable. By default, all that suit the data."),
    ] = None,
    known: _data.KnownOption = None,
    group_size: _data.GroupSizeOption = None,
    spec: _data.SpecOption = None,
    format: FormatOption = Format.table,
    *,
    reading: ReadOptions,
) -> None:
    """Rank families on one data set by log-likelihood, AIC and BIC."""
    held = _data.known_values(known)

    from jaxsurv.output.progress import compiling_notice
    from jaxsurv.workflows.fit.compare import MLE_ALONE, fit_each, ranking

    with compiling_notice(sys.stderr.isatty()):
        results = fit_each(
            data, family or None, reading, held, spec=spec, group_size=group_size, **MLE_ALONE
        )
    _data.tell_what_was_fitted(results)
    table = ranking(results)
    _data.show(table, format)
    _data.tell_reasons(table)
