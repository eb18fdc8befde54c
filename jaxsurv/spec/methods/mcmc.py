"""`method = "mcmc"`."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from jaxsurv import limits
from jaxsurv.inference.figures import Estimator
from jaxsurv.inference.posterior.mcmc.estimator import (
    BURN_IN,
    CHAINS,
    DRAWS,
    FEWEST_DRAWS,
    MarkovChain,
)
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.model.targets.names import find_target
from jaxsurv.spec.base import Whole
from jaxsurv.spec.bayesian import (
    Losses,
    PosteriorIntervals,
    PriorLabel,
    PriorTable,
    bind_losses,
    wanted_measures,
)
from jaxsurv.spec.methods.base import METHODS, Method
from jaxsurv.spec.setting import Setting
from jaxsurv.status import Status

if TYPE_CHECKING:
    import pandas as pd

# The thresholds of Vehtari et al. (2021); the error's is the one that 400 independent draws would have.
HIGHEST_R_HAT, LOWEST_ESS, LARGEST_RELATIVE_ERROR = 1.01, 400, 0.05


@METHODS.register
class Mcmc(Method):
    keyword = "mcmc"

    prior: PriorTable
    losses: Losses = ("se",)
    intervals: PosteriorIntervals = ()
    draws: Annotated[Whole, Field(ge=FEWEST_DRAWS, le=limits.DRAWS)] = DRAWS
    burn_in: Annotated[Whole, Field(ge=0, le=limits.DRAWS)] = BURN_IN
    chains: Annotated[Whole, Field(ge=1, le=limits.CHAINS)] = CHAINS
    label: PriorLabel = ""

    def bind(self, setting: Setting) -> Estimator:
        family, in_full = setting.family, setting.sample is not None
        free = family.labels(setting.causes, held=tuple(setting.known)) if in_full else ()
        return MarkovChain(
            find_priors(family, setting.causes, setting.known, self.prior, normals=True),
            setting.targets,
            bind_losses(self.losses, setting),
            wanted_measures(setting),
            self.intervals,
            setting.level,
            self.draws,
            self.burn_in,
            self.chains,
            self.label,
            in_full,
            tuple(find_target(name, family, setting.causes) for name in free),
        ).check_size()

    def review(self, rows: "pd.DataFrame") -> list[str]:
        r_hat, ess, sd, errors = (
            rows[rows["measure"] == name] for name in ("r_hat", "ess", "sd", "mcse")
        )
        stuck = r_hat["status"] == Status.OUT_OF_RANGE.reason
        spread = errors["target"].map(sd.set_index("target")["value"])
        estimated = rows[(rows["measure"] == "estimate") & (rows["status"] == "ok")]
        unbounded = errors[errors["status"] == Status.DIVERGENT_EXPECTATION.reason]
        findings = [
            (
                r_hat[stuck | (r_hat["value"] > HIGHEST_R_HAT)],
                f"R-hat is above {HIGHEST_R_HAT}, so the chains disagree",
                "Raise burn_in and draws",
            ),
            (
                ess[ess["value"] < LOWEST_ESS],
                f"the effective sample size is below {LOWEST_ESS}",
                "Raise draws",
            ),
            (
                errors[errors["value"] > LARGEST_RELATIVE_ERROR * spread],
                f"the Monte Carlo error is above {LARGEST_RELATIVE_ERROR:.0%} of the posterior standard deviation",
                "Raise draws, or use `bayes`",
            ),
            (
                unbounded.merge(estimated[["target", "loss"]]),
                "the average has an infinite variance, so it settles slowly and has no Monte Carlo error",
                "Use `bayes`, or the median",
            ),
        ]
        name = f"mcmc ({self.label})" if self.label else "mcmc"
        return [
            f"{name}: for {_listed(found)}, {what}. {fix}."
            for found, what, fix in findings
            if len(found)
        ]


def _listed(rows: "pd.DataFrame") -> str:
    pairs = zip(rows["target"], rows["loss"], strict=True)
    return ", ".join(f"{target} under {loss}" if loss else target for target, loss in pairs)
