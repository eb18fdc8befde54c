"""Simulate and analyse censored life tests on JAX.

The names in `__all__` are public; the modules behind them are internal. A name loads on first use, so that importing
the package imports no JAX and changes none of its settings.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxsurv.comparing import compare
    from jaxsurv.datasets import list_datasets, load_dataset
    from jaxsurv.designs.result import DesignResult
    from jaxsurv.designs.run import design
    from jaxsurv.errors import InputError, ResultWarning
    from jaxsurv.fit_result import FitResult
    from jaxsurv.fitting import fit
    from jaxsurv.inference.bayes_kernels import BayesResult, bayes, ebayes
    from jaxsurv.inference.bootstrap_kernel import BootstrapEstimate, bootstrap
    from jaxsurv.inference.log_posterior import log_posterior
    from jaxsurv.inference.mcmc_kernels import McmcResult, lindley, mcmc
    from jaxsurv.inference.mle import MleResult, mle
    from jaxsurv.model.catalogue import (
        Chen,
        GeneralizedExponential,
        Gompertz,
        InverseWeibull,
        LogLogistic,
        LogNormal,
        Lomax,
        Rayleigh,
    )
    from jaxsurv.model.competing import CompetingWeibull
    from jaxsurv.model.families import Burr12, Exponential, Weibull, WeibullPareto
    from jaxsurv.model.formula import family
    from jaxsurv.model.likelihood import log_likelihood
    from jaxsurv.model.plans import (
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
    from jaxsurv.replaying import Replication, replay, replay_estimates
    from jaxsurv.spec.top import Study
    from jaxsurv.status import Status
    from jaxsurv.study_result import StudyResult, load_study
    from jaxsurv.studying import run_study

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
    "comparing": ("compare",),
    "datasets": ("list_datasets", "load_dataset"),
    "designs.result": ("DesignResult",),
    "designs.run": ("design",),
    "errors": ("InputError", "ResultWarning"),
    "fit_result": ("FitResult",),
    "fitting": ("fit",),
    "inference.bayes_kernels": ("BayesResult", "bayes", "ebayes"),
    "inference.bootstrap_kernel": ("BootstrapEstimate", "bootstrap"),
    "inference.log_posterior": ("log_posterior",),
    "inference.mcmc_kernels": ("McmcResult", "lindley", "mcmc"),
    "inference.mle": ("MleResult", "mle"),
    "model.catalogue": (
        "Chen",
        "GeneralizedExponential",
        "Gompertz",
        "InverseWeibull",
        "LogLogistic",
        "LogNormal",
        "Lomax",
        "Rayleigh",
    ),
    "model.competing": ("CompetingWeibull",),
    "model.families": ("Burr12", "Exponential", "Weibull", "WeibullPareto"),
    "model.formula": ("family",),
    "model.likelihood": ("log_likelihood",),
    "model.plans": (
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
    "replaying": ("Replication", "replay", "replay_estimates"),
    "spec.top": ("Study",),
    "status": ("Status",),
    "study_result": ("StudyResult", "load_study"),
    "studying": ("run_study",),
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
