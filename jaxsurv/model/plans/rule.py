"""A plan as arrays: who leaves at each failure, and when the test stops."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsurv.model.plans.stopping import FailureNumber, Stopping
from jaxsurv.numerics.trees import pytree

Time = Float[ArrayLike, ""]


@pytree
class Rule:
    """A plan as arrays, so that plans of one kind share a compilation.

    There is a row for each failure that a test could see. It ends at its last used row, or sooner
    at `max(x[k], min(max(x[m], run_until), time_limit))`. What is None does not apply.

    Attributes:
        leaving: the failed unit and those withdrawn with it; 0 on unused rows.
        group_size: the units in a group, which leaves at its first failure.
        time_limit: the test stops here, unless it is waiting for failure `k`.
        k: the failures that the test waits for, however long they take.
        removals_until: after this time, withdrawals wait for the last row.
        run_until: the test goes on to this time, even after failure `m`.
        m: the planned failures. It is set only with `run_until`.
    """

    leaving: Int[Array | np.ndarray, "rows"]
    group_size: Int[ArrayLike, ""]
    time_limit: Time | None = None
    k: FailureNumber | None = None
    removals_until: Time | None = None
    run_until: Time | None = None
    m: FailureNumber | None = None

    @property
    def rows(self) -> int:
        return len(self.leaving)

    @property
    def set_times(self) -> list[Time]:
        """The times that the plan sets in advance."""
        times = (self.removals_until, self.run_until, self.time_limit)
        return [time for time in times if time is not None]

    @property
    def stops_by_clock(self) -> bool:
        """Whether a test can end at a set time. If not, it sees a failure on every used row."""
        return self.time_limit is not None or self.run_until is not None

    @property
    def may_see_no_failure(self) -> bool:
        """Whether a test can end before its first failure."""
        return self.time_limit is not None and self.k is None

    def stopping(self, scale: Callable[[Time], Float[ArrayLike, "*batch"]]) -> Stopping | None:
        """The stopping rule on an increasing `scale` of time; None unless it `stops_by_clock`."""
        if not self.stops_by_clock:
            return None
        return Stopping(
            k=self.k,
            m=self.m,
            run_until=None if self.run_until is None else scale(self.run_until),
            time_limit=None if self.time_limit is None else scale(self.time_limit),
        )

    def padded(self, rows: int) -> "Rule":
        """The same test with unused rows at the end."""
        return dataclasses.replace(self, leaving=np.pad(self.leaving, (0, rows - self.rows)))
