"""The times that a family's lifetimes can take, and the clock on which kernels hold them."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.numerics.elementary import log

End = float | str
"""A time, or the name of the parameter that is that time."""


@dataclass(frozen=True)
class Support:
    """The range of a family's lifetimes. `H` is 0 up to `low`, and infinite from `high`.

    Kernels hold a time as its reading on a clock that covers the whole line, and call that reading
    `log_time`. It is the logarithm, except in a family on the real line: there it is the time.

    Attributes:
        has_implied_end: for some values of the parameters the formula itself ends the range sooner,
            as a generalised Pareto's does at `-scale / xi`.
        signed: whether the parameter that is `low` may be negative.
    """

    low: End = 0.0
    high: End = math.inf
    has_implied_end: bool = False
    signed: bool = False

    @property
    def is_real_line(self) -> bool:
        """Whether times may be negative."""
        return self.signed if isinstance(self.low, str) else self.low < 0

    @property
    def has_moving_end(self) -> bool:
        """Whether the range depends on the parameters."""
        return self.has_implied_end or isinstance(self.low, str) or isinstance(self.high, str)

    def to_clock(self, time: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        return time if self.is_real_line else log(time)

    def from_clock(self, log_time: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        return log_time if self.is_real_line else jnp.exp(log_time)

    def log_pace(self, log_time: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """`log(dt / d log_time)`, which turns a slope on the clock into one in time."""
        return jnp.zeros_like(log_time) if self.is_real_line else log_time


POSITIVE_TIMES = Support()
REAL_LINE = Support(low=-math.inf)
