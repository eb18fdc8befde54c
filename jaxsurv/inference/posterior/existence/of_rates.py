"""The rule where every shape is known, for the methods that integrate over the rates exactly."""

from collections.abc import Sequence

from jaxsurv.inference.posterior.conjugate.conditional import has_closed_forms
from jaxsurv.inference.posterior.existence.growth import as_power
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.existence.rule import Question, Verdict, verdicts
from jaxsurv.inference.posterior.marginal import Marginal
from jaxsurv.inference.posterior.peak import find_peak
from jaxsurv.model.expectations import Expectation
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.targets.base import Target
from jaxsurv.objectives.objective import Objective


def verdicts_at_known_shapes(
    objective: Objective,
    prior: Gamma,
    targets: Sequence[Target],
    expectations: Sequence[Expectation],
) -> dict[Question, Verdict]:
    """On the expectations that have no closed form.

    A closed form says for itself where it is infinite, and is never so remotely.
    """
    questions = [
        (target, each)
        for target in targets
        for each in expectations
        if not has_closed_forms(target, [as_power(each)])
    ]
    if not questions:
        return {}
    priors = Priors(prior, (None,) * len(objective.family.shape_names()))
    return verdicts(Rays.of(*find_peak(Marginal.of(objective, priors))), questions)
