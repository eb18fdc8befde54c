"""The log posterior, for any sampler or optimiser."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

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
) -> Float[Array, ""]:
    """The log-likelihood plus the log prior, up to a constant.

    A Gamma(a, b) prior on `x` adds `(a - 1) log x - b x`, or on the log scale `a log x - b x`. It
    is a kernel, differentiable in the model, the sample and the prior.

    Args:
        model: the point at which the density is wanted.
        sample: one test's rows.
        prior: a gamma's shape and rate for each free parameter, as in `{"rate": [2, 1]}`; for one
            that may be negative, a normal's mean and standard deviation.
        known: the names of the parameters that are held at the model's values, and need no prior.
        log_scale: give the density of the parameters' logarithms, which is what a gradient sampler
            should work on. A parameter that may be negative stays on its own scale.

    Returns:
        One number: `-inf` where a parameter is outside its range.

    Example:
        The log-likelihood is -6.079, and the prior adds log(0.5) - 0.5:

        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> print(f"{js.log_posterior(js.Exponential(rate=0.5), sample, {'rate': [2, 1]}):.2f}")
        -7.27
    """
    from_sample = log_likelihood(model, sample)
    held = checks.names("known", tuple(known) if isinstance(known, Mapping) else known)
    model.check_names(held)
    dtype = float_type(model, sample.log_time)
    priors = find_priors(type(model), model.causes, held, prior).astype(dtype)
    from_prior = log_prior(priors, Parameters.of(model, dtype), log_scale)
    return jnp.where(_is_out_of_range(model), -jnp.inf, from_sample + from_prior)


def _is_out_of_range(model: Model) -> Bool[Array, ""]:
    outside = jnp.asarray(False)
    for name, value in model.values.items():
        domain = model.domain(name)
        outside |= jnp.any((value <= domain.low) | (value >= domain.high))
    return outside
