"""Lengths of life: the times at which `H` reaches a given height."""

import math
import re
from typing import ClassVar, Self

from jaxtyping import Array, Float

from jaxsurv.errors import InputError
from jaxsurv.model.checks import shown
from jaxsurv.model.families.base import Family, Parameters
from jaxsurv.model.targets.base import TARGETS, Argument, InRate, Target, constant
from jaxsurv.model.targets.scales import IDENTITY, LOG, Scale

# A sign is read only to be refused clearly.
B_LIFE = re.compile(r"[Bb]([-+]?(?:\d+\.?\d*|\.\d+))", re.ASCII)


class Life(Target):
    """A length of life, which falls as the rate rises. Its link is its reading on the clock."""

    trend_in_rate = -1

    @property
    def scale(self) -> Scale:
        return IDENTITY if self.family.time_support.is_real_line else LOG

    @property
    def in_rate(self) -> InRate:
        return InRate.INVERSE_ROOT if self.family.power_law else InRate.GENERAL


@TARGETS.register
class Quantile(Life):
    """The time by which the fraction `p` has failed: there `H = -log(1 - p)`."""

    keyword = "quantile"
    takes: ClassVar[Argument | None] = Argument("p", limit=1.0)
    has_flat_level_sets = True

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        cumulative_hazard = -math.log1p(-self.argument)
        return point.log_time_at(constant(math.log(cumulative_hazard), point))


@TARGETS.register
class Median(Quantile):
    keyword = "median"
    takes = None
    is_shorthand = True

    @classmethod
    def offered(cls, family: Family, causes: int) -> list[Self]:
        return [cls(cls.keyword, family, argument=0.5)]


@TARGETS.register
class BLife(Quantile):
    """`B10` is the time by which 10% have failed, and so for any percentage."""

    keyword = "B10"
    takes = None
    is_shorthand = True

    @classmethod
    def named(cls, name: str, family: Family, causes: int) -> Self | None:
        if not (life := B_LIFE.fullmatch(name)):
            return None
        fraction = float(f"{life[1]}e-2")  # rounded once, so that B63.2 is exactly quantile(0.632)
        if not 0 < fraction < 1:
            raise InputError(
                f"in the target {shown(name)}, the percentage failed must be above 0 and "
                "below 100, as in 'B10' or 'B0.1'"
            )
        return cls(name, family, argument=fraction)


@TARGETS.register
class CharacteristicLife(Life):
    """The time at which `H` is 1, from any threshold: a Weibull's `rate**(-1/shape)`."""

    keyword = "scale"
    has_flat_level_sets = True

    @classmethod
    def offered(cls, family: Family, causes: int) -> list[Self]:
        return [cls(cls.keyword, family)] if family.has_scale_target else []

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        return _from_threshold(point, point.log_time_at(constant(0, point)))


@TARGETS.register
class CauseLife(Life):
    """The time at which one cause's own `H` is 1."""

    keyword = "scale1"
    is_shorthand = True
    is_infinite_without_failures = True
    has_flat_level_sets = True

    @classmethod
    def offered(cls, family: Family, causes: int) -> list[Self]:
        if causes == 1 or not family.has_cause_scales():
            return []
        return [cls(f"scale{cause + 1}", family, cause) for cause in range(causes)]

    @property
    def of_one_rate(self) -> bool:
        """A cause with its own rate and shape has no share of a common rate."""
        return not self.family.own_causes

    @property
    def fixed_by(self) -> tuple[str, ...]:
        if self.of_one_rate:
            return self.family.parameters
        return self.family.parameters[self.index :: self.family.own_causes]

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        return _from_threshold(point, self.family.log_cause_scale(point, self.index))


def scale_targets(family: Family, causes: int) -> tuple[Target, ...]:
    """`scale`, then each cause's, as far as the family has them."""
    return (*CharacteristicLife.offered(family, causes), *CauseLife.offered(family, causes))


def _from_threshold(point: Parameters, log_time: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """The time since the threshold, if the family has one, on the same clock."""
    support = point.family.time_support
    if not isinstance(support.low, str):
        return log_time
    threshold = point.shapes[point.family.shape_names().index(support.low)]
    return support.to_clock(support.from_clock(log_time) - threshold)
