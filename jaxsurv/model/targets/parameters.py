"""A family's parameters as targets.

They are registered first, so a parameter's name always means that parameter.
"""

from typing import Self

from jaxtyping import Array, Float

from jaxsurv.model.families.base import Family, Parameters
from jaxsurv.model.families.domains import POSITIVE
from jaxsurv.model.targets.base import TARGETS, InRate, Target
from jaxsurv.model.targets.scales import LOG, Scale
from jaxsurv.numerics.elementary import exp, log, log_or_minus_inf


@TARGETS.register
class RateParameter(Target):
    """The parameter that multiplies `H`; with several causes, that of one of them."""

    keyword = "rate"
    in_rate = InRate.PROPORTIONAL
    of_one_rate = True
    has_flat_level_sets = True

    @classmethod
    def offered(cls, family: Family, causes: int) -> list[Self]:
        labels = family.labels(causes, held=family.shape_names())
        return [cls(label, family, cause) for cause, label in enumerate(labels)]

    @property
    def parameter(self) -> str | None:
        return self.family.rate_name

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        log_share = log_or_minus_inf(point.shares[self.index]) if point.causes > 1 else 0
        return point.log_rate + log_share

    def value(self, point: Parameters) -> Float[Array, "*batch"]:
        if point.causes == 1:
            return super().value(point)
        return point.shares[self.index] * exp(point.log_rate)


@TARGETS.register
class ShapeParameter(Target):
    """Any other parameter. Its link is the coordinate in which it is searched."""

    keyword = "shape"
    in_rate = InRate.CONSTANT
    has_flat_level_sets = True

    @classmethod
    def offered(cls, family: Family, causes: int) -> list[Self]:
        return [cls(name, family, place) for place, name in enumerate(family.shape_names())]

    @property
    def parameter(self) -> str:
        return self.name

    @property
    def scale(self) -> Scale:
        domain = self.family.domain(self.name)
        if domain == POSITIVE:
            return LOG
        if domain.signed:
            return Scale(domain.constrain)
        return Scale(domain.constrain, lambda link: log(domain.constrain(link)))

    @property
    def range(self) -> tuple[float, float]:
        domain = self.family.domain(self.name)
        return domain.low, domain.high

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        return self.family.domain(self.name).unconstrain(self.value(point))

    def value(self, point: Parameters) -> Float[Array, "*batch"]:
        return point.shapes[self.index]
