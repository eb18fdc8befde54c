"""The fitted model as a whole: its information criteria, and its cumulative hazard along a grid of times."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.inference.point.maximum import maximise_objective
from jaxsurv.model.families.base import Family
from jaxsurv.model.families.identifiability import redundancy
from jaxsurv.model.known import Known
from jaxsurv.model.sample import Sample
from jaxsurv.model.targets.lives import scale_targets
from jaxsurv.numerics.descent import newton_then_lbfgs
from jaxsurv.numerics.newton import Search
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.reading.data import Data
from jaxsurv.runtime import compiling
from jaxsurv.spec.setting import Setting
from jaxsurv.status import Status
from jaxsurv.workflows.fit.analysis import Analysed

GRID_POINTS = 400


class Criteria(NamedTuple):
    """`aic = 2 p - 2 log L` and `bic = p log(units) - 2 log L`, for `p` parameters. NaN where there is no maximum."""

    parameters: int
    log_likelihood: float
    aic: float
    bic: float
    status: Status

    def describe(self) -> str:
        count = f"{self.parameters} parameter{'s' * (self.parameters != 1)}"
        return f"log-likelihood {self.log_likelihood:.3f} with {count}; AIC {self.aic:.3f}, BIC {self.bic:.3f}"


class Curve(NamedTuple):
    """The MLE of `log H` over all causes, and its delta-method error, at each time of a grid."""

    log_hazard: Any
    error: Any
    shares: Any  # (causes, times or 1): each cause's part of the hazard
    log_likelihood: Any
    status: Any

    def incidence(self) -> np.ndarray:
        """`(causes, times)`: the integral of `share * dF`, by the trapezoid rule. Exact where shares are constant."""
        shares = np.broadcast_to(self.shares, (len(self.shares), len(self.log_hazard)))
        with np.errstate(over="ignore"):
            steps = np.diff(-np.expm1(-np.exp(self.log_hazard)), prepend=0)
        return ((shares + np.c_[shares[:, 0], shares[:, :-1]]) / 2 * steps).cumsum(1)


def group_size_of(setting: Setting) -> int:
    return int(setting.sample.group_size) if setting.sample else 1


def identifiable_parameters(setting: Setting) -> int:
    """The free parameters, less those that the likelihood sees only in combination with the others."""
    family = setting.family
    pinned = redundancy(
        family, tuple(name for name in family.parameters if name not in setting.known)
    ).pinned
    return len(family.labels(setting.causes, held=(*setting.known, *pinned)))


def criteria(analysed: Analysed, data: Data) -> Criteria:
    """From the fit's own maximum. Only a fit with no `mle` among its estimators has to search for it."""
    found = (
        analysed.arrays.get("maximum")
        or fitted_curve(analysed.setting, np.ones(GRID_POINTS))._asdict()
    )
    status, parameters = Status(int(found["status"])), identifiable_parameters(analysed.setting)
    value = math.nan if status else float(found["log_likelihood"])
    penalties = (2 * parameters, math.log(data.leaving.sum()) * parameters)
    return Criteria(parameters, value, penalties[0] - 2 * value, penalties[1] - 2 * value, status)


def describe_scales(analysed: Analysed) -> list[str]:
    """A line with the MLE of the scale and of each cause's, if the family has them and the fit found its maximum."""
    parts = []
    for target in scale_targets(analysed.setting.family, analysed.setting.causes):
        if found := analysed.arrays.get(f"summary {target.name}"):
            status = Status(int(found["status"]))
            parts.append(
                f"{target.name} ({status.reason})"
                if status
                else f"{target.name} {found['value']:.6g}"
            )
    if not parts or analysed.arrays["maximum"]["status"]:
        return []
    return [f"characteristic life by maximum likelihood: {', '.join(parts)}"]


def call_refitting(
    kernel: Callable[..., Any], setting: Setting, *arguments: Any, **fixed: Any
) -> Any:
    """Run `kernel(sample, known, *arguments, family, masked, search, **fixed)`, with the searches that `fit` tries."""
    assert setting.sample is not None
    quick = compiling.is_small(len(setting.sample.log_time) * fixed.get("resamples", 1))
    fixed |= {"family": setting.family, "masked": setting.may_be_masked, "quick": quick}
    for search in (None, newton_then_lbfgs):
        result = compiling.call(
            kernel, setting.sample, setting.known, *arguments, search=search, **fixed
        )
        if result.status != Status.STEP_LIMIT:
            break
    return result


def fitted_curve(setting: Setting, time: np.ndarray) -> Curve:
    return call_refitting(_curve, setting, np.log(time))


def _curve(
    sample: Sample,
    known: dict[str, Any],
    log_time: Array,
    family: Family,
    masked: bool,
    search: Search | None,
) -> Curve:
    likelihood = Likelihood.of(sample, Known.of(family, known, jnp.float64), masked)
    maximum = maximise_objective(likelihood, search=search)
    log_hazard, change = jax.linearize(
        lambda point: point.log_cumulative_hazard(log_time), maximum.point
    )
    variance = sum(
        (change(direction) ** 2 for direction in maximum.directions), jnp.zeros_like(log_hazard)
    )
    shares = maximum.point.shares[:, None]
    if family.own_causes:
        shares = jnp.exp(jnp.stack(family.log_shares(log_time, *maximum.point.shapes)))
    return Curve(
        log_hazard, jnp.sqrt(variance), shares, likelihood.at(maximum.point), maximum.status
    )
