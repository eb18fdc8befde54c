"""What makes one scheme better than another."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsurv.workflows.design.criteria import Criterion

_BITS = 34  # values that agree to ten digits are tied
_ROUNDING = 2.0 ** (2 - _BITS)  # more than any value moves, relatively, when it is rounded


class Merit(NamedTuple):
    """Merits sort from the best: by value, and the shorter test first where values are tied."""

    rounded: float
    duration: float
    value: float


class Scheme(NamedTuple):
    merit: Merit
    removals: tuple[int, ...]


class Found(NamedTuple):
    """The end of a search. It has not `finished` if it stopped at its limit of work."""

    best: list[Scheme]
    evaluated: int
    finished: bool = True


@dataclass(frozen=True)
class Ranking:
    """A criterion and a cap on the duration.

    Values are rounded as multiples of `unit`, one scheme's value, so that rounding splits no tie
    with that one.
    """

    criterion: Criterion
    max_duration: float
    unit: float

    def leaders(
        self, totals: Float[np.ndarray, "entries schemes"], count: int, worst: float = math.inf
    ) -> list[tuple[int, Merit]]:
        """The places and merits of the `count` best schemes within the cap, from the best.

        Those whose rounded value must be above `worst` are left out.
        """
        values, durations = self.criterion(totals)
        allowed = durations <= self.max_duration
        in_the_running = values <= worst * self.unit * (1 + _ROUNDING)
        places = np.flatnonzero(allowed & in_the_running)
        rounded = _round_bits(values[places] / self.unit)
        order = np.lexsort((durations[places], rounded))[:count]
        places = places[order]
        merits = map(
            Merit, rounded[order].tolist(), durations[places].tolist(), values[places].tolist()
        )
        return list(zip(places.tolist(), merits, strict=True))


def _round_bits(values: Float[np.ndarray, "schemes"]) -> Float[np.ndarray, "schemes"]:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2.0**_BITS), exponent - _BITS)
