"""The built-in plans. Each is a `Rule` for the one simulator.

In the formulas, `x[i]` is the time of failure `i`, counted from 1. Whoever is left at the end of a
test is censored there, and a test also ends when nobody is left.
"""

from jaxsurv.model.plans.base import PLANS, Plan, TimedPlan
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.plans.settings import failures_setting, time_setting


@PLANS.register
class Progressive(Plan):
    """Progressive Type-II censoring: survivors are withdrawn at random at each failure.

    With `x[i]` the time of failure `i`, `n = m + sum(removals)` units go on test, and

        end = x[m]

    A plan cannot be changed. It is a pytree, so it may be an argument of `jax.jit`.

    Args:
        removals: the units withdrawn at each planned failure. Give a list, a string such as
            "5*3 0*12" (`value*count`), or, with `n` and `m`, one of "first", "middle", "last",
            "ones" and "even". Left out, it is "last": Type-II censoring, or a complete sample
            when `m` is left out too.
        n: the units (or groups) on test. It follows from listed removals.
        m: the planned failures. It follows from listed removals; with `n` alone it is `n`.
        group_size: the units in a group, which leaves the test at its first failure.

    Attributes:
        removals: an array of `m` integers. The other arguments are attributes too.
        rows: the most failures that a test could see, and so the length of a simulated sample.

    Example:
        >>> import jaxsurv as js
        >>> plan = js.Progressive("5*3 0*12")
        >>> plan.n, plan.m
        (30, 15)
        >>> js.Progressive("even", n=10, m=4).removals.tolist()
        [2, 2, 1, 1]
        >>> js.Progressive(n=10, m=4)
        Progressive('0*3 6', group_size=1)
    """

    scheme = "progressive"

    def rule(self) -> Rule:
        return self.rule_with()


@PLANS.register
class Hybrid1(TimedPlan):
    """Type-I progressive hybrid censoring: stop at the sooner of failure `m` and a set time.

        end = min(x[m], time_limit)

    where `x[m]` is the time of failure `m`. A test may see no failure. With `n` alone, the plan is
    plain Type-I censoring.

    Args:
        removals: the units withdrawn at each planned failure, in any notation of `Progressive`.
        time_limit: the latest end of the test. It is required.
        n: the units (or groups) on test. It follows from listed removals.
        m: the planned failures. It follows from listed removals; with `n` alone it is `n`.
        group_size: the units in a group, which leaves the test at its first failure.

    Attributes:
        removals: an array of `m` integers. The other arguments are attributes too.
        rows: the most failures that a test could see, and so the length of a simulated sample.

    Example:
        Units that hardly ever fail are all censored at the limit.

        >>> import jax
        >>> import jaxsurv as js
        >>> plan = js.Hybrid1("2 0 3", time_limit=1.5)
        >>> sample = js.simulate(jax.random.key(0), js.Exponential(1e-9), plan)
        >>> int(sample.failures.sum()), round(float(sample.time[-1]), 3)
        (0, 1.5)
    """

    scheme = "hybrid1"

    def rule(self) -> Rule:
        return self.rule_with(time_limit=self.time_limit)


@PLANS.register
class Hybrid2(TimedPlan):
    """Type-II progressive hybrid censoring: stop at the later of failure `m` and a set time.

        end = max(x[m], time_limit)

    where `x[m]` is the time of failure `m`. Units are withdrawn at the first `m - 1` failures only.
    A test sees at least `m` failures, and ends early if no unit is left.

    Args:
        removals: as for `Progressive`, but the units of the last entry stay on test.
        time_limit: the test goes on to this time, even after failure `m`. It is required.
        n: the units (or groups) on test. It follows from listed removals.
        m: the planned failures. It follows from listed removals; with `n` alone it is `n`.
        group_size: the units in a group, which leaves the test at its first failure.

    Attributes:
        removals: an array of `m` integers. The other arguments are attributes too.
        rows: the most failures that a test could see, and so the length of a simulated sample.

    Example:
        However slowly the units fail, the test waits for `m` of them.

        >>> import jax
        >>> import jaxsurv as js
        >>> plan = js.Hybrid2("2 0 3", time_limit=1.5)
        >>> plan.m, plan.rows
        (3, 6)
        >>> sample = js.simulate(jax.random.key(0), js.Exponential(1e-9), plan)
        >>> int(sample.failures.sum())
        3
    """

    scheme = "hybrid2"
    runs_past_m = True

    def rule(self) -> Rule:
        return self.rule_with(time_limit=self.time_limit, k=self.m)


@PLANS.register
class Adaptive1(TimedPlan):
    """Adaptive Type-I progressive censoring: run to a set time, however many units fail.

        end = time_limit

    Units are withdrawn at the first `m - 1` failures only. A test may see no failure, or more than
    `m`, and ends early if no unit is left.

    Args:
        removals: as for `Progressive`, but the units of the last entry stay on test.
        time_limit: the end of the test. It is required.
        n: the units (or groups) on test. It follows from listed removals.
        m: the planned failures. It follows from listed removals; with `n` alone it is `n`.
        group_size: the units in a group, which leaves the test at its first failure.

    Attributes:
        removals: an array of `m` integers. The other arguments are attributes too.
        rows: the most failures that a test could see, and so the length of a simulated sample.

    Example:
        When units fail quickly, all that are not withdrawn are seen to fail.

        >>> import jax
        >>> import jaxsurv as js
        >>> plan = js.Adaptive1("2 0 3", time_limit=1.5)
        >>> sample = js.simulate(jax.random.key(0), js.Exponential(1e3), plan)
        >>> plan.n, int(sample.failures.sum())
        (8, 6)
    """

    scheme = "adaptive1"
    runs_past_m = True

    def rule(self) -> Rule:
        return self.rule_with(time_limit=self.time_limit)


@PLANS.register
class Adaptive2(TimedPlan):
    """Adaptive Type-II progressive censoring: a test that runs late stops withdrawing units.

        end = x[m]

    where `x[m]` is the time of failure `m`. Units are withdrawn only at failures before
    `time_limit`. The others stay to the end, which brings it sooner.

    Args:
        removals: the units withdrawn at each planned failure, in any notation of `Progressive`.
        time_limit: withdrawals stop at this time, but the test does not. It is required.
        n: the units (or groups) on test. It follows from listed removals.
        m: the planned failures. It follows from listed removals; with `n` alone it is `n`.
        group_size: the units in a group, which leaves the test at its first failure.

    Attributes:
        removals: an array of `m` integers. The other arguments are attributes too.
        rows: the most failures that a test could see, and so the length of a simulated sample.

    Example:
        Here every failure is late, so all five withdrawals wait for the last.

        >>> import jax
        >>> import jaxsurv as js
        >>> plan = js.Adaptive2("2 3 0", time_limit=1.5)
        >>> sample = js.simulate(jax.random.key(0), js.Exponential(1e-9), plan)
        >>> (sample.leaving - sample.failures).tolist()
        [0.0, 0.0, 5.0]
    """

    scheme = "adaptive2"

    def rule(self) -> Rule:
        return self.rule_with(removals_until=self.time_limit)


@PLANS.register
class GeneralizedHybrid(TimedPlan):
    """Generalised progressive hybrid censoring: `Hybrid1`, but with at least `k` failures.

        end = max(x[k], min(x[m], time_limit))

    where `x[i]` is the time of failure `i`.

    Args:
        removals: the units withdrawn at each planned failure, in any notation of `Progressive`.
        time_limit: the test stops here, unless it is waiting for failure `k`. It is required.
        n: the units (or groups) on test. It follows from listed removals.
        m: the planned failures. It follows from listed removals; with `n` alone it is `n`.
        group_size: the units in a group, which leaves the test at its first failure.
        k: the fewest failures, from 1 to `m - 1`. It is required.

    Attributes:
        removals: an array of `m` integers. The other arguments are attributes too.
        rows: the most failures that a test could see, and so the length of a simulated sample.

    Example:
        However slowly the units fail, the test waits for `k` of them.

        >>> import jax
        >>> import jaxsurv as js
        >>> plan = js.GeneralizedHybrid("2 0 0 3", time_limit=1.5, k=2)
        >>> sample = js.simulate(jax.random.key(0), js.Exponential(1e-9), plan)
        >>> int(sample.failures.sum())
        2
    """

    scheme = "generalized_hybrid"
    k: int = failures_setting("k, the fewest failures that the test waits for")

    def rule(self) -> Rule:
        return self.rule_with(time_limit=self.time_limit, k=self.k)


@PLANS.register
class ImprovedAdaptive2(TimedPlan):
    """Improved adaptive Type-II progressive censoring: `Adaptive2`, with a latest end as well.

        end = min(x[m], time_limit)

    where `x[m]` is the time of failure `m`. Units are withdrawn only at failures before
    `removals_until`; the others stay to the end. A test may see no failure.

    Args:
        removals: the units withdrawn at each planned failure, in any notation of `Progressive`.
        time_limit: the latest end of the test (T2). It is required.
        n: the units (or groups) on test. It follows from listed removals.
        m: the planned failures. It follows from listed removals; with `n` alone it is `n`.
        group_size: the units in a group, which leaves the test at its first failure.
        removals_until: withdrawals stop at this time (T1), which is at most `time_limit`. It is
            required.

    Attributes:
        removals: an array of `m` integers. The other arguments are attributes too.
        rows: the most failures that a test could see, and so the length of a simulated sample.

    Example:
        Units that hardly ever fail are all censored at the limit.

        >>> import jax
        >>> import jaxsurv as js
        >>> plan = js.ImprovedAdaptive2("2 3 0", time_limit=1.5, removals_until=0.5)
        >>> sample = js.simulate(jax.random.key(0), js.Exponential(1e-9), plan)
        >>> int(sample.failures.sum()), round(float(sample.time[-1]), 3)
        (0, 1.5)
    """

    scheme = "improved_adaptive2"
    removals_until: float = time_setting(
        "removals_until (T1), besides time_limit (T2)", at_most="time_limit"
    )

    def rule(self) -> Rule:
        return self.rule_with(time_limit=self.time_limit, removals_until=self.removals_until)
