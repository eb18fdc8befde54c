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

_COMMON = ("scheme", "n", "m", "removals", "group_size")


def _plain(key: str, value: Any, depth: int = 0) -> Any:
    """Lists and Python numbers. The deepest value that has a meaning is a grid of lists."""
    value = np.asarray(value).tolist() if hasattr(value, "dtype") else value
    if not isinstance(value, list | tuple | range):
        return value
    if depth == 2:
        raise InputError(
            f"{key} has lists nested too deep; give a value, or a list of values for a grid"
        )
    if len(value[: limits.PLAN_UNITS + 1]) > limits.PLAN_UNITS:
        raise InputError(f"{key} has more than {limits.PLAN_UNITS:,} entries, the limit")
    return [_plain(key, item, depth + 1) for item in value]


def plan_table(table: Any) -> dict[str, Any]:
    """A plan's keys as plain values, from a table or a `Plan`. The values are checked when the plans are made."""
    if isinstance(table, Plan):
        settings = {name: getattr(table, name) for name in ("group_size", *table.settings)}
        table = {"scheme": table.scheme, "removals": format_removals(table.removals), **settings}
    check_keys(
        as_table(table),
        dict.fromkeys([*_COMMON, *(key for plan in PLANS.values() for key in plan.settings)]),
    )
    entry = {key: _plain(key, value) for key, value in table.items() if value is not None}
    for key, values in _axes(entry).items():
        if not values:
            raise InputError(f"{key} is an empty list; give it a value")
        for value in (
            values if key in ("n", "m") else ()
        ):  # here, before a grid's thousands of plans are made
            checks.whole(key, value, 1, limits.PLAN_UNITS)
    _by_scheme(entry)
    return entry


def _axes(entry: dict[str, Any]) -> dict[str, list[Any]]:
    def is_grid(key: str, value: Any) -> bool:
        return isinstance(value, list) and (
            key != "removals" or any(isinstance(item, str | list) for item in value)
        )

    return {key: value if is_grid(key, value) else [value] for key, value in entry.items()}


def _by_scheme(entry: dict[str, Any]) -> list[tuple[type[Plan], dict[str, list[Any]]]]:
    """Each scheme of a grid, with the axes that it has."""
    axes: dict[str, list[Any]] = {"scheme": ["progressive"]} | _axes(entry)
    kinds = [PLANS.find(scheme) for scheme in axes.pop("scheme")]
    for key in axes:
        if key not in _COMMON and not any(key in kind.settings for kind in kinds):
            takers = ", ".join(scheme for scheme, plan in PLANS.items() if key in plan.settings)
            raise InputError(
                f"the {kinds[0].scheme} scheme has no {key}; remove it, or set scheme to one of {takers}"
            )
    return [
        (kind, {key: axes[key] for key in axes if key in (*_COMMON, *kind.settings)})
        for kind in kinds
    ]


def grid_size(entry: dict[str, Any]) -> int:
    return sum(math.prod(map(len, axes.values())) for _, axes in _by_scheme(entry))


def expand(entry: dict[str, Any]) -> Iterator[tuple[Plan, str]]:
    """Each plan of a grid, the last key varying fastest, with its removals as a table should show them."""
    for kind, own in _by_scheme(entry):
        for values in itertools.product(*own.values()):
            keys = dict(zip(own, values, strict=True))
            plan, given = kind(**keys), keys.get("removals")
            named = isinstance(given, str) and given.strip().isalpha()
            yield plan, str(given).strip() if named else format_removals(plan.removals)


def single_plan(entry: dict[str, Any]) -> tuple[Plan | None, int]:
    """An analysis's plan and group size. A table with `group_size` alone describes no plan."""
    if grid_size(entry) > 1:
        raise InputError("an analysis has one plan, so each key takes one value")
    if set(entry) <= {"group_size"}:
        return None, checks.whole(
            "group_size", _axes(entry).get("group_size", [1])[0], 1, limits.GROUP_SIZE
        )
    plan, _ = next(expand(entry))
    return plan, plan.group_size
