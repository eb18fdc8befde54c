"""Cause labels to cause numbers."""

import numpy as np

from jaxsurv import limits
from jaxsurv.analysis.data import MASKED
from jaxsurv.errors import InputError
from jaxsurv.io.data.table import Column


def read_causes(column: Column | None, event: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's cause, as `Data` stores it, and the labels in sorted order."""
    if column is None:
        return np.zeros(len(event), dtype=np.int64), ()
    codes, texts = column.distinct()
    texts = [text.removesuffix(".0") for text in texts]
    labels = sorted({texts[code] for code in np.unique(codes[event])} - {"", "?", "*"})
    if len(labels) > limits.CAUSES:
        raise InputError(f"{column.source} has more than the limit of {limits.CAUSES} causes; merge the rare ones")
    if all(label.isdecimal() for label in labels):
        labels.sort(key=int)
    numbers = np.array([labels.index(text) if text in labels else MASKED for text in texts])
    return np.where(event & bool(labels), numbers[codes], 0), tuple(labels)
