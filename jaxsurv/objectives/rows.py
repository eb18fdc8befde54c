"""A sample's rows, in the form that objectives sum over."""

from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxsurv.model.families.base import Spread
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.elementary import log, sqrt_or_zero
from jaxsurv.numerics.rows import row_sum, tilted_sum
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.fusion import keep

WEIBULL_LOG_DEVIATION = 1.28
"""`pi / sqrt(6)`. A Weibull's log times have this standard deviation, divided by the shape."""

TINY_COUNT = 1e-30
"""Stands in for a count of 0. Counts may be fractional, so it is far below 1."""

_WIDTHS_TO_LAST = 3  # at the start, the last time is at most so many widths past the mean failure


def one_if_none(count: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """A count that is safe to divide by, or to take the logarithm of."""
    return jnp.where(count > 0, count, 1)


@pytree
class Rows:
    """A sample's times, measured from the last one so that no power of them overflows.

    A log time is a reading on the family's clock: on the real line, the time itself.

    Attributes:
        last: the largest log time.
        offset: `log time - last`; 0 on unused rows.
        weight: `leaving * group_size`, the units whose exposure ends at the row.
        mean_offset: over the failures.
    """

    last: Float[Array, "*batch"]
    offset: Float[Array, "rows *batch"]
    weight: Float[Array, "rows *batch"]
    failures: Float[Array, "rows *batch"]
    mean_offset: Float[Array, "*batch"]
    cause: Int[Array, "rows *batch"]

    @classmethod
    def of(cls, sample: Sample, total_failures: Float[Array, "*batch"], ordered: bool) -> Self:
        """`ordered` promises positive times in increasing order, as the simulator makes them."""
        log_time = sample.on_clock
        leaving = sample.leaving
        if ordered:
            last = log_time[-1]
            offset = keep(log_time - last)
        else:
            used = (leaving != 0) & (log_time != -jnp.inf)
            last = jnp.where(used, log_time, -jnp.inf).max(0)
            last = keep(jnp.where(last == -jnp.inf, 0, last))
            offset = keep(jnp.where(used, log_time - last, 0))
            leaving = jnp.where(used, leaving, 0)
        return cls(
            last=last,
            offset=offset,
            weight=leaving * sample.group_size,
            failures=sample.failures,
            mean_offset=keep(row_sum(offset, sample.failures) / one_if_none(total_failures)),
            cause=sample.cause,
        )

    def spread(self, total_failures: Float[Array, "*batch"]) -> Spread:
        """Where the log times lie, and a rough Weibull fit to them.

        The fit's shape `power` is `1 / width`, for the width of the failures' log times. Its scale
        is the MLE at that shape: `scale**power = sum(weight * time**power) / total_failures`.
        """
        squares = row_sum((self.offset - self.mean_offset) ** 2, self.failures)
        deviation = sqrt_or_zero(squares / one_if_none(total_failures))
        # Tied failures have no deviation, so the distance to the last time bounds the width too.
        width = jnp.maximum(deviation / WEIBULL_LOG_DEVIATION, -self.mean_offset / _WIDTHS_TO_LAST)
        power = 1 / jnp.where(width > 0, width, 1)

        exposure = tilted_sum(power, self.offset, self.weight)
        per_failure = exposure / jnp.maximum(total_failures, TINY_COUNT)
        has_scale = (total_failures > 0) & (per_failure > 0)
        log_scale = self.last + log(jnp.where(has_scale, per_failure, 1)) / power
        return Spread(
            mean=self.last + self.mean_offset,
            deviation=deviation,
            last=self.last,
            power=power,
            log_scale=log_scale,
        )
