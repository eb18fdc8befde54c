"""The public kernel `log_likelihood`."""

from jax import Array

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.known import Known
from jaxsurv.model.sample import Sample, check_sample
from jaxsurv.numerics.trees import float_type
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime.settings import kernel_settings


@kernel_settings()
def log_likelihood(model: Model, sample: Sample) -> Array:
    """`sum(failures * log h) - sum(leaving * group_size * H)`, without the plan's combinatorial constant.

    A failure of a known cause has that cause's hazard, and a masked one the total. A kernel.
    """
    checks.instance("model", model, Model, "a model such as Weibull(rate=0.5, shape=1.5)")
    check_sample(sample)
    if model.causes != sample.causes:
        raise InputError(
            f"the model has {model.causes} cause(s) and the sample {sample.causes}; give a rate for each"
        )
    dtype = float_type(model, sample.log_time)
    return Likelihood.of(sample, Known.of(type(model), {}, dtype)).at(Parameters.of(model, dtype))
