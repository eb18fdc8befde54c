import io
import json
from pathlib import Path

import pandas as pd
import pytest

from tests.oracles import gather

REFERENCE = Path(__file__).parents[1] / "reference"
GASTRIC = Path(__file__).parents[2] / "jaxsurv" / "reading" / "datasets" / "gastric.csv"
SPEC = REFERENCE / "gastric_mle.toml"
EXPECTED = gather(pd.read_csv(REFERENCE / "gastric_mle.expected.csv"))


def test_gastric_matches_its_expected_file(command):
    ran = command("fit", GASTRIC, "--spec", SPEC, "--format", "csv")
    table = pd.read_csv(io.StringIO(ran.out))
    assert ran.code == 0
    assert list(table) == [
        "target",
        "estimator",
        "loss",
        "prior",
        "interval",
        "measure",
        "value",
        "status",
    ]
    assert gather(table) == pytest.approx(EXPECTED, rel=1e-7)
    assert set(table["status"]) == {"ok"}
    assert "23 units, 16 failures, 7 censored" in ran.err


def test_flags_do_what_the_spec_does(command):
    targets = [
        f"--target={name}" for name in ("rate", "shape", "survival(.80)", "hazard(0.8)", "cv")
    ]
    intervals = [f"--interval={name}" for name in ("wald", "log", "logit", "arcsine")]
    ran = command("fit", "gastric", "--group-size", 2, *targets, *intervals, "--format", "csv")
    assert gather(pd.read_csv(io.StringIO(ran.out))) == pytest.approx(EXPECTED, rel=1e-7)


def test_a_flag_replaces_the_spec_key(command):
    ran = command("fit", "gastric", "--spec", SPEC, "--group-size", 1, "--format", "csv")
    found = gather(pd.read_csv(io.StringIO(ran.out)))
    assert found["rate", "estimate"] == pytest.approx(2 * EXPECTED["rate", "estimate"], rel=1e-7)


def test_notes_stay_off_standard_output(command):
    Path("none.csv").write_text("time,event\n1,0\n2,0\n")
    ran = command("fit", "none.csv", "--spec", SPEC, "--format", "json")
    assert ran.code == 0
    assert "no failures" in json.dumps(json.loads(ran.out))
    assert "no unit failed" in ran.err
