"""The log posterior, for any sampler or optimiser."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsurv.kernels.log_likelihood import log_likelihood
from jaxsurv.model import checks
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.priors.joint import log_prior
from jaxsurv.model.priors.tables import find_priors
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.trees import float_type
from jaxsurv.runtime.settings import kernel_settings


@kernel_settings()
def log_posterior(
    model: Model,
    sample: Sample,
    prior: Mapping[str, Any],
    *,
    known: Sequence[str] = (),
    log_scale: bool = False,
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
    return jnp.where(
        outside, -jnp.inf, likelihood + log_prior(priors, Parameters.of(model, dtype), log_scale)
    )
