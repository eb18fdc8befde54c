"""The one exception and the one warning that the package raises on purpose."""

import difflib
import importlib
import reprlib
from collections.abc import Iterable
from types import ModuleType

ON_THE_REAL_LINE = "a family on the real line, such as normal or gumbel"
"""Where a message about a time that is not positive points the user."""


class InputError(ValueError):
    """Bad input: a spec, a file or an argument. The message names the cause and the fix.

    It is a `ValueError`. The command line prints its message and exits with 2. An estimate that
    does not exist is no error: it has a `Status`.

    Example:
        >>> import jaxsurv as js
        >>> try:
        ...     js.Weibull(rate=-1, shape=2)
        ... except js.InputError as error:
        ...     print(error)
        rate must be positive and finite, not -1
    """


class ResultWarning(UserWarning):
    """A result that exists but needs care, such as a fit that ignored a column which may matter.

    It is a `UserWarning`, so Python's warning filters can silence it or make it an error.

    Example:
        >>> import warnings
        >>> import jaxsurv as js
        >>> mice = {"time": [40, 62, 163, 200], "weight": [21.5, 23.0, 19.5, 22.5]}
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", js.ResultWarning)
        ...     js.fit(mice)
        Traceback (most recent call last):
        jaxsurv.errors.ResultWarning: the DataFrame: the column 'weight' was not used. ...
    """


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
