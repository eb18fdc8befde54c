"""`jaxsurv datasets`."""

import sys
import textwrap
from typing import Annotated

import typer

from jaxsurv.cli._shared import width


def datasets(
    name: Annotated[str | None, typer.Argument(help="Print this data set as CSV.")] = None,
) -> None:
    """List the shipped data sets with their sources. `jaxsurv fit NAME` fits one."""
    from jaxsurv.reading.datasets import CATALOGUE, dataset_bytes

    if name is not None:
        sys.stdout.write(dataset_bytes(name).decode())
        return
    for title, (description, source) in CATALOGUE.items():
        print(
            textwrap.fill(
                f"{title:13}{description}. Source: {source}.", width(), subsequent_indent=" " * 13
            )
        )
