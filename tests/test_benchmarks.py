"""The benchmark's check of agreement must be able to fail. Nothing here is timed."""

import math
import sys

import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from benchmarks import catalogue, harness, measure, peers, processes, run
from benchmarks.processes import MeasurementError, Request, in_turns
from jaxsurv.model.families.base import FAMILIES
from jaxsurv.workflows.study.cells import make_cells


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


def printed_by(monkeypatch, capsys, measured, *arguments):
    """The exit code and the output of the command, with `measured` in place of each process."""
    monkeypatch.setattr(harness, "in_turns", lambda requests, rounds: list(map(measured, requests)))
    monkeypatch.setattr(sys, "argv", ["run.py", *arguments])
    code = run.main()
    return code, "".join(capsys.readouterr())


def test_every_workload_has_a_spec_its_plugin_and_figures_among_its_targets():
    assert {path.stem for path in catalogue.FOLDER.glob("*.toml")} == set(catalogue.WORKLOADS)
    for name in catalogue.WORKLOADS:
        spec = catalogue.read_spec(name)
        family = spec["models"][0]["family"]
        defined = any(f"def {family}(" in path.read_text() for path in catalogue.plugins(name))
        assert defined != (family in FAMILIES.built_in)
        assert {row.get("target") for row in measure.FIGURES[name].values()} <= {
            None,
            *spec["targets"],
        }


def test_a_workload_that_borrows_a_yardstick_differs_only_in_its_family():
    printed, built_in = map(catalogue.read_spec, ["printed-exponentiated-mle", "exponentiated-mle"])
    printed["models"][0]["family"] = "generalized_exponential"
    assert printed == built_in


def test_every_built_in_family_has_a_true_model():
    sizes = measure.built_in_families()["parameters"]
    assert set(sizes) == set(FAMILIES.built_in)
    assert [sizes[name] for name in ("exponential", "weibull", "competing_weibull")] == [1, 2, 4]


def test_a_familys_study_is_valid_and_looks_at_its_median():
    spec = catalogue.family_spec("weibull")
    median = f"{stats.weibull_min(1.5, scale=1.5 ** (-1 / 1.5)).median():.3g}"
    assert spec["targets"] == ["rate", "shape", f"survival({median})", f"hazard({median})"]
    js.Study(**spec)


def test_only_two_parameters_without_a_special_function_are_held_to_ten_weibulls(
    monkeypatch, capsys
):
    sizes = {"weibull": 2, "gamma": 2, "weibull3": 3} | {f"new{i}": 2 for i in range(9)}

    def measured(request):
        if request.function == "built_in_families":
            return {"parameters": sizes}
        ns = {"weibull": 100, "new0": 900}.get(request.arguments["family"], 1100)
        return {"ns": [ns], "compile_seconds": 2, "share_used": 0.5}

    _, printed = printed_by(monkeypatch, capsys, measured, "--parts", "families")
    assert all(printed.count(f"| `{name}` |") == 1 for name in sizes)
    assert "| `new0` | 2 | 900 | 9.00x (9.0 to 9.0) | ≤ 10x: met | 2.0 | 50.0% |" in printed
    assert printed.count("**missed**") == 8

    arguments = ["--parts", "families", "--families"]
    _, printed = printed_by(monkeypatch, capsys, measured, *arguments, "gamma")
    assert "`gamma`" in printed and "`new0`" not in printed
    code, printed = printed_by(monkeypatch, capsys, measured, *arguments, "gama")
    assert code == 1 and "no built-in family gama" in printed


def test_a_first_table_is_judged_with_and_without_imports(monkeypatch, capsys):
    def measured(request):
        assert request.arguments == {"workload": "formula-mle", "replications": 1000}
        if request.function == "first_yardstick":
            return {"seconds": 4, "with_imports": 5}
        return {"seconds": 3, "with_imports": 6}

    arguments = ["--parts", "first_table", "--workloads", "formula-mle"]
    _, printed = printed_by(monkeypatch, capsys, measured, *arguments)
    assert "| left out | 4.00 | 3.00 | 0.75x (0.8 to 0.8) | ≤ 1x: met |" in printed
    assert "| included | 5.00 | 6.00 | 1.20x (1.2 to 1.2) | ≤ 1x: **missed** |" in printed


def test_a_cost_and_a_memory_that_outgrow_the_test_are_marked(monkeypatch, capsys):
    def measured(request):
        m = request.arguments["m"]
        return {"ns": [m if m < 2000 else 2 * m], "peak_mb": m}

    arguments = ["--parts", "length", "--workloads", "exponentiated-mle", "mcmc"]
    _, printed = printed_by(monkeypatch, capsys, measured, *arguments)
    assert "| ≤ 12x: met | 200 | < 1,500: met |" in printed
    assert "| ≤ 12x: **missed** | 2,000 | < 1,500: **missed** |" in printed
    assert "mcmc" not in printed


def test_a_paper_is_held_to_half_of_as_many_yardstick_replications(monkeypatch, capsys):
    def measured(request):
        if request.function == "yardstick":
            return {"ns": [10e6]}
        assert len(make_cells(js.Study(**request.arguments["spec"]))) == 12
        return {"with_imports": 66, "compile_seconds": 9}

    _, printed = printed_by(monkeypatch, capsys, measured, "--parts", "paper")
    assert "| 120.0 | 66.0 | 9.0 | 0.55x (0.6 to 0.6) | ≤ 0.5x: **missed** |" in printed


def test_quadrature_is_held_to_a_fifth_of_a_chain_and_lindley_beside_the_mle(monkeypatch, capsys):
    def measured(request):
        if request.function == "yardstick":
            return {"ns": [1000]}
        (method,) = js.Study(**request.arguments["spec"]).estimators
        ns = {"bayes": 190, "mle": 2, "lindley": 6}[method.method]
        return {"ns": [ns], "compile_seconds": 1, "share_used": 1}

    _, printed = printed_by(monkeypatch, capsys, measured, "--parts", "quadrature", "lindley")
    assert "| 1,000 | 0.19x (0.2 to 0.2) | ≤ 0.2x: met |" in printed
    assert "| `lindley` | 6 | 1.0 | 100.0% | 3.00x (3.0 to 3.0) |" in printed


def test_a_first_run_is_not_timed_with_a_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXSURV_CACHE", str(tmp_path))
    assert processes._options(1)["env"]["JAXSURV_CACHE"] == "off"
    with pytest.raises(RuntimeError, match="cache is on"):
        measure.first_study("weibull-mle", 16)
