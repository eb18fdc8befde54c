"""The benchmark's check of agreement must be able to fail. Nothing here is timed."""

import math
import sys

import numpy as np
import pytest
from scipy import stats

from benchmarks import peers, run
from benchmarks.harness import Bench


@pytest.mark.parametrize(("mean", "code"), [(1.02, 0), (1.03, 1), (math.nan, 1)])
def test_the_exit_code_follows_both_sides_errors(monkeypatch, capsys, mean, code):
    def measure(bench, function, cores, **arguments):
        means = {"shape mean": (1.0, 0.003) if function == "yardstick" else (mean, 0.004)}
        return {"ns": 100, "replications": 1, "compile_seconds": 1, "means": means}

    monkeypatch.setattr(Bench, "measure", measure)
    monkeypatch.setattr(sys, "argv", ["run.py", "--parts", "workloads", "--workloads", "weibull-mle"])
    assert run.main() == code
    printed = capsys.readouterr().out
    assert ("**disagrees**" in printed) == bool(code)
    assert "| 1.00x | ≥ 1.5x: **missed** |" in printed


def test_the_numpy_version_finds_scipys_maximum():
    log_times = peers.simulate(np.random.default_rng(0), 3)
    (rates, shapes, *_), _ = peers.numpy_fit(log_times)
    for times, rate, shape in zip(np.exp(log_times.T), rates, shapes, strict=True):
        expected, _, scale = stats.weibull_min.fit(stats.CensoredData(times, right=[times[0]] * 10), floc=0)
        np.testing.assert_allclose([shape, rate], [expected, scale**-expected], rtol=1e-3)
