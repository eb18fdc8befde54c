"""`jaxsurv report`: tables and figures from stored results."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from jaxsurv.cli._shared import Format


def report(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="A folder written by `jaxsurv study --out`.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write the files.", show_default="DIR/report"),
    ] = None,
    format: Annotated[
        Format | None, typer.Option(help="Print the tables instead of writing files.")
    ] = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M",
            help="The measure to tabulate. A second --measure goes in brackets.",
            show_default="mean, mse",
        ),
    ] = None,
    x: Annotated[
        str | None,
        typer.Option(
            "--x",
            metavar="SETTING",
            help="The figures' horizontal axis, such as n, m or time_limit.",
        ),
    ] = None,
    width: Annotated[
        int, typer.Option(min=40, help="Tables wider than this many characters are split.")
    ] = 100,
    figures: Annotated[
        bool, typer.Option(help="Draw the figures, which takes most of the time.")
    ] = True,
) -> None:
    """Turn a stored study into tables (LaTeX, Markdown, xlsx), figures and an HTML page."""
    from jaxsurv.workflows.study.result import load_study

    result = load_study(directory)
    if format is not None:
        sys.stdout.write(result.render(format, width, measures=measure))
    if format is None or out is not None:
        paths = result.report(
            out or directory / "report", measures=measure, x=x, width=width, figures=figures
        )
        print(*paths, sep="\n", file=sys.stdout if format is None else sys.stderr)
