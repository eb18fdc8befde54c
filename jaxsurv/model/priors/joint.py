"""The prior of a whole model: independent priors on the parameters that are not known."""

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.priors.base import Prior
from jaxsurv.model.priors.gamma import Gamma
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.trees import align, pytree, static


@pytree
class Priors:
    """A known parameter's prior is None, as in `Known`.

    Attributes:
        rates: its numbers have the shape `(causes,)`. It is a gamma because the estimators
            integrate the rates out in closed form.
        shapes: in the order of `family.shape_names()`.
        group: the same for the estimators of one spec whose priors are equal; otherwise None.
    """

    rates: Gamma | None
    shapes: tuple[Prior | None, ...]
    group: int | None = static(default=None)

    def astype(self, dtype: DTypeLike) -> "Priors":
        """In a kernel's precision: concrete priors hold float64 NumPy values."""
        return jax.tree.map(lambda number: jnp.asarray(number, dtype), self)


def log_prior(priors: Priors, point: Parameters, log_scale: bool = False) -> Float[Array, "*batch"]:
    """The log density of the free parameters, up to a constant.

    With `log_scale` it is the density of the positive ones' logarithms, and of the others as they
    are: each positive `x` adds its Jacobian, `log x`.
    """
    total = jnp.zeros_like(point.log_rate)
    if priors.rates is not None:
        total += _log_prior_of_rates(priors.rates, point, log_scale)
    for prior, value in zip(priors.shapes, point.shapes, strict=True):
        if prior is None:
            continue
        log_density = prior.log_density(value, log(value))
        log_jacobian = log(value) if log_scale and prior.positive else 0
        total += log_density + log_jacobian
    return total


def _log_prior_of_rates(prior: Gamma, point: Parameters, log_scale: bool) -> Float[Array, "*batch"]:
    """`sum((a - 1) log rate - b rate)` over the causes; `a` in place of `a - 1` for their logs."""
    log_rates = point.log_rate + log(point.shares)
    batch_rank = log_rates.ndim - 1
    a = align(prior.shape, batch_rank)
    b = align(prior.rate, batch_rank)
    power = a - (0 if log_scale else 1)
    return (power * log_rates - b * jnp.exp(log_rates)).sum(0)
