"""A cell's running moments, merged block by block on the host."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsurv.inference.figures import Label
from jaxsurv.workflows.study.block import BlockSums


@dataclass(frozen=True, eq=False)
class Tally:
    """One entry for each averaged figure: the count, the mean, and the central sums of powers 2, 3 and 4."""

    labels: tuple[Label, ...]
    truths: dict[str, float]
    used: np.ndarray
    mean: np.ndarray
    central: np.ndarray  # (3, figures)
    left_out: np.ndarray  # (figures, status codes)

    @classmethod
    def of(cls, sums: BlockSums) -> "Tally":
        powers = np.asarray(sums.powers)
        drift = powers[1] / np.maximum(powers[0], 1)
        mean = np.nan_to_num(np.asarray(sums.shift)) + drift
        truths = {name: float(truth) for name, truth in sums.truths.items()}
        central = _moved(powers[0], powers[1], powers[2:], -drift)
        return cls(
            sums.labels,
            truths,
            powers[0].astype(np.int64),
            mean,
            central,
            np.asarray(sums.left_out),
        )

    def merge(self, other: "Tally") -> "Tally":
        """Both moved to their common mean, which stays accurate however long the run (Chan, Golub and LeVeque)."""
        used = self.used + other.used
        mean = self.mean + (other.mean - self.mean) * (other.used / np.maximum(used, 1))
        central = self.about(mean) + other.about(mean)
        return Tally(self.labels, self.truths, used, mean, central, self.left_out + other.left_out)

    def about(self, centre: np.ndarray) -> np.ndarray:
        """The sums of powers 2, 3 and 4 about another centre."""
        with np.errstate(invalid="ignore"):
            return _moved(
                self.used, 0, self.central, np.where(self.used > 0, self.mean - centre, 0)
            )


class Entry(NamedTuple):
    """A cell's replications 0 to `done - 1`."""

    done: int
    tally: Tally


class Ledger:
    """How far each cell has got, by its place in the study."""

    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}

    def done(self, cell: int) -> int:
        return self.entries[cell].done if cell in self.entries else 0

    def add(self, cell: int, count: int, tally: Tally) -> None:
        """The cell's next `count` replications. One assignment, so that Ctrl-C cannot part the count from the sums."""
        earlier = self.entries.get(cell)
        self.entries[cell] = (
            Entry(earlier.done + count, earlier.tally.merge(tally))
            if earlier
            else Entry(count, tally)
        )

    def save(self) -> None:
        """Make the entries last, if this ledger has somewhere to keep them."""


def _moved(
    count: np.ndarray, first: np.ndarray | int, higher: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Sums of `(x + step)**k` from those of `x**k`, for k = 2, 3, 4. One that overflows is infinite."""
    second, third, fourth = higher
    with np.errstate(over="ignore", invalid="ignore"):
        moved = np.array(
            [
                second + step * (2 * first + step * count),
                third + step * (3 * second + step * (3 * first + step * count)),
                fourth
                + step * (4 * third + step * (6 * second + step * (4 * first + step * count))),
            ]
        )
    moved[::2] = np.where(np.isfinite(moved[::2]), np.maximum(moved[::2], 0), np.inf)
    return moved
