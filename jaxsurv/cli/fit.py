"""`jaxsurv fit`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxsurv.cli import _data
from jaxsurv.cli._shared import Format, FormatOption, assignments, tell
from jaxsurv.reading.options import ReadOptions

if TYPE_CHECKING:
    from jaxsurv.workflows.fit.result import FitResult


@_data.with_shared_flags
def fit(
    data: _data.DataArgument,
    family: _data.FamilyOption = None,
    known: _data.KnownOption = None,
    bounds: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=RANGE",
            help="Another range for a parameter: shape=real or shape=0,1; repeatable.",
        ),
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(help="What to estimate, such as 'survival(0.8)'; repeatable."),
    ] = None,
    interval: Annotated[
        list[str] | None, typer.Option(help="An interval for the MLE; repeatable.")
    ] = None,
    level: Annotated[
        float | None, typer.Option(help="The intervals' level; 0.95 by default.")
    ] = None,
    group_size: _data.GroupSizeOption = None,
    spec: _data.SpecOption = None,
    seed: _data.SeedOption = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the fit over the data, as .png, .pdf or .svg."),
    ] = None,
    format: FormatOption = Format.table,
    *,
    reading: ReadOptions,
) -> None:
    """Fit a family to one data set."""
    held = _data.known_values(known)
    ranges = _ranges(bounds)
    if plot is not None:
        from jaxsurv.output import plots

        plots.check_file(plot)

    from jaxsurv.output.progress import compiling_notice
    from jaxsurv.workflows.fit.compare import OF_THE_SPEC, fit_each
    from jaxsurv.workflows.fit.result import plot_results

    keys: dict[str, object] = {
        "targets": target or None,
        "intervals": interval or None,
        "level": level,
        "seed": seed,
    }
    if ranges:
        keys["bounds"] = ranges
    with compiling_notice(sys.stderr.isatty()):
        results = fit_each(
            data, family or OF_THE_SPEC, reading, held, spec=spec, group_size=group_size, **keys
        )
    if len(results) > 1:
        _show_several(results, format)
    else:
        tell(results[0].summary)
        _data.show(results[0].table, format)
    for result in results:
        for note in result.notes:
            tell(f"note: {result.family}: {note}" if len(results) > 1 else f"note: {note}")
    if plot is not None:
        plots.save(plot_results(results), plot)


def _ranges(words: list[str] | None) -> dict[str, str | list[str]]:
    """Each `--bounds` as a range's name or its two ends, which the model checks."""
    given = assignments("--bounds", words, "shape=real")
    return {
        name: text.strip("[]() ").split(",") if "," in text else text.strip()
        for name, text in given.items()
    }


def _show_several(results: Sequence["FitResult"], format: Format) -> None:
    """The estimates by family, then the ranking.

    A program gets one table, with the criteria as further targets.
    """
    import pandas as pd

    from jaxsurv.workflows.fit.compare import ranking
    from jaxsurv.workflows.fit.fitted import describe_scales

    _data.tell_what_was_fitted(results)
    for result in results:
        for line in describe_scales(result._analysed):
            tell(f"{result.family}: {line}")
    ranks = ranking(results)
    table = pd.concat(
        [result.table.assign(family=result.family) for result in results], ignore_index=True
    )
    table = table[["family", *results[0].table.columns]]
    if format in (Format.csv, Format.json):
        rows = ranks.melt(["family", "status"], ["log_likelihood", "aic", "bic"], var_name="target")
        rows = rows.assign(estimator="mle", measure="estimate").reindex(
            columns=table.columns, fill_value=""
        )
        _data.show(pd.concat([table, rows], ignore_index=True), format)
    else:
        _data.show(table, format)
        sys.stdout.write("\n")
        _data.show(ranks, format)
