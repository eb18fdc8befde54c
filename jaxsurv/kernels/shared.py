"""The checks of the arguments that several public kernels take, and an interval as they give it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from jaxtyping import Array, Float, Int

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.model.admissible import admitted
from jaxsurv.model.families.base import Family, Model, find_family
from jaxsurv.model.known import Known, check_known
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.sample import Sample, check_sample
from jaxsurv.model.targets.base import Target
from jaxsurv.model.targets.names import find_target
from jaxsurv.numerics.trees import float_type
from jaxsurv.objectives.likelihood import Likelihood


class Interval(NamedTuple):
    """An end that does not exist is NaN, and `status` says why.

    A side on which the data set no limit is the end of the target's range.
    """

    lower: Float[Array, ""]
    upper: Float[Array, ""]
    status: Int[Array, ""]


def likelihood_of(
    family: Family | str, sample: Sample, known: Mapping[str, Any] | None
) -> Likelihood:
    """The likelihood of a caller's sample, in the sample's precision."""
    check_sample(sample)
    family = find_family(family).for_causes(sample.causes)
    values = check_known(family, known, sample.causes)
    sample = admitted(sample, family, values)
    return Likelihood.of(sample, Known.of(family, values, float_type(sample.log_time)))


def named_targets(likelihood: Likelihood, names: Sequence[str]) -> dict[str, Target]:
    """Each target, under the name as the caller spelled it."""
    return {
        name: find_target(name, likelihood.family, _causes(likelihood))
        for name in checks.names("targets", names)
    }


def parameter_targets(likelihood: Likelihood) -> dict[str, Target]:
    """The free parameters as targets."""
    labels = likelihood.family.labels(_causes(likelihood), held=likelihood.known.names)
    return named_targets(likelihood, labels)


def _causes(likelihood: Likelihood) -> int:
    """The sample's. A family with its own causes shows the likelihood only one."""
    return likelihood.family.own_causes or likelihood.causes


def interval_kinds(
    given: Sequence[str], offered: Collection[str], called: str = "interval"
) -> tuple[str, ...]:
    """A caller's `intervals`. `called` is the word for one in the message about a wrong name."""
    kinds = checks.names("intervals", given)
    for kind in kinds:
        if kind not in offered:
            raise InputError(unknown_name(called, kind, offered))
    return kinds


def require_model(model: object) -> None:
    checks.instance("model", model, Model, "a model such as Weibull(rate=0.5, shape=1.5)")


def require_plan(plan: object) -> None:
    checks.instance("plan", plan, Plan, "a plan such as Progressive('10 0*19')")
