"""What a censoring plan is."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, NoReturn, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.plans.removals import format_removals, resolve_removals
from jaxsurv.model.plans.rule import Rule, Time
from jaxsurv.model.plans.settings import requirements, time_setting
from jaxsurv.model.registry import Registry
from jaxsurv.numerics.trees import is_traced

_WORKED_OUT: Any = None  # the default of a size that follows from the other arguments


@dataclass_transform(frozen_default=True, eq_default=False)
@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """`n` units (or groups, each lost at its first failure), `m` planned failures and `removals`.

    A subclass names its `scheme`, declares its settings, and gives its `rule`. That makes it a
    frozen dataclass and a pytree, with a key of a spec and a column of a study for each setting.
    `settings.py` has the kinds of setting, `time_setting` and `failures_setting`:

        @PLANS.register
        class Patient(TimedPlan):
            scheme = "patient"
            k: int = failures_setting("k, the fewest failures")

            def rule(self) -> Rule:
                return self.rule_with(time_limit=self.time_limit, k=self.k)

    Attributes:
        removals: the units withdrawn at each planned failure. It may be given in any notation of
            `resolve_removals`, and is kept as an array of `m` integers.
        rows: the most failures that a test could see.
    """

    scheme: ClassVar[str]
    settings: ClassVar[tuple[str, ...]] = ()
    """The names of the settings that the class declares, which are also its spec keys."""
    runs_past_m: ClassVar[bool] = False
    """The units left at failure `m` stay on test."""

    removals: Any = None
    _: KW_ONLY
    n: int = _WORKED_OUT
    m: int = _WORKED_OUT
    group_size: int = 1
    rows: int = field(init=False)

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)
        cls.__setattr__ = _refuse_change  # type: ignore[assignment,method-assign]
        cls.settings = tuple(requirements(cls))
        _register_pytree(cls)

    def __post_init__(self) -> None:
        """Replace each argument by its checked value."""
        checked = vars(self)
        removals = resolve_removals(self.removals, self.n, self.m)
        m = len(removals)
        rows = m + int(removals[-1]) if self.runs_past_m else m
        checked.update(removals=removals, n=m + int(removals.sum()), m=m, rows=rows)
        if not is_traced(self.group_size):
            checked["group_size"] = checks.whole(
                "group_size", self.group_size, 1, limits.GROUP_SIZE
            )
        for name, requirement in requirements(type(self)).items():
            if checked[name] is None:
                raise InputError(f"the {self.scheme} scheme needs {requirement.needs}")
            checked[name] = requirement.check(name, checked[name], self)

    def __repr__(self) -> str:
        is_one_plan = isinstance(self.removals, np.ndarray) and self.removals.ndim == 1
        removals = format_removals(self.removals) if is_one_plan else self.removals
        named = [f"{name}={getattr(self, name)}" for name in (*self.settings, "group_size")]
        return f"{type(self).__name__}({removals!r}, {', '.join(named)})"

    def rule(self) -> Rule:
        """The plan as arrays: who leaves at each failure, and when the test stops."""
        raise NotImplementedError

    def rule_with(
        self,
        *,
        time_limit: Time | None = None,
        run_until: Time | None = None,
        k: int | None = None,
        removals_until: Time | None = None,
    ) -> Rule:
        """For a subclass's `rule`: end at `max(x[k], min(max(x[m], run_until), time_limit))`.

        With `runs_past_m` and no `run_until`, failure `m` has no part in the end.

        Args:
            time_limit: the test stops here, unless it is waiting for failure `k`.
            run_until: the test goes on to this time, even after failure `m`.
            k: the failures that the test waits for, however long they take.
            removals_until: after this time, withdrawals wait for the end.
        """
        if run_until is not None and not self.runs_past_m:
            raise TypeError(f"{type(self).__name__} uses run_until, so it must set runs_past_m")
        if removals_until is not None and self.runs_past_m:
            # The units that are kept back could fail too, and there are no rows for them.
            raise TypeError(f"{type(self).__name__} cannot use removals_until with runs_past_m")
        leaving = self.removals + 1
        if self.runs_past_m:
            xp = jnp if isinstance(leaving, jax.Array) else np
            one_by_one = xp.ones(self.rows - self.m + 1, leaving.dtype)
            leaving = xp.concatenate([leaving[:-1], one_by_one])
        return Rule(
            leaving,
            self.group_size,
            time_limit=time_limit,
            k=k,
            removals_until=removals_until,
            run_until=run_until,
            m=None if run_until is None else self.m,
        )

    @property
    def always_sees_m_failures(self) -> bool:
        """Whether every test ends at failure `m`, so that its total `H` is a gamma variable."""
        return self.rows == self.m and not self.rule().stops_by_clock


def _refuse_change(plan: Plan, name: str, value: object) -> NoReturn:
    raise AttributeError(f"a plan cannot be changed; make a new {type(plan).__name__}")


def _register_pytree(kind: type[Plan]) -> None:
    """The sizes are structure and the rest are leaves. Rebuilding a plan skips its checks."""
    leaf_names = ("removals", "group_size", *kind.settings)
    size_names = ("n", "m", "rows")

    def flatten(plan: Plan) -> tuple[list[Any], tuple[int, ...]]:
        leaves = [getattr(plan, name) for name in leaf_names]
        sizes = tuple(getattr(plan, name) for name in size_names)
        return leaves, sizes

    def unflatten(sizes: tuple[int, ...], leaves: Any) -> Plan:
        plan = object.__new__(kind)
        vars(plan).update(zip(leaf_names, leaves, strict=True))
        vars(plan).update(zip(size_names, sizes, strict=True))
        return plan

    jax.tree_util.register_pytree_node(kind, flatten, unflatten)


class TimedPlan(Plan):
    """A plan with a time limit `T`, which is its second argument."""

    time_limit: float = time_setting("a time_limit", positional=True)


PLANS: Registry[type[Plan]] = Registry("scheme", lambda plan: plan.scheme)
