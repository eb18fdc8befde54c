"""A cell's running moments, merged block by block on the host."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxsurv.inference.figures import Label
from jaxsurv.workflows.study.block import BlockSums
from jaxsurv.workflows.study.sketch import EstimateSketches


@dataclass(frozen=True, eq=False)
class Tally:
    """The moments of each averaged figure over some replications.

    Attributes:
        used: the replications in which the figure exists.
        central: the sums of `(value - mean)**k` for k = 2, 3, 4.
        left_out: the other replications, counted by their status.
        sketches: of each estimate, if the study has medians.
    """

    labels: tuple[Label, ...]
    truths: dict[str, float]
    used: Int[np.ndarray, "figures"]
    mean: Float[np.ndarray, "figures"]
    central: Float[np.ndarray, "3 figures"]
    left_out: Int[np.ndarray, "figures statuses"]
    sketches: dict[Label, EstimateSketches] = field(default_factory=dict)

    @classmethod
    def of(cls, sums: BlockSums) -> "Tally":
        """Move a block's sums from its `shift` to its mean."""
        powers = np.asarray(sums.powers)
        used, first, higher = powers[0], powers[1], powers[2:]
        shift = np.nan_to_num(np.asarray(sums.shift))  # NaN if the figure never existed
        mean_above_shift = first / np.maximum(used, 1)
        return cls(
            labels=sums.labels,
            truths={name: float(truth) for name, truth in sums.truths.items()},
            used=used.astype(np.int64),
            mean=shift + mean_above_shift,
            central=_moved(used, first, higher, step=-mean_above_shift),
            left_out=np.asarray(sums.left_out),
            sketches=_sketches(sums),
        )

    def merge(self, other: "Tally") -> "Tally":
        """Both are moved to their common mean, which stays accurate however long the run.

        This is the pairwise update of Chan, Golub and LeVeque.
        """
        used = self.used + other.used
        share_of_other = other.used / np.maximum(used, 1)
        mean = self.mean + (other.mean - self.mean) * share_of_other
        return Tally(
            labels=self.labels,
            truths=self.truths,
            used=used,
            mean=mean,
            central=self.about(mean) + other.about(mean),
            left_out=self.left_out + other.left_out,
            sketches={
                label: own.merge(other.sketches[label]) for label, own in self.sketches.items()
            },
        )

    def relabelled(self, labels: tuple[Label, ...]) -> "Tally":
        """With these figures. One that is new has no replications yet."""
        places = {label: place for place, label in enumerate(self.labels)}
        blank = len(self.labels)
        order = [places.get(label, blank) for label in labels]
        return replace(
            self,
            labels=labels,
            used=np.append(self.used, 0)[order],
            mean=np.append(self.mean, 0)[order],
            central=np.pad(self.central, ((0, 0), (0, 1)))[:, order],
            left_out=np.pad(self.left_out, ((0, 1), (0, 0)))[order],
        )

    def about(self, centre: Float[np.ndarray, "figures"]) -> Float[np.ndarray, "3 figures"]:
        """The sums of `(value - centre)**k` for k = 2, 3, 4."""
        with np.errstate(invalid="ignore"):
            step = np.where(self.used > 0, self.mean - centre, 0)
        return _moved(self.used, first=0, higher=self.central, step=step)


def _sketches(sums: BlockSums) -> dict[Label, EstimateSketches]:
    if sums.estimates is None:
        return {}
    labels = [label for label in sums.labels if label.measure == "estimate"]
    by_estimate = np.moveaxis(np.asarray(sums.estimates), 1, 0)
    return {
        label: EstimateSketches.of(values.ravel(), float(sums.truths[label.target]))
        for label, values in zip(labels, by_estimate, strict=True)
    }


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
        """Take in the cell's next `count` replications."""
        if earlier := self.entries.get(cell):
            count += earlier.done
            before = earlier.tally
            if before.labels != tally.labels:  # an earlier release began the cell
                before = before.relabelled(tally.labels)
            tally = before.merge(tally)
        # One assignment, so that Ctrl-C cannot part the count from the sums.
        self.entries[cell] = Entry(count, tally)

    def save(self) -> None:
        """Make the entries last, if this ledger has somewhere to keep them."""


def _moved(
    count: Float[np.ndarray, "figures"] | Int[np.ndarray, "figures"],
    first: Float[np.ndarray, "figures"] | int,
    higher: Float[np.ndarray, "3 figures"],
    step: Float[np.ndarray, "figures"],
) -> Float[np.ndarray, "3 figures"]:
    """The sums of `(x + step)**k` for k = 2, 3, 4, by the binomial theorem in Horner's form.

    `count`, `first` and `higher` are the sums of `x**k` for k = 0, for 1, and for 2, 3 and 4.
    """
    second, third, fourth = higher
    with np.errstate(over="ignore", invalid="ignore"):
        squares = second + step * (2 * first + step * count)
        cubes = third + step * (3 * second + step * (3 * first + step * count))
        fourths = fourth + step * (
            4 * third + step * (6 * second + step * (4 * first + step * count))
        )
    return np.array([_even_sum(squares), cubes, _even_sum(fourths)])


def _even_sum(total: Float[np.ndarray, "figures"]) -> Float[np.ndarray, "figures"]:
    """A sum of even powers is negative only by rounding, and NaN only by overflow."""
    return np.where(np.isfinite(total), np.maximum(total, 0), np.inf)
