"""Lifetimes under which some units never fail, and the tests that could wait for ever."""

import math

import numpy as np
from jaxtyping import Array, Float

from jaxsurv.errors import InputError
from jaxsurv.model.families.base import FAMILIES, Model, Parameters
from jaxsurv.model.families.bounded import as_registered, bounds_of
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.plans.rule import Rule
from jaxsurv.runtime import compiling

_LATE_LOG_TIMES = np.array([20.0, 40.0, 80.0, 160.0, 340.0, 700.0])  # the last is near overflow
_USUAL = np.linspace(-10, 10, len(_LATE_LOG_TIMES))  # as many, to share their program
_LEVEL = 1e-12  # `log H` has stopped rising if it gains less between two of those times
_NEGLIGIBLE = 1e-9  # a chance of waiting for ever that a study is unlikely to meet at all
_TILTS = 1 - np.geomspace(1e-4, 1, 200)  # Chernoff's bound is tried at these parts of its range


def final_hazard(model: Model) -> float:
    """The limit of `H`. If it is finite, the fraction `exp(-H)` never fails.

    Raises `InputError` if `H` is nowhere a number, as a Gompertz's is with a shape of exactly 0.
    """
    family = type(model)
    if not bounds_of(family) and not FAMILIES.is_own(as_registered(family).name):
        return math.inf  # as for every built-in family in its own ranges; nothing is compiled
    late = np.exp(_LATE_LOG_TIMES) if model.time_support.is_real_line else _LATE_LOG_TIMES
    heights = compiling.call(log_hazards, model, late, quick=True)
    heights = heights[~np.isnan(heights)]
    if not len(heights) and np.isnan(compiling.call(log_hazards, model, _USUAL, quick=True)).all():
        raise InputError(f"the formula of {family.name} has no value under {model!r}")
    if len(heights) < 2 or not np.isfinite(heights[-2:]).all():
        return math.inf
    has_levelled = heights[-1] - heights[-2] < _LEVEL
    with np.errstate(over="ignore"):
        return float(np.exp(heights[-1])) if has_levelled else math.inf


def log_hazards(model: Model, log_times: Float[Array, "times"]) -> Float[Array, "times"]:
    """`log H`, as a kernel."""
    return Parameters.of(model, log_times.dtype).log_cumulative_hazard(log_times)


def check_test_ends(plan: Plan, model: Model, limit: float, wants_duration: bool) -> None:
    """Refuse a plan that may wait for a failure that never comes. `limit` is `final_hazard`."""
    if limit == math.inf or not (awaited := _awaited_failure(plan.rule())):
        return
    cause = (
        f"under {model!r}, {100 * math.exp(-limit):.3g}% of units never fail, "
        f"and a {plan.scheme} test waits for failure {awaited}"
    )
    fix = 'use a scheme that ends by its time_limit, such as "hybrid1"'
    if _chance_of_waiting(plan.rule(), awaited, limit) > _NEGLIGIBLE:
        raise InputError(f"{cause}, so it may never end; {fix}, or wait for fewer failures")
    if wants_duration:
        raise InputError(f"{cause}, so its mean duration is infinite; drop that target, or {fix}")


def _awaited_failure(rule: Rule) -> int:
    """The last that the test waits for, however long it takes; 0 if the clock always ends it."""
    if rule.time_limit is not None:
        return int(rule.k or 0)
    return int(rule.m or np.count_nonzero(rule.leaving))


def _chance_of_waiting(rule: Rule, awaited: int, limit: float) -> float:
    """Chernoff's bound on the chance that `H` would have to pass its limit for that failure.

    `H` there is a sum of exponentials whose rates are the numbers at risk. Withdrawals that a plan
    postpones only add to those.
    """
    at_risk = np.cumsum(np.asarray(rule.leaving, float)[::-1])[::-1][:awaited]
    rates = at_risk * np.asarray(rule.group_size)
    log_bounds = [-tilt * limit - np.log1p(-tilt / rates).sum() for tilt in _TILTS * rates[-1]]
    return math.exp(min(log_bounds))
