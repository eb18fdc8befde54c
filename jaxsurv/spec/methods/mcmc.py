"""`method = "mcmc"`."""

from typing import TYPE_CHECKING, Annotated, NamedTuple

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

# The thresholds of Vehtari et al. (2021).
HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
LARGEST_RELATIVE_ERROR = 0.05  # the one that `LOWEST_ESS` independent draws would have


@METHODS.register
class Mcmc(Method):
    """Bayes estimates from posterior draws. `draws` and `burn_in` count each chain's sweeps."""

    keyword = "mcmc"
    example = {"prior": {"rate": [2, 1], "shape": [3, 2]}, "draws": 100, "burn_in": 50}

    prior: PriorTable
    losses: Losses = ("se",)
    intervals: PosteriorIntervals = ()
    draws: Annotated[Whole, Field(ge=FEWEST_DRAWS, le=limits.DRAWS)] = DRAWS
    burn_in: Annotated[Whole, Field(ge=0, le=limits.DRAWS)] = BURN_IN
    chains: Annotated[Whole, Field(ge=1, le=limits.CHAINS)] = CHAINS
    label: PriorLabel = ""

    def bind(self, setting: Setting) -> Estimator:
        family, causes = setting.family, setting.causes
        # A fit keeps the draws of the targets and of the free parameters; a study keeps none.
        is_fit = setting.sample is not None
        kept = family.labels(causes, held=tuple(setting.known)) if is_fit else ()
        return MarkovChain(
            priors=find_priors(family, causes, setting.known, self.prior),
            targets=setting.targets,
            losses=bind_losses(self.losses, setting),
            measures=wanted_measures(setting),
            intervals=self.intervals,
            level=setting.level,
            draws=self.draws,
            burn_in=self.burn_in,
            chains=self.chains,
            label=self.label,
            in_full=is_fit,
            parameters=tuple(find_target(name, family, causes) for name in kept),
        ).check_size()

    def review(self, rows: "pd.DataFrame") -> list[str]:
        name = f"mcmc ({self.label})" if self.label else "mcmc"
        checks = (_disagreeing_chains, _few_effective_draws, _large_errors, _infinite_variances)
        findings = [check(rows) for check in checks]
        return [
            f"{name}: for {_listed(finding.rows)}, {finding.trouble}. {finding.remedy}."
            for finding in findings
            if not finding.rows.empty
        ]


class _PoorDiagnostic(NamedTuple):
    """The rows of a fit's table that fail one check, if any do."""

    rows: "pd.DataFrame"
    trouble: str
    remedy: str


def _disagreeing_chains(rows: "pd.DataFrame") -> _PoorDiagnostic:
    r_hat = _of_measure(rows, "r_hat")
    stuck = r_hat["status"] == Status.OUT_OF_RANGE.reason  # chains that never moved have no R-hat
    return _PoorDiagnostic(
        r_hat[stuck | (r_hat["value"] > HIGHEST_R_HAT)],
        f"R-hat is above {HIGHEST_R_HAT}, so the chains disagree",
        "Raise burn_in and draws",
    )


def _few_effective_draws(rows: "pd.DataFrame") -> _PoorDiagnostic:
    ess = _of_measure(rows, "ess")
    return _PoorDiagnostic(
        ess[ess["value"] < LOWEST_ESS],
        f"the effective sample size is below {LOWEST_ESS}",
        "Raise draws",
    )


def _large_errors(rows: "pd.DataFrame") -> _PoorDiagnostic:
    errors = _of_measure(rows, "mcse")
    sd_by_target = _of_measure(rows, "sd").set_index("target")["value"]
    largest = LARGEST_RELATIVE_ERROR * errors["target"].map(sd_by_target)
    return _PoorDiagnostic(
        errors[errors["value"] > largest],
        f"the Monte Carlo error is above {LARGEST_RELATIVE_ERROR:.0%} of the posterior standard "
        "deviation",
        "Raise draws, or use `bayes`",
    )


def _infinite_variances(rows: "pd.DataFrame") -> _PoorDiagnostic:
    """The estimates that exist although their Monte Carlo errors do not."""
    errors = _of_measure(rows, "mcse")
    divergent = errors[errors["status"] == Status.DIVERGENT_EXPECTATION.reason]
    estimates = _of_measure(rows, "estimate")
    existing = estimates[estimates["status"] == Status.CONVERGED.reason]
    return _PoorDiagnostic(
        divergent.merge(existing[["target", "loss"]]),
        "the average has an infinite variance, so it settles slowly and has no Monte Carlo error",
        "Use `bayes`, or the median",
    )


def _of_measure(rows: "pd.DataFrame", measure: str) -> "pd.DataFrame":
    return rows[rows["measure"] == measure]


def _listed(rows: "pd.DataFrame") -> str:
    pairs = zip(rows["target"], rows["loss"], strict=True)
    return ", ".join(f"{target} under {loss}" if loss else target for target, loss in pairs)
