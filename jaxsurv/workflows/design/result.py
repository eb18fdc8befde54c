"""The result of a search for the best removals."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
import pandas as pd

from jaxsurv.output import tables
from jaxsurv.output.tables.digits import plain
from jaxsurv.output.tables.fit_layout import plain_page
from jaxsurv.output.tables.layout import Page
from jaxsurv.spec.design import DesignSpec


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult:
    """What `design` found. It prints as tables, in a terminal and in a notebook.

    Attributes:
        table: `removals, value, duration`, best first. The duration is the expected one.
        comparison: `name, removals, value, duration, ratio, allowed` for the schemes `first`, `last` and `even`. The
            ratio is the value over the best one; a scheme is allowed if it meets `max_duration`.
        search: `exhaustive` or `local`.
    """

    table: pd.DataFrame
    comparison: pd.DataFrame
    search: str
    _spec: DesignSpec
    _evaluated: int
    _finished: bool

    @property
    def summary(self) -> str:
        """The problem, and how it was searched."""
        spec, model = self._spec, self._spec.model
        parts = [model["family"]]
        for name, value in model.items():
            if name not in ("family", "known") and (name != "masking" or value):
                parts.append(f"{name} = {value}{' known' * (name in model['known'])}")
        test = [
            f"n = {spec.n}",
            f"m = {spec.m}",
            *[f"groups of {spec.group_size}"] * (spec.group_size > 1),
        ]
        cap = (
            f", with an expected duration of at most {plain(spec.max_duration)}"
            if spec.max_duration
            else ""
        )
        return f"{', '.join(parts)}; {', '.join(test)}\nMinimising {spec.criterion}{cap}\n{self._describe_search()}"

    def _describe_search(self) -> str:
        if self.search == "exhaustive":
            return (
                f"Search: exhaustive, over {self._evaluated:,} scheme{'s' * (self._evaluated > 1)}"
            )
        schemes = math.comb(self._spec.n - 1, self._spec.m - 1)
        total = f"{schemes:,}" if schemes < 10**12 else f"{Decimal(schemes):.1e}".replace("+", "")
        end = (
            "a better one may exist"
            if self._finished
            else "it stopped at its limit of work, short of a local optimum"
        )
        return f"Search: local, with {self._evaluated:,} evaluations among {total} schemes; {end}"

    @property
    def notes(self) -> list[str]:
        """What an infinite entry or a tie means."""
        shown, values, notes = (
            pd.concat([self.table, self.comparison]),
            self.table["value"].to_numpy(),
            [],
        )
        if np.isinf(shown["duration"]).any():
            notes.append(
                "A duration of inf: the tail is so heavy that the time of the last failure has no mean."
            )
        if self._spec.criterion != "duration":
            if np.isinf(shown["value"]).any():
                notes.append(
                    "A value of inf: that scheme's information matrix is singular to working precision."
                )
            if len(values) > 1 and math.isclose(values[0], values[1], rel_tol=1e-10):
                notes.append("Several schemes share the best value; the shortest test comes first.")
        return notes

    def render(self, format: str = "table", width: int = 100) -> str:
        """Everything as `table`, `markdown`, `latex` or `html` (rounded), or `table` alone as `csv` or `json`."""
        if format not in tables.WIDE:
            return tables.render(self.table, format)
        usual = self.comparison.assign(allowed=np.where(self.comparison["allowed"], "yes", "no"))
        parts = {
            "The best schemes": self.table,
            "The usual schemes; the ratio is to the best value": usual.iloc[
                :, : 6 if self._spec.max_duration else 5
            ],
        }
        titled = [
            replace(plain_page(frame).tables[0], title=title) for title, frame in parts.items()
        ]
        return tables.WIDE[format](Page(titled, self.summary.splitlines(), self.notes), width)

    def __repr__(self) -> str:
        return self.render().rstrip("\n")

    def _repr_html_(self) -> str:
        return self.render("html")
