"""A spec's `[plan]` and `[[plans]]` tables. In a study, a list of values for a key is a grid."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.plans.base import PLANS, Plan
from jaxsurv.model.plans.removals import format_removals
from jaxsurv.spec.base import as_table, check_keys

_COMMON = ("scheme", "n", "m", "removals", "group_size")  # a plan's `settings` are its other keys
_DEEPEST = 2  # the deepest value that has a meaning is a grid of lists

Axes = dict[str, list[Any]]
"""The values that each key takes in a grid."""


def plan_table(table: Any) -> dict[str, Any]:
    """A plan's keys as plain values, from a table or a `Plan`.

    The values are checked when the plans are made.
    """
    if isinstance(table, Plan):
        table = _keys_of(table)
    settings = [key for kind in PLANS.values() for key in kind.settings]
    check_keys(as_table(table), dict.fromkeys([*_COMMON, *settings]))
    entry = {key: _plain(key, value) for key, value in table.items() if value is not None}
    for key, values in _axes(entry).items():
        if not values:
            raise InputError(f"{key} is an empty list; give it a value")
        if key in ("n", "m"):  # here, before a grid's thousands of plans are made
            for value in values:
                checks.whole(key, value, 1, limits.PLAN_UNITS)
    _by_scheme(entry)  # refuses a key that none of the schemes has
    return entry


def grid_size(entry: dict[str, Any]) -> int:
    return sum(math.prod(map(len, axes.values())) for _, axes in _by_scheme(entry))


def expand(entry: dict[str, Any]) -> Iterator[tuple[Plan, str]]:
    """Each plan of a grid, the last key varying fastest, with its removals as tables show them."""
    for kind, axes in _by_scheme(entry):
        for values in itertools.product(*axes.values()):
            keys = dict(zip(axes, values, strict=True))
            plan = kind(**keys)
            given = keys.get("removals")
            if isinstance(given, str) and given.strip().isalpha():
                yield plan, given.strip()
            else:
                yield plan, format_removals(plan.removals)


def single_plan(entry: dict[str, Any]) -> tuple[Plan | None, int]:
    """An analysis's plan and group size. A table with `group_size` alone describes no plan."""
    if grid_size(entry) > 1:
        raise InputError("an analysis has one plan, so each key takes one value")
    if set(entry) <= {"group_size"}:
        (group_size,) = _axes(entry).get("group_size", [1])
        return None, checks.whole("group_size", group_size, 1, limits.GROUP_SIZE)
    plan, _ = next(expand(entry))
    return plan, plan.group_size


def _keys_of(plan: Plan) -> dict[str, Any]:
    settings = {name: getattr(plan, name) for name in ("group_size", *plan.settings)}
    return {"scheme": plan.scheme, "removals": format_removals(plan.removals), **settings}


def _plain(key: str, value: Any, depth: int = 0) -> Any:
    """The value as lists and Python numbers."""
    if hasattr(value, "dtype"):
        value = np.asarray(value).tolist()
    if not isinstance(value, list | tuple | range):
        return value
    if depth == _DEEPEST:
        raise InputError(
            f"{key} has lists nested too deep; give a value, or a list of values for a grid"
        )
    if value[limits.PLAN_UNITS :]:  # a range can be too long for `len`
        raise InputError(f"{key} has more than {limits.PLAN_UNITS:,} entries, the limit")
    return [_plain(key, item, depth + 1) for item in value]


def _is_grid(key: str, value: Any) -> bool:
    """Any list is a grid, except that a list of numbers is one plan's removals."""
    if not isinstance(value, list):
        return False
    return key != "removals" or any(isinstance(item, str | list) for item in value)


def _axes(entry: dict[str, Any]) -> Axes:
    return {key: value if _is_grid(key, value) else [value] for key, value in entry.items()}


def _takes(kind: type[Plan], key: str) -> bool:
    return key in _COMMON or key in kind.settings


def _by_scheme(entry: dict[str, Any]) -> list[tuple[type[Plan], Axes]]:
    """Each scheme of a grid, with the axes that it has."""
    axes = _axes(entry)
    kinds = [PLANS.find(scheme) for scheme in axes.pop("scheme", ["progressive"])]
    for key in axes:
        if not any(_takes(kind, key) for kind in kinds):
            takers = ", ".join(scheme for scheme, kind in PLANS.items() if _takes(kind, key))
            raise InputError(
                f"the {kinds[0].scheme} scheme has no {key}; "
                f"remove it, or set scheme to one of {takers}"
            )
    return [(kind, {key: axes[key] for key in axes if _takes(kind, key)}) for kind in kinds]
