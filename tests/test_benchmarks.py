"""The benchmark's check of agreement must be able to fail. Nothing here is timed."""

import math
import sys

import numpy as np
import pytest
from scipy import stats

from benchmarks import harness, peers, processes, run
from benchmarks.processes import MeasurementError, Request, in_turns


@pytest.mark.parametrize(("mean", "code"), [(1.02, 0), (1.03, 1), (math.nan, 1)])
def test_the_exit_code_follows_both_sides_errors(monkeypatch, capsys, mean, code):
    def measured(request):
        # Round by round the yardstick takes 0.5, 1 and 4 times as long: the median ratio is 1, that
        # of the best 2.
        ns, figure = (
            ([200, 400, 400], (1.0, 0.003))
            if request.function == "yardstick"
            else ([400, 400, 100], (mean, 0.004))
        )
        return {
            "ns": ns,
            "busy_cores": [2],
            "replications": 1,
            "compile_seconds": 1,
            "means": {"shape mean": figure},
        }

    monkeypatch.setattr(harness, "in_turns", lambda requests, rounds: list(map(measured, requests)))
    monkeypatch.setattr(
        sys, "argv", ["run.py", "--parts", "workloads", "--workloads", "weibull-mle"]
    )
    assert run.main() == code
    printed = capsys.readouterr().out
    assert ("**disagrees**" in printed) == bool(code)
    assert "| 1.00x (0.5 to 4.0) | ≥ 1.5x: **missed** |" in printed


def test_measurements_take_as_many_turns_as_asked_and_a_failure_names_its_cause(monkeypatch):
    monkeypatch.setattr(
        processes, "CAN_PIN", False
    )  # pinning forks, which is unsafe beside JAX's threads
    numpy = Request("peer", 1, library="NumPy", replications=1024)
    assert [len(run["ns"]) for run in in_turns([numpy, numpy], 2)] == [2, 2]
    with pytest.raises(MeasurementError, match="KeyError: 'absent'"):
        in_turns([Request("absent", 1)], 1)


def test_the_numpy_version_finds_scipys_maximum():
    log_times = peers.simulate(np.random.default_rng(0), 3)
    (rates, shapes, *_), _ = peers.numpy_fit(log_times)
    for times, rate, shape in zip(np.exp(log_times.T), rates, shapes, strict=True):
        expected, _, scale = stats.weibull_min.fit(
            stats.CensoredData(times, right=[times[0]] * 10), floc=0
        )
        np.testing.assert_allclose([shape, rate], [expected, scale**-expected], rtol=1e-3)
