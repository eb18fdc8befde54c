"""`method = "lindley"`."""

from jaxsurv.inference.figures import Estimator
from jaxsurv.inference.posterior.expansions.estimator import LindleyApproximation
from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.spec.bayesian import Losses, PriorLabel, PriorTable, bind_losses, wanted_measures
from jaxsurv.spec.methods.base import METHODS, Method
from jaxsurv.spec.setting import Setting


@METHODS.register
class Lindley(Method):
    keyword = "lindley"

    prior: PriorTable
    losses: Losses = ("se",)
    label: PriorLabel = ""

    def bind(self, setting: Setting) -> Estimator:
        priors = find_priors(
            setting.family, setting.causes, setting.known, self.prior, normals=True
        )
        losses = bind_losses(self.losses, setting)
        return LindleyApproximation(
            priors, setting.targets, losses, wanted_measures(setting), self.label
        )

    def cautions(self, setting: Setting) -> list[str]:
        free = tuple(name for name in setting.family.parameters if name not in setting.known)
        if not (names := redundancy(setting.family, free).confounded):
            return []
        return [
            f"lindley expands about the posterior mode, because {' and '.join(names)} have no MLE. More data do not "
            "improve the approximation for those; `bayes` or `mcmc` can check it."
        ]
