"""The argument and the flags of the commands that read a data set."""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxsurv.cli._shared import Format, assignments, tell, width
from jaxsurv.errors import InputError
from jaxsurv.reading.options import ReadOptions
from jaxsurv.workflows.plugins import load_plugins

if TYPE_CHECKING:
    import pandas as pd

    from jaxsurv.workflows.fit.result import FitResult

DataArgument = Annotated[
    str,
    typer.Argument(help="A data file, - for standard input, or a name from `jaxsurv datasets`."),
]
FamilyOption = Annotated[
    list[str] | None,
    typer.Option(
        help="The family; weibull unless this or the spec names one. Repeat it to compare."
    ),
]
KnownOption = Annotated[
    list[str] | None, typer.Option(metavar="NAME=VALUE", help="Hold a parameter fixed.")
]
GroupSizeOption = Annotated[
    int | None, typer.Option(help="Units in a group, under first-failure censoring.")
]
SpecOption = Annotated[
    str | None, typer.Option(metavar="FILE", help="An analysis spec. Flags replace its keys.")
]
SeedOption = Annotated[
    int | None, typer.Option(help="The seed, for methods that draw random numbers.")
]


def _shared_flags(
    plugin: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE.py", help="Run this file for the families it defines; repeatable."
        ),
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=NAME", help="Which column has a role.")
    ] = None,
    failed: Annotated[
        list[str] | None,
        typer.Option(metavar="VALUE", help="A status that means failed; repeatable."),
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: '.' or ','.")] = None,
    separator: Annotated[str | None, typer.Option(help="What separates the columns.")] = None,
    encoding: Annotated[
        str | None, typer.Option(help="The file's encoding, such as cp1250.")
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(help="A workbook's sheet, by name or number.")
    ] = None,
) -> ReadOptions:
    load_plugins(plugin)
    columns = assignments("--column", column, "time=hours")
    return ReadOptions(columns, failed or None, decimal, separator, encoding, sheet)


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `--plugin`, and in place of its keyword `reading`, the flags that make it."""
    flags = inspect.signature(_shared_flags).parameters

    @functools.wraps(command)
    def run(**given: Any) -> None:
        reading = _shared_flags(**{name: given.pop(name) for name in flags})
        command(**given, reading=reading)

    own = [
        parameter
        for name, parameter in inspect.signature(command).parameters.items()
        if name != "reading"
    ]
    run.__signature__ = inspect.Signature([*own, *flags.values()])  # type: ignore[attr-defined]
    run.__annotations__ = {**command.__annotations__, **_shared_flags.__annotations__}
    return run


def known_values(words: list[str] | None) -> dict[str, float | list[float]] | None:
    given = assignments("--known", words, "shape=1.5")
    return {name: _numbers(name, text) for name, text in given.items()} or None


def _numbers(name: str, text: str) -> float | list[float]:
    try:
        values = [float(word) for word in text.strip("[] ").split(",")]
    except ValueError:
        raise InputError(
            f"--known {name} needs a number, or one for each cause with commas, not {text!r}"
        ) from None
    return values if len(values) > 1 else values[0]


def tell_what_was_fitted(results: Sequence["FitResult"]) -> None:
    """The data, and each model of which the table's `family` column does not say enough."""
    models = [result._model for result in results if result._model != result.family]
    tell("\n".join([*results[0]._data.report(), *models]))


def show(table: "pd.DataFrame", format: Format) -> None:
    from jaxsurv.output import tables

    sys.stdout.write(tables.render(table, format, width()))
    sys.stdout.flush()


def tell_reasons(table: "pd.DataFrame") -> None:
    """For each family whose `status` is not `ok`: what that means, and what to try."""
    from jaxsurv.status import Status

    advice = {status.reason: status.advice for status in Status if status}
    for family, reason in dict.fromkeys(zip(table["family"], table["status"], strict=True)):
        if reason in advice:
            tell(f"note: {family}: {reason}: {advice[reason]}")
