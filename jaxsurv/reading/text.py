"""The one place where files are opened and bytes become text."""

import codecs
import os
import re
import sys
from pathlib import Path
from typing import BinaryIO

from jaxsurv.errors import InputError

STANDARD_INPUT = "-"

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Office file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
    b"{\\rtf": "a rich-text document",
    b"PAR1": "a Parquet file",
}
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19\x1b]")
_SAMPLE = 4096
_CHUNK = 1 << 20


def read_text(
    path: str | os.PathLike[str], *, limit_bytes: int, encoding: str | None = None
) -> str:
    """The text of a file, or of standard input for "-".

    It has no byte-order mark, and its lines end in a line feed.
    """
    return decode(read_bytes(path, limit_bytes=limit_bytes), display_name(path), encoding)


def display_name(path: str | os.PathLike[str]) -> str:
    return "standard input" if path == STANDARD_INPUT else os.fspath(path)


def read_bytes(path: str | os.PathLike[str], *, limit_bytes: int) -> bytes:
    name = display_name(path)
    if os.path.isdir(path) and path != STANDARD_INPUT:
        raise InputError(f"{name} is a folder; name a file in it")
    try:
        if path == STANDARD_INPUT:
            return _read_standard_input(limit_bytes)
        with Path(os.path.expanduser(path)).open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            _check_size(size, name, limit_bytes)
            return _read_stream(stream, name, limit_bytes, max(size, _CHUNK))
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name}: no such file; check the name and the folder") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{name} cannot be read: {getattr(error, 'strerror', None) or error}"
        ) from None


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else by whichever fits.

    Those tried are UTF-16, UTF-32, UTF-8 and Windows-1252.
    """
    for signature, kind in _BINARY_FORMATS.items():
        if raw.startswith(signature):
            raise InputError(f"{name} is {kind}, not text; save it as plain text")
    codec = _marked_encoding(raw) or encoding or _wide_encoding(raw[:_SAMPLE])
    text = _decode_as(raw, name, codec) if codec else _decode_narrow(raw)
    if "\x00" in text or _CONTROL_CHARACTER.search(text, 0, _SAMPLE):
        raise InputError(f"{name} is not a text file; save it as plain text, in UTF-8")
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def is_code_page(raw: bytes) -> bool:
    """Whether `decode` has to guess, because the bytes are in no form of Unicode."""
    if raw.isascii() or _marked_encoding(raw) or _wide_encoding(raw[:_SAMPLE]):
        return False
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return True
    return False


def _read_standard_input(limit_bytes: int) -> bytes:
    name = display_name(STANDARD_INPUT)
    if sys.stdin is None:
        raise InputError(f"{name} is closed; name a file")
    if hasattr(sys.stdin, "buffer"):
        return _read_stream(sys.stdin.buffer, name, limit_bytes)
    raw = sys.stdin.read(limit_bytes + 1).encode()
    _check_size(len(raw), name, limit_bytes)
    return raw


def _read_stream(stream: BinaryIO, name: str, limit_bytes: int, chunk_bytes: int = _CHUNK) -> bytes:
    """Read in chunks, since a pipe does not tell its size."""
    chunks = []
    size = 0
    while chunk := stream.read(chunk_bytes):
        chunks.append(chunk)
        size += len(chunk)
        _check_size(size, name, limit_bytes)
    return b"".join(chunks)


def _check_size(size: int, name: str, limit_bytes: int) -> None:
    if size > limit_bytes:
        raise InputError(f"{name} is larger than the limit of {limit_bytes:,} bytes")


def _marked_encoding(raw: bytes) -> str | None:
    return next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)


def _wide_encoding(sample: bytes) -> str | None:
    """UTF-16 or UTF-32 with no mark: in mostly ASCII text, the zero bytes tell which."""
    if b"\x00" not in sample:
        return None
    layouts = (
        ("utf-32-le", 4, (2, 3)),
        ("utf-32-be", 4, (0, 1)),
        ("utf-16-le", 2, (1,)),
        ("utf-16-be", 2, (0,)),
    )
    for codec, width, high_bytes in layouts:
        if all(2 * sample[start::width].count(0) > len(sample) / width for start in high_bytes):
            return codec
    return None


def _decode_as(raw: bytes, name: str, codec: str) -> str:
    try:
        return raw.decode(codec)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: not valid {codec}; save the file as UTF-8"
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding: unknown encoding {codec!r}; try utf-8, utf-16, cp1252 or cp1251"
        ) from None


def _decode_narrow(raw: bytes) -> str:
    """Digits and separators are alike in all code pages, so a wrong one only misspells labels."""
    for codec in ("utf-8", "cp1252"):
        try:
            return raw.decode(codec)
        except UnicodeDecodeError:
            continue
    return raw.decode("latin-1")
