"""The one stopping rule. With `x[j]` the time of failure `j`, counted from 1, a test ends at

    end = max(x[k], min(max(x[m], run_until), time_limit))

or when no unit is left. The formula only compares, so it holds on any increasing scale: time, log
time, or the cumulative hazard.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

FailureNumber = int | Int[Array, ""]


class Stopping(NamedTuple):
    """The terms of the formula, with both times on one scale. At least one time is set.

    A term that is None is left out of the formula, and costs nothing. Without `run_until`, so is
    `x[m]`: nobody is then left after failure `m`, which ends the test by itself.
    """

    k: FailureNumber | None
    m: FailureNumber | None
    run_until: Float[ArrayLike, "*batch"] | None
    time_limit: Float[ArrayLike, "*batch"] | None

    @property
    def waits_for_failures(self) -> bool:
        """Whether the end depends on the failures at all."""
        return self.k is not None or self.run_until is not None

    def no_later_than(self, latest: Float[ArrayLike, ""]) -> "Stopping":
        """The same rule, with each of its times brought forward to `latest` if it is after that."""
        run_until, time_limit = (
            None if time is None else jnp.minimum(time, latest)
            for time in (self.run_until, self.time_limit)
        )
        return self._replace(run_until=run_until, time_limit=time_limit)

    def end(
        self, x: Callable[[Any], Float[ArrayLike, "*batch"]], xp: ModuleType = jnp
    ) -> Float[Array, "*batch"]:
        """When the test ends, unless it runs out of units first.

        Args:
            x: gives the time of failure `j`; infinity if there is no such failure.
            xp: `jax.numpy` or `numpy`.
        """
        end: Any = self.time_limit
        if self.run_until is not None:
            end = xp.maximum(x(self.m), self.run_until)
            if self.time_limit is not None:
                end = xp.minimum(end, self.time_limit)
        if self.k is not None:
            end = xp.maximum(x(self.k), end)
        return end

    def soonest_end(self, xp: ModuleType = jnp) -> Float[Array, "*batch"]:
        """The end if all failures came at once. A walk through the failures starts from it."""
        return self.end(lambda _: -xp.inf, xp)

    def end_after(
        self,
        row: Int[Array, "*batch"],
        time: Float[Array, "*batch"],
        end_so_far: Float[ArrayLike, "*batch"],
    ) -> Float[Array, "*batch"]:
        """One step of that walk: the soonest end, now that failure `row + 1` has come at `time`.

        A failure that is still to come is no sooner than `time`. One that has passed has already
        had its say in `end_so_far`, which stands in for it. Once `time` is past the result, that
        result is the end.
        """
        return self.end(lambda j: jnp.where(row < j, time, end_so_far))

    def sees(
        self, row: Int[Array, "*batch"], time: Float[Array, "*batch"]
    ) -> Bool[Array, "*batch"]:
        """Whether the test is still running when failure `row + 1` comes, at `time`.

        Earlier failures cannot keep a test running until a later one, so no walk is needed.
        """
        return time <= self.end_after(row, time, end_so_far=-jnp.inf)
