"""Writing files, with errors that say what to do."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxsurv.errors import InputError


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Create the folder, and report a failure to write in it as bad input."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror or error}); "
            "choose another folder or free some space"
        ) from error
