"""The fast way through a large file whose rows are all alike: pandas' C parser.

That parser pads short rows and can drop surplus cells without a word, so it sees only text that has
been checked to have neither. Anything else gives None here and is read by `delimited`, which can
name the row. Every column's type is given, since what pandas infers changes between its releases.
"""

import io
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

_PANDAS_RELEASE = tuple(int(part) for part in pd.__version__.split(".")[:2])
# Before 3.1 the default parser can be wrong in the last bit. From 3.1 it is exact, and the option
# is deprecated.
_EXACT_FLOATS: dict[str, Any] = (
    {"float_precision": "round_trip"} if _PANDAS_RELEASE < (3, 1) else {}
)


def read_regular(
    text: str,
    separator: str,
    skip: int,
    width: int,
    wanted: Collection[int],
    plain: Collection[int],
) -> dict[int, np.ndarray] | None:
    """Position -> cells, for the lines after `skip`.

    The `plain` columns should be numbers that need no translation.
    """
    start = 0
    for _ in range(skip):
        start = text.find("\n", start) + 1 or len(text)
    if text.find('"', start) >= 0 or any(line.count('"') % 2 for line in text[:start].split("\n")):
        return None
    body = text[start:].encode(errors="replace")
    marks = body.translate(None, bytes(set(range(256)) - {ord(separator), ord("\n")})) + b"\n"
    rows = len(marks) // width
    if marks != (separator.encode() * (width - 1) + b"\n") * rows:
        return None
    frame = _parsed(body, separator, wanted, plain)
    if frame is None and plain:
        frame = _parsed(body, separator, wanted, plain=())
    if frame is None or len(frame) != rows:
        return None
    return {at: frame[at].to_numpy() for at in wanted}


def _parsed(
    body: bytes, separator: str, wanted: Collection[int], plain: Collection[int]
) -> pd.DataFrame | None:
    types = {at: "float64" if at in plain else "object" for at in wanted}
    try:
        return pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            header=None,
            usecols=list(types),
            dtype=types,
            na_filter=False,
            **_EXACT_FLOATS,
        )
    except ValueError:
        return None
