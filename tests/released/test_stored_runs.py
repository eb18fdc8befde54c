"""The runs that a release stored still open, and continue to the figures that the release itself
reached.
"""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

ROW_KEYS = ["cell", "target", "estimator", "loss", "prior", "interval", "measure"]


@pytest.fixture
def copy(release, tmp_path):
    """Continuing a run writes to its folder."""
    return shutil.copytree(release, tmp_path / release.name)


def read_results(path):
    return pd.read_csv(path, converters=dict.fromkeys(ROW_KEYS, str)).set_index(ROW_KEYS)


def assert_same_figures(results_file, recorded_file):
    """Later releases may add rows and columns, but lose none."""
    now = read_results(results_file)
    before = read_results(recorded_file)
    assert set(before.columns) - set(now.columns) == set()
    np.testing.assert_allclose(
        now.loc[before.index, "value"], before["value"], rtol=1e-5, atol=1e-8
    )


def assert_continued(printed):
    """Starting afresh would reach the same figures, so they alone do not show that the stored work
    was used.
    """
    assert re.search("resum|extend", printed.err, re.IGNORECASE), printed.err


def test_the_finished_run_opens_whole(copy):
    stored = pd.read_csv(copy / "finished" / "results.csv")
    opened = js.load_study(copy / "finished").table
    np.testing.assert_allclose(opened["value"], stored["value"], rtol=1e-12)


def test_the_finished_run_gives_a_report(copy, run_command):
    assert r"\begin{tabular}" in run_command("report", copy / "finished", "--format", "latex").out


def test_the_finished_run_is_extended(copy, run_command):
    study = ["study", copy / "study.toml", "--plugin", copy / "plugin.py"]
    assert_continued(run_command(*study, "--out", copy / "finished", "--replications", 4000))
    assert_same_figures(copy / "finished" / "results.csv", copy / "finished-continued.csv")


def test_the_unfinished_run_is_resumed(copy, run_command):
    study = ["study", copy / "long.toml", "--plugin", copy / "plugin.py"]
    assert_continued(run_command(*study, "--out", copy / "unfinished"))
    assert_same_figures(copy / "unfinished" / "results.csv", copy / "unfinished-continued.csv")


@pytest.mark.slow
def test_the_unfinished_run_of_posteriors_is_resumed(copy, run_command):
    """Half was stored. A sampler's draws may change, but they move a figure far less than the
    samples do, and those are the same.
    """
    printed = run_command("study", copy / "posteriors.toml", "--out", copy / "posteriors")
    assert "128 of 256 replications are done" in printed.err
    before = read_results(copy / "posteriors-continued.csv")
    now = read_results(copy / "posteriors" / "results.csv").loc[before.index]
    assert now["used"].tolist() == before["used"].tolist()
    is_sampled = before.index.get_level_values("estimator") == "mcmc"
    np.testing.assert_allclose(now["value"][~is_sampled], before["value"][~is_sampled], rtol=1e-5)
    assert (abs(now["value"] - before["value"]) <= 2 * before["mcse"])[is_sampled].all()
    # A Weibull's cv has an infinite posterior mean, by way of shapes near 0.
    assert "cv by bayes se" in printed.err
    assert set(now.query("caution == 'remotely infinite'").reset_index()["target"]) == {"cv"}
