import io
import math

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.cli import main
from jaxsurv.reading.options import ReadOptions
from jaxsurv.runtime import compiling
from jaxsurv.workflows.fit import compare as comparing
from jaxsurv.workflows.fit.compare import compare
from tests.from_lifelines import from_lifelines

FLUID_UNITS, LIFELINES = from_lifelines("fluid_criteria")  # fluid_t6, with a row for each unit
BOTH = ("--family", "weibull", "--family", "exponential")


def run(capsys, *arguments, code=0):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    assert stop.value.code == code
    return capsys.readouterr()


def test_criteria_match_lifelines_and_weibull_pareto_counts_two_parameters():
    table = compare("fluid_t6", ["exponential", js.Weibull, "weibull_pareto", "weibull"]).set_index(
        "family"
    )
    assert table.index.tolist() == ["weibull", "weibull_pareto", "exponential"]
    assert table["parameters"].tolist() == [2, 2, 1]
    for family, fitted in (LIFELINES | {"weibull_pareto": LIFELINES["weibull"]}).items():
        delta_aic = fitted["aic"] - LIFELINES["weibull"]["aic"]
        expected = [fitted["log_likelihood"], fitted["aic"], fitted["bic"], delta_aic]
        assert table.loc[
            family, ["log_likelihood", "aic", "bic", "delta_aic"]
        ].tolist() == pytest.approx(expected)


def test_a_plain_fit_shows_its_criteria_without_another_kernel(monkeypatch):
    result = js.fit("fluid_t6", intervals=[])
    monkeypatch.setattr(compiling, "call", None)
    fitted = LIFELINES["weibull"]
    expected = [fitted["log_likelihood"], fitted["aic"], fitted["bic"]]
    assert [result.log_likelihood, result.aic, result.bic] == pytest.approx(expected)
    assert f"with 2 parameters; AIC {fitted['aic']:.3f}, BIC {fitted['bic']:.3f}" in result.summary


def test_causes_groups_and_known_parameters_against_the_closed_form():
    rows = pd.DataFrame(
        {"time": [1.0, 2, 3, 4], "cause": ["a", "b", "a", "?"], "removed": [1, 0, 0, 2]}
    )
    exposure = 3 * (2 * 1 + 2 + 3 + 3 * 4)
    value = 4 * math.log(4 / exposure) - 4 + 2 * math.log(2 / 3) + math.log(1 / 3)
    table = compare(rows, ["weibull", "exponential"], known={"shape": 1}, group_size=3)
    expected = [2, value, 4 - 2 * value, 2 * math.log(7) - 2 * value]
    np.testing.assert_allclose(
        table[["parameters", "log_likelihood", "aic", "bic"]], [expected] * 2
    )


def test_a_family_without_a_maximum_comes_last_with_its_reason(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"time\n5\n5\n5\n")))
    shown = run(capsys, "compare", "-", *BOTH, "--format", "csv")
    table = pd.read_csv(io.StringIO(shown.out))
    assert table[["family", "status"]].to_numpy().tolist() == [
        ["exponential", "ok"],
        ["weibull", "no finite maximum"],
    ]
    assert table["log_likelihood"].tolist() == pytest.approx(
        [3 * math.log(1 / 5) - 3, math.nan], nan_ok=True
    )
    assert "weibull: no finite maximum: the likelihood keeps rising" in shown.err


def test_a_repeated_family_flag_fits_and_ranks_both(capsys, tmp_path):
    spec = tmp_path / "spec.toml"
    spec.write_text('[[estimators]]\nmethod = "mle"\n')
    arguments = ("fit", "fluid_t6", *BOTH, "--spec", str(spec))
    table = pd.read_csv(io.StringIO(run(capsys, *arguments, "--format", "csv").out))
    values = table[table["measure"] == "estimate"].set_index(["family", "target"])["value"]
    assert values["weibull", "shape"] == pytest.approx(LIFELINES["weibull"]["shape"], rel=1e-4)
    assert values["exponential", "rate"] == pytest.approx(10 / sum(FLUID_UNITS["time"]))
    assert values["exponential", "aic"] == pytest.approx(LIFELINES["exponential"]["aic"])
    text = run(capsys, *arguments).out
    assert "Estimates" in text and "delta_aic" in text


def test_an_empty_column_name_sets_that_column_aside(capsys, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("time,count\n1,10\n2,20\n")
    arguments = ("compare", str(path), "--family", "exponential")
    assert "30 units" in run(capsys, *arguments).err
    assert ": 2 units" in run(capsys, *arguments, "--column", "count=").err


def test_by_default_every_family_that_allows_the_causes_is_fitted(monkeypatch):
    monkeypatch.setattr(comparing, "fit", lambda data, family, **_: family.name)
    one, two = (
        set(comparing.fit_each(name, None, ReadOptions(), None)) for name in ("fluid", "mice_t630")
    )
    assert {"weibull", "lognormal"} <= one and "competing_weibull" not in one
    assert {"weibull", "competing_weibull", "lognormal"} <= two


@pytest.mark.parametrize("command", ["fit", "compare", "check"])
def test_a_plugin_is_run_first(capsys, tmp_path, command):
    (tmp_path / "mine.py").write_text("raise KeyError('mine')")
    assert (
        "line 1: KeyError"
        in run(capsys, command, "fluid", "--plugin", str(tmp_path / "mine.py"), code=2).err
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"families": []}, "families is empty"),
        ({"families": ["weibull", "bur12"]}, "did you mean 'burr12'"),
        ({"families": ["weibull", "burr12"], "known": {"shap": 2}}, "did you mean 'shape'"),
    ],
)
def test_bad_arguments(keys, message):
    with pytest.raises(js.InputError, match=message):
        compare("fluid_t6", **keys)
