"""`method = "mle"`."""

from typing import Annotated

from jaxsurv.inference.figures import Estimator
from jaxsurv.inference.mle import INTERVALS, MaximumLikelihood
from jaxsurv.spec.base import Several, one_of
from jaxsurv.spec.methods import Method
from jaxsurv.spec.setting import Setting


class Mle(Method):
    intervals: Several[Annotated[str, one_of("interval", INTERVALS)]] = ()

    def bind(self, setting: Setting) -> Estimator:
        return MaximumLikelihood(setting.targets, self.intervals, setting.level)


METHOD = Mle
