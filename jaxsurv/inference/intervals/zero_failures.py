"""One-sided limits from a test in which no unit failed.

The likelihood is then `exp(-E)`, where `E = sum(leaving * group_size * H)` is the number of
failures expected. If one parameter is free and can take `E` to 0, the models with `E` up to a given
number form a ray. A target that is monotone along the ray has its limit at the ray's start. That
number is

    z**2 / 2        for the profile limit, since the deviance is `2 E`;
    -log(1 - C)     for the exact (Weibayes) bound of one-sided confidence `C`, since `exp(-E)` is
                    a probability.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.intervals.normal import End, in_order_of_value
from jaxsurv.inference.intervals.rays import Ray, has_one_parameter, ray_from
from jaxsurv.inference.intervals.region import allowed_drop
from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.point.maximum import confounded
from jaxsurv.model.known import Known
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.objectives.likelihood import Likelihood
from jaxsurv.status import Status


def limits_without_failures(
    likelihood: Likelihood, targets: Sequence[Target], expected: float
) -> list[tuple[End, End]] | None:
    """Each target's least and greatest value in the models that expect at most so many failures.

    None if more than one parameter is free. An end that cannot be given is `NO_FAILURES`.
    """
    chart = Chart.of(likelihood)
    if not has_one_parameter(chart):
        return None
    ray = ray_from(chart, jnp.full_like(likelihood.failures, math.log(expected)))
    return [in_order_of_value(target.scale, *_ends(likelihood, ray, target)) for target in targets]


def profile_expected(level: float) -> float:
    """The failures expected at the profile limit: the log-likelihood has fallen by just `E`."""
    return allowed_drop(level)


def with_limits_for_no_failures(
    ends: list[tuple[End, End]],
    likelihood: Likelihood,
    status: Int[Array, "*batch"],
    targets: Sequence[Target],
    level: float,
) -> list[tuple[End, End]]:
    """The profile's `ends`, replaced in the samples whose maximum's `status` is `NO_FAILURES`."""
    if not has_one_parameter(Chart.of(likelihood)):
        return ends
    has_no_failure = status == Status.NO_FAILURES.value

    def replaced() -> list[tuple[End, End]]:
        limits = limits_without_failures(likelihood, targets, profile_expected(level))
        return jax.tree.map(functools.partial(jnp.where, has_no_failure), limits, ends)

    return lax.cond(has_no_failure.any(), replaced, lambda: ends)


def _fixed_status(known: Known, target: Target) -> Status | None:
    """The status of a target that has no limit whatever the times."""
    if target.parameter in confounded(known):
        return Status.NOT_IDENTIFIABLE
    is_held = set(target.fixed_by) <= set(known.names)
    is_function_of_shapes = target.in_rate is InRate.CONSTANT and not target.parameter
    if is_held or (is_function_of_shapes and not known.free_shapes):
        return Status.KNOWN
    is_share = target.of_one_cause and not target.of_one_rate
    if is_share and known.shares is None:
        return Status.UNBOUNDED_INTERVAL  # the causes may divide the rate in any way
    return None


def _ends(likelihood: Likelihood, ray: Ray, target: Target) -> tuple[End, End]:
    """The ends with the least and the greatest link.

    One is the limit at the ray's start. The other is open: it is the edge of the target's range.
    """
    zero = jnp.zeros_like(likelihood.failures)
    least_edge = target.scale.value(zero + -jnp.inf)
    greatest_edge = target.scale.value(zero + jnp.inf)
    if fixed := _fixed_status(likelihood.known, target):
        status = first_status((~ray.exists, Status.NO_FAILURES), (True, fixed))
        return End(least_edge, status), End(greatest_edge, status)

    link = target.link(ray.at(zero))
    limit = target.scale.value(jnp.where(jnp.isfinite(link), link, 0))
    underflows = (limit == 0) & target.cannot_vanish
    course = ray.course(target)
    is_monotone = course.falls | course.rises
    is_level = course.falls & course.rises
    # It is level only because the formula has reached the end of floating point.
    saturated = is_level & course.runs_off
    needs_moments = target.moments_needed > 0
    status = first_status(
        (~ray.exists | ~is_monotone, Status.NO_FAILURES),
        (needs_moments & (link == jnp.inf), Status.INFINITE_MOMENT),
        (saturated | ~jnp.isfinite(link), Status.OUT_OF_RANGE),
        (is_level & underflows, Status.OUT_OF_RANGE),
        (is_level, Status.KNOWN),
    )

    def end(is_open: Bool[Array, "*batch"], edge: Float[Array, "*batch"]) -> End:
        open_status = first_status(
            (~course.runs_off, Status.NO_FAILURES),
            (jnp.isinf(edge), Status.UNBOUNDED_INTERVAL),
        )
        # The open end does not depend on the limit, so it is exact even if that underflows.
        own_status = first_status(
            failed(status), (is_open, open_status), (underflows, Status.OUT_OF_RANGE)
        )
        return End(jnp.where(is_open, edge, limit), own_status)

    return end(course.falls, least_edge), end(course.rises, greatest_edge)
