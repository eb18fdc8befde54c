"""Which expectations of a cause's scale exist, where the cause has its own rate and shape.

The scale is `rate**(-1/shape)`. As the shape goes to 0 it explodes where the rate is below 1 and
vanishes where it is above, so a ray from the peak sees only one of the two. The verdict has a
closed form instead. With `D` failures of the cause and a Gamma(a, b) prior, the density of either
parameter goes as `x**(D + a - 1)` near 0.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxsurv.inference.posterior.existence.growth import as_power, is_exponential
from jaxsurv.model.expectations import MEAN_LOG, Expectation
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.model.priors.joint import Priors
from jaxsurv.model.sample import count_by_cause
from jaxsurv.model.targets.base import Target
from jaxsurv.objectives.objective import Objective


def _power(expectation: Expectation) -> float:
    """The power of the scale that diverges when this does.

    A growing exponential beats every power, and a falling one beats none.
    """
    if is_exponential(expectation):
        return math.inf if expectation.parameter > 0 else 0.0
    return as_power(expectation).parameter


def own_scale_diverges(
    objective: Objective, priors: Priors, target: Target, expectation: Expectation
) -> Bool[Array, "*batch"]:
    """Whether that expectation is infinite, under a posterior that is proper."""
    family, rows = objective.family, objective.rows
    assert rows is not None
    rate, shape = (family.shape_names().index(name) for name in target.fixed_by)
    known_rate = objective.known.shapes[rate]
    known_shape = objective.known.shapes[shape]
    failures = count_by_cause(rows.failures, rows.cause, family.own_causes)[target.index]
    power = _power(expectation)

    def order_at_zero(parameter: int) -> Float[Array, "*batch"]:
        """`D + a`: the parameter has negative moments of every lower order."""
        prior = priors.shapes[parameter]
        assert isinstance(prior, Gamma)
        return failures + prior.shape

    diverges: Bool[Array, "..."] | bool
    if known_shape is not None:  # it is the mean of `rate**(-power / shape)`
        diverges = known_rate is None and order_at_zero(rate) <= power / known_shape
    elif expectation == MEAN_LOG:  # it is the mean of `-log(rate) / shape`
        log_rate_is_nonzero = known_rate is None or known_rate != 1
        diverges = (order_at_zero(shape) <= 1) & log_rate_is_nonzero
    elif known_rate is None:  # some rates make it explode, and others make it vanish
        diverges = power != 0
    elif power > 0:
        diverges = known_rate < 1
    else:
        diverges = (known_rate > 1) & (power < 0)
    return jnp.broadcast_to(diverges, objective.failures.shape)
