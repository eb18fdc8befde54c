"""The public kernel `mle`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.inference.figures import Figure, or_nan
from jaxsurv.inference.intervals.bootstrap import BOOTSTRAP_INTERVALS
from jaxsurv.inference.mle import INTERVALS, MaximumLikelihood
from jaxsurv.inference.point.maximum import Maximum, maximise_objective
from jaxsurv.kernels.shared import Interval, likelihood_of
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family, Model
from jaxsurv.model.sample import Sample
from jaxsurv.model.targets.base import Target
from jaxsurv.model.targets.names import find_target
from jaxsurv.numerics.descent import DESCENT_STEPS, Descent
from jaxsurv.numerics.newton import MAX_STEPS
from jaxsurv.numerics.trees import failed, first_status, is_traced, pytree, static
from jaxsurv.runtime.settings import kernel_settings
from jaxsurv.status import Status


class TargetEstimate(NamedTuple):
    """`status` is the reason for the first of `estimate` and `se` that is NaN."""

    estimate: Array
    se: Array
    status: Array
    intervals: dict[str, Interval]


@pytree
class MleResult:
    """What `mle` returns. Whatever does not exist is NaN.

    Attributes:
        model: the fitted model, known parameters included.
        covariance: the inverse observed information of the free parameters, in the order of `parameters`.
        status: a `Status` code.
        log_likelihood: its value at the maximum.
        targets: the requested targets, by name.
    """

    model: Model
    covariance: Array
    status: Array
    log_likelihood: Array
    targets: dict[str, TargetEstimate]
    parameters: tuple[str, ...] = static()


@kernel_settings()
def mle(
    family: Family | str,
    sample: Sample,
    *,
    known: Mapping[str, Any] | None = None,
    targets: Sequence[str] = (),
    intervals: Sequence[str] = (),
    level: float = 0.95,
    optimizer: Any = None,
    max_steps: int | None = None,
) -> MleResult:
    """Maximise the likelihood. A kernel, differentiable in the sample and in `known`.

    `targets` such as "survival(0.3)" get delta-method errors, and those of `intervals` that suit them.
    `optimizer` is an Optax optimiser to use in place of Newton-Raphson.
    """
    names, kinds = checks.names("targets", targets), checks.names("intervals", intervals)
    for kind in kinds:
        if kind in BOOTSTRAP_INTERVALS:
            raise InputError(f"the {kind} interval needs a key and a plan; call jaxsurv.bootstrap")
        if kind not in INTERVALS:
            raise InputError(unknown_name("interval", kind, INTERVALS))
    likelihood = likelihood_of(family, sample, known)
    wanted = tuple(find_target(name, likelihood.family, sample.causes) for name in names)
    may_have_no_failures = is_traced(sample.failures) or not np.any(np.asarray(sample.failures))
    estimator = MaximumLikelihood(
        wanted, kinds, checks.level(level), may_have_no_failures=may_have_no_failures
    )
    search, steps = (None, MAX_STEPS) if optimizer is None else (Descent(optimizer), DESCENT_STEPS)
    steps = steps if max_steps is None else checks.whole("max_steps", max_steps, 1, 10**6)
    maximum = maximise_objective(likelihood, steps, search)
    estimates = [maximum.estimate(target) for target in wanted]
    figures = estimator.figures(estimates, estimator.profiled(likelihood, maximum, estimates))
    results = dict(zip(names, map(gathered, figures), strict=True))
    labels = likelihood.family.labels(sample.causes, held=likelihood.known.names)
    parameters = [find_target(label, likelihood.family, sample.causes) for label in labels]
    model, covariance, status = _parameters(
        maximum, parameters, likelihood.family.flattened(known or {})
    )
    return MleResult(
        model,
        covariance,
        status,
        or_nan(likelihood.at(maximum.point), maximum.status),
        results,
        labels,
    )


def _end(end: Figure) -> Array:
    return jnp.where(
        end.status == Status.UNBOUNDED_INTERVAL.value, end.value, or_nan(end.value, end.status)
    )


def gathered(figures: list[Figure]) -> TargetEstimate:
    """One target's figures as the public kernels give them."""
    estimate, error, *ends = figures
    intervals = {
        lower.label.interval: Interval(
            _end(lower), _end(upper), first_status(failed(lower.status), failed(upper.status))
        )
        for lower, upper in zip(ends[::2], ends[1::2], strict=True)
    }
    value = or_nan(estimate.value, estimate.status)
    return TargetEstimate(value, or_nan(error.value, error.status), error.status, intervals)


def _parameters(
    maximum: Maximum, free: list[Target], known: Mapping[str, Any]
) -> tuple[Model, Array, Array]:
    """The fitted model, its covariance, and the status of the fit as a whole."""
    family, estimates = maximum.point.family, [maximum.estimate(target) for target in free]
    fitted: dict[str, Any] = {
        name: jnp.asarray(value, maximum.labelled.dtype) for name, value in known.items()
    }
    for name in {target.parameter for target in free} - {None}:
        values = [
            or_nan(e.value, e.status)
            for t, e in zip(free, estimates, strict=True)
            if t.parameter == name
        ]
        fitted[str(name)] = jnp.stack(values) if len(values) > 1 else values[0]
    exists = jnp.stack([estimate.error_status == 0 for estimate in estimates])
    factor = jnp.stack([maximum.changes(target) for target in free])
    covariance = jnp.where(exists & exists[:, None], (factor[:, None] * factor).sum(-1), jnp.nan)
    status = first_status(
        failed(maximum.status),
        *(failed(estimate.status) for estimate in estimates),
    )
    return family.unchecked(*(fitted[name] for name in family.parameters)), covariance, status
