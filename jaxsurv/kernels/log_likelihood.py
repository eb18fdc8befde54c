"""The public kernel `log_likelihood`."""

from jaxtyping import Array, Float

from jaxsurv.errors import InputError
from jaxsurv.kernels.shared import require_model
from jaxsurv.model.admissible import admitted
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.known import Known
from jaxsurv.model.sample import Sample, check_sample
from jaxsurv.numerics.trees import float_type
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime.settings import kernel_settings


@kernel_settings()
def log_likelihood(model: Model, sample: Sample) -> Float[Array, ""]:
    """The log-likelihood of a sample, without the plan's combinatorial constant.

        sum(failures * log h) - sum(leaving * group_size * H)

    A failure of a known cause has that cause's hazard `h`, and a masked one the total. It is a
    kernel, differentiable in the model and the sample.

    Args:
        model: such as `Weibull(rate=0.5, shape=1.5)`, with a rate for each of the sample's causes.
        sample: one test's rows.

    Returns:
        One number.

    Example:
        This is 3 log(0.5) - 0.5 * 8:

        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> print(f"{js.log_likelihood(js.Exponential(rate=0.5), sample):.3f}")
        -6.079
    """
    require_model(model)
    check_sample(sample)
    if model.causes != sample.causes:
        raise InputError(
            f"the model has {model.causes} cause(s) and the sample {sample.causes}; "
            "give a rate for each"
        )
    sample = admitted(sample, type(model), known={})
    dtype = float_type(model, sample.log_time)
    nothing_known = Known.of(type(model), {}, dtype)
    return Likelihood.of(sample, nothing_known).at(Parameters.of(model, dtype))
