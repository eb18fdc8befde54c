"""The extra measures, against each replication's estimates and against the gamma distribution."""

import functools

import numpy as np
import pytest
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.inference.figures import Label
from jaxsurv.workflows.study import schedule
from jaxsurv.workflows.study.summary import Row, abs_error_rows
from tests import tiny_study

OF_ESTIMATES = ["median", "mean_abs_error", "median_abs_error", "relative_abs_error"]
OF_INTERVALS = ["mean_lower", "mean_upper", "miss_low", "miss_high"]
# In the first cell some tests see no failure, and have no estimate.
SPEC = {**tiny_study.SPEC, "extra_measures": OF_ESTIMATES + OF_INTERVALS}
TRUTH = 0.5


@functools.cache
def simulated():
    return js.run_study(SPEC)


def rows_of(result, cell=1):
    return result.table.query("cell == @cell and target == 'rate'").set_index("measure")


def test_each_is_that_of_the_replayed_estimates():
    rows = rows_of(simulated())
    replayed = js.replay_estimates(SPEC, cell=1).query("target == 'rate' and status == 'ok'")
    estimate, lower, upper = (
        replayed.loc[replayed["measure"] == name, "value"]
        for name in ("estimate", "lower", "upper")
    )
    assert len(estimate) < SPEC["replications"]
    error = abs(estimate - TRUTH)
    averaged = {
        "mean_abs_error": error,
        "relative_abs_error": error / TRUTH,
        "mean_lower": lower,
        "mean_upper": upper,
        "miss_low": lower > TRUTH,
        "miss_high": upper < TRUTH,
    }
    for measure, each in averaged.items():
        found = rows.loc[measure, ["value", "mcse", "used"]].tolist()
        np.testing.assert_allclose(found, each.astype(float).agg(["mean", "sem", "count"]), 1e-9)
    for measure, each in {"median": estimate, "median_abs_error": error}.items():
        row = rows.loc[measure]
        assert abs(row["value"] - each.median()) < 0.25 * row["mcse"]
        assert row["used"] == len(each)


def test_blocks_tiles_and_resuming_change_no_median(tmp_path, monkeypatch):
    expected = simulated()
    tiny_study.small_blocks(monkeypatch)
    js.run_study(SPEC, replications=7001, out=tmp_path, cores=1)
    monkeypatch.setattr(schedule, "tile_size", lambda *_: 32)
    extended = js.run_study(SPEC, out=tmp_path, cores=3)
    assert extended.run["timings"]["resumed_replications"] == 2 * 7001
    tiny_study.assert_same(extended, expected)


@pytest.mark.filterwarnings("ignore:.*carried by a few replications")
def test_a_call_for_each_tile_changes_no_figure(monkeypatch):
    expected = js.run_study(SPEC, replications=1001)
    monkeypatch.setattr(schedule, "_CALL_WORK", 0)
    tiny_study.assert_same(js.run_study(SPEC, replications=1001), expected)


def test_discarded_tests_are_left_out_of_the_median():
    spec = {**SPEC, "min_failures_per_cause": 3, "replications": 500}
    estimates = js.replay_estimates(spec, cell=1).query("measure == 'estimate'")["value"]
    assert estimates.isna().mean() > 0.5
    median = rows_of(js.run_study(spec)).loc["median", "value"]
    assert median == pytest.approx(estimates.median(), rel=1e-12)


def test_they_are_tabulated_in_pairs():
    text = simulated().render("markdown", measures=["median", "median_abs_error"])
    assert text.count("median (median absolute error)") == 1
    assert "mean absolute error (relative absolute error)" in text
    assert "mean lower end (mean upper end) of 95% intervals" in text
    assert "share with the truth below (share with the truth above) of 95% intervals" in text


@pytest.mark.parametrize(
    ("truth", "expected"), [(-4.0, [2.0, 0.5]), (0.0, [2.0, np.nan]), (np.inf, [np.inf, np.nan])]
)
def test_the_relative_error_is_relative_to_the_truths_size(truth, expected):
    mean = Row(Label("mu", measure="mean_abs_error"), truth, value=2.0, mcse=0.1, used=10)
    rows = abs_error_rows(mean, tuple(OF_ESTIMATES))
    np.testing.assert_equal([row.value for row in rows], expected)


@pytest.mark.parametrize("m", [2, 10])
def test_an_exact_study_gives_the_inverse_gammas(m):
    """The MLE is `m / exposure`, and Wald's limits are that times `1 ± z / sqrt(m)`."""
    spec = {**SPEC, "exact": True, "plans": [{"n": 20, "m": m}]}
    mle = stats.invgamma(m, scale=m * TRUTH)
    reach = stats.norm.ppf(0.975) / np.sqrt(m)
    mean_abs_error = mle.mean() - TRUTH + 2 * mle.expect(lambda x: TRUTH - x, ub=TRUTH)
    expected = {
        "median": mle.median(),
        "median_abs_error": optimize.brentq(
            lambda error: mle.cdf(TRUTH + error) - mle.cdf(TRUTH - error) - 0.5, 0, 1
        ),
        "mean_abs_error": mean_abs_error,
        "relative_abs_error": mean_abs_error / TRUTH,
        "mean_lower": mle.mean() * (1 - reach),
        "mean_upper": mle.mean() * (1 + reach),
        "miss_low": mle.sf(TRUTH / (1 - reach)) if reach < 1 else 0,
        "miss_high": mle.cdf(TRUTH / (1 + reach)),
    }
    found = rows_of(js.run_study(spec)).loc[list(expected), "value"]
    np.testing.assert_allclose(found, list(expected.values()), rtol=1e-7)
