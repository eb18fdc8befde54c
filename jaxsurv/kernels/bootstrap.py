"""The public kernel of the parametric bootstrap."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jax import Array

from jaxsurv import limits
from jaxsurv.errors import InputError, unknown_name
from jaxsurv.inference.figures import Task
from jaxsurv.inference.intervals.bootstrap import (
    BOOTSTRAP_INTERVALS,
    DEFAULT_RESAMPLES,
    Bootstrap,
    check_resamples,
)
from jaxsurv.inference.mle import MaximumLikelihood
from jaxsurv.inference.point.maximum import maximise_objective
from jaxsurv.kernels.mle import gathered
from jaxsurv.kernels.shared import Interval, likelihood_of
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.plans.check import check_plan
from jaxsurv.model.sample import Sample
from jaxsurv.model.targets.names import find_target
from jaxsurv.numerics.streams import Stream
from jaxsurv.runtime.settings import kernel_settings


class BootstrapEstimate(NamedTuple):
    """One target. Whatever does not exist is NaN.

    Attributes:
        estimate, se, status: as from `mle`.
        intervals: by kind.
        counts: by kind, how many resamples had each `Status`. Those at `CONVERGED` were used.
        replicates: each resample's estimate.
    """

    estimate: Array
    se: Array
    status: Array
    intervals: dict[str, Interval]
    counts: dict[str, Array]
    replicates: Array


@kernel_settings()
def bootstrap(
    key: Array,
    family: Family | str,
    sample: Sample,
    plan: Plan,
    *,
    known: Mapping[str, Any] | None = None,
    targets: Sequence[str] = (),
    intervals: Sequence[str] = BOOTSTRAP_INTERVALS,
    level: float = 0.95,
    resamples: int = DEFAULT_RESAMPLES,
    min_failures_per_cause: int = 0,
) -> dict[str, BootstrapEstimate]:
    """Replay `plan` under the MLE and refit each resample. A kernel; the result has an entry for each target.

    The targets are the free parameters by default. A sample that is not traced is checked against the plan.
    """
    checks.random_key(key)
    for kind in checks.names("intervals", intervals) or ("",):
        if kind not in BOOTSTRAP_INTERVALS:
            raise InputError(unknown_name("bootstrap interval", kind, BOOTSTRAP_INTERVALS))
    kinds, level = (
        tuple(kind for kind in BOOTSTRAP_INTERVALS if kind in intervals),
        checks.level(level),
    )
    check_resamples(
        "resamples", resamples := checks.whole("resamples", resamples, 1, limits.RESAMPLES), level
    )
    fewest = checks.whole("min_failures_per_cause", min_failures_per_cause, 0, limits.DATA_ROWS)
    likelihood = likelihood_of(family, sample, known)
    checks.instance("plan", plan, Plan, "a plan such as Progressive('10 0*19')")
    check_plan(plan, sample)
    names = checks.names("targets", targets) or likelihood.family.labels(
        sample.causes, held=likelihood.known.names
    )
    wanted = tuple(find_target(name, likelihood.family, sample.causes) for name in names)
    method, maximum = (
        Bootstrap(wanted, kinds, level, resamples, fewest),
        maximise_objective(likelihood),
    )
    estimates = [maximum.estimate(target) for target in wanted]
    resampled = method.run(
        Task(likelihood, Stream.from_key(key), plan.rule()), likelihood, maximum, estimates
    )
    figures = MaximumLikelihood(wanted, kinds, level).figures(estimates, method.ends(resampled))
    return {
        name: BootstrapEstimate(
            *gathered(figures[number]),
            dict(zip(kinds, resampled.counts[:, number], strict=True)),
            resampled.replicates[number],
        )
        for number, name in enumerate(names)
    }
