"""What makes one scheme better than another."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsurv.workflows.design.criteria import Criterion

_BITS = 34  # values that agree to ten digits are tied


class Scheme(NamedTuple):
    """Schemes sort from the best: by value, and the shorter test first where values are tied."""

    rounded: float
    duration: float
    value: float
    removals: tuple[int, ...]


class Found(NamedTuple):
    best: list[Scheme]
    evaluated: int
    finished: bool = True


@dataclass(frozen=True)
class Ranking:
    """Values are rounded as multiples of `unit`, one scheme's value, so that rounding splits no tie with that one."""

    criterion: Criterion
    max_duration: float
    unit: float

    def leaders(
        self, totals: np.ndarray, count: int, worst: float = math.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The places of the best few within the cap and no worse than `worst`, and a `Scheme`'s numbers for each."""
        values, durations = self.criterion(totals)
        allowed = durations <= self.max_duration
        places = np.flatnonzero(allowed & (values <= worst * self.unit * (1 + 2.0 ** (2 - _BITS))))
        fraction, exponent = np.frexp(values[places] / self.unit)
        rounded = np.ldexp(np.round(fraction * 2.0**_BITS), exponent - _BITS)
        order = np.lexsort((durations[places], rounded))[:count]
        places = places[order]
        return places, np.column_stack([rounded[order], durations[places], values[places]])
