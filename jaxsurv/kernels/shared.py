"""What the public kernels share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jax import Array

from jaxsurv.model.families.base import Family, find_family
from jaxsurv.model.known import Known, check_known
from jaxsurv.model.sample import Sample, check_sample
from jaxsurv.numerics.trees import float_type
from jaxsurv.objectives.likelihood import Likelihood


class Interval(NamedTuple):
    """An end that does not exist is NaN, and `status` says why. A side with no limit is the end of the range."""

    lower: Array
    upper: Array
    status: Array


def likelihood_of(
    family: Family | str, sample: Sample, known: Mapping[str, Any] | None
) -> Likelihood:
    """Check the arguments that the public kernels share."""
    check_sample(sample)
    family = find_family(family).for_causes(sample.causes)
    values = check_known(family, known, sample.causes)
    return Likelihood.of(sample, Known.of(family, values, float_type(sample.log_time)))
