"""Whether a sample could have come from a plan. Replaying the plan is meaningless otherwise."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxsurv.errors import InputError
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.sample import Sample, concrete_times
from jaxsurv.numerics.trees import is_traced

_TRUSTED_DIGITS = 0.75  # the share of a time's digits that must survive its logarithm


class _Moment(NamedTuple):
    """All that happens at one of the data's distinct times."""

    time: float
    failed: int
    withdrawn: float
    failed_before: int
    left_after: float

    @property
    def failed_so_far(self) -> int:
        return self.failed_before + self.failed

    def __str__(self) -> str:
        if not self.failed:
            return f"time {self.time:g}"
        if self.failed == 1:
            return f"failure {self.failed_so_far} (time {self.time:g})"
        return f"failures {self.failed_before + 1} to {self.failed_so_far} (time {self.time:g})"


def check_plan(plan: Plan, sample: Sample) -> None:
    """Raise `InputError`, with the first thing that does not fit. Traced values cannot be checked.

    Tied failures may have come in any order, so only the total withdrawn at their time is compared.
    """
    if is_traced((plan, sample)):
        return
    rule = plan.rule()
    if misfit := _wrong_totals(rule, sample) or _first_departure(rule, _moments(rule, sample)):
        raise InputError(f"the data cannot come from this {plan.scheme} plan: {misfit}")


def _units(count: float) -> str:
    return "1 unit" if count == 1 else f"{count:.15g} units"


def _used_rows(rule: Rule) -> Int[np.ndarray, "failures"]:
    """The units that leave at each failure that the rule could see."""
    leaving = np.asarray(rule.leaving)
    return leaving[leaving > 0]


def _wrong_totals(rule: Rule, sample: Sample) -> str | None:
    """What is wrong with the numbers of units and failures, whatever their times."""
    planned = _used_rows(rule)
    group_size = float(sample.group_size)
    units = np.asarray(sample.leaving).sum(dtype=float)
    failures = np.asarray(sample.failures).sum(dtype=float)
    if group_size != float(np.asarray(rule.group_size)):
        return f"its group_size is {rule.group_size}, and the sample's is {group_size:g}"
    if units != planned.sum():
        return (
            f"it puts {_units(planned.sum())} on test, and the data have {units:.15g}; "
            "check n and the removals"
        )
    if np.any(np.asarray(sample.failures) % 1):
        return "the data's counts are not whole numbers"
    found = f"and the data have {failures:.0f}; check m and the scheme"
    if failures > len(planned):
        return f"it sees at most {len(planned)} failures, {found}"
    if failures < len(planned) and not rule.stops_by_clock:
        return f"it runs to failure {len(planned)}, {found}"
    return None


def _as_float(time: object) -> float:
    return float(np.asarray(time))


def _moments(rule: Rule, sample: Sample) -> list[_Moment]:
    """The data's distinct times, in order."""
    used = np.asarray(sample.leaving) > 0
    failures = np.asarray(sample.failures)[used]
    leaving = np.asarray(sample.leaving)[used]

    # A sample keeps logarithms, which do not give a time back exactly.
    all_times, eps = concrete_times(sample)
    time = all_times[used]
    rounding = eps**_TRUSTED_DIGITS
    for set_time in map(_as_float, rule.set_times):
        time[np.isclose(time, set_time, rtol=rounding, atol=0)] = set_time

    times, place = np.unique(time, return_inverse=True)
    failed = np.bincount(place, failures).astype(int)
    withdrawn = np.bincount(place, leaving - failures)
    failed_before = np.cumsum(failed) - failed
    left_after = _used_rows(rule).sum() - np.cumsum(failed + withdrawn)
    columns = (times, failed, withdrawn, failed_before, left_after)
    return [_Moment(*row) for row in zip(*columns, strict=True)]


def _ends(rule: Rule, moments: list[_Moment]) -> tuple[float, float]:
    """Where the stopping rule ends this test, and the soonest that it ends any; inf for never."""
    stopping = rule.stopping(_as_float)
    if stopping is None:
        return np.inf, np.inf

    def time_of_failure(number: int) -> float:
        return next((at.time for at in moments if at.failed_so_far >= number), np.inf)

    return float(stopping.end(time_of_failure, np)), float(stopping.soonest_end(np))


def _first_departure(rule: Rule, moments: list[_Moment]) -> str | None:
    """Follow the test from time to time, as the rule would run it."""
    planned = _used_rows(rule)
    end, soonest_end = _ends(rule, moments)
    for at in moments:
        if at.time > end:
            # No row is at the end, so a set time made it, and not a failure.
            is_run_until = rule.run_until is not None and end == _as_float(rule.run_until)
            return (
                f"it ends at time {end:g}, and the data go on to time {at.time:g}; "
                f"check {'run_until' if is_run_until else 'time_limit'} and the scheme"
            )
        if at.time == end or at.failed_so_far == len(planned):
            if not at.left_after:
                return None
            return f"it ends at {at}, and the data keep {_units(at.left_after)} on test after that"
        if not at.failed:
            return (
                "it withdraws units only at failures and at its end, and the data have "
                f"{_units(at.withdrawn)} censored at {at}, when none failed"
            )
        due = planned[at.failed_before : at.failed_so_far].sum() - at.failed
        if misfit := _wrong_removals(rule, at, due, soonest_end):
            return misfit
    return None


def _wrong_removals(rule: Rule, at: _Moment, due: int, soonest_end: float) -> str | None:
    """What is wrong with the withdrawals at failures before the end, where the plan lists `due`."""
    until = np.inf if rule.removals_until is None else _as_float(rule.removals_until)
    expected = due if at.time <= until else 0
    may_have_waited = at.time == until and not at.withdrawn  # a tie may fall on either side
    if at.withdrawn == expected or may_have_waited:
        return None
    if at.time > until:
        hint = f"after time {until:g} the removals wait for the end"
    elif rule.stops_by_clock and not at.left_after:
        hint = (
            "the units left on test belong in a censored row at the test's end, "
            f"time {soonest_end:g} or later"
        )
    else:
        hint = "check the removals"
    return (
        f"it withdraws {_units(expected)} at {at}, and the data withdraw {at.withdrawn:.15g}; "
        f"{hint}"
    )
