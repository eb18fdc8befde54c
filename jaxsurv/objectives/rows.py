"""A sample's rows, in the form that objectives sum over."""

import jax.numpy as jnp
from jax import Array

from jaxsurv.model.families.base import Spread
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.elementary import log, sqrt_or_zero
from jaxsurv.numerics.rows import row_sum, tilted_sum
from jaxsurv.numerics.trees import pytree
from jaxsurv.runtime.fusion import keep


@pytree
class Rows:
    """A sample's times, measured from the last one so that no power of them overflows."""

    last: Array  # the largest log time
    offset: Array  # (rows, *batch): log time - last; 0 on unused rows
    weight: Array  # (rows, *batch): leaving * group_size
    failures: Array  # (rows, *batch)
    mean_offset: Array  # over the failures
    cause: Array  # (rows, *batch)

    @classmethod
    def of(cls, sample: Sample, failures: Array, ordered: bool) -> "Rows":
        """`ordered` promises positive times in increasing order, as the simulator makes them."""
        log_time, leaving = sample.log_time, sample.leaving
        if ordered:
            last = log_time[-1]
            offset = keep(log_time - last)
        else:
            used = (leaving != 0) & (log_time != -jnp.inf)
            last = jnp.where(used, log_time, -jnp.inf).max(0)
            last = keep(jnp.where(last == -jnp.inf, 0, last))
            offset, leaving = keep(jnp.where(used, log_time - last, 0)), jnp.where(used, leaving, 0)
        weight = leaving * sample.group_size
        mean_offset = row_sum(offset, sample.failures) / jnp.where(failures > 0, failures, 1)
        return cls(last, offset, weight, sample.failures, keep(mean_offset), sample.cause)

    def spread(self, failures: Array) -> Spread:
        """`failures` is their total."""
        squares = row_sum((self.offset - self.mean_offset) ** 2, self.failures)
        deviation = sqrt_or_zero(squares / jnp.where(failures > 0, failures, 1))
        # A Weibull's log times have deviation 1.28 / shape. The distance to the last time guards tied failures.
        width = jnp.maximum(deviation / 1.28, -self.mean_offset / 3)
        power = 1 / jnp.where(width > 0, width, 1)
        per_failure = tilted_sum(power, self.offset, self.weight) / jnp.maximum(failures, 1e-30)
        log_scale = (
            self.last + log(jnp.where((failures > 0) & (per_failure > 0), per_failure, 1)) / power
        )
        return Spread(self.last + self.mean_offset, deviation, self.last, power, log_scale)
