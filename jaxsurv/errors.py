"""The one exception and the one warning that the package raises on purpose."""

import difflib
import importlib
import reprlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class ResultWarning(UserWarning):
    """A result that exists but needs care."""


def unknown_name(kind: str, name: object, choices: Iterable[str]) -> str:
    """The message for a misspelt name: the nearest valid one, or all of them."""
    valid = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), valid, n=1)
    fix = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(valid)}"
    quoted = repr(name) if isinstance(name, str) and len(name) <= 80 else reprlib.repr(name)
    return f"unknown {kind} {quoted}; {fix}"


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"{purpose} needs {package}; install jaxsurv with its [{extra}] extra"
        ) from error
