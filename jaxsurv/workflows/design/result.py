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

_SPELT_OUT_BELOW = 10**12  # a larger number of schemes is written with an exponent
_TIED = 1e-10  # values that agree to ten digits


@dataclass(frozen=True, eq=False, repr=False)
class DesignResult:
    """What `design` found. It prints as tables, in a terminal and in a notebook.

    Attributes:
        table: the best schemes, best first, with the columns `removals` (written as `value*count`,
            ready for `Progressive`), `value` (the criterion's) and `duration` (the expected one).
        comparison: the schemes `first`, `last` and `even`, with the columns `name`, `removals`,
            `value`, `duration`, `ratio` and `allowed`. The ratio is `value / best value`; a scheme
            is allowed if it meets `max_duration`.
        search: "exhaustive" if every scheme was tried, or else "local".
        summary: the text above the tables.
        notes: the sentences below them.

    Example:
        >>> import jaxsurv as js
        >>> model = js.Exponential(1.0)
        >>> result = js.design({"n": 5, "m": 2, "criterion": "duration", "model": model})
        >>> result.search
        'exhaustive'
        >>> result.comparison[["name", "removals", "duration"]].round(2)
            name removals  duration
        0  first      3 0      1.20
        1   last      0 3      0.45
        2   even      2 1      0.70
    """

    table: pd.DataFrame
    comparison: pd.DataFrame
    search: str
    _spec: DesignSpec
    _evaluated: int
    _finished: bool

    @property
    def summary(self) -> str:
        """The problem, and how it was searched, in three lines."""
        spec = self._spec
        test = f"n = {spec.n}, m = {spec.m}"
        if spec.group_size > 1:
            test += f", groups of {spec.group_size}"
        aim = f"Minimising {spec.criterion}"
        if spec.max_duration is not None:
            aim += f", with an expected duration of at most {plain(spec.max_duration)}"
        return f"{self._describe_model()}; {test}\n{aim}\n{self._describe_search()}"

    def _describe_model(self) -> str:
        model = self._spec.model
        parts = [model["family"]]
        for name, value in model.items():
            nothing_masked = name == "masking" and not value
            if name in ("family", "known") or nothing_masked:
                continue
            suffix = " known" if name in model["known"] else ""
            parts.append(f"{name} = {value}{suffix}")
        return ", ".join(parts)

    def _describe_search(self) -> str:
        if self.search == "exhaustive":
            noun = "schemes" if self._evaluated > 1 else "scheme"
            return f"Search: exhaustive, over {self._evaluated:,} {noun}"
        schemes = math.comb(self._spec.n - 1, self._spec.m - 1)
        if schemes < _SPELT_OUT_BELOW:
            total = f"{schemes:,}"
        else:
            total = f"{Decimal(schemes):.1e}".replace("+", "")  # it can be too large for a float
        if self._finished:
            end = "a better one may exist"
        else:
            end = "it stopped at its limit of work, short of a local optimum"
        return f"Search: local, with {self._evaluated:,} evaluations among {total} schemes; {end}"

    @property
    def notes(self) -> list[str]:
        """What an infinite entry or a tie means, if the tables have one."""
        shown = pd.concat([self.table, self.comparison])
        notes = []
        if np.isinf(shown["duration"]).any():
            notes.append(
                "A duration of inf: the tail is so heavy that the time of the last failure has "
                "no mean."
            )
        if self._spec.criterion == "duration":
            return notes
        if np.isinf(shown["value"]).any():
            notes.append(
                "A value of inf: that scheme's information matrix is singular to working precision."
            )
        values = self.table["value"].to_numpy()
        if len(values) > 1 and math.isclose(values[0], values[1], rel_tol=_TIED):
            notes.append("Several schemes share the best value; the shortest test comes first.")
        return notes

    def render(self, format: str = "table", width: int = 100) -> str:
        """The result as text, as `jaxsurv design` prints it.

        Args:
            format: "table", "markdown", "latex" or "html" for everything, rounded; "csv" or "json"
                for `table` alone.
            width: a table wider than this many characters continues in a further block.
        """
        if format not in tables.WIDE:
            return tables.render(self.table, format)
        if self._spec.max_duration is not None:
            yes_or_no = np.where(self.comparison["allowed"], "yes", "no")
            usual = self.comparison.assign(allowed=yes_or_no)
        else:
            usual = self.comparison.drop(columns="allowed")
        parts = {
            "The best schemes": self.table,
            "The usual schemes; the ratio is to the best value": usual,
        }
        titled = [
            replace(plain_page(frame).tables[0], title=title) for title, frame in parts.items()
        ]
        return tables.WIDE[format](Page(titled, self.summary.splitlines(), self.notes), width)

    def __repr__(self) -> str:
        return self.render().rstrip("\n")

    def _repr_html_(self) -> str:
        return self.render("html")
