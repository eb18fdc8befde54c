import numpy as np
import pytest

import jaxsurv as js
from jaxsurv import limits
from tests.tiny_study import SPEC, reference

RATE = "target == 'rate' and measure == 'estimate'"


def test_the_estimates_average_to_the_studys_table():
    result = reference(777)
    estimates = js.replay_estimates(result).query(RATE)
    by_cell = estimates.groupby("cell")["value"]
    rows = result.table.query("target == 'rate' and measure == 'mean'")
    np.testing.assert_allclose(
        rows[["value", "mcse", "used"]], by_cell.agg(["mean", "sem", "count"]), rtol=1e-12
    )
    assert estimates["replication"].tolist() == [*range(777)] * 2
    assert set(estimates["status"]) == {"ok", "no failures"}


def test_a_replication_is_the_one_that_the_study_ran(tmp_path):
    reference(777).save(tmp_path)
    estimates = js.replay_estimates(tmp_path, 1).query(RATE)
    for row in estimates.drop_duplicates("status").itertuples():
        one = js.replay(tmp_path, 1, row.replication)
        units, data = one.data["count"] + one.data["removed"], one.data
        assert units.sum() == 8
        assert one.table.query(RATE)["status"].item() == row.status
        if row.status == "ok":
            by_hand = data["event"].sum() / (units @ data["time"])
            np.testing.assert_allclose(
                [row.value, one.table.query(RATE)["value"].item()], by_hand, rtol=1e-12
            )
            assert np.exp(one.sample.log_time[0]) == data["time"][0]
        else:
            assert data[["time", "event", "count"]].values.tolist() == [[pytest.approx(0.5), 0, 8]]


def test_fit_gives_a_replayed_sample_the_studys_estimates():
    spec = {
        "models": [{"family": "exponential", "rate": [0.4, 0.6], "masking": 0.3}],
        "plans": [
            {
                "scheme": "adaptive1",
                "n": 40,
                "m": 5,
                "removals": "ones",
                "time_limit": 0.4,
                "group_size": 2,
            }
        ],
    }
    one = js.replay(spec, 1, 10**12)
    assert set(one.data["cause"]) == {"1", "2", "?", ""}
    fitted = js.fit(one.data, "exponential", group_size=2, intervals=[]).table
    np.testing.assert_allclose(
        *(t.query("measure == 'estimate'")["value"] for t in (fitted, one.table)), rtol=1e-12
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.replay(SPEC, 0, 0), "cell"),
        (lambda: js.replay(SPEC, 3, 0), "cell"),
        (lambda: js.replay(SPEC, 1, 20_001), "replication"),
        (lambda: js.replay({**SPEC, "exact": True}, 1, 0), "no replications"),
        (lambda: js.replay_estimates(SPEC, 1, 5), r"such as range\(1000\)"),
        (lambda: js.replay_estimates(SPEC, 1, [-1]), "from 0 to 20,000"),
        (lambda: js.replay_estimates(SPEC, 1, [0.5]), "whole numbers"),
        (lambda: js.replay_estimates({**SPEC, "replications": 10**12}), "choose a cell"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(js.InputError, match=message):
        call()


def test_the_limit_counts_rows_over_all_cells(monkeypatch):
    monkeypatch.setattr(limits, "DATA_ROWS", len(js.replay_estimates(SPEC, 1, range(777))) + 1)
    with pytest.raises(js.InputError, match="choose a cell"):
        js.replay_estimates(SPEC, replications=range(777))


def test_a_study_with_a_plugin_replays_only_with_it(tmp_path):
    (tmp_path / "mine.py").write_text("x = 1")
    result = js.run_study(SPEC, replications=777, plugins=tmp_path / "mine.py")
    with pytest.raises(js.InputError, match="the plugin mine.py"):
        js.replay(result, 1, 0)
    assert len(js.replay(result, 1, 0, plugins=tmp_path / "mine.py").data)
