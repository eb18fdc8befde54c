"""`method = "ebayes"`."""

from typing import Annotated, Any

import jax
from pydantic import AfterValidator, Field, field_serializer

from jaxsurv.inference.figures import Estimator
from jaxsurv.inference.posterior.ebayes.estimator import EBayes
from jaxsurv.inference.posterior.ebayes.hyperpriors import DENSITIES, Square, find_hyperprior
from jaxsurv.inference.posterior.quadrature.estimators import ebayes_estimator
from jaxsurv.runtime.settings import workflow_settings
from jaxsurv.spec.base import Number, Several
from jaxsurv.spec.bayesian import (
    Losses,
    PriorLabel,
    PriorTable,
    bind_losses,
    mixture_terms,
    must_be_precise,
    wanted_measures,
)
from jaxsurv.spec.methods.base import METHODS, Method
from jaxsurv.spec.setting import Setting


def _checked(given: Any) -> Any:
    """The hyperprior as it was given, so that a stored spec has its name."""
    find_hyperprior(given)
    return given


@METHODS.register
class EBayesMethod(Method):
    """Bayes estimates, averaged over the rate's Gamma(a, b) prior.

    Attributes:
        hyperpriors: the densities of `b`, by name; from Python, also functions `density(a, b)`.
        upper: the end of the range of `b`.
        beta: the two parameters of the beta distribution of `a`.
        prior: for the free shapes.
    """

    keyword = "ebayes"
    example = {"upper": 2, "prior": {"shape": [3, 2]}}

    hyperpriors: Several[Annotated[Any, AfterValidator(_checked)]] = tuple(DENSITIES)
    upper: Annotated[Number, Field(gt=0)]
    beta: tuple[Number, Number] = (1.0, 1.0)
    losses: Losses = ("se",)
    prior: PriorTable = {}
    label: PriorLabel = ""

    @field_serializer("hyperpriors")
    def _by_name(self, hyperpriors: tuple[Any, ...]) -> list[str]:
        return [f"python:{each.__name__}" if callable(each) else each for each in hyperpriors]

    def bind(self, setting: Setting) -> Estimator:
        precise = must_be_precise(setting)
        # Without 64-bit types, JAX would remember a density's NumPy tables as float32.
        with workflow_settings(), jax.enable_x64(True):
            square = Square.checked(self.hyperpriors, self.upper, self.beta, precise=precise)
        measures = wanted_measures(setting)
        if "e_mse" in setting.extra_measures:
            measures += ("e_mse",)
        with_known_shapes = EBayes(
            square=square,
            terms=mixture_terms(setting, None),
            targets=setting.targets,
            losses=bind_losses(self.losses, setting),
            measures=measures,
            label=self.label,
        )
        return ebayes_estimator(
            with_known_shapes, setting.family, setting.causes, setting.known, self.prior
        )
