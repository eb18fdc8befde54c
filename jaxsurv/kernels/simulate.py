"""The public kernel `simulate`."""

import jax.numpy as jnp
from jaxtyping import ArrayLike, PRNGKeyArray

from jaxsurv.kernels.shared import require_model, require_plan
from jaxsurv.model import checks
from jaxsurv.model.admissible import check_set_times
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.sample import Sample
from jaxsurv.model.simulation import check_masking, run_tests
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import float_type
from jaxsurv.runtime.settings import kernel_settings


@kernel_settings()
def simulate(key: PRNGKeyArray, model: Model, plan: Plan, *, masking: ArrayLike = 0.0) -> Sample:
    """Run one life test.

    From one failure to the next the cumulative hazard `H` rises by a standard exponential, divided
    by the number of units still on test. It is a kernel, and the times are differentiable in the
    model's parameters.

    Args:
        key: a JAX random key.
        model: the true model, such as `Weibull(rate=0.5, shape=1.5)`.
        plan: when units are withdrawn and the test stops, such as `Progressive("10 0*19")`.
        masking: the probability that a failure's cause is hidden.

    Returns:
        A `Sample` with a row for every failure that the plan could see. Where the test stopped
        sooner, the remaining rows hold the units censored at its end.

    Example:
        Six units, of which two are withdrawn at the first failure and one at the third:

        >>> import jax
        >>> import jaxsurv as js
        >>> model, plan = js.Weibull(rate=0.5, shape=1.5), js.Progressive("2 0 1")
        >>> sample = js.simulate(jax.random.key(0), model, plan)
        >>> sample.failures.tolist(), sample.leaving.tolist()
        ([1.0, 1.0, 1.0], [3.0, 1.0, 2.0])
    """
    checks.random_key(key)
    require_model(model)
    require_plan(plan)
    check_set_times(plan, type(model))
    dtype = float_type(model)
    hidden = check_masking(masking, model.causes)
    if hidden is not None:
        hidden = jnp.asarray(hidden, dtype)
    run = run_tests(Stream.from_key(key), Parameters.of(model, dtype), plan.rule(), hidden)
    return run.sample()
