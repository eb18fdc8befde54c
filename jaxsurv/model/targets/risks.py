"""The causes' parts in the failures."""

from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Family, Parameters
from jaxsurv.model.targets.base import TARGETS, InRate, Target
from jaxsurv.model.targets.scales import LOGIT
from jaxsurv.numerics.elementary import log_or_minus_inf


@TARGETS.register
class RelativeRisk(Target):
    """The probability of failing from one cause."""

    keyword = "relative_risk1"
    scale = LOGIT
    in_rate = InRate.SHARE
    has_flat_level_sets = True

    @classmethod
    def offered(cls, family: Family, causes: int) -> list[Self]:
        if causes == 1:
            return []
        return [cls(f"relative_risk{cause + 1}", family, cause) for cause in range(causes)]

    @property
    def fixed_by(self) -> tuple[str, ...]:
        return (self.family.rate_name,) if self.family.rate_name else self.family.parameters

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        risks = self.family.relative_risks(point)
        log_own = log_or_minus_inf(risks[self.index])
        log_others = log_or_minus_inf(jnp.delete(risks, self.index, 0).sum(0))
        return log_own - log_others
