"""The command line. A module here that defines a function of its own name is a command.

Commands import the package's heavy parts inside their bodies, so that `--help` loads neither JAX
nor pandas.
"""

import gc
import importlib
import pkgutil
import sys
import warnings
from typing import Annotated, Any

import typer

from jaxsurv import __version__
from jaxsurv.cli import _streams
from jaxsurv.errors import InputError, ResultWarning


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxsurv {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Simulate and analyse censored life tests."""


def make_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            app.command()(
                getattr(importlib.import_module(f"{__name__}.{module.name}"), module.name)
            )
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: with 2 and one message if the input is bad."""
    gc.set_threshold(200_000, 20, 100)  # importing and tracing make many objects and few cycles
    _streams.accept_any_text()
    with warnings.catch_warnings():
        warnings.simplefilter("always", ResultWarning)
        warnings.showwarning = _show_warning
        try:
            make_app()(arguments, prog_name="jaxsurv")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
