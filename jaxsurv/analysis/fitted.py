"""The fitted model as a whole: its information criteria, and its cumulative hazard along a grid of times."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv import compiling
from jaxsurv.analysis.data import Data
from jaxsurv.analysis.run import Analysed
from jaxsurv.inference.maximum import maximise_likelihood
from jaxsurv.model.family import Family
from jaxsurv.model.likelihood import Known, Likelihood
from jaxsurv.model.sample import Sample
from jaxsurv.spec.setting import Setting
from jaxsurv.status import Status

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
    shares: Any
    log_likelihood: Any
    status: Any


def group_size_of(setting: Setting) -> int:
    return int(setting.sample.group_size) if setting.sample else 1


def identifiable_parameters(setting: Setting) -> int:
    """The free parameters, counting as one a rate and a scale that enter only through their product."""
    family = setting.family
    confounded = family.rate_name and family.scale_name and not {family.rate_name, family.scale_name} & {*setting.known}
    return len(family.labels(setting.causes, held=tuple(setting.known))) - bool(confounded)


def criteria(analysed: Analysed, data: Data) -> Criteria:
    """From the fit's own maximum. Only a fit with no `mle` among its estimators has to search for it."""
    found = analysed.arrays.get("maximum") or fitted_curve(analysed.setting, np.ones(GRID_POINTS))._asdict()
    status, parameters = Status(int(found["status"])), identifiable_parameters(analysed.setting)
    value = math.nan if status else float(found["log_likelihood"])
    penalties = (2 * parameters, math.log(data.leaving.sum()) * parameters)
    return Criteria(parameters, value, penalties[0] - 2 * value, penalties[1] - 2 * value, status)


def fitted_curve(setting: Setting, time: np.ndarray) -> Curve:
    arguments = (setting.sample, setting.known, np.log(time))
    return compiling.call(_curve, *arguments, family=setting.family, masked=setting.may_be_masked)


def _curve(sample: Sample, known: dict[str, Any], log_time: Array, family: Family, masked: bool) -> Curve:
    likelihood = Likelihood.of(sample, Known.of(family, known, jnp.float64), masked)
    maximum = maximise_likelihood(likelihood)
    log_hazard, change = jax.linearize(lambda point: point.log_cumulative_hazard(log_time), maximum.point)
    variance = sum((change(direction) ** 2 for direction in maximum.directions), jnp.zeros_like(log_hazard))
    return Curve(log_hazard, jnp.sqrt(variance), maximum.point.shares, likelihood.at(maximum.point), maximum.status)
