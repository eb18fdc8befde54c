import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.model.plans.base import PLANS
from jaxsurv.model.plans.check import check_plan
from jaxsurv.model.plans.schemes import GeneralizedHybrid, ImprovedAdaptive2
from tests.model.test_contract import example_plan


def sample(*rows):
    """Rows of (time, failures, withdrawn)."""
    time, failures, withdrawn = np.array(rows, float).T
    return js.Sample(
        np.log(time), failures, np.zeros(len(time), int), failures + withdrawn, np.float64(1)
    )


@pytest.mark.parametrize("kind", PLANS.values())
def test_what_a_plan_makes_fits_it(kind):
    settings = {"time_limit": 0.4, "removals_until": 0.2, "k": 2}
    if set(kind.settings) <= set(settings):
        plan = kind("2 0 1 3", group_size=2, **{name: settings[name] for name in kind.settings})
    else:
        plan = example_plan(kind.scheme)
    keys = jax.random.split(jax.random.key(0), 100)
    made = jax.device_get(
        jax.jit(jax.vmap(lambda key: js.simulate(key, js.Exponential(0.6), plan)))(keys)
    )
    for i in range(len(keys)):
        check_plan(plan, jax.tree.map(lambda x, i=i: x[i], made))


@pytest.mark.parametrize(
    ("plan", "rows"),
    [
        (js.Progressive("1 2 0"), [(1, 2, 3), (2, 1, 0)]),
        (js.Progressive("1 2 0"), [(2, 1, 0), (1, 1, 0), (1, 0, 3), (1, 1, 0)]),
        (js.Hybrid1("1 2 0", 0.3), [(0.1, 1, 1), (0.3, 1, 3)]),
        (js.Hybrid2("1 3", 1.0), [(0.5, 1, 1), (2, 2, 2)]),
        (js.Adaptive2("1 2 0", 2.0), [(1, 1, 1), (2, 1, 2), (3, 1, 0)]),
        (js.Adaptive2("1 2 0", 2.0), [(1, 1, 1), (2, 1, 0), (3, 1, 2)]),
    ],
)
def test_ties_may_have_come_in_any_order(plan, rows):
    assert check_plan(plan, sample(*rows)) is None


@pytest.mark.parametrize(
    ("plan", "rows", "message"),
    [
        (js.Progressive("1 0", group_size=3), [(1, 1, 1), (2, 1, 0)], "group_size is 3"),
        (js.Progressive("2 0"), [(1, 1, 1), (2, 1, 0)], "4 units on test, and the data have 3"),
        (js.Progressive("1 0"), [(1, 3, 0)], "at most 2 failures"),
        (js.Progressive("1 0"), [(1, 1, 2)], "runs to failure 2"),
        (js.Progressive("1 0"), [(1, 1.5, 1), (2, 0.5, 0)], "not whole"),
        (
            js.Progressive("1 0"),
            [(1, 1, 0), (2, 1, 1)],
            r"withdraws 1 unit at failure 1 \(time 1\)",
        ),
        (js.Progressive("1 1 0"), [(1, 2, 1), (2, 1, 1)], "withdraws 2 units at failures 1 to 2"),
        (
            js.Progressive("0 1"),
            [(1, 1, 0), (1.5, 0, 1), (2, 1, 0)],
            "at time 1.5, when none failed",
        ),
        (
            js.Progressive("0 1"),
            [(1, 1, 0), (2, 1, 0), (3, 0, 1)],
            "ends at failure 2 .* keep 1 unit",
        ),
        (js.Hybrid1("0 1", 1.5), [(1, 1, 0), (2, 1, 1)], "ends at time 1.5"),
        (
            js.Adaptive1("0 2", 3.0),
            [(1, 1, 0), (2, 1, 2)],
            "censored row at the test's end, time 3",
        ),
        (js.Hybrid2("0 2", 1.5), [(1, 1, 0), (1.5, 0, 3)], "when none failed"),
        (
            js.Adaptive2("1 1 0", 1.5),
            [(1, 1, 1), (2, 1, 1), (3, 1, 0)],
            "removals wait for the end",
        ),
        (GeneralizedHybrid("0 0 1", 0.5, k=1), [(1, 1, 0), (2, 1, 2)], "ends at failure 1"),
        (
            ImprovedAdaptive2("1 1 0", 3.0, removals_until=0.5),
            [(1, 1, 1), (3, 0, 3)],
            "removals wait",
        ),
    ],
)
def test_a_misfit_is_named(plan, rows, message):
    with pytest.raises(js.InputError, match=message):
        check_plan(plan, sample(*rows))
