"""Options and printing that the commands share."""

import shutil
import sys
from enum import StrEnum
from typing import Annotated

import typer

from jaxsurv.errors import InputError


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"
    html = "html"


FormatOption = Annotated[
    Format, typer.Option(help="csv and json carry full precision; the others are for reading.")
]


def width() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else 100


def tell(message: str) -> None:
    """Anything but results goes to standard error."""
    print(message, file=sys.stderr)


def assignments(flag: str, words: list[str] | None, example: str) -> dict[str, str]:
    """The values of a repeated NAME=VALUE flag."""
    pairs: dict[str, str] = {}
    for word in words or []:
        name, equals, value = word.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} takes NAME=VALUE, as in {flag} {example}, not {word!r}")
        if pairs.setdefault(name.strip(), value) != value:
            raise InputError(f"{flag} gives {name.strip()} two values; keep one")
    return pairs
