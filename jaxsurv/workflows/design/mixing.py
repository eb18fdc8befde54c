"""From a complete sample's order statistics to a progressive test's failures, with no subtraction.

Let the withdrawn units go on failing, unseen. After `seen` observed failures and `unseen` others,
`alive = n - seen - unseen` units remain, and `withdrawn - unseen` of them are off the test. The
next to fail is any of them with equal chance, and it is order statistic number `seen + unseen + 1`.
So each observed failure is a mixture of order statistics, whose weights follow a recursion in
`unseen` with positive terms. With `before` the chances of each `unseen` at the last observed
failure, and `after` those at the next,

    reached[u] = before[u] + reached[u - 1] * (withdrawn - (u - 1)) / alive[u - 1]
    after[u] = reached[u] * (n - seen - withdrawn) / alive[u]

That is a bidiagonal system, which LAPACK solves. The recursion runs forwards over a scheme's head
or backwards over its tail. A head and a tail join by a dot product, so many schemes can share each.
"""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg.lapack import dtbtrs

Tails = Float[np.ndarray, "entries tails unseen"]
"""The expectations still to come, for each number of unseen failures so far."""


class Heads(NamedTuple):
    chances: Float[np.ndarray, "heads unseen"]  # of each number of unseen failures so far
    totals: Float[np.ndarray, "entries heads"]  # the expectations so far

    def first(self, count: int) -> "Heads":
        return Heads(self.chances[:count], self.totals[:, :count])


class _NextFailure(NamedTuple):
    band: Float[np.ndarray, "2 unseen"]  # the system's diagonal, and the diagonal below it
    observed: Float[np.ndarray, "unseen"]  # the chance that the next failure is seen
    adds: Float[np.ndarray, "entries unseen"]  # what it then adds to the totals

    def solve(
        self, sides: Float[np.ndarray, "systems unseen"], transpose: Literal["N", "T"]
    ) -> Float[np.ndarray, "systems unseen"]:
        """Run the recursion forwards ("N") or backwards ("T"). This overwrites `sides`."""
        solved, _ = dtbtrs(self.band, sides.T, "L", transpose, "U", overwrite_b=True)
        return solved.T


class Mixer:
    """The totals of schemes with `m` failures, from a `table` of each order statistic's.

    The table's last row, the time, counts at failure `m` only; the others count at each failure. An
    infinite mean time reaches only the totals of schemes whose duration is infinite, where it may
    turn into NaN.
    """

    def __init__(self, table: Float[np.ndarray, "entries n"], m: int) -> None:
        self.entries, self.n = table.shape
        self.m = m
        self.spare = self.n - m
        self._at_last_failure = table
        self._at_earlier_failures = np.concatenate([table[:-1], np.zeros((1, self.n))])
        self._counts = np.arange(self.n + 1.0)
        self._one_over_alive = 1 / self._counts[:0:-1]  # by order statistic

    def start(self) -> Heads:
        """The one head with no failure."""
        return Heads(np.ones((1, 1)), np.zeros((self.entries, 1)))

    def end(self) -> Tails:
        """The one tail with no failure."""
        return np.zeros((self.entries, 1, self.spare + 1))

    def _next_failure(self, seen: int, withdrawn: int) -> _NextFailure:
        orders = slice(seen, seen + withdrawn + 1)
        one_over_alive = self._one_over_alive[orders]
        off_test = self._counts[withdrawn::-1]
        on_test = self.n - seen - withdrawn
        band = np.ones((2, withdrawn + 1), order="F")
        band[1] = -off_test * one_over_alive
        table = self._at_last_failure if seen == self.m - 1 else self._at_earlier_failures
        return _NextFailure(band, on_test * one_over_alive, table[:, orders])

    def forward(self, heads: Heads, seen: int, withdrawn: int) -> Heads:
        """The heads, one failure longer. `withdrawn` counts all removals before that failure."""
        failure = self._next_failure(seen, withdrawn)
        before = np.zeros((len(heads.chances), withdrawn + 1))
        before[:, : heads.chances.shape[1]] = heads.chances[:, : withdrawn + 1]
        after = failure.solve(before, "N") * failure.observed
        return Heads(after, heads.totals + failure.adds @ after.T)

    def backward(self, tails: Tails, seen: int, withdrawn: int) -> Tails:
        """The tails, with one more failure in front."""
        failure = self._next_failure(seen, withdrawn)
        gains = (tails[..., : withdrawn + 1] + failure.adds[:, None]) * failure.observed
        return failure.solve(gains.reshape(-1, withdrawn + 1), "T").reshape(gains.shape)

    def totals(self, removals: Int[np.ndarray, "m"]) -> Float[np.ndarray, "entries 1"]:
        """The totals of one scheme."""
        heads = self.start()
        for seen, withdrawn in enumerate(withdrawn_before(removals)):
            heads = self.forward(heads, seen, withdrawn)
        return heads.totals


def join(heads: Heads, tails: Tails) -> Float[np.ndarray, "entries tails*heads"]:
    """The totals of every head with every tail, the head varying fastest."""
    entries, tail_count, _ = tails.shape
    unseen = min(heads.chances.shape[1], tails.shape[2])
    to_come = tails[..., :unseen].reshape(-1, unseen) @ heads.chances[:, :unseen].T
    totals = to_come.reshape(entries, tail_count, -1) + heads.totals[:, None]
    return totals.reshape(entries, -1)


def withdrawn_before(removals: Int[np.ndarray, "m"]) -> list[int]:
    """For each failure, all the units withdrawn at earlier ones."""
    return (np.cumsum(removals) - removals).tolist()
