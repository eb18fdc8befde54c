"""`jaxsurv fit`."""

import sys
from typing import Annotated

import typer

from jaxsurv.cli._shared import Format, FormatOption, assignments, tell, width
from jaxsurv.errors import InputError


def _numbers(name: str, text: str) -> float | list[float]:
    try:
        values = [float(word) for word in text.strip("[] ").split(",")]
    except ValueError:
        raise InputError(f"--known {name} needs a number, or one for each cause with commas, not {text!r}") from None
    return values if len(values) > 1 else values[0]


def fit(
    data: Annotated[str, typer.Argument(help="A data file, - for standard input, or a name from `jaxsurv datasets`.")],
    family: Annotated[str | None, typer.Option(help="The family; weibull unless this or the spec names one.")] = None,
    known: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter fixed.")] = None,
    target: Annotated[
        list[str] | None, typer.Option(help="What to estimate, such as 'survival(0.8)'; repeatable.")
    ] = None,
    interval: Annotated[list[str] | None, typer.Option(help="An interval for the MLE; repeatable.")] = None,
    level: Annotated[float | None, typer.Option(help="The intervals' level; 0.95 by default.")] = None,
    group_size: Annotated[int | None, typer.Option(help="Units in a group, under first-failure censoring.")] = None,
    spec: Annotated[str | None, typer.Option(metavar="FILE", help="An analysis spec. Flags replace its keys.")] = None,
    seed: Annotated[int | None, typer.Option(help="The seed, for methods that draw random numbers.")] = None,
    format: FormatOption = Format.table,
    column: Annotated[list[str] | None, typer.Option(metavar="ROLE=NAME", help="Which column has a role.")] = None,
    failed: Annotated[str | None, typer.Option(metavar="VALUE", help="The status that means failed.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: '.' or ','.")] = None,
    separator: Annotated[str | None, typer.Option(help="What separates the columns.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The file's encoding, such as cp1250.")] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet, by name or number.")] = None,
) -> None:
    """Fit a family to one data set."""
    held = {name: _numbers(name, text) for name, text in assignments("--known", known, "shape=1.5").items()}
    columns = assignments("--column", column, "time=hours")

    from jaxsurv import fitting

    result = fitting.fit(
        data,
        family,
        spec=spec,
        known=held or None,
        targets=target or None,
        intervals=interval or None,
        group_size=group_size,
        level=level,
        seed=seed,
        columns=columns,
        failed=failed,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
    )
    tell(result.summary)
    sys.stdout.write(result.render(format, width()))
    sys.stdout.flush()
    for note in result.notes:
        tell(f"note: {note}")
