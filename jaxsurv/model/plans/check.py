"""Whether a sample could have come from a plan. Methods that replay the plan are meaningless otherwise."""

import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.sample import Sample
from jaxsurv.numerics.trees import is_traced


def check_plan(plan: Plan, sample: Sample) -> None:
    """Raise `InputError`, with the first thing that does not fit. Traced values cannot be checked.

    Tied failures may have come in any order, so only the total withdrawn at their time is compared.
    """
    if not is_traced((plan, sample)) and (misfit := _misfit(plan.rule(), sample)):
        raise InputError(f"the data cannot come from this {plan.scheme} plan: {misfit}")


def _units(count: float) -> str:
    return f"{count:.15g} unit{'s' * int(count != 1)}"


def _by_time(rule: Rule, sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct times in order, with the failures and the withdrawals at each."""
    log_time, failures, leaving = (
        np.asarray(x) for x in (sample.log_time, sample.failures, sample.leaving)
    )
    time, rounding = (
        np.exp(log_time[leaving > 0].astype(float)),
        np.finfo(log_time.dtype).eps ** 0.75,
    )
    for mark in (rule.removals_until, rule.time_limit):
        if mark is not None:  # a sample keeps logarithms, which do not give a time back exactly
            time[np.isclose(time, float(mark), rtol=rounding, atol=0)] = float(mark)
    times, place = np.unique(time, return_inverse=True)
    return (
        times,
        np.bincount(place, failures[leaving > 0]),
        np.bincount(place, (leaving - failures)[leaving > 0]),
    )


def _misfit(rule: Rule, sample: Sample) -> str | None:
    planned = np.asarray(rule.leaving)[np.asarray(rule.leaving) > 0]
    units, failures = (
        float(np.sum(column, dtype=float))
        for column in map(np.asarray, (sample.leaving, sample.failures))
    )
    if float(sample.group_size) != float(rule.group_size):
        return (
            f"its group_size is {rule.group_size}, and the sample's is {float(sample.group_size):g}"
        )
    if units != planned.sum():
        return f"it puts {_units(planned.sum())} on test, and the data have {units:.15g}; check n and the removals"
    if np.any(np.asarray(sample.failures) % 1):
        return "the data's counts are not whole numbers"
    if failures > len(planned):
        return f"it sees at most {len(planned)} failures, and the data have {failures:.0f}; check m and the scheme"
    if rule.time_limit is None and failures < len(planned):
        return f"it runs to failure {len(planned)}, and the data have {failures:.0f}; check m and the scheme"
    return _first_departure(rule, planned, sample)


def _first_departure(rule: Rule, planned: np.ndarray, sample: Sample) -> str | None:
    """Follow the test from time to time, as the rule would run it."""
    limit = np.inf if rule.time_limit is None else float(rule.time_limit)
    until = np.inf if rule.removals_until is None else float(rule.removals_until)
    awaited, due = int(rule.awaited or 0), np.append(0, np.cumsum(planned - 1))
    seen, left = 0, float(planned.sum())
    for time, failed, withdrawn in zip(*_by_time(rule, sample), strict=True):
        if time > limit and seen >= awaited:
            return f"it ends at time {limit:g}, and the data go on to time {time:g}; check time_limit and the scheme"
        before, seen, left = seen, seen + int(failed), left - failed - withdrawn
        failure = f"failure {seen}" if failed == 1 else f"failures {before + 1} to {seen}"
        if seen == len(planned) or (time >= limit and seen >= awaited):
            end = f"{failure} (time {time:g})" if failed else f"time {time:g}"
            return (
                f"it ends at {end}, and the data keep {_units(left)} on test after that"
                if left
                else None
            )
        if not failed:
            return (
                f"it withdraws units only at failures and at its end, and the data have {_units(withdrawn)} "
                f"censored at time {time:g}, when none failed"
            )
        removals = due[seen] - due[before]
        allowed = (removals,) if time < until else (0,) if time > until else (removals, 0)
        if withdrawn not in allowed:
            hint = "check the removals"
            if time > until:
                hint = f"after time {until:g} the removals wait for the end"
            elif not left and np.isfinite(limit):
                hint = f"the units left on test belong in a censored row at the test's end, time {limit:g} or later"
            return (
                f"it withdraws {_units(allowed[0])} at {failure} (time {time:g}), and the data withdraw "
                f"{withdrawn:.15g}; {hint}"
            )
    return None
