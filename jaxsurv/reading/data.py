"""A real data set, checked and in the canonical layout."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

MASKED = -1


@dataclass(frozen=True, eq=False)
class Data:
    """One entry per row, sorted by time, with failures before censored rows at a tie.

    `cause` indexes `cause_labels`. It is `MASKED` on a failure of unknown cause, and 0 on a
    censored row and where the data name no causes. `roles` says in a line which of the source's
    columns were used, if it has any. `source_rows` has the label that the user sees for each row.
    """

    name: str
    time: Float[np.ndarray, "rows"]
    event: Bool[np.ndarray, "rows"]
    cause: Int[np.ndarray, "rows"]
    count: Int[np.ndarray, "rows"]
    removed: Int[np.ndarray, "rows"]
    cause_labels: tuple[str, ...] = ()
    roles: str = ""
    source_rows: np.ndarray | pd.Index | None = None

    @property
    def causes(self) -> int:
        return max(len(self.cause_labels), 1)

    @property
    def failures(self) -> Int[np.ndarray, "rows"]:
        return np.where(self.event, self.count, 0)

    @property
    def leaving(self) -> Int[np.ndarray, "rows"]:
        return self.count + self.removed

    def place(self, row: int) -> str:
        """Where an entry came from, as a message names it."""
        label = row + 1 if self.source_rows is None else self.source_rows[row]
        return f"{self.name}, row {label}"

    def describe(self) -> str:
        """What was read, in one line: units, failures by cause, censored."""
        units = int(self.leaving.sum())
        failures = int(self.failures.sum())
        by_cause = [
            f"cause {number} = {label!r}: {self.failures[self.cause == number - 1].sum()}"
            for number, label in enumerate(self.cause_labels, 1)
        ]
        if masked := self.failures[self.cause == MASKED].sum():
            by_cause.append(f"masked: {masked}")
        detail = f" ({', '.join(by_cause)})" if by_cause else ""
        return (
            f"{self.name}: {units} units, {failures} failures{detail}, {units - failures} censored"
        )

    def report(self) -> list[str]:
        """`describe`, and where each part of that came from."""
        return [self.describe(), self.roles] if self.roles else [self.describe()]

    def to_frame(self) -> pd.DataFrame:
        """The canonical columns; `cause` only where the data name causes."""
        columns: dict[str, np.ndarray] = {"time": self.time, "event": self.event.astype(int)}
        if self.cause_labels:
            columns["cause"] = np.where(
                self.event, np.array([*self.cause_labels, "?"])[self.cause], ""
            )
        return pd.DataFrame({**columns, "count": self.count, "removed": self.removed})
