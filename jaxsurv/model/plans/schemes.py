"""Censoring plans. Each is a `Rule` for the one simulator: who leaves at each failure, and when the test stops."""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsurv import limits
from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.model.plans.removals import Removals, format_removals, resolve_removals
from jaxsurv.numerics.trees import is_traced, pytree


@pytree
class Rule:
    """A plan as arrays, so that plans of one kind share a compilation.

    Failure `i` is seen if it is among the first `awaited`, or comes by `time_limit`.
    """

    leaving: Array  # (rows,): the failed unit and those withdrawn with it; 0 on padding
    group_size: Any
    time_limit: Any = None  # None: the test runs to the last row
    awaited: Any = None  # None: no failure is waited for
    removals_until: Any = None  # after this time, withdrawals wait for the last row

    @property
    def rows(self) -> int:
        return len(self.leaving)

    def padded(self, rows: int) -> "Rule":
        """The same test with unused rows at the end."""
        leaving: Any = np.pad(self.leaving, (0, rows - self.rows))
        return dataclasses.replace(self, leaving=leaving)


class Plan:
    """`n` units (or groups of `group_size`, each lost at its first failure), `m` planned failures and `removals`.

    `removals` is a list, a string such as "5*3 0*12", or, with `n` and `m`, one of "first", "middle", "last", "ones"
    and "even". Left out, it is "last": Type-II censoring, or a complete sample when `m` is left out too.
    """

    scheme: ClassVar[str]
    settings: ClassVar[tuple[str, ...]] = ()
    """The scheme's own arguments, which are also its spec keys."""
    runs_past_m: ClassVar[bool] = False
    """The units left at failure `m` stay on test."""

    removals: Any
    group_size: Any
    n: int
    m: int
    rows: int

    def __init_subclass__(cls) -> None:
        leaves, sizes = ("removals", "group_size", *cls.settings), ("n", "m", "rows")

        def flatten(plan: Plan) -> tuple[list[Any], tuple[int, ...]]:
            return [vars(plan)[name] for name in leaves], tuple(vars(plan)[name] for name in sizes)

        def unflatten(fixed: tuple[int, ...], values: Any) -> Plan:
            plan = object.__new__(cls)
            vars(plan).update(zip((*leaves, *sizes), (*values, *fixed), strict=True))
            return plan

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __init__(
        self, removals: Removals | None = None, *, n: int | None = None, m: int | None = None, group_size: int = 1
    ) -> None:
        counts = resolve_removals(removals, n, m)
        if not is_traced(group_size):
            group_size = checks.whole("group_size", group_size, 1, limits.GROUP_SIZE)
        rows = len(counts) + int(counts[-1]) * self.runs_past_m
        vars(self).update(
            removals=counts, group_size=group_size, n=len(counts) + int(counts.sum()), m=len(counts), rows=rows
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a plan cannot be changed; make a new {type(self).__name__}")

    def __repr__(self) -> str:
        plain = isinstance(self.removals, np.ndarray) and self.removals.ndim == 1
        extra = "".join(f", {name}={vars(self)[name]}" for name in (*self.settings, "group_size"))
        return f"{type(self).__name__}({format_removals(self.removals) if plain else self.removals!r}{extra})"

    def rule(self) -> Rule:
        raise NotImplementedError

    def _rule(self, **stopping: Any) -> Rule:
        xp: Any = jnp if isinstance(self.removals, jax.Array) else np
        leaving = self.removals + 1
        if self.runs_past_m:
            leaving = xp.concatenate([leaving[:-1], xp.ones(self.rows - self.m + 1, leaving.dtype)])
        return Rule(leaving, self.group_size, **stopping)


class Progressive(Plan):
    """Progressive Type-II: `removals[i]` units leave at failure `i`, and the test ends at failure `m`."""

    scheme = "progressive"

    def rule(self) -> Rule:
        return self._rule()


class TimedPlan(Plan):
    """A plan with a time limit `T`."""

    settings: ClassVar[tuple[str, ...]] = ("time_limit",)
    time_limit: Any

    def __init__(
        self,
        removals: Removals | None = None,
        time_limit: ArrayLike | None = None,
        *,
        n: int | None = None,
        m: int | None = None,
        group_size: int = 1,
    ) -> None:
        super().__init__(removals, n=n, m=m, group_size=group_size)
        if time_limit is None:
            raise InputError(f"the {self.scheme} scheme needs a time_limit")
        vars(self)["time_limit"] = checks.positive("time_limit", checks.scalar("time_limit", time_limit))


class Hybrid1(TimedPlan):
    """Type-I progressive hybrid: ends at `min(x_m, T)`. With `n` alone it is plain Type-I censoring."""

    scheme = "hybrid1"

    def rule(self) -> Rule:
        return self._rule(time_limit=self.time_limit)


class Hybrid2(TimedPlan):
    """Type-II progressive hybrid: removals at the first `m - 1` failures; ends at `max(x_m, T)`."""

    scheme = "hybrid2"
    runs_past_m = True

    def rule(self) -> Rule:
        return self._rule(time_limit=self.time_limit, awaited=self.m)


class Adaptive1(TimedPlan):
    """Adaptive Type-I: removals at the first `m - 1` failures; ends at `T`, or when no unit is left."""

    scheme = "adaptive1"
    runs_past_m = True

    def rule(self) -> Rule:
        return self._rule(time_limit=self.time_limit)


class Adaptive2(TimedPlan):
    """Adaptive Type-II: removals only at failures before `T`; ends at failure `m`."""

    scheme = "adaptive2"

    def rule(self) -> Rule:
        return self._rule(removals_until=self.time_limit)


class GeneralizedHybrid(TimedPlan):
    """Generalised progressive hybrid: ends at `max(x_k, min(x_m, T))`, so at least `k < m` failures are seen."""

    scheme = "generalized_hybrid"
    settings = ("time_limit", "k")
    k: Any

    def __init__(
        self,
        removals: Removals | None = None,
        time_limit: ArrayLike | None = None,
        *,
        k: int | None = None,
        **sizes: Any,
    ) -> None:
        super().__init__(removals, time_limit, **sizes)
        if k is None:
            raise InputError(f"the {self.scheme} scheme needs k, the fewest failures that the test waits for")
        vars(self)["k"] = checks.whole("k, which is less than m,", k, 1, self.m - 1)

    def rule(self) -> Rule:
        return self._rule(time_limit=self.time_limit, awaited=self.k)


class ImprovedAdaptive2(TimedPlan):
    """Improved adaptive Type-II: removals only at failures before `removals_until`; ends at `min(x_m, T)`."""

    scheme = "improved_adaptive2"
    settings = ("time_limit", "removals_until")
    removals_until: Any

    def __init__(
        self,
        removals: Removals | None = None,
        time_limit: ArrayLike | None = None,
        *,
        removals_until: ArrayLike | None = None,
        **sizes: Any,
    ) -> None:
        super().__init__(removals, time_limit, **sizes)
        if removals_until is None:
            raise InputError(f"the {self.scheme} scheme needs removals_until (T1), besides time_limit (T2)")
        until = checks.positive("removals_until", checks.scalar("removals_until", removals_until))
        if not is_traced(self.time_limit):
            checks.require_all("removals_until", until, lambda t: t <= float(self.time_limit), "at most time_limit")
        vars(self)["removals_until"] = until

    def rule(self) -> Rule:
        return self._rule(time_limit=self.time_limit, removals_until=self.removals_until)


PLANS: dict[str, type[Plan]] = {
    plan.scheme: plan
    for plan in (Progressive, Hybrid1, Hybrid2, Adaptive1, Adaptive2, GeneralizedHybrid, ImprovedAdaptive2)
}


def find_plan(scheme: Any) -> type[Plan]:
    if not isinstance(scheme, str) or scheme not in PLANS:
        raise InputError(unknown_name("scheme", scheme, PLANS))
    return PLANS[scheme]
