"""From a complete sample's order statistics to a progressive test's failures, with no subtraction.

Let the withdrawn units go on failing, unseen. After `seen` observed failures and `unseen` others, `n - seen - unseen`
units are alive and `withdrawn - unseen` of them are off the test. The next to fail is any of them with equal chance,
and it is order statistic number `seen + unseen + 1`. So each observed failure is a mixture of order statistics, whose
weights follow a recursion in `unseen` with positive terms. That is a bidiagonal system, which LAPACK solves.

The recursion runs forwards over a scheme's head or backwards over its tail. A head and a tail join by a dot product,
so many schemes can share each.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs


class Heads(NamedTuple):
    chances: np.ndarray  # (heads, unseen): of each number of unseen failures so far
    totals: np.ndarray  # (entries, heads): the expectations so far


class Mixer:
    """`table` is `(entries, n)`, by order statistic. Its last row counts at failure `m` only; the others at each.

    Tails are arrays `(entries, tails, unseen)` of what is still to come. An infinite mean time reaches only the totals
    of schemes whose duration is infinite, where it may turn into NaN.
    """

    def __init__(self, table: np.ndarray, m: int) -> None:
        self.entries, self.n = table.shape
        self.m, self.spare = m, self.n - m
        self._last, self._earlier = table, np.concatenate([table[:-1], np.zeros((1, self.n))])
        self._counts = np.arange(self.n + 1.0)
        self._per_unit = 1 / self._counts[:0:-1]

    def start(self) -> Heads:
        return Heads(np.ones((1, 1)), np.zeros((self.entries, 1)))

    def end(self) -> np.ndarray:
        return np.zeros((self.entries, 1, self.spare + 1))

    def _step(self, seen: int, withdrawn: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By `unseen`: the band of the system, the chance that the next failure is seen, and what it then adds."""
        orders = slice(seen, seen + withdrawn + 1)
        band, per_unit = np.ones((2, withdrawn + 1), order="F"), self._per_unit[orders]
        band[1] = -self._counts[withdrawn::-1] * per_unit
        table = self._last if seen == self.m - 1 else self._earlier
        return band, (self.n - seen - withdrawn) * per_unit, table[:, orders]

    def forward(self, heads: Heads, seen: int, withdrawn: int) -> Heads:
        """The heads, one failure longer. `withdrawn` counts all removals before that failure."""
        band, observed, adds = self._step(seen, withdrawn)
        arrivals = np.zeros((len(heads.chances), withdrawn + 1))
        arrivals[:, : heads.chances.shape[1]] = heads.chances[:, : withdrawn + 1]
        chances = dtbtrs(band, arrivals.T, "L", "N", "U", overwrite_b=True)[0].T * observed
        return Heads(chances, heads.totals + adds @ chances.T)

    def backward(self, tails: np.ndarray, seen: int, withdrawn: int) -> np.ndarray:
        """The tails, with one more failure in front."""
        band, observed, adds = self._step(seen, withdrawn)
        gains = (tails[..., : withdrawn + 1] + adds[:, None]) * observed
        solved = dtbtrs(band, gains.reshape(-1, withdrawn + 1).T, "L", "T", "U", overwrite_b=True)[
            0
        ]
        return solved.T.reshape(gains.shape)

    def totals(self, removals: np.ndarray) -> np.ndarray:
        """`(entries, 1)`, for one scheme."""
        heads = self.start()
        for seen, withdrawn in enumerate(withdrawn_before(removals)):
            heads = self.forward(heads, seen, withdrawn)
        return heads.totals


def join(heads: Heads, tails: np.ndarray) -> np.ndarray:
    """`(entries, tails * heads)`: the totals of every head with every tail."""
    width = min(heads.chances.shape[1], tails.shape[2])
    rest = tails[..., :width].reshape(-1, width) @ heads.chances[:, :width].T
    return (rest.reshape(*tails.shape[:2], -1) + heads.totals[:, None]).reshape(len(tails), -1)


def withdrawn_before(removals: np.ndarray) -> list[int]:
    return (np.cumsum(removals) - removals).tolist()
