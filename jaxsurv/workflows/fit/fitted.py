"""What a summary says of the fitted model as a whole: its information criteria and its scale."""

import math
from typing import NamedTuple

from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.model.targets.lives import scale_targets
from jaxsurv.reading.data import Data
from jaxsurv.spec.models import free_parameters
from jaxsurv.spec.setting import Setting
from jaxsurv.status import Status
from jaxsurv.workflows.fit.analysis import Analysed


class Criteria(NamedTuple):
    """`aic = 2 p - 2 log L` and `bic = p log(units) - 2 log L`, for `p` parameters.

    They are NaN where there is no maximum.
    """

    parameters: int
    log_likelihood: float
    aic: float
    bic: float
    status: Status

    def describe(self) -> str:
        noun = "parameter" if self.parameters == 1 else "parameters"
        return (
            f"log-likelihood {self.log_likelihood:.3f} with {self.parameters} {noun}; "
            f"AIC {self.aic:.3f}, BIC {self.bic:.3f}"
        )


def criteria(analysed: Analysed, data: Data) -> Criteria:
    fitted = analysed.fitted
    parameters = identifiable_parameters(analysed.setting)
    log_likelihood = fitted.log_likelihood if fitted.status is Status.CONVERGED else math.nan
    units = data.leaving.sum()
    return Criteria(
        parameters=parameters,
        log_likelihood=log_likelihood,
        aic=2 * parameters - 2 * log_likelihood,
        bic=parameters * math.log(units) - 2 * log_likelihood,
        status=fitted.status,
    )


def identifiable_parameters(setting: Setting) -> int:
    """The free parameters, less those that the likelihood sees only in combination with others."""
    redundant = redundancy(setting.family, free_parameters(setting)).pinned
    return len(setting.family.labels(setting.causes, held=(*setting.known, *redundant)))


def describe_scales(analysed: Analysed) -> list[str]:
    """A line with the MLE of the scale and of each cause's, if the fit's `mle` found any."""
    if analysed.from_mle is None or analysed.from_mle.status is not Status.CONVERGED:
        return []
    parts = []
    for target in scale_targets(analysed.setting.family, analysed.setting.causes):
        estimate = analysed.arrays[f"summary {target.name}"]
        status = Status(int(estimate["status"]))
        shown = f"{estimate['value']:.6g}" if status is Status.CONVERGED else f"({status.reason})"
        parts.append(f"{target.name} {shown}")
    if not parts:
        return []
    return [f"characteristic life by maximum likelihood: {', '.join(parts)}"]
