"""The public kernel `simulate`."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxsurv.model import checks
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.sample import Sample
from jaxsurv.model.simulation import check_masking, run_tests
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import float_type
from jaxsurv.runtime.settings import kernel_settings


@kernel_settings()
def simulate(key: Array, model: Model, plan: Plan, *, masking: ArrayLike = 0.0) -> Sample:
    """Run one life test. A kernel, differentiable in the model's parameters.

    `masking` is the probability that a failure's cause is hidden. The sample has a row for every failure that the
    plan could see; where the test stopped sooner, the remaining rows hold the units censored at its end.
    """
    checks.random_key(key)
    checks.instance("model", model, Model, "a model such as Weibull(rate=0.5, shape=1.5)")
    checks.instance("plan", plan, Plan, "a plan such as Progressive('10 0*19')")
    hidden, dtype = check_masking(masking, model.causes), float_type(model)
    hidden = None if hidden is None else jnp.asarray(hidden, dtype)
    return run_tests(
        Stream.from_key(key), Parameters.of(model, dtype), plan.rule(), hidden
    ).sample()
