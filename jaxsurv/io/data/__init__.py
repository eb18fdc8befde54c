"""Reading a real data set from a file or from Python objects."""

import io
import os

import pandas as pd

from jaxsurv.analysis.data import Data
from jaxsurv.datasets import CATALOGUE, dataset_bytes
from jaxsurv.errors import InputError
from jaxsurv.io.data.assemble import assemble
from jaxsurv.io.data.objects import read_frame, read_object
from jaxsurv.io.data.table import Table
from jaxsurv.io.options import ReadOptions
from jaxsurv.io.text import decode, display_name, read_bytes

__all__ = ["read_data"]

DATA_BYTES = 250_000_000


def read_data(source: object, options: ReadOptions | None = None) -> Data:
    """Read and check a data set."""
    if isinstance(source, Data):
        return source
    options = options or ReadOptions()
    table = _read_file(source, options) if isinstance(source, str | os.PathLike) else read_object(source, options)
    return assemble(table, options)


def _read_file(path: str | os.PathLike[str], options: ReadOptions) -> Table:
    name = display_name(path)
    shipped = name in CATALOGUE and not os.path.isfile(path)
    text = decode(dataset_bytes(name) if shipped else read_bytes(path, limit_bytes=DATA_BYTES), name, options.encoding)
    try:
        cells = pd.read_csv(io.StringIO(text), sep=options.separator or ",", header=None, dtype=object, na_filter=False)
    except ValueError as error:
        raise InputError(f"{name} is not a CSV file: {error}") from None
    cells.index += 1
    return read_frame(cells.iloc[1:].set_axis(cells.iloc[0], axis=1), name, options)
