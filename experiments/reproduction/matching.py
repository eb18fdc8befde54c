"""Finds the row of a result that a printed number stands for."""

import functools
from collections import defaultdict
from typing import Any, NamedTuple

import pandas as pd

import jaxsurv as js

from .paper import Row

_METHOD_OF_INTERVAL = {"credible": "bayes"} | dict.fromkeys(
    ("wald", "logit", "arcsine", "boot_p", "boot_t"), "mle"
)


class Figure(NamedTuple):
    target: str
    estimator: str
    loss: str
    prior: str
    interval: str
    measure: str


FIGURE = list(Figure._fields)


def figure_of(row: Row) -> Figure:
    """A printed interval stands in the place of its estimator.

    `method` says whose it is, if not the usual.
    """
    target = f"{row['target']}({row['at']})" if row["at"] else row["target"]
    interval = row["estimator"] if row["estimator"] in _METHOD_OF_INTERVAL else ""
    estimator = row.get("method") or _METHOD_OF_INTERVAL.get(interval, row["estimator"])
    return Figure(
        target, estimator, row["loss"], row["prior"], interval, row["measure"].removeprefix("abs_")
    )


@functools.cache
def _removals(text: str) -> str | tuple[int, ...]:
    return text if text.isalpha() else tuple(map(int, js.Progressive(text).removals))


def is_cell_of(row: Row, cell: dict[str, Any]) -> bool:
    """Whether a study's cell has every setting that the printed row states."""
    columns = {"n": "n", "m": "m", "k": "group_size", "time_limit": "time_limit"}
    rates = [cell[name] for name in ("rate", "rate1", "rate2") if name in cell]
    return (
        all(float(row[printed]) == cell[own] for printed, own in columns.items() if row[printed])
        and _removals(row["scheme"]) == _removals(cell["removals"])
        and (not row["truth"] or [float(rate) for rate in row["truth"].split()] == rates)
    )


class Results:
    """A run's table, looked up by printed row."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._rows: dict[Figure, list[dict[str, Any]]] = defaultdict(list)
        for record in table.to_dict("records"):
            self._rows[Figure(*(record[name] for name in FIGURE))].append(record)

    def find(self, row: Row) -> dict[str, Any]:
        found = [
            record
            for record in self._rows[figure_of(row)]
            if row["dataset"] or is_cell_of(row, record)
        ]
        if len(found) != 1:
            raise LookupError(f"{len(found)} rows of the result match the printed number {row}")
        return (
            found[0] | {"value": abs(found[0]["value"])}
            if row["measure"] == "abs_bias"
            else found[0]
        )
