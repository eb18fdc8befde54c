"""The survival function and the hazard at a given time, over all causes."""

import math
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsurv.errors import InputError
from jaxsurv.model.checks import shown
from jaxsurv.model.families.base import Family, Parameters
from jaxsurv.model.families.support import POSITIVE_TIMES, REAL_LINE
from jaxsurv.model.targets.base import TARGETS, Argument, InRate, Target, constant
from jaxsurv.model.targets.scales import LOG_LOG


class AtTime(Target):
    """A curve's height at the time `t`, which may be 0 or negative on the real line."""

    takes = Argument("t", least=-math.inf)

    @classmethod
    def named(cls, name: str, family: Family, causes: int) -> Self | None:
        target = super().named(name, family, causes)
        if target and target.argument <= 0 and not family.time_support.is_real_line:
            raise InputError(f"in the target {shown(name)}, t must be positive and finite")
        return target

    def _log_time(self, point: Parameters) -> Float[Array, ""]:
        is_real_line = self.family.time_support.is_real_line
        return constant(self.argument if is_real_line else math.log(self.argument), point)

    @property
    def _may_be_outside_support(self) -> bool:
        """If not, an infinite `log H` is an overflow."""
        return self.family.time_support not in (POSITIVE_TIMES, REAL_LINE)


@TARGETS.register
class SurvivalAt(AtTime):
    """`exp(-H(t))`. Its link is `log H(t)`. It is 1 before lifetimes start, and 0 once they end."""

    keyword = "survival"
    scale = LOG_LOG
    in_rate = InRate.EXPONENTIAL
    has_flat_level_sets = True

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        return point.log_cumulative_hazard(self._log_time(point))

    def is_outside_support(self, point: Parameters) -> Bool[Array, "*batch"] | bool:
        return self._may_be_outside_support and jnp.isinf(self.link(point))


@TARGETS.register
class HazardAt(AtTime):
    """`dH/dt`. It is 0 before lifetimes start, and infinite once they end."""

    keyword = "hazard"
    in_rate = InRate.PROPORTIONAL

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        log_time = self._log_time(point)
        log_hazard = point.log_hazard(log_time)
        if not self._may_be_outside_support:
            return log_hazard
        return jnp.where(point.log_cumulative_hazard(log_time) == jnp.inf, jnp.inf, log_hazard)

    def is_outside_support(self, point: Parameters) -> Bool[Array, "*batch"] | bool:
        return self._may_be_outside_support and self.link(point) == -jnp.inf
