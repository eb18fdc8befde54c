"""What a target is: a function of a model, with traits by which an estimator treats it.

No estimator knows which target it has. A new one gives its `keyword` and its `link`. Every trait
has a default that is right for any positive quantity of the whole lifetime; stating a stronger one
unlocks a closed form or a shorter search.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsurv.model.families.base import Family, Parameters
from jaxsurv.model.registry import Registry
from jaxsurv.model.targets.scales import LOG, Scale


class InRate(Enum):
    """How a target depends on the rate, with the shapes held. `c` and `p` may depend on them."""

    CONSTANT = auto()  # not at all
    PROPORTIONAL = auto()  # c * rate
    EXPONENTIAL = auto()  # exp(-c * rate)
    INVERSE_ROOT = auto()  # c * rate**(-1 / p), where p is the power of a power law
    SHARE = auto()  # only through one cause's share of it; the link is that share's logit
    GENERAL = auto()  # in some other way, monotone or not


class Argument(NamedTuple):
    """The number in a name such as `survival(0.5)`. It lies above `least` and below `limit`."""

    letter: str
    limit: float = math.inf
    least: float = 0.0


@dataclass(frozen=True)
class Target:
    """A target of one family. A subclass may replace any trait with a plain class attribute.

    Attributes:
        name: as the user wrote it, and as tables show it.
        index: the cause, or the place among the shapes.
        argument: the number in its name, if it `takes` one.
    """

    keyword: ClassVar[str]
    takes: ClassVar[Argument | None] = None

    name: str
    family: Family
    index: int = 0
    argument: float = 0.0

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        """The target on its `scale`: by default, its logarithm."""
        raise NotImplementedError

    def value(self, point: Parameters) -> Float[Array, "*batch"]:
        return self.scale.value(self.link(point))

    # Names

    @classmethod
    def offered(cls, family: Family, causes: int) -> list[Self]:
        """This class's targets for such a model, but for those named with a user's number."""
        return [] if cls.takes else [cls(cls.keyword, family)]

    @classmethod
    def named(cls, name: str, family: Family, causes: int) -> Self | None:
        """The target of this class that has this name, if such a model has it."""
        if cls.takes and name.startswith(f"{cls.keyword}("):
            return cls(name, family, argument=float(name.removeprefix(f"{cls.keyword}(")[:-1]))
        return next((target for target in cls.offered(family, causes) if target.name == name), None)

    @classmethod
    def forms(cls, family: Family, causes: int) -> list[str]:
        """How a message lists this class's targets."""
        if cls.takes:
            return [f"{cls.keyword}({cls.takes.letter})"]
        return [target.name for target in cls.offered(family, causes)]

    @property
    def is_shorthand(self) -> bool:
        """Whether its name is one that a user's family may have given to a parameter."""
        return False

    # Its range

    @property
    def scale(self) -> Scale:
        return LOG

    @property
    def range(self) -> tuple[float, float]:
        """The ends of the open range of its values."""
        if self.scale.log_value is None:
            return -math.inf, math.inf
        return 0.0, 1.0 if self.scale.log_complement else math.inf

    @property
    def cannot_vanish(self) -> bool:
        """Whether a value of 0 can only be an underflow. A probability may round to 0."""
        return self.scale.log_value is not None and self.scale.log_complement is None

    def is_outside_support(self, point: Parameters) -> Bool[Array, "*batch"] | bool:
        """Whether it is exactly at an end of its range, because no lifetime can take its time."""
        return False

    @property
    def may_have_a_pole(self) -> bool:
        """Whether it is unbounded near some ordinary models, and so has no posterior moments."""
        return False

    @property
    def moments_needed(self) -> int:
        """It is infinite unless the lifetime has moments up to this order."""
        return 0

    # The parameters that it sees

    @property
    def parameter(self) -> str | None:
        """The family's name for it, if it is a parameter."""
        return None

    @property
    def fixed_by(self) -> tuple[str, ...]:
        """Parameters that leave it no freedom once they are all known."""
        return (self.parameter,) if self.parameter else self.family.parameters

    @property
    def in_rate(self) -> InRate:
        return InRate.GENERAL

    @property
    def trend_in_rate(self) -> int:
        """1 if the link rises with the rate, from one end of the line to the other.

        It is -1 if the link falls so, and otherwise 0.
        """
        trends = {InRate.PROPORTIONAL: 1, InRate.EXPONENTIAL: 1, InRate.INVERSE_ROOT: -1}
        return trends.get(self.in_rate, 0)

    @property
    def of_one_rate(self) -> bool:
        """Whether the rate that it sees is that of the cause `index` alone, and not the total."""
        return False

    @property
    def of_one_cause(self) -> bool:
        """Whether it depends on the part that the cause `index` has in the failures."""
        return self.of_one_rate or self.in_rate is InRate.SHARE

    @property
    def is_infinite_without_failures(self) -> bool:
        """Whether it is infinite where the cause `index` has a rate of 0."""
        return False

    # What searches and integrals may assume

    @property
    def has_flat_level_sets(self) -> bool:
        """Whether a power law's models with one value of it lie in a plane.

        The coordinates are the log rate and the power.
        """
        return False


TARGETS: Registry[type[Target]] = Registry("target", lambda target: target.keyword)


def constant(value: float, point: Parameters) -> Float[Array, ""]:
    """A number in the precision of these models."""
    return jnp.asarray(value, point.log_rate.dtype)
