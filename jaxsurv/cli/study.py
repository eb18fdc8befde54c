"""`jaxsurv study`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from jaxsurv.cli._shared import Format, FormatOption, tell, width


def study(
    spec: Annotated[str, typer.Argument(help="A study spec in TOML.")],
    replications: Annotated[int | None, typer.Option(help="Replications per cell, in place of the spec's.")] = None,
    seed: Annotated[int | None, typer.Option(help="The seed, in place of the spec's.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write results.csv and run.json here.")] = None,
    format: FormatOption = Format.table,
    cores: Annotated[int | None, typer.Option(help="How many cores to use; all, by default.")] = None,
) -> None:
    """Run a replication study."""
    from jaxsurv.studying import run_study

    result = run_study(spec, replications=replications, seed=seed, out=out, cores=cores)
    sys.stdout.write(result.render(format, width()))
    if format in (Format.csv, Format.json):  # the other formats show the reasons under their tables
        per_cell = result.left_out.groupby(["reason", "cell"], sort=False)["count"].max()
        for reason, counts in per_cell.groupby("reason", sort=False):
            tell(f"left out of some rows ({reason}): up to {counts.max():,} replications in {len(counts)} cell(s)")
