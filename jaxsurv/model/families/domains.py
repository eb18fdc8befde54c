"""The ranges of parameters."""

import math
from dataclasses import dataclass

from jaxtyping import Array, Float

from jaxsurv.model import checks
from jaxsurv.numerics.elementary import exp, log, softplus


@dataclass(frozen=True)
class Domain:
    """A parameter's open range, and its map to the whole line, where searches and samplers work.

    The coordinate on the line is `x = log(value - low) - log(high - value)`, without the term of
    an infinite end. With no end at all it is the value.
    """

    low: float = 0.0
    high: float = math.inf

    @property
    def bounded_below(self) -> bool:
        return math.isfinite(self.low)

    @property
    def bounded_above(self) -> bool:
        return math.isfinite(self.high)

    @property
    def signed(self) -> bool:
        """Whether the parameter may be negative."""
        return self.low < 0

    def constrain(self, x: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """The value at the coordinate `x`."""
        if self.bounded_below and self.bounded_above:
            logistic = exp(-softplus(-x))
            return self.low + (self.high - self.low) * logistic
        if self.low == 0:
            return exp(x)
        if self.bounded_below:
            return self.low + exp(x)
        if self.bounded_above:
            return self.high - exp(-x)
        return x

    def unconstrain(self, value: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """The coordinate of a value."""
        if self.bounded_below:
            from_low = log(value - self.low)
            from_high = log(self.high - value) if self.bounded_above else 0
            return from_low - from_high
        if self.bounded_above:
            return -log(self.high - value)
        return value

    def beyond(self, other: "Domain") -> list["Domain"]:
        """The parts of this range below the other, and above it."""
        below = (self.low, min(self.high, other.low))
        above = (max(self.low, other.high), self.high)
        return [Domain(low, high) for low, high in (below, above) if low < high]

    def require(self, name: str, value: object) -> None:
        """Refuse concrete values of the parameter `name` that are outside the range."""
        checks.require_all(name, value, lambda x: (x > self.low) & (x < self.high), self.describe())

    def describe(self) -> str:
        """What a message says that a value must be."""
        if self == POSITIVE:
            return "positive and finite"
        return f"between {self.low:g} and {self.high:g}"


POSITIVE = Domain()
REAL = Domain(-math.inf, math.inf)
