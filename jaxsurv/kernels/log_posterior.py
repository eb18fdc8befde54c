"""The log posterior, for any sampler or optimiser."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsurv.model import checks
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.priors import Gamma, Priors, find_priors
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.trees import align, float_type
from jaxsurv.objectives.likelihood import log_likelihood
from jaxsurv.runtime.settings import kernel_settings


def log_prior(priors: Priors, point: Parameters, log_scale: bool = False) -> Array:
    """`sum((a - 1) log x - b x)` over the free parameters; `a` in place of `a - 1` for the density of their logs."""
    total, jacobian = jnp.zeros_like(point.log_rate), 0 if log_scale else 1
    if priors.rates is not None:
        log_rates = point.log_rate + log(point.shares)
        shape, rate = (align(x, log_rates.ndim - 1) for x in (priors.rates.shape, priors.rates.rate))
        total += ((shape - jacobian) * log_rates - rate * jnp.exp(log_rates)).sum(0)
    for prior, value in zip(priors.shapes, point.shapes, strict=True):
        if prior is not None:
            total += prior.log_density(value, log(value)) + (
                log(value) if log_scale and isinstance(prior, Gamma) else 0
            )
    return total


@kernel_settings()
def log_posterior(
    model: Model, sample: Sample, prior: Mapping[str, Any], *, known: Sequence[str] = (), log_scale: bool = False
) -> Array:
    """The log-likelihood plus the log of the gamma priors, up to a constant. A kernel, differentiable in all three.

    Args:
        prior: a gamma's shape and rate for each parameter, as in `{"rate": [2, 1], "shape": [3, 2]}`.
        known: the names of the parameters that are held at the model's values, and so need no prior.
        log_scale: give the density of the parameters' logarithms, which is what a gradient sampler should work on.

    A parameter that may be negative takes a normal's mean and standard deviation, and stays on its own scale.

    It is `-inf` where a parameter is outside its range.
    """
    likelihood = log_likelihood(model, sample)
    held = checks.names("known", tuple(known) if isinstance(known, Mapping) else known)
    model.check_names(held)
    dtype = float_type(model, sample.log_time)
    priors = find_priors(type(model), model.causes, held, prior, normals=True).astype(dtype)
    outside = jnp.asarray(False)
    for name, value in model.values.items():
        domain = model.domain(name)
        outside |= jnp.any((value <= domain.low) | (value >= domain.high))
    return jnp.where(outside, -jnp.inf, likelihood + log_prior(priors, Parameters.of(model, dtype), log_scale))
