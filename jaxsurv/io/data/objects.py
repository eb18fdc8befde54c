"""Data that are already in Python."""

import numpy as np
import pandas as pd

from jaxsurv.errors import InputError
from jaxsurv.io.data.table import Column, Table, check_row_count, listed
from jaxsurv.io.options import ROLES, ReadOptions


def read_object(source: object, options: ReadOptions) -> Table:
    if isinstance(source, pd.DataFrame):
        return read_frame(source, "the DataFrame", options)
    if isinstance(source, tuple) and len(source) == 2 and np.ndim(source[0]) == 1:
        return read_frame(pd.DataFrame({"time": source[0], "event": source[1]}), "the arrays", options)
    if np.ndim(np.asarray(source)) != 1:
        raise InputError("data are a path, a DataFrame, a list of times or a tuple (durations, event_observed)")
    return read_frame(pd.DataFrame({"time": source}), "the array", options)


def read_frame(frame: pd.DataFrame, name: str, options: ReadOptions) -> Table:
    check_row_count(len(frame), name)
    headers = {role: options.columns.get(role, role) for role in ROLES}
    for role in ("time", *options.columns):
        if headers[role] not in frame:
            raise InputError(
                f"{name} has no column {headers[role]!r}, only {listed(list(frame))}; name it with --column {role}=NAME"
            )
    return {
        role: Column(name, header, frame[header].to_numpy(), frame.index)
        for role, header in headers.items()
        if header in frame
    }
