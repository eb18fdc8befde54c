"""A new plan is one class. These two use the whole stopping rule, and exist for this file only."""

import functools
import inspect
import math
import random

import jax
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.model.plans.base import PLANS, Plan, TimedPlan
from jaxsurv.model.plans.check import check_plan
from jaxsurv.model.plans.settings import failures_setting, time_setting
from tests.model.plans.test_plan_check import sample as sample_of_rows
from tests.model.plans.test_plans import (
    BY_UNIT,
    REMOVALS,
    SHAPE,
    assert_same_law,
    through_simulate,
    without_times,
)
from tests.model.test_totals import assert_totals_match_the_rows
from tests.oracles import Outcome


class ToyUnified(TimedPlan):
    scheme = "toy_unified"
    runs_past_m = True
    run_until: float = time_setting("run_until (T1)", at_most="time_limit")
    k: int = failures_setting("k, the fewest failures")

    def rule(self):
        return self.rule_with(time_limit=self.time_limit, run_until=self.run_until, k=self.k)


class ToyUnlimited(Plan):
    scheme = "toy_unlimited"
    runs_past_m = True
    run_until: float = time_setting("run_until")

    def rule(self):
        return self.rule_with(run_until=self.run_until)


@pytest.fixture(autouse=True)
def registered():
    PLANS.register(ToyUnified)
    yield
    del PLANS["toy_unified"], PLANS.built_in["toy_unified"]


RATE = 0.9
MODEL = js.Weibull([RATE], SHAPE)
SETTINGS = {"run_until": 0.6, "time_limit": 0.75, "k": 3}  # each way of ending is common
KEYS = {"scheme": "toy_unified", "removals": REMOVALS, **SETTINGS}


def watch(rng, run_until, time_limit=math.inf, k=0):
    """One test, unit by unit: its rows of (time, failures, withdrawn), and why it ended."""
    m = len(REMOVALS)
    lives = sorted((rng.expovariate(RATE)) ** (1 / SHAPE) for _ in range(m + sum(REMOVALS)))
    rows = []
    while lives:
        seen = len(rows)
        alarm, name = (time_limit, "time_limit") if seen < m else (run_until, "run_until")
        if seen >= k and lives[0] > alarm:
            if rows and rows[-1][0] > alarm:
                alarm, name = rows[-1][0], f"failure {seen}"
            return [*rows, (alarm, 0, len(lives))], name
        time = lives.pop(0)
        withdrawn = REMOVALS[seen] if seen < m - 1 else 0
        for _ in range(withdrawn):
            lives.pop(rng.randrange(len(lives)))
        rows.append((time, 1, withdrawn))
    return rows, "no unit left"


@functools.cache
def watched(**settings):
    rng = random.Random(0)
    return [watch(rng, **settings) for _ in range(BY_UNIT)]


def outcomes(**settings):
    summaries = []
    for rows, _ in watched(**settings):
        time, failed, withdrawn = np.array(rows).T
        exposure = (failed + withdrawn) @ time**SHAPE
        summaries.append((failed.sum(), failed.sum(), 0, time[-1], exposure))
    return Outcome(*np.array(summaries).T)


def test_the_reference_ends_in_every_way():
    reasons = {reason for _, reason in watched(**SETTINGS)}
    assert reasons == {"failure 3", "failure 4", "run_until", "time_limit", "no unit left"}


@pytest.mark.parametrize("route", [through_simulate, without_times])
@pytest.mark.parametrize(
    ("kind", "settings"), [(ToyUnified, SETTINGS), (ToyUnlimited, {"run_until": 0.8})]
)
def test_it_matches_tests_run_unit_by_unit(kind, settings, route):
    assert_same_law(route(MODEL, kind(REMOVALS, **settings), 0.0), outcomes(**settings))


@pytest.mark.parametrize(
    ("run_until", "time_limit"),
    [(0.01, 0.02), (0.1, 0.3), (0.25, 0.35), (0.5, 0.5), (0.1, 50), (1e300, 1e300)],
)
def test_its_totals_are_those_of_its_rows(run_until, time_limit):
    plan = ToyUnified("1*9 20", time_limit, run_until=run_until, k=4, group_size=2)
    assert_totals_match_the_rows(plan)


def test_data_fit_it_only_if_they_end_where_it_does():
    plan = ToyUnified(REMOVALS, **SETTINGS)
    for rows, reason in watched(**SETTINGS)[:300]:
        check_plan(plan, sample_of_rows(*rows))
        if reason != "no unit left":
            end, _, survivors = rows[-1]
            hint = "on test after that" if "failure" in reason else f"check {reason}"
            with pytest.raises(js.InputError, match=hint):
                check_plan(plan, sample_of_rows(*rows[:-1], (end + 0.01, 0, survivors)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"run_until": None}, r"the toy_unified scheme needs run_until \(T1\)"),
        ({"run_until": 2}, "run_until must be at most time_limit"),
        ({"k": 4}, "k, which is less than m, must be from 1 to 3"),
        ({"scheme": "generalized_hybrid"}, "no run_until; .* one of toy_unified"),
    ],
)
def test_a_spec_checks_its_keys(changes, message):
    with pytest.raises(js.InputError, match=message):
        js.run_study({"models": [MODEL], "plans": [KEYS | changes], "replications": 1})


def test_a_study_runs_a_grid_of_it():
    grid = [0.3, 0.6]
    spec = {
        "models": [{"family": "weibull", "rate": RATE, "shape": SHAPE, "known": ["shape"]}],
        "plans": [KEYS | {"run_until": grid}],
        "targets": ["rate", "duration"],
        "replications": BY_UNIT,
        "seed": 1,
    }
    result = js.run_study(spec, progress=False, cores=1)
    assert "run_until" in result.render()
    means = result.table.query("measure == 'mean'").set_index(["run_until", "target"])
    for run_until in grid:
        tests = outcomes(**SETTINGS | {"run_until": run_until})
        expected = {"rate": tests.failures / tests.exposure, "duration": tests.duration}
        for target, values in expected.items():
            error = values.std() * math.sqrt(2 / BY_UNIT)
            found = means.loc[(run_until, target), "value"]
            assert found == pytest.approx(values.mean(), abs=4 * error)


def test_fit_checks_the_data_and_the_bootstrap_replays_the_plan():
    data = {"time": [0.1, 0.3, 0.4, 0.5, 0.6], "event": [1, 1, 1, 1, 0]}
    data |= {"removed": [1, 2, 0, 0, 1]}
    mle = {"method": "mle", "intervals": ["boot_p"], "bootstrap": 4000}
    fit = functools.partial(
        js.fit,
        pd.DataFrame(data),
        "weibull",
        known={"shape": SHAPE},
        targets=["rate"],
        estimators=[mle],
    )
    with pytest.raises(js.InputError, match=r"ends at time 0\.55, .* check run_until"):
        fit(plan=KEYS | {"run_until": 0.55})

    ends = fit(plan=KEYS).table.query("interval == 'boot_p'").set_index("measure")["value"]
    # Tests at the fitted rate are tests at RATE, in another unit of time.
    fitted = 4 / (np.add(data["removed"], 1) @ np.power(data["time"], SHAPE))
    unit = (fitted / RATE) ** (1 / SHAPE)
    tests = outcomes(run_until=0.6 * unit, time_limit=0.75 * unit, k=3)
    estimates = tests.failures / tests.exposure * fitted / RATE
    outside = [(estimates < ends["lower"]).mean(), (estimates > ends["upper"]).mean()]
    assert outside == pytest.approx([0.025, 0.025], abs=0.015)


def test_its_signature_names_every_argument_and_its_times_can_be_traced():
    names = ["removals", "time_limit", "n", "m", "group_size", "run_until", "k"]
    assert list(inspect.signature(ToyUnified).parameters) == names

    def end(run_until):
        plan = ToyUnified("0 50", 1e3, run_until=run_until, k=1)
        return js.simulate(jax.random.key(0), js.Exponential(1.0), plan).time[-1]

    assert jax.jit(end)(1.0) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("plan", "term"),
    [(js.Hybrid1("1 1", 1), "run_until"), (js.Hybrid2("1 1", 1), "removals_until")],
)
def test_a_rule_that_its_rows_cannot_hold_is_refused(plan, term):
    with pytest.raises(TypeError, match="runs_past_m"):
        plan.rule_with(**{term: 0.5})
