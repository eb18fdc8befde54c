"""`jaxsurv study`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxsurv.cli._shared import Format, FormatOption, tell, width


def study(
    spec: Annotated[str, typer.Argument(help="A study spec in TOML.")],
    replications: Annotated[
        int | None, typer.Option(help="Replications per cell, in place of the spec's.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed, in place of the spec's.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Write results.csv and run.json here, and resume or extend a run found here.",
        ),
    ] = None,
    format: FormatOption = Format.table,
    cores: Annotated[
        int | None, typer.Option(help="How many cores to use; all, by default.")
    ] = None,
    device: Annotated[
        str | None, typer.Option(help="cpu, gpu, or some of a kind, as in gpu:0,1.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    plugin: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE.py", help="Run this file for the families it defines; repeatable."
        ),
    ] = None,
) -> None:
    """Run a replication study."""
    from jaxsurv.workflows.study.run import run_study

    where: dict[str, Any] = {"cores": cores, "device": device, "scheduler": scheduler}
    try:
        result = run_study(
            spec, replications=replications, seed=seed, out=out, plugins=plugin, **where
        )
    except KeyboardInterrupt:
        tell(
            "interrupted; "
            f"{'run the same command to resume' if out else 'with --out DIR, a run can be resumed'}"
        )
        raise typer.Exit(130) from None
    sys.stdout.write(result.render(format, width()))
    if format in (Format.csv, Format.json):  # the other formats show the reasons under their tables
        per_cell = result.left_out.groupby(["reason", "cell"], sort=False)["count"].max()
        for reason, counts in per_cell.groupby("reason", sort=False):
            tell(
                f"left out of some rows ({reason}): up to {counts.max():,} replications in "
                f"{len(counts)} cell(s)"
            )
