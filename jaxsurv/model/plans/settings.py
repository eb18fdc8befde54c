"""How a plan declares a setting: a constructor's argument, a spec's key and a table's column.

Each declaration says what the setting is, to finish the message "the ... scheme needs".
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.model import checks
from jaxsurv.numerics.trees import is_traced


class Requirement(NamedTuple):
    """`check(name, value, plan)` gives the value to keep, or raises `InputError`.

    The plan's sizes and its earlier settings have been checked by then.
    """

    needs: str
    check: Callable[[str, Any, Any], Any]
    is_time: bool = False


def setting(needs: str, check: Callable[[str, Any, Any], Any], *, positional: bool = False) -> Any:
    """Any setting. It is passed by name unless it is `positional`."""
    return _field(Requirement(needs, check), positional)


def _field(requirement: Requirement, positional: bool) -> Any:
    return dataclasses.field(
        default=None, kw_only=not positional, metadata={Requirement: requirement}
    )


def time_setting(needs: str, *, at_most: str | None = None, positional: bool = False) -> Any:
    """A time, which may be traced. `at_most` names an earlier setting that bounds it.

    Whether it must be positive depends on the family, so `check_set_times` judges that.
    """

    def check(name: str, value: Any, plan: Any) -> Any:
        time = checks.scalar(name, value)
        checks.require_all(name, time, np.isfinite, "finite")
        bound = getattr(plan, at_most) if at_most else None
        if bound is not None and not is_traced(bound):
            checks.require_all(name, time, lambda t: t <= float(bound), f"at most {at_most}")
        return time

    return _field(Requirement(needs, check, is_time=True), positional)


def failures_setting(needs: str) -> Any:
    """A number of failures, from 1 to `m - 1`."""

    def check(name: str, value: Any, plan: Any) -> int:
        return checks.whole(f"{name}, which is less than m,", value, 1, plan.m - 1)

    return setting(needs, check)


def requirements(kind: type) -> dict[str, Requirement]:
    """The settings that a class of plans declares, in order, its parents' first."""
    return {
        field.name: field.metadata[Requirement]
        for field in dataclasses.fields(kind)
        if Requirement in field.metadata
    }


def time_settings(kind: type) -> list[str]:
    """The names of those that are times."""
    return [name for name, requirement in requirements(kind).items() if requirement.is_time]
