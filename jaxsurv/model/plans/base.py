"""What a censoring plan is."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.plans.removals import Removals, format_removals, resolve_removals
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.registry import Registry
from jaxsurv.numerics.trees import is_traced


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
        self,
        removals: Removals | None = None,
        *,
        n: int | None = None,
        m: int | None = None,
        group_size: int = 1,
    ) -> None:
        counts = resolve_removals(removals, n, m)
        if not is_traced(group_size):
            group_size = checks.whole("group_size", group_size, 1, limits.GROUP_SIZE)
        rows = len(counts) + int(counts[-1]) * self.runs_past_m
        vars(self).update(
            removals=counts,
            group_size=group_size,
            n=len(counts) + int(counts.sum()),
            m=len(counts),
            rows=rows,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a plan cannot be changed; make a new {type(self).__name__}")

    def __repr__(self) -> str:
        plain = isinstance(self.removals, np.ndarray) and self.removals.ndim == 1
        extra = "".join(f", {name}={vars(self)[name]}" for name in (*self.settings, "group_size"))
        return f"{type(self).__name__}({format_removals(self.removals) if plain else self.removals!r}{extra})"

    def rule(self) -> Rule:
        raise NotImplementedError

    @property
    def always_sees_m_failures(self) -> bool:
        """Whether every test ends at failure `m`, so that its total `H` is a gamma variable."""
        return self.rows == self.m and not self.rule().stops_by_clock

    def _rule(self, **stopping: Any) -> Rule:
        xp: Any = jnp if isinstance(self.removals, jax.Array) else np
        leaving = self.removals + 1
        if self.runs_past_m:
            leaving = xp.concatenate([leaving[:-1], xp.ones(self.rows - self.m + 1, leaving.dtype)])
        return Rule(leaving, self.group_size, **stopping)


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
        vars(self)["time_limit"] = checks.positive(
            "time_limit", checks.scalar("time_limit", time_limit)
        )


PLANS: Registry[type[Plan]] = Registry("scheme", lambda plan: plan.scheme)
