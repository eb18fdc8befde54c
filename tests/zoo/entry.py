"""What the zoo knows of a family."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field

ZOO = {}


@dataclass(frozen=True)
class Entry:
    """jaxsurv is told `formula`, `form` and `bounds`. The rest serves the samples and references.

    Attributes:
        formula: `(m, t, *parameters)`, where `m` has the functions, such as `m.exp`.
        form: what the formula gives: "hazard" (the cumulative one), "survival" or "cdf".
        source: its authors and year.
        truths: the parameters to draw from: one set, or three on the unit interval.
        bounds: of the parameters that are not simply positive.
        ends: `(*parameters)` to the least and the greatest lifetime.
        threshold: the parameter that is the least lifetime.
        ceiling: the parameter that is the greatest.
        location: a parameter of either sign, in the unit of time.
        peaks_at_edge: whether the maximum may have `threshold` or `ceiling` at a failure.
        adds_hazards: if so, one of them can spike at the last time, should that be a failure.
        careful: the cumulative hazard, rearranged for NumPy and mpmath. See `careful.py`.
    """

    formula: Callable
    form: str
    source: str
    truths: tuple
    bounds: dict = field(default_factory=dict)
    ends: Callable = lambda *parameters: (0, math.inf)
    threshold: str | None = None
    ceiling: str | None = None
    location: str | None = None
    peaks_at_edge: bool = False
    adds_hazards: bool = False
    careful: Callable | None = None

    @property
    def name(self):
        return self.formula.__name__

    @property
    def parameters(self):
        return list(inspect.signature(self.formula).parameters)[2:]

    def range_of(self, parameter):
        bounds = self.bounds.get(parameter, (0, math.inf))
        return (-math.inf, math.inf) if bounds == "real" else bounds


def printed(form, source, *truths, **facts):
    """A decorator that puts a formula in the zoo."""

    def add(formula):
        ZOO[formula.__name__] = Entry(formula, form, source, truths, **facts)
        return formula

    return add
