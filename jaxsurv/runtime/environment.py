"""The package's environment variables."""

import os

_OFF = ("off", "0", "false", "no", "none")


def is_off(variable: str) -> bool:
    """Whether this variable is set to one of the spellings of "off", in any case."""
    return os.environ.get(variable, "").strip().lower() in _OFF
