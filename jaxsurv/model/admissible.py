"""Whether the times of a sample or a plan are ones that a family's lifetimes can take.

Only the ends that no estimate can move are checked: those that are numbers, or known parameters.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsurv.errors import ON_THE_REAL_LINE, InputError
from jaxsurv.model.families.base import Family
from jaxsurv.model.families.support import End
from jaxsurv.model.plans.base import Plan
from jaxsurv.model.plans.settings import time_settings
from jaxsurv.model.sample import Sample, concrete_times
from jaxsurv.numerics.trees import is_traced

_ROUNDINGS = 4  # of a logarithm, on the way to it and back


class Inadmissible(NamedTuple):
    """The first row that a family cannot have given, counted from 0, and why."""

    row: int
    reason: str


def first_inadmissible(
    family: Family,
    known: Mapping[str, Any],
    time: Float[np.ndarray, "rows"],
    failed: Bool[np.ndarray, "rows"],
    slack: Float[np.ndarray, "rows"] | float = 0.0,
) -> Inadmissible | None:
    """A unit may be censored before lifetimes start. Nothing lasts until they end.

    Args:
        failed: whether a unit fails at each time.
        slack: how far rounding may have moved each time.
    """
    support = family.time_support
    low = _fixed(support.low, known, -np.inf)
    high = _fixed(support.high, known, np.inf)
    span = (
        f"the support of {family.name}, "
        f"from {_spelled(support.low, known)} to {_spelled(support.high, known)}"
    )
    faults = []
    if not support.is_real_line:
        exception = f"except in {ON_THE_REAL_LINE}"
        at_zero = failed & (time == 0)
        faults.append((time < 0, f"the time {{:g}} is negative, which none may be {exception}"))
        faults.append((at_zero, f"a failure's time must be positive, not 0, {exception}"))
    faults.append((failed & (time + slack < low), f"a failure at {{:.12g}} is outside {span}"))
    faults.append((time + slack >= high, f"no unit lasts until {{:.12g}}, which is outside {span}"))
    for rows, reason in faults:
        if rows.any():
            row = int(rows.argmax())
            return Inadmissible(row, reason.format(time[row]))
    return None


def _fixed(end: End, known: Mapping[str, Any], otherwise: float) -> float:
    value = known.get(end) if isinstance(end, str) else end
    return otherwise if value is None or is_traced(value) else float(value)


def _spelled(end: End, known: Mapping[str, Any]) -> str:
    value = _fixed(end, known, np.nan)
    if not isinstance(end, str):
        return f"{value:.12g}"
    return end if np.isnan(value) else f"{end} = {value:.12g}"


def admitted(sample: Sample, family: Family, known: Mapping[str, Any]) -> Sample:
    """A caller's sample on the family's clock. Raises `InputError` if its times are impossible.

    Traced times cannot be checked. An impossible one makes the likelihood NaN or `-inf`.
    """
    if not is_traced(sample):
        _check_rows(sample, family, known)
    if family.time_support.is_real_line:
        return dataclasses.replace(sample, signed_time=sample.time)
    return dataclasses.replace(sample, signed_time=None)


def _check_rows(sample: Sample, family: Family, known: Mapping[str, Any]) -> None:
    time, eps = concrete_times(sample)
    size = np.abs(time)
    slack = _ROUNDINGS * eps * size * (1 + np.abs(np.log(np.where(size > 0, size, 1))))
    time = np.where(np.asarray(sample.leaving) > 0, time, np.nan)
    failed = np.asarray(sample.failures) > 0
    if fault := first_inadmissible(family, known, time, failed, slack):
        raise InputError(f"row {fault.row + 1} of the sample: {fault.reason}")


def check_set_times(plan: Plan, family: Family) -> None:
    """Refuse a time of the plan's that is not positive, unless the family's times may be so."""
    if family.time_support.is_real_line:
        return
    for name in time_settings(type(plan)):
        time = getattr(plan, name)
        if not is_traced(time) and time <= 0:
            raise InputError(
                f"{name} must be positive and finite, not {time:g}, except in {ON_THE_REAL_LINE}"
            )
