"""The survival function and the hazard at a given time, over all causes."""

import math

from jaxtyping import Array, Float

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.targets.base import TARGETS, Argument, InRate, Target, constant
from jaxsurv.model.targets.scales import LOG_LOG


@TARGETS.register
class SurvivalAt(Target):
    """`exp(-H(t))`. Its link is `log H(t)`."""

    keyword = "survival"
    takes = Argument("t")
    scale = LOG_LOG
    in_rate = InRate.EXPONENTIAL
    has_flat_level_sets = True

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        return point.log_cumulative_hazard(constant(math.log(self.argument), point))


@TARGETS.register
class HazardAt(Target):
    """`dH/dt`."""

    keyword = "hazard"
    takes = Argument("t")
    in_rate = InRate.PROPORTIONAL

    def link(self, point: Parameters) -> Float[Array, "*batch"]:
        return point.log_hazard(constant(math.log(self.argument), point))
