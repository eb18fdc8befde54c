"""Censoring plans. Each is a `Rule` for the one simulator: who leaves at each failure, and when the test stops."""

from typing import Any

from jax.typing import ArrayLike

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.plans.base import PLANS, Plan, TimedPlan
from jaxsurv.model.plans.removals import Removals
from jaxsurv.model.plans.rule import Rule
from jaxsurv.numerics.trees import is_traced


@PLANS.register
class Progressive(Plan):
    """Progressive Type-II: `removals[i]` units leave at failure `i`, and the test ends at failure `m`."""

    scheme = "progressive"

    def rule(self) -> Rule:
        return self._rule()


@PLANS.register
class Hybrid1(TimedPlan):
    """Type-I progressive hybrid: ends at `min(x_m, T)`. With `n` alone it is plain Type-I censoring."""

    scheme = "hybrid1"

    def rule(self) -> Rule:
        return self._rule(time_limit=self.time_limit)


@PLANS.register
class Hybrid2(TimedPlan):
    """Type-II progressive hybrid: removals at the first `m - 1` failures; ends at `max(x_m, T)`."""

    scheme = "hybrid2"
    runs_past_m = True

    def rule(self) -> Rule:
        return self._rule(time_limit=self.time_limit, awaited=self.m)


@PLANS.register
class Adaptive1(TimedPlan):
    """Adaptive Type-I: removals at the first `m - 1` failures; ends at `T`, or when no unit is left."""

    scheme = "adaptive1"
    runs_past_m = True

    def rule(self) -> Rule:
        return self._rule(time_limit=self.time_limit)


@PLANS.register
class Adaptive2(TimedPlan):
    """Adaptive Type-II: removals only at failures before `T`; ends at failure `m`."""

    scheme = "adaptive2"

    def rule(self) -> Rule:
        return self._rule(removals_until=self.time_limit)


@PLANS.register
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
            raise InputError(
                f"the {self.scheme} scheme needs k, the fewest failures that the test waits for"
            )
        vars(self)["k"] = checks.whole("k, which is less than m,", k, 1, self.m - 1)

    def rule(self) -> Rule:
        return self._rule(time_limit=self.time_limit, awaited=self.k)


@PLANS.register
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
            raise InputError(
                f"the {self.scheme} scheme needs removals_until (T1), besides time_limit (T2)"
            )
        until = checks.positive("removals_until", checks.scalar("removals_until", removals_until))
        if not is_traced(self.time_limit):
            checks.require_all(
                "removals_until", until, lambda t: t <= float(self.time_limit), "at most time_limit"
            )
        vars(self)["removals_until"] = until

    def rule(self) -> Rule:
        return self._rule(time_limit=self.time_limit, removals_until=self.removals_until)
