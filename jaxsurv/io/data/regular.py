"""The fast way through a large file whose rows are all alike: pandas' C parser.

That parser pads short rows and can drop surplus cells without a word, so it sees only text that has been checked to
have neither. Anything else gives None here and is read by `delimited`, which can name the row.
"""

import io

import numpy as np
import pandas as pd


def read_regular(
    text: str, separator: str, skip: int, width: int, positions: dict[str, int], plain_times: bool
) -> dict[int, np.ndarray] | None:
    """Position -> cells, for the lines after `skip`. `plain_times` says that the times should need no translation."""
    start = 0
    for _ in range(skip):
        start = text.find("\n", start) + 1 or len(text)
    if text.find('"', start) >= 0 or any(line.count('"') % 2 for line in text[:start].split("\n")):
        return None
    body = text[start:].encode(errors="replace")
    marks = body.translate(None, bytes(set(range(256)) - {ord(separator), ord("\n")})) + b"\n"
    line = separator.encode() * (width - 1) + b"\n"
    if marks != line * (len(marks) // width):
        return None
    time_at = positions["time"]
    types = dict.fromkeys(positions.values(), "category") | {time_at: "float64" if plain_times else "object"}
    try:
        frame = pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            header=None,
            usecols=list(types),
            dtype=types,
            na_filter=False,
            float_precision="round_trip",
        )
    except ValueError:
        return None
    times = frame[time_at].to_numpy()
    if len(times) != len(marks) // width or not (plain_times or all(map(str.strip, times))):
        return None
    return {at: times if at == time_at else _expanded(frame[at]) for at in types}


def _expanded(column: pd.Series) -> np.ndarray:
    """Digits alone mean the same in every locale, so they can become numbers once a distinct value."""
    texts = column.cat.categories.to_numpy(dtype=object)
    digits = all(text.isascii() and text.isdigit() and len(text) < 16 for text in texts)
    return (texts.astype(np.int64) if digits else texts)[column.cat.codes.to_numpy()]
