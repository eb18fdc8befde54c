"""Reading a real data set from a file or from Python objects.

Each kind of source (`delimited`, `workbook`, `objects`) finds its columns' `roles` and gives a
`Table` of raw cells. `assemble` has `doubts` weigh those roles against the values, and turns the
table into checked `Data`. So all sources accept the same names and values.
"""

import difflib
import os

from jaxsurv.errors import InputError
from jaxsurv.reading.assemble import assemble
from jaxsurv.reading.data import Data
from jaxsurv.reading.datasets import CATALOGUE, dataset_bytes
from jaxsurv.reading.delimited import read_delimited
from jaxsurv.reading.objects import read_object
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.table import DATA_BYTES, Table, check_size, listed, warn
from jaxsurv.reading.text import STANDARD_INPUT, decode, display_name, is_code_page, read_bytes
from jaxsurv.reading.workbook import ZIP_SIGNATURE, read_workbook

__all__ = ["read_data"]


def read_data(source: object, options: ReadOptions | None = None, signed: bool = False) -> Data:
    """Read and check a data set.

    `source` is a path (text or .xlsx), "-" for standard input, the name of a shipped data set, a
    DataFrame, a list or array of times, a tuple `(durations, event_observed)`, a
    `scipy.stats.CensoredData`, or a `Data`. `signed` allows negative times, and failures at 0.
    """
    if isinstance(source, Data):
        return source
    options = options or ReadOptions()
    if not isinstance(source, str | os.PathLike):
        return assemble(read_object(source, options), options, signed)
    table, encoding_guessed = _read_file(source, options)
    data = assemble(table, options, signed)
    labels = [label for label in data.cause_labels if not label.isascii()]
    if encoding_guessed and labels:
        warn(
            f"{data.name} was read as Windows-1252; if the causes {listed(labels)} are misspelt, "
            "give --encoding"
        )
    return data


def _read_file(path: str | os.PathLike[str], options: ReadOptions) -> tuple[Table, bool]:
    """The table, and whether its encoding is a guess.

    The content decides the format; the extension is ignored.
    """
    name = display_name(path)
    raw = _content(path)
    if raw.startswith(ZIP_SIGNATURE):
        return read_workbook(raw, name, options), False
    if options.sheet is not None:
        raise InputError(f"{name} is not a workbook; leave out --sheet")
    check_size(name, _rows_below_the_first(raw))
    guessed = options.encoding is None and is_code_page(raw)
    text = decode(raw, name, options.encoding)
    del raw
    return read_delimited(text, name, options), guessed


def _rows_below_the_first(raw: bytes) -> int:
    """Counted before decoding, which can take several times the memory of the bytes."""
    tail = raw[-4096:]
    end = len(raw) - len(tail) + len(tail.rstrip(b"\r\n\x00"))
    line_end = b"\n" if b"\n" in raw else b"\r"
    # In UTF-16 the byte of a line end is also half of many letters.
    return raw.count(line_end + b"\x00" if b"\x00" in tail else line_end, 0, end)


def _content(path: str | os.PathLike[str]) -> bytes:
    name = os.fspath(path)
    if name in CATALOGUE and not os.path.isfile(name):
        return dataset_bytes(name)
    missing = name != STANDARD_INPUT and not os.path.exists(os.path.expanduser(name))
    nearest = difflib.get_close_matches(name[:100].lower(), CATALOGUE, n=1, cutoff=0.7)
    if missing and nearest:
        raise InputError(
            f"{name}: no such file or data set; did you mean the data set {nearest[0]!r}?"
        )
    return read_bytes(path, limit_bytes=DATA_BYTES)
