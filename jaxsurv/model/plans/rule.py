"""A plan as arrays: who leaves at each failure, and when the test stops."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from jaxsurv.numerics.trees import pytree


@pytree
class Rule:
    """A plan as arrays, so that plans of one kind share a compilation.

    Failure `i` is seen if it is among the first `awaited`, or comes by `time_limit`.
    """

    leaving: Array  # (rows,): the failed unit and those withdrawn with it; 0 on padding
    group_size: Any
    time_limit: Any = None  # None: the test runs to the last row
    awaited: Any = None  # None: no failure is waited for
    removals_until: Any = None  # after this time, withdrawals wait for the last row

    @property
    def rows(self) -> int:
        return len(self.leaving)

    @property
    def stops_by_clock(self) -> bool:
        """Whether a test can end at a set time. If not, it sees a failure on every used row."""
        return self.time_limit is not None

    @property
    def may_see_no_failure(self) -> bool:
        """Whether a test can end before its first failure."""
        return self.time_limit is not None and self.awaited is None

    def padded(self, rows: int) -> "Rule":
        """The same test with unused rows at the end."""
        leaving: Any = np.pad(self.leaving, (0, rows - self.rows))
        return dataclasses.replace(self, leaving=leaving)
