"""`jaxsurv design`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from jaxsurv.cli._shared import Format, FormatOption, tell, width


def design(
    spec: Annotated[str, typer.Argument(help="A design spec in TOML.")],
    top: Annotated[int, typer.Option(metavar="N", help="How many schemes to list.")] = 10,
    format: FormatOption = Format.table,
    plugin: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE.py", help="Run this file for the families it defines; repeatable."
        ),
    ] = None,
) -> None:
    """Find the best removals for a progressive test."""
    from jaxsurv.workflows.design import run

    result = run.design(spec, top=top, plugins=plugin)
    sys.stdout.write(result.render(format, width()))
    if format in (Format.csv, Format.json):  # the other formats show all this around their table
        usual = [
            f"{row['name']}: value {row['value']:.6g} ({row['ratio']:.4g} times the best), "
            f"duration {row['duration']:.6g}{'' if row['allowed'] else ' (over max_duration)'}"
            for row in result.comparison.to_dict("records")
        ]
        tell("\n".join([result.summary, *usual, *result.notes]))
