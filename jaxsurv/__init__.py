"""Simulate and analyse censored life tests on JAX.

The names in `__all__` are public; the modules behind them are internal. A name loads on first use, so that importing
the package imports no JAX and changes none of its settings.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxsurv.errors import InputError, ResultWarning
    from jaxsurv.inference.mle import MleResult, mle
    from jaxsurv.kernels.bayes import BayesResult, bayes, ebayes
    from jaxsurv.kernels.bootstrap import BootstrapEstimate, bootstrap
    from jaxsurv.kernels.log_posterior import log_posterior
    from jaxsurv.kernels.mcmc import McmcResult, lindley, mcmc
    from jaxsurv.model.families.catalogue import (
        Chen,
        GeneralizedExponential,
        Gompertz,
        InverseWeibull,
        LogLogistic,
        LogNormal,
        Lomax,
        Rayleigh,
    )
    from jaxsurv.model.families.closed_forms import Burr12, Exponential, Weibull, WeibullPareto
    from jaxsurv.model.families.competing import CompetingWeibull
    from jaxsurv.model.families.formula import family
    from jaxsurv.model.plans.schemes import (
        Adaptive1,
        Adaptive2,
        GeneralizedHybrid,
        Hybrid1,
        Hybrid2,
        ImprovedAdaptive2,
        Progressive,
    )
    from jaxsurv.model.sample import Sample
    from jaxsurv.model.simulation import simulate
    from jaxsurv.objectives.likelihood import log_likelihood
    from jaxsurv.reading.datasets import list_datasets, load_dataset
    from jaxsurv.spec.top import Study
    from jaxsurv.status import Status
    from jaxsurv.workflows.design.result import DesignResult
    from jaxsurv.workflows.design.run import design
    from jaxsurv.workflows.fit.compare import compare
    from jaxsurv.workflows.fit.result import FitResult
    from jaxsurv.workflows.fit.run import fit
    from jaxsurv.workflows.study.replay import Replication, replay, replay_estimates
    from jaxsurv.workflows.study.result import StudyResult, load_study
    from jaxsurv.workflows.study.run import run_study

__all__ = [
    "Adaptive1",
    "Adaptive2",
    "BayesResult",
    "BootstrapEstimate",
    "Burr12",
    "Chen",
    "CompetingWeibull",
    "DesignResult",
    "Exponential",
    "FitResult",
    "GeneralizedExponential",
    "GeneralizedHybrid",
    "Gompertz",
    "Hybrid1",
    "Hybrid2",
    "ImprovedAdaptive2",
    "InputError",
    "InverseWeibull",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "McmcResult",
    "MleResult",
    "Progressive",
    "Rayleigh",
    "Replication",
    "ResultWarning",
    "Sample",
    "Status",
    "Study",
    "StudyResult",
    "Weibull",
    "WeibullPareto",
    "bayes",
    "bootstrap",
    "compare",
    "design",
    "ebayes",
    "family",
    "fit",
    "lindley",
    "list_datasets",
    "load_dataset",
    "load_study",
    "log_likelihood",
    "log_posterior",
    "mcmc",
    "mle",
    "replay",
    "replay_estimates",
    "run_study",
    "simulate",
]

_MODULES = {
    "workflows.fit.compare": ("compare",),
    "reading.datasets": ("list_datasets", "load_dataset"),
    "workflows.design.result": ("DesignResult",),
    "workflows.design.run": ("design",),
    "errors": ("InputError", "ResultWarning"),
    "workflows.fit.result": ("FitResult",),
    "workflows.fit.run": ("fit",),
    "kernels.bayes": ("BayesResult", "bayes", "ebayes"),
    "kernels.bootstrap": ("BootstrapEstimate", "bootstrap"),
    "kernels.log_posterior": ("log_posterior",),
    "kernels.mcmc": ("McmcResult", "lindley", "mcmc"),
    "inference.mle": ("MleResult", "mle"),
    "model.families.catalogue": (
        "Chen",
        "GeneralizedExponential",
        "Gompertz",
        "InverseWeibull",
        "LogLogistic",
        "LogNormal",
        "Lomax",
        "Rayleigh",
    ),
    "model.families.competing": ("CompetingWeibull",),
    "model.families.closed_forms": ("Burr12", "Exponential", "Weibull", "WeibullPareto"),
    "model.families.formula": ("family",),
    "objectives.likelihood": ("log_likelihood",),
    "model.plans.schemes": (
        "Adaptive1",
        "Adaptive2",
        "GeneralizedHybrid",
        "Hybrid1",
        "Hybrid2",
        "ImprovedAdaptive2",
        "Progressive",
    ),
    "model.sample": ("Sample",),
    "model.simulation": ("simulate",),
    "workflows.study.replay": ("Replication", "replay", "replay_estimates"),
    "spec.top": ("Study",),
    "status": ("Status",),
    "workflows.study.result": ("StudyResult", "load_study"),
    "workflows.study.run": ("run_study",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
