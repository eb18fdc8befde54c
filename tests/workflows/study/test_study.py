"""A study's measures against closed forms."""

import functools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsurv as js
from tests.oracles import gather

RATE, N, M, REPLICATIONS = 0.5, 30, 20, 40_001
SPEC = {
    "replications": REPLICATIONS,
    "seed": 3,
    "level": 0.9,
    "targets": ["rate", "duration"],
    "models": [{"family": "exponential", "rate": RATE}],
    "plans": [{"n": N, "m": M, "removals": "first"}],
    "estimators": [{"method": "mle", "intervals": ["wald"]}],
}


@functools.cache
def exponential():
    return js.run_study(SPEC).table


def mean_and_deviation(distribution, function):
    mean = distribution.expect(function)
    return mean, math.sqrt(distribution.expect(lambda x: (function(x) - mean) ** 2))


@functools.cache
def closed_forms():
    """Each row's expectation, and the deviation of one replication. `rate * exposure` is
    Gamma(m).
    """
    estimate, reach = stats.invgamma(M, scale=M * RATE), stats.norm.ppf(0.95) / math.sqrt(M)
    coverage = estimate.cdf(RATE / (1 - reach)) - estimate.cdf(RATE / (1 + reach))
    mse, spread = mean_and_deviation(estimate, lambda x: (x - RATE) ** 2)
    gaps = 1 / (RATE * np.array([N, *range(M - 1, 0, -1)]))
    return {
        ("rate", "mean"): (estimate.mean(), estimate.std()),
        ("rate", "bias"): (estimate.mean() - RATE, estimate.std()),
        ("rate", "mse"): (mse, spread),
        ("rate", "rmse"): (math.sqrt(mse), spread / (2 * math.sqrt(mse))),
        ("rate", "wald", "coverage"): (coverage, math.sqrt(coverage * (1 - coverage))),
        ("rate", "wald", "length"): (2 * reach * estimate.mean(), 2 * reach * estimate.std()),
        ("failures", "mean"): (M, 0),
        ("duration", "mean"): (gaps.sum(), math.sqrt(gaps @ gaps)),
    }


def test_measures_and_their_errors_match_closed_forms():
    table = exponential()
    values, errors = gather(table), gather(table, value="mcse")
    assert values.keys() == closed_forms().keys()
    for key, (mean, deviation) in closed_forms().items():
        error = deviation / math.sqrt(REPLICATIONS)
        assert abs(values[key] - mean) <= 4 * error, key
        # A squared error's deviation rests on eighth moments, so its estimate is the roughest.
        assert errors[key] == pytest.approx(error, rel=0.12 if "mse" in key[-1] else 0.03), key
    assert set(table["used"]) == {REPLICATIONS}
    assert set(table["truth"][table["target"] == "rate"]) == {RATE}


def test_the_columns_are_the_documented_ones():
    assert " ".join(exponential()) == (
        "cell family scheme n m removals time_limit group_size rate "
        "target truth estimator loss prior interval measure value mcse used"
    )


def test_one_more_replication_adds_one_value_to_the_sums():
    """Tiles are wider than these studies, so the idle lanes must count for nothing."""
    tables = [js.run_study(SPEC, replications=count).table for count in range(1, 6)]
    values = np.diff(
        [0] + [count * gather(table)["rate", "mean"] for count, table in enumerate(tables, 1)]
    )
    found, errors, squares = (
        gather(tables[-1]),
        gather(tables[-1], value="mcse"),
        (values - RATE) ** 2,
    )
    assert found["rate", "mse"] == pytest.approx(squares.mean(), rel=1e-10)
    assert errors["rate", "mean"] == pytest.approx(stats.sem(values), rel=1e-10)
    assert errors["rate", "mse"] == pytest.approx(stats.sem(squares), rel=1e-10)
    assert tables[0]["mcse"].isna().all()


def same_rows(table, reference):
    columns = ["target", "estimator", "interval", "measure", "value", "mcse", "used"]
    pd.testing.assert_frame_equal(
        table[columns].reset_index(drop=True), reference[columns], rtol=1e-11, atol=0
    )


def test_adding_cells_changes_no_other_row():
    models = [{"family": "exponential", "rate": 2}, *SPEC["models"]]
    plans = [{"n": 20, "m": [5, 12]}, {"removals": "10 0*19"}, {"n": 40, "m": 25}]
    table = js.run_study(SPEC | {"models": models, "plans": plans}).table
    assert list(table.drop_duplicates("cell")["m"]) == [5, 12, 20, 25] * 2
    same_rows(table[table["cell"] == 7], exponential())


def test_adding_an_estimator_changes_no_other_row():
    estimators = [{"method": "mle", "intervals": ["log", "wald"]}]
    estimators.insert(0, {"method": "bayes", "prior": {"rate": [1, 1]}})
    table = js.run_study(SPEC | {"estimators": estimators}).table
    same_rows(table[(table["estimator"] != "bayes") & (table["interval"] != "log")], exponential())


def test_another_seed_gives_other_samples():
    other = gather(js.run_study(SPEC, seed=4).table)["rate", "mean"]
    assert other != gather(exponential())["rate", "mean"]


def near_binomial(count, probability):
    return abs(count - REPLICATIONS * probability) <= 4 * math.sqrt(
        REPLICATIONS * probability * (1 - probability)
    )


@pytest.mark.parametrize("least", [0, 1])
def test_replications_without_an_estimate_are_counted_and_leave_only_their_rows(least):
    rates, n, limit = np.array([0.1, 0.3]), 5, 0.6
    result = js.run_study(
        SPEC
        | {
            "targets": ["rate1"],
            "min_failures_per_cause": least,
            "models": [{"family": "exponential", "rate": rates}],
            "plans": [{"scheme": "hybrid1", "n": n, "time_limit": limit}],
        }
    )
    used, fails = gather(result.table, value="used"), 1 - math.exp(-rates.sum() * limit)
    none, (no_first, no_second) = (1 - fails) ** n, (1 - fails * rates / rates.sum()) ** n
    reasons = result.left_out.query("target == 'rate1' and interval == 'wald'").set_index("reason")[
        "count"
    ]
    assert reasons.sum() + used["rate1", "wald", "coverage"] == REPLICATIONS
    if least:
        assert len(set(used.values())) == 1
        assert near_binomial(reasons["too few failures"], no_first + no_second - none)
        return
    assert used["failures", "mean"] == REPLICATIONS
    assert used["rate1", "mean"] == REPLICATIONS - reasons["no failures"]
    assert near_binomial(reasons["no failures"], none)
    assert near_binomial(reasons["cause without failures"], no_first - none)
    error = math.sqrt(n * fails * (1 - fails) / REPLICATIONS)
    assert gather(result.table)["failures", "mean"] == pytest.approx(n * fails, abs=4 * error)


def test_weibull_workload_agrees_with_the_yardstick():
    """The expected values are those of benchmarks/yardstick.py at 400,000 replications."""
    count = 100_000
    table = js.run_study(
        Path(__file__).parents[3] / "benchmarks/workloads/weibull-mle.toml", replications=count
    ).table
    values, errors = gather(table), gather(table, value="mcse")
    yardstick = {
        ("shape", "mean"): 1.59667,
        ("survival(0.3)", "mean"): 0.92159,
        ("shape", "wald", "coverage"): 0.95166,
    }
    for key, expected in yardstick.items():
        assert values[key] == pytest.approx(
            expected, abs=4 * errors[key] * math.sqrt(1 + count / 400_000)
        ), key
    assert set(table["used"]) == {count}
