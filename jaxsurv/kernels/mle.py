"""The public kernel `mle`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsurv.errors import InputError
from jaxsurv.inference.figures import Figure, or_nan
from jaxsurv.inference.intervals.bootstrap import BOOTSTRAP_INTERVALS
from jaxsurv.inference.mle import INTERVALS, MaximumLikelihood
from jaxsurv.inference.point.maximise import maximise_objective
from jaxsurv.inference.point.maximum import Estimate, Maximum
from jaxsurv.kernels.shared import (
    Interval,
    interval_kinds,
    likelihood_of,
    named_targets,
    parameter_targets,
)
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family, Model
from jaxsurv.model.sample import Sample
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.descent import DESCENT_STEPS, Descent
from jaxsurv.numerics.trees import failed, first_status, is_traced, pytree, static
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.runtime.settings import kernel_settings
from jaxsurv.status import Status

if TYPE_CHECKING:
    import optax

_MOST_STEPS = 10**6  # that a caller may ask for


class TargetEstimate(NamedTuple):
    """`status` is the reason for the first of `estimate` and `se` that is NaN."""

    estimate: Float[Array, ""]
    se: Float[Array, ""]
    status: Int[Array, ""]
    intervals: dict[str, Interval]


@pytree
class MleResult:
    """What `mle` returns.

    It is a pytree, so under `vmap` each array gains the batch's axis. Whatever does not exist is
    NaN.

    Attributes:
        model: the fitted model, known parameters included.
        covariance: the inverse observed information of the free parameters.
        status: a `Status` code.
        log_likelihood: its value at the maximum.
        targets: for each target by name, its `estimate`, `se`, `status` and `intervals`. An
            interval has `lower`, `upper` and a `status`.
        parameters: the names of the free parameters, in the order of `covariance`.

    Example:
        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> result = js.mle(js.Exponential, sample)
        >>> result.parameters, js.Status(int(result.status)).reason
        (('rate',), 'ok')
        >>> print(f"{result.model.rate:.3f} with variance {result.covariance[0, 0]:.4f}")
        0.375 with variance 0.0469
    """

    model: Model
    covariance: Float[Array, "parameters parameters"]
    status: Int[Array, ""]
    log_likelihood: Float[Array, ""]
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
    optimizer: "optax.GradientTransformation | None" = None,
    max_steps: int | None = None,
) -> MleResult:
    """Maximise the likelihood, and give errors by the delta method.

    The log-likelihood is `sum(failures * log h) - sum(leaving * group_size * H)`. A rate has its
    maximum in closed form. The other parameters are found by Newton's method, from further starts
    where there may be several peaks. A target with the gradient `g` has the variance `g' I^-1 g`,
    where `I` is the observed information.

    It is a kernel, differentiable in the sample and in `known`.

    Args:
        family: a class such as `Weibull`, or its name.
        sample: one test's rows.
        known: parameters to hold fixed, as in `{"shape": 1.5}`.
        targets: what to estimate besides the model, such as "survival(0.3)".
        intervals: any of "wald", "log", "logit", "arcsine" and "profile". A target gets those that
            suit it.
        level: of the intervals.
        optimizer: an Optax optimiser to use in place of that search. It finds the nearest peak.
        max_steps: of one climb. One that has not converged by then has the status `STEP_LIMIT`.

    Returns:
        An `MleResult`.

    Example:
        Three failures in a total time of 8:

        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> result = js.mle(js.Exponential, sample, targets=["rate"], intervals=["log"])
        >>> rate = result.targets["rate"]
        >>> lower, upper, _ = rate.intervals["log"]
        >>> print(f"{rate.estimate:.3f}, se {rate.se:.2f}, from {lower:.2f} to {upper:.2f}")
        0.375, se 0.22, from 0.12 to 1.16
    """
    _refuse_bootstrap(intervals)
    kinds = interval_kinds(intervals, INTERVALS)
    likelihood = likelihood_of(family, sample, known)
    wanted = named_targets(likelihood, targets)
    surely_has_failures = not is_traced(sample.failures) and np.any(np.asarray(sample.failures))
    estimator = MaximumLikelihood(
        targets=tuple(wanted.values()),
        intervals=kinds,
        level=checks.level(level),
        may_have_no_failures=not surely_has_failures,
    )

    maximum = _maximum(likelihood, optimizer, max_steps)
    estimates = [maximum.estimate(target) for target in wanted.values()]
    figures = estimator.figures(estimates, estimator.profiled(likelihood, maximum, estimates))

    free = parameter_targets(likelihood)
    parameters = {target: maximum.estimate(target) for target in free.values()}
    statuses = [maximum.status, *(estimate.status for estimate in parameters.values())]
    return MleResult(
        model=_fitted_model(maximum, parameters, known or {}),
        covariance=_covariance(maximum, parameters),
        status=first_status(*(failed(status) for status in statuses)),
        log_likelihood=or_nan(likelihood.at(maximum.point), maximum.status),
        targets={name: target_estimate(own) for name, own in zip(wanted, figures, strict=True)},
        parameters=tuple(free),
    )


def _refuse_bootstrap(intervals: Sequence[str]) -> None:
    for kind in checks.names("intervals", intervals):
        if kind in BOOTSTRAP_INTERVALS:
            raise InputError(f"the {kind} interval needs a key and a plan; call jaxsurv.bootstrap")


def _maximum(
    likelihood: Likelihood, optimizer: "optax.GradientTransformation | None", max_steps: int | None
) -> Maximum:
    search = None if optimizer is None else Descent(optimizer)
    if max_steps is None:
        steps = None if search is None else DESCENT_STEPS
    else:
        steps = checks.whole("max_steps", max_steps, 1, _MOST_STEPS)
    return maximise_objective(likelihood, steps, search)


def target_estimate(figures: list[Figure]) -> TargetEstimate:
    """From one target's figures: its estimate, its error, then each interval's two ends."""
    estimate, error, *ends = figures
    intervals = {}
    for lower, upper in zip(ends[::2], ends[1::2], strict=True):
        status = first_status(failed(lower.status), failed(upper.status))
        intervals[lower.label.interval] = Interval(_end_value(lower), _end_value(upper), status)
    return TargetEstimate(
        estimate=or_nan(estimate.value, estimate.status),
        se=or_nan(error.value, error.status),
        status=error.status,
        intervals=intervals,
    )


def _end_value(end: Figure) -> Float[Array, ""]:
    """An open side keeps its value, which is the end of the target's range."""
    is_open = end.status == Status.UNBOUNDED_INTERVAL.value
    return jnp.where(is_open, end.value, or_nan(end.value, end.status))


def _fitted_model(
    maximum: Maximum, parameters: Mapping[Target, Estimate], known: Mapping[str, Any]
) -> Model:
    family = maximum.point.family
    held = family.flattened(known)

    def value_of(name: str) -> Float[Array, "*causes"]:
        if name in held:
            return jnp.asarray(held[name], maximum.labelled.dtype)
        by_cause = [
            or_nan(estimate.value, estimate.status)
            for target, estimate in parameters.items()
            if target.parameter == name
        ]
        return jnp.stack(by_cause) if len(by_cause) > 1 else by_cause[0]

    return family.unchecked(*(value_of(name) for name in family.parameters))


def _covariance(
    maximum: Maximum, parameters: Mapping[Target, Estimate]
) -> Float[Array, "parameters parameters"]:
    """The inner products of the parameters' changes along the maximum's independent directions."""
    changes = jnp.stack([maximum.changes(target) for target in parameters])
    covariance = (changes[:, None] * changes[None, :]).sum(-1)
    has_error = jnp.stack([estimate.error_status == 0 for estimate in parameters.values()])
    return jnp.where(has_error[:, None] & has_error[None, :], covariance, jnp.nan)
