"""`method = "bayes"`."""

from jaxsurv.inference.figures import Estimator
from jaxsurv.inference.posterior.quadrature.estimators import bayes_estimator
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.spec.bayesian import (
    Losses,
    PosteriorIntervals,
    PriorLabel,
    PriorTable,
    bind_losses,
    mixture_terms,
    must_be_precise,
    wanted_measures,
)
from jaxsurv.spec.methods.base import METHODS, Method
from jaxsurv.spec.setting import Setting


@METHODS.register
class Bayes(Method):
    """Bayes estimates: in closed form, or by quadrature over free shapes."""

    keyword = "bayes"
    example = {"prior": {"rate": [2, 1], "shape": [3, 2]}, "intervals": ["credible"]}

    prior: PriorTable
    losses: Losses = ("se",)
    intervals: PosteriorIntervals = ()
    label: PriorLabel = ""

    def bind(self, setting: Setting) -> Estimator:
        priors = find_priors(setting.family, setting.causes, setting.known, self.prior)
        return bayes_estimator(
            setting.family,
            setting.known,
            priors,
            mixture_terms(setting, priors.rates),
            targets=setting.targets,
            losses=bind_losses(self.losses, setting),
            measures=wanted_measures(setting),
            intervals=self.intervals,
            level=setting.level,
            label=self.label,
            precise=must_be_precise(setting),
        )
