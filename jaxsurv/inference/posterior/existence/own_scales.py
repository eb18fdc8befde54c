"""Which posterior expectations of a cause's scale exist, where the cause has its own rate and shape.

The scale is `rate**(-1/shape)`. As the shape goes to 0 it explodes where the rate is below 1 and vanishes where it is
above, so a ray from the peak sees only one of the two. The verdict has a closed form instead. With `D` failures of the
cause and a Gamma(a, b) prior, the density of either parameter goes as `x**(D + a - 1)` near 0.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxsurv.model.expectations import MEAN, MEAN_LOG, VARIANCE, Expectation
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.sample import count_by_cause
from jaxsurv.model.targets.base import Target
from jaxsurv.objectives.likelihood import Likelihood


def _power(expectation: Expectation) -> float:
    """The power of the scale that diverges when this does. A growing exponential beats all; a falling one, none."""
    if expectation.kind == "log_mean_exp":
        return math.inf if expectation.parameter > 0 else 0.0
    return {MEAN: 1.0, VARIANCE: 2.0}.get(expectation, expectation.parameter)


def own_scale_diverges(
    likelihood: Likelihood, priors: Priors, target: Target, expectation: Expectation
) -> Array:
    """For each sample, whether that expectation is infinite under a posterior that is proper."""
    family, rows = likelihood.family, likelihood.rows
    assert rows is not None
    places = [family.shape_names().index(name) for name in target.fixed_by]
    known_rate, known_shape = (likelihood.known.shapes[place] for place in places)
    rate_prior, shape_prior = (priors.shapes[place] for place in places)
    failures = count_by_cause(rows.failures, rows.cause, family.own_causes)[target.index]
    power = _power(expectation)

    diverges: Array | bool
    if known_shape is not None:
        diverges = known_rate is None and failures + rate_prior.shape <= power / known_shape
    elif expectation == MEAN_LOG:  # it is the mean of `-log(rate) / shape`
        diverges = (failures + shape_prior.shape <= 1) & (known_rate is None or known_rate != 1)
    elif known_rate is None:
        diverges = power != 0
    else:
        diverges = known_rate < 1 if power > 0 else (known_rate > 1) & (power < 0)
    return jnp.broadcast_to(diverges, likelihood.failures.shape)
