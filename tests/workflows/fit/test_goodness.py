import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.cli import main
from jaxsurv.reading.sources import read_data
from jaxsurv.workflows.fit.goodness import implied_plan

TIMES = np.array([0.3, 0.5, 0.9, 1.1, 1.4, 1.8, 2.0, 2.6, 3.1, 3.3])


def fitted(data, **keys):
    return js.fit(data, "exponential", intervals=[], **keys)


def test_a_complete_sample_matches_scipy():
    table = fitted(TIMES).goodness_of_fit()
    for row, name in zip(table.itertuples(), ("ks", "ad"), strict=True):
        keys = {"known_params": {"loc": 0}, "statistic": name, "n_mc_samples": 999}
        np.random.seed(0)
        reference = stats.goodness_of_fit(stats.expon, TIMES, **keys)
        assert row.value == pytest.approx(reference.statistic)
        assert row.mcse == pytest.approx(np.sqrt(row.p_value * (1 - row.p_value) / 1999))
        assert abs(row.p_value - reference.pvalue) < 4 * row.mcse * np.sqrt(1 + 1999 / 999)
        assert (row.used, row.status) == (1999, "ok")


def test_the_command_follows_the_seed_of_the_spec(capsys, tmp_path):
    np.savetxt(tmp_path / "times.txt", TIMES)
    (tmp_path / "spec.toml").write_text('seed = 7\n[model]\nfamily = "exponential"\n')
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "check",
                str(tmp_path / "times.txt"),
                "--spec",
                str(tmp_path / "spec.toml"),
                "--format",
                "csv",
            ]
        )
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table["family"].tolist() == ["exponential"] * 2
    assert table["p_value"].tolist() == pytest.approx(
        fitted(TIMES).goodness_of_fit(seed=7)["p_value"].tolist()
    )
    assert table["p_value"].tolist() != pytest.approx(
        fitted(TIMES).goodness_of_fit()["p_value"].tolist()
    )


def test_rounded_times_are_warned_of():
    with pytest.warns(js.ResultWarning, match="4 failures are tied at time 1"):
        fitted([1.0, 1, 1, 1, 2, 2, 3, 4, 5, 9]).goodness_of_fit()


def test_resamples_without_a_failure_are_left_out_and_data_without_one_have_no_test():
    plan = js.Hybrid1(n=5, time_limit=1.0)
    with pytest.warns(js.ResultWarning, match="had no MLE"):
        table = fitted(([0.5, 1, 1, 1, 1], [1, 0, 0, 0, 0]), plan=plan).goodness_of_fit()
    assert stats.binomtest(1999 - table["used"][0], 1999, np.exp(-5 / 4.5)).pvalue > 0.001
    table = fitted(([1.0] * 5, [0] * 5), plan=plan).goodness_of_fit()
    assert table["status"].tolist() == ["no failures"] * 2
    assert table[["value", "p_value", "mcse"]].isna().all(axis=None)


def test_one_failure_says_nothing_against_one_parameter():
    assert fitted(([2.0, 2, 2], [1, 0, 0])).goodness_of_fit()["p_value"].tolist() == [1, 1]


def test_a_plan_that_cannot_have_made_the_data_is_refused():
    with pytest.raises(js.InputError, match="cannot come from this progressive plan"):
        fitted(TIMES, plan=js.Progressive("5 0*9")).goodness_of_fit()


def test_a_progressive_sample_implies_its_plan():
    rows = {
        "time": [3, 1, 1, 2, 3],
        "event": [1, 1, 1, 1, 0],
        "count": [1, 1, 2, 1, 4],
        "removed": [0, 2, 0, 0, 1],
    }
    plan = implied_plan(read_data(pd.DataFrame(rows)), 3)
    assert (plan.scheme, plan.removals.tolist(), plan.group_size) == (
        "progressive",
        [0, 0, 2, 0, 5],
        3,
    )


@pytest.mark.parametrize(
    ("data", "resamples", "message"),
    [
        (([1.0, 2, 5], [1, 1, 0]), 99, r"censored at time 5, when none failed.*\[plan\]"),
        (pd.DataFrame({"time": [1.0, 2], "removed": [0, 10**6]}), 99, "at most 100,000"),
        (TIMES, 0, "resamples"),
        (TIMES, 10**7, "resamples"),
    ],
)
def test_refusals(data, resamples, message):
    with pytest.raises(js.InputError, match=message):
        fitted(data).goodness_of_fit(resamples)


@pytest.mark.slow
def test_a_threshold_at_the_first_failure_has_no_band_and_no_weighted_distance():
    fit = js.fit(TIMES, "exponential2")
    assert not any(axes.collections for axes in fit.plot("probability").axes)
    plain, weighted = fit.goodness_of_fit(resamples=9).itertuples()
    law = stats.expon(*stats.expon.fit(TIMES))
    assert plain.value == pytest.approx(stats.kstest(TIMES, law.cdf).statistic)
    assert weighted.status == "on boundary"
    assert np.isnan([weighted.value, weighted.p_value]).all()
