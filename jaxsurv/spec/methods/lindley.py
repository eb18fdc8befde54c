"""`method = "lindley"`."""

from jaxsurv.inference.figures import Estimator
from jaxsurv.inference.posterior.expansions.estimator import LindleyApproximation
from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.spec.bayesian import Losses, PriorLabel, PriorTable, bind_losses, wanted_measures
from jaxsurv.spec.methods.base import METHODS, Method
from jaxsurv.spec.models import free_parameters
from jaxsurv.spec.setting import Setting


@METHODS.register
class Lindley(Method):
    """Lindley's approximation to the Bayes estimates."""

    keyword = "lindley"
    example = {"prior": {"rate": [2, 1], "shape": [3, 2]}}

    prior: PriorTable
    losses: Losses = ("se",)
    label: PriorLabel = ""

    def bind(self, setting: Setting) -> Estimator:
        priors = find_priors(setting.family, setting.causes, setting.known, self.prior)
        return LindleyApproximation(
            priors=priors,
            targets=setting.targets,
            losses=bind_losses(self.losses, setting),
            measures=wanted_measures(setting),
            label=self.label,
        ).check_losses()

    def cautions(self, setting: Setting) -> list[str]:
        confounded = redundancy(setting.family, free_parameters(setting)).confounded
        if not confounded:
            return []
        return [
            f"lindley expands about the posterior mode, because {' and '.join(confounded)} have no "
            "MLE. More data do not improve the approximation for those; `bayes` or `mcmc` can "
            "check it."
        ]
