"""Standard output and error that can take any text.

For the command line only: a program's streams are its own.
"""

import codecs
import io
import sys

_BYTES_OR_ESCAPE = "jaxsurv.bytes_or_escape"


def accept_any_text() -> None:
    """Files and pipes get UTF-8. A terminal keeps its encoding, and gets escapes for the rest.

    Python would give a redirected stream the locale's encoding, which on Windows is a code page of
    256 characters.
    """
    codecs.register_error(_BYTES_OR_ESCAPE, _bytes_or_escape)
    for stream, errors in ((sys.stdout, _BYTES_OR_ESCAPE), (sys.stderr, "backslashreplace")):
        if isinstance(stream, io.TextIOWrapper):
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors=errors)


def _bytes_or_escape(error: UnicodeError) -> tuple[str | bytes, int]:
    """A file name that could not be decoded gets its bytes back, so that a script can open it."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    try:
        return character.encode("ascii", "surrogateescape"), error.start + 1
    except UnicodeEncodeError:
        return character.encode("ascii", "backslashreplace").decode(), error.start + 1
