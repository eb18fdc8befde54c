"""The public kernel of the parametric bootstrap."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxsurv import limits
from jaxsurv.inference.figures import Task
from jaxsurv.inference.intervals.bootstrap import (
    BOOTSTRAP_INTERVALS,
    DEFAULT_RESAMPLES,
    Bootstrap,
    check_resamples,
)
from jaxsurv.inference.mle import MaximumLikelihood
from jaxsurv.inference.point.maximise import maximise_objective
from jaxsurv.kernels.mle import target_estimate
from jaxsurv.kernels.shared import (
    Interval,
    interval_kinds,
    likelihood_of,
    named_targets,
    parameter_targets,
    require_plan,
)
from jaxsurv.model import checks
from jaxsurv.model.admissible import check_set_times
from jaxsurv.model.families.base import Family
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.plans.check import check_plan
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.streams import Stream
from jaxsurv.runtime.settings import kernel_settings


class BootstrapEstimate(NamedTuple):
    """What `bootstrap` returns for one target. Whatever does not exist is NaN.

    Attributes:
        estimate: the MLE.
        se: its standard error by the delta method, as from `mle`.
        status: a `Status` code: the reason for the first of those two that is NaN.
        intervals: by kind, each with `lower`, `upper` and a `status`.
        counts: by kind, how many resamples had each `Status`. Those at `CONVERGED` were used.
        replicates: each resample's estimate.

    Example:
        >>> import jax
        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> plan = js.Progressive("0 0 0")
        >>> run = jax.jit(lambda key: js.bootstrap(key, js.Exponential, sample, plan, resamples=99))
        >>> rate = run(jax.random.key(0))["rate"]
        >>> rate.replicates.shape, int(rate.counts["boot_p"][js.Status.CONVERGED])
        ((99,), 99)
    """

    estimate: Float[Array, ""]
    se: Float[Array, ""]
    status: Int[Array, ""]
    intervals: dict[str, Interval]
    counts: dict[str, Int[Array, " statuses"]]
    replicates: Float[Array, " resamples"]


@kernel_settings()
def bootstrap(
    key: PRNGKeyArray,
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
    """The parametric bootstrap: replay `plan` under the MLE, and refit each resample.

    "boot_p" is a pair of quantiles of the resamples' estimates. "boot_t" takes the quantiles `t` of
    `(resample's estimate - estimate) / resample's se`, and its ends are `estimate - t * se`.

    It is a kernel. A sample that is not traced is checked against the plan.

    Args:
        key: a JAX random key.
        family: a class such as `Weibull`, or its name.
        sample: one test's rows.
        plan: the plan that made the sample.
        known: parameters to hold fixed, as in `{"shape": 1.5}`.
        targets: what to estimate, such as "survival(0.3)"; the free parameters by default.
        intervals: "boot_p", "boot_t" or both.
        level: of the intervals.
        resamples: how often to replay the plan.
        min_failures_per_cause: a resample in which a cause has fewer is left out.

    Returns:
        A `BootstrapEstimate` for each target, by name.

    Example:
        >>> import jax
        >>> import jaxsurv as js
        >>> sample = js.Sample.from_data([1.0, 2.0, 5.0])
        >>> plan = js.Progressive("0 0 0")
        >>> run = jax.jit(lambda key: js.bootstrap(key, js.Exponential, sample, plan, resamples=99))
        >>> rate = run(jax.random.key(0))["rate"]
        >>> lower, upper, _ = rate.intervals["boot_p"]
        >>> print(f"{rate.estimate:.3f}", bool(lower < rate.estimate < upper))
        0.375 True
    """
    checks.random_key(key)
    kinds = _bootstrap_kinds(intervals)
    level = checks.level(level)
    resamples = checks.whole("resamples", resamples, 1, limits.RESAMPLES)
    check_resamples("resamples", resamples, level)
    fewest = checks.whole("min_failures_per_cause", min_failures_per_cause, 0, limits.DATA_ROWS)
    likelihood = likelihood_of(family, sample, known)
    require_plan(plan)
    check_set_times(plan, likelihood.family)
    check_plan(plan, sample)
    by_name = named_targets(likelihood, targets) or parameter_targets(likelihood)
    wanted = tuple(by_name.values())

    maximum = maximise_objective(likelihood)
    estimates = [maximum.estimate(target) for target in wanted]
    resampler = Bootstrap(
        targets=wanted, kinds=kinds, level=level, resamples=resamples, min_failures_per_cause=fewest
    )
    task = Task(likelihood, Stream.from_key(key), plan.rule())
    resampled = resampler.run(task, likelihood, maximum, estimates)
    figures = MaximumLikelihood(wanted, kinds, level).figures(estimates, resampler.ends(resampled))
    return {
        name: BootstrapEstimate(
            **target_estimate(figures[number])._asdict(),
            counts=dict(zip(kinds, resampled.counts[:, number], strict=True)),
            replicates=resampled.replicates[number],
        )
        for number, name in enumerate(by_name)
    }


def _bootstrap_kinds(intervals: Sequence[str]) -> tuple[str, ...]:
    """In the order that `Bootstrap` needs. None at all is refused as an empty name would be."""
    names = checks.names("intervals", intervals) or ("",)
    given = interval_kinds(names, BOOTSTRAP_INTERVALS, called="bootstrap interval")
    return tuple(kind for kind in BOOTSTRAP_INTERVALS if kind in given)
