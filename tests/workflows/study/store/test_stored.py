import errno
import json
import os
from pathlib import Path

import pandas as pd
import pytest

from jaxsurv.errors import InputError
from jaxsurv.workflows.study.result import load_study

LEFT_OUT = [(cell, "rate", "mle", "", "", "", "no failure", 10 * cell) for cell in (1, 2, 4)]


def test_a_saved_study_comes_back(study_result, tmp_path):
    result = study_result(LEFT_OUT, priors=["=1+1", "NA", "007"])
    result.save(tmp_path / "new" / "folder")
    back = load_study(tmp_path / "new" / "folder")
    pd.testing.assert_frame_equal(back.table, result.table, check_exact=True)
    pd.testing.assert_frame_equal(back.left_out, result.left_out)
    assert back.run == result.run
    assert sorted(os.listdir(tmp_path / "new" / "folder")) == ["results.csv", "run.json"]


def test_format_1_opens_for_good():
    # Written by version 0.1.0. Never regenerate it: a new format gets a new folder.
    result = load_study(Path(__file__).parent / "stored_format_1")
    assert result.wide("mse", "rate1")["mle"].tolist() == [0.28560179889799386, 0.10475628990436546]
    assert result.wide("coverage", "rate1", values="used")["mle wald"].tolist() == [313, 468]
    assert result.left_out.groupby("reason")["count"].max().to_dict() == {
        "no failures": 11,
        "cause without failures": 176,
    }
    assert result.run["spec"]["plans"][0]["time_limit"] == [0.2, 1]
    assert "0.51 (0.29)" in str(result)


def test_printing_shows_the_level_the_seed_and_what_was_left_out(study_result):
    result = study_result(LEFT_OUT)
    for text in (str(result), repr(result), result._repr_html_()):
        assert "of 90% intervals" in text
        assert "1,000 replications in each of 4 cells, seed 7." in text
        assert (
            "Left out of mle for rate: 10 to 40 replications in each of cells 1-2, 4 (no failure)."
            in text
        )


def test_wide(study_result):
    result = study_result(targets=("rate", "shape"))
    mse = result.wide("mse", "shape")
    assert list(mse.columns) == ["mle", "bayes flat se"]
    assert mse.index.names == ["cell", "n", "m"]
    assert mse.loc[(2, 30, 20)].tolist() == [1 / 600, 2 / 600]
    both = result.wide(["mean", "mse"], values="mcse")
    assert both.shape == (4, 8)
    assert both["rate", "mle", "mean"].tolist() == [0.002] * 4
    assert result.wide("coverage").columns.tolist() == [("rate", "mle wald"), ("shape", "mle wald")]
    with pytest.raises(InputError, match="did you mean 'shape'"):
        result.wide("mse", "shap")


def test_a_full_disk_keeps_the_older_files(study_result, tmp_path, monkeypatch):
    study_result().save(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    calls = []

    def full_on_the_second_file(descriptor):
        calls.append(descriptor)
        if len(calls) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_on_the_second_file)
    with pytest.raises(InputError, match="No space left"):
        study_result(n=[99]).save(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("run.json", None, "no run.json"),
        ("results.csv", None, "no results.csv"),
        ("run.json", lambda text: text[:40], "run.json: cannot be read"),
        ("run.json", lambda text: "[]", "format_version"),
        (
            "run.json",
            lambda text: json.dumps(json.loads(text) | {"format_version": 2}),
            "upgrade jaxsurv",
        ),
        (
            "run.json",
            lambda text: json.dumps(json.loads(text) | {"left_out": [1]}),
            "'left_out' is damaged",
        ),
        (
            "results.csv",
            lambda text: "\n".join(text.splitlines()[:5]),
            "4 rows, but run.json records 36",
        ),
        ("results.csv", lambda text: text.replace("mcse", "error"), "'mcse' is missing"),
        ("results.csv", lambda text: text.replace("0.002", "oops"), "not a number"),
    ],
)
def test_a_damaged_folder_is_refused(study_result, tmp_path, name, damage, message):
    study_result().save(tmp_path)
    if damage:
        (tmp_path / name).write_text(damage((tmp_path / name).read_text()))
    else:
        (tmp_path / name).unlink()
    with pytest.raises(InputError, match=message):
        load_study(tmp_path)


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="nowhere: no such folder"):
        load_study(tmp_path / "nowhere")
