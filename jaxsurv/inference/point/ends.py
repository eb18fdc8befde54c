"""A parameter that is an end of the support: the data leave it only a range on one side of them."""

import math
from typing import Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.model.families.named_ends import named_ends
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.numerics.trees import epsilon, pytree, static
from jaxsurv.objectives.objective import Objective

# A time is held as its rounded logarithm, so an end stays so many epsilons clear of it.
_HAIR = 96


def first_failure(objective: Objective, cause: int | None = None) -> Float[Array, "*batch"]:
    """Its log time, of one cause or of any; the last log time where there is none."""
    rows = objective.rows
    assert rows is not None
    counts = rows.failures > 0
    if cause is not None:
        counts &= rows.cause == cause
    return rows.last + jnp.where(counts, rows.offset, 0).min(0)


@pytree
class SupportEnd:
    """The end is `edge + side / (exp(-x) + 1 / room)`: near the data, `x` is the log of the gap.

    Attributes:
        side: -1 for the start of the support, and 1 for its end.
        edge: the first failure, or the last time; or the parameter's own bound, if that is tighter.
        per_room: 1 over the distance from there to the parameter's other bound.
        floor: the least `x`, at which the end counts as being at the data. It is -inf where the
            edge is a bound of the parameter.
        usual: an `x` that makes the gap a part of the data's width.
    """

    side: int = static()
    edge: Float[Array, "*batch"]
    per_room: Float[Array, "*batch"]
    floor: Float[Array, "*batch"]
    usual: Float[Array, "*batch"]

    @classmethod
    def of(cls, objective: Objective, name: str) -> Self:
        rows, support = objective.rows, objective.family.time_support
        assert rows is not None
        domain = objective.family.domain(name)
        side, cause = named_ends(objective.family)[name]
        near, far = (domain.high, domain.low) if side < 0 else (domain.low, domain.high)

        log_time = first_failure(objective, cause) if side < 0 else rows.last
        time = support.from_clock(log_time)
        is_at_data = side * (time - near) > 0
        edge = jnp.where(is_at_data, time, near if math.isfinite(near) else time)
        per_room = 1 / (side * (far - edge)) if math.isfinite(far) else jnp.zeros_like(edge)

        size = jnp.abs(rows.last) + jnp.abs(log_time - rows.last)
        rounding = size if support.is_real_line else time * jnp.maximum(size, 1)
        hair = _HAIR * epsilon(time.dtype) * rounding
        spread = objective.spread()
        width = exp(support.log_pace(log_time)) / spread.power
        floor = jnp.where(is_at_data, log(hair), -jnp.inf)
        return cls(side, edge, per_room, *lax.stop_gradient((floor, log(width / 2))))

    def value(self, x: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        return self.edge + self.side / (exp(-x) + self.per_room)

    def coordinate(self, value: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """The inverse of `value`. One that the data rule out gets the usual gap."""
        x = -log(self.side / (value - self.edge) - self.per_room)
        return jnp.where(jnp.isfinite(x), jnp.maximum(x, self.floor), self.usual)

    def near(self, shift: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """The end at `exp(shift)` times the usual gap."""
        return self.value(self.usual + shift)
