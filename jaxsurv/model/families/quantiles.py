"""The inverse of a cumulative hazard that has no closed one."""

from collections.abc import Callable

import jax.numpy as jnp

from jaxsurv.model.families.base import Batch, Family, Parameters, Shapes
from jaxsurv.numerics.inversion import invert

_FEWEST_FOR_TABLE = 256  # for fewer times, the table costs more than it saves


def searched_inverse(family: Family, log_baseline: Batch, shapes: Shapes) -> Batch:
    """The log time at which `log G`, with these `shapes`, is `log_baseline`."""
    return _on_clock(family, lambda log_time: family.log_baseline(log_time, *shapes), log_baseline)


def simulated_log_times(model: Parameters, log_hazard: Batch) -> Batch:
    """`model.log_time_at`, by way of a table where one model has many times to search for."""
    is_one_model = all(jnp.ndim(value) == 0 for value in (model.log_rate, *model.shapes))
    has_many = log_hazard.size >= _FEWEST_FOR_TABLE
    if is_one_model and has_many and model.family.searches_for_inverse(log_hazard.dtype):
        return _on_clock(model.family, model.log_cumulative_hazard, log_hazard, tabulated=True)
    return model.log_time_at(log_hazard)


def _on_clock(
    family: Family, function: Callable[[Batch], Batch], value: Batch, tabulated: bool = False
) -> Batch:
    """On the real line the search is in `asinh(time)`, which soon reaches any unit of time."""
    if not family.time_support.is_real_line:
        return invert(function, value, tabulated)
    return jnp.sinh(invert(lambda x: function(jnp.sinh(x)), value, tabulated))
