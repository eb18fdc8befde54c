"""The verdict rule, and the columns that feed it, on made-up results."""

import math

import pandas as pd
import pytest

import jaxsurv as js
from experiments.reproduction import command, running
from experiments.reproduction.matching import FIGURE, Results
from experiments.reproduction.paper import ROOT, Paper, Run
from experiments.reproduction.verdicts import judge

NOTES = {
    "replications": 400,
    "decimals": 3,
    "not_comparable": [{"where": {"table": "9"}, "reason": "No sample."}],
    "causes": [{"where": {"table": ["2", "3"]}, "reason": "A slip."}],
}
PAPER = Paper("made_up", NOTES, [])


def ours(value, spread=0.0, mcse=0.0, status="ok"):
    return {"value": value, "spread": spread, "mcse": mcse, "status": status}


@pytest.mark.parametrize(
    ("printed", "result", "verdict"),
    [
        ("0.1234", ours(0.12349), "agrees"),
        ("0.1234", ours(0.12351), "differs"),
        ("0.12340", ours(0.12342), "differs"),
        ("0.1", ours(0.1009), "agrees"),
        ("0.1", ours(0.1011), "differs"),
        # The paper's standard error is 0.6 / 20 = 0.03; with ours of 0.04 the difference has 0.05.
        ("1.000", ours(1.1209, 0.6), "agrees"),
        ("1.000", ours(1.1211, 0.6), "differs"),
        ("1.000", ours(0.7991, 0.6, 0.04), "agrees"),
        ("1.000", ours(0.7989, 0.6, 0.04), "differs"),
        ("1.000", ours(1.0, status="divergent expectation"), "not_comparable"),
    ],
)
def test_the_rule(printed, result, verdict):
    assert judge(PAPER, {"table": "1", "value": printed}, result)[0] == verdict


def test_a_reason_is_given_only_where_it_applies():
    assert judge(PAPER, {"table": "9", "value": "1"}, ours(1)) == ("not_comparable", "No sample.")
    assert judge(PAPER, {"table": "2", "value": "1"}, ours(2)) == ("differs", "A slip.")
    assert judge(PAPER, {"table": "1", "value": "1"}, ours(2)) == ("differs", "Cause not found.")
    assert judge(PAPER, {"table": "2", "value": "1"}, ours(1)) == (
        "agrees",
        "Within the printed precision.",
    )


def test_a_missing_figure_gets_no_verdict():
    with pytest.raises(LookupError, match="neither a run nor a reason"):
        judge(PAPER, {"table": "1", "value": "1"}, None)
    for broken in (ours(math.nan), ours(1, math.inf)):
        with pytest.raises(ArithmeticError):
            judge(PAPER, {"table": "1", "value": "1"}, broken)


def test_a_printed_bias_finds_its_own_cell_and_loses_its_sign():
    row = next(row for row in Paper.load("ashour2014").printed if row["measure"] == "abs_bias") | {
        "scheme": "last"
    }
    cell = {
        "n": 30,
        "m": 5,
        "group_size": 1,
        "time_limit": 0.4,
        "removals": "last",
        "rate1": 0.4,
        "rate2": 0.6,
    }
    cell |= dict.fromkeys(FIGURE, "") | {
        "target": "rate1",
        "estimator": "mle",
        "measure": "bias",
        "value": 9,
    }
    changes = [
        {"n": 50},
        {"m": 10},
        {"time_limit": 0.6},
        {"removals": "even"},
        {"rate2": 0.8},
        {"target": "rate2"},
    ]
    others = [cell | change for change in changes]
    assert Results(pd.DataFrame([*others, cell | {"value": -0.5}])).find(row)["value"] == 0.5
    with pytest.raises(LookupError, match="0 rows"):
        Results(pd.DataFrame(others)).find(row)


@pytest.mark.parametrize(
    ("spec", "full", "size"),
    [("simulation", False, 20_000), ("simulation", True, 10**6), ("bootstrap", True, 10**4)],
)
def test_a_studys_size_spread_and_status(monkeypatch, tmp_path, spec, full, size):
    labels = dict.fromkeys(FIGURE, "") | {"cell": 1, "mcse": 0.5}
    used = {"a": 400, "b": 397, "c": 100}
    table = pd.DataFrame(
        [labels | {"target": target, "used": count} for target, count in used.items()]
    )
    lost = [
        ("a", "too few failures", 600),
        ("c", "too few failures", 600),
        ("c", "divergent expectation", 300),
    ]
    left_out = pd.DataFrame(
        [labels | {"target": t, "reason": reason, "count": count} for t, reason, count in lost]
    )

    def run_study(keys, replications, out):
        assert replications == size
        return js.StudyResult(table, left_out, {})

    monkeypatch.setattr(js, "run_study", run_study)
    found = running.compute(Run(ROOT / "ashour2014" / f"{spec}.toml", None), tmp_path, full)
    assert list(found["spread"]) == pytest.approx([10, 0.5 * 397**0.5, 5])
    assert list(found["status"]) == ["ok", "ok", "divergent expectation in 75% of samples"]


def test_an_unknown_paper_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(["okasha", "--out", str(tmp_path)])
    assert "unknown paper 'okasha'; choose from okasha2020" in capsys.readouterr().err
