"""`bounds` in a model's table, and studies of lifetimes under which some units never fail."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.cli import main
from jaxsurv.model.families.base import FAMILIES
from jaxsurv.model.families.formula import define
from jaxsurv.spec.models import analysis_model, family_of, study_model, true_model

SIGNED = {"family": "gompertz", "bounds": {"shape": "real"}}
FALLING = SIGNED | {"rate": 0.5, "shape": -0.4}


def failed_by(time):
    return -np.expm1(-0.5 * np.expm1(-0.4 * time) / -0.4)


def test_a_table_without_other_ranges_has_no_bounds():
    plain = {"family": "gompertz", "rate": 0.5, "shape": 1.0}
    expected = {**plain, "known": [], "masking": 0.0}
    assert study_model(plain) == study_model(plain | {"bounds": {"shape": "positive"}}) == expected


def test_equal_bounds_give_one_class_and_survive_json():
    spelt_out = {"family": "gompertz", "bounds": {"shape": (-np.inf, np.inf)}}
    assert family_of(analysis_model(spelt_out)) is family_of(SIGNED)
    model = {"family": "lomax", "rate": 1, "scale": 3, "bounds": {"scale": (2, np.inf)}}
    spec = js.Study(models=[model], plans=[{"n": 5}])
    stored = json.loads(json.dumps(spec.to_dict(), allow_nan=False))
    assert js.Study(**stored).models == spec.models


def test_a_model_keeps_its_bounds_in_another_spec():
    for table in (FALLING, FALLING | {"rate": [0.5, 1], "shape": [-0.4, 1]}):
        model = true_model(study_model(table))
        assert type(true_model(study_model(model))) is type(model)


def test_a_parameter_may_be_called_bounds(monkeypatch):
    monkeypatch.setitem(FAMILIES, "mine", define(lambda t, bounds, a: a * t**bounds, name="mine"))
    assert true_model(study_model({"family": "mine", "bounds": 2, "a": 1})).values["bounds"] == 2
    assert analysis_model({"family": "mine", "bounds": 2, "known": ["bounds"]})["bounds"] == 2
    narrowed = family_of(analysis_model({"family": "mine", "bounds": {"bounds": (1, 3)}}))
    assert narrowed.domain("bounds").high == 3


@pytest.mark.parametrize(
    ("family", "bounds", "message"),
    [
        ("lognormal", {"sigma": "real"}, "sigma cannot be between -inf and 0"),
        ("loglogistic", {"shape": (-0.01, 9)}, "shape cannot be between -0.01 and 0"),
        ("weibull", {"shape": (0, 1)}, "weibull has closed forms"),
        ("gompertz", {"rate": "real"}, "rate is the rate"),
        ("gompertz", {"shap": "real"}, "did you mean 'shape'"),
        ("gompertz", {"shape": (1, 0)}, "low < high"),
        ("gompertz", "real", "bounds must be a table"),
    ],
)
def test_bad_bounds_are_refused(family, bounds, message):
    with pytest.raises(js.InputError, match=message):
        analysis_model({"family": family, "bounds": bounds})


def test_a_true_value_must_be_within_the_bounds():
    with pytest.raises(js.InputError, match="shape must be between 0 and 1"):
        study_model(FALLING | {"shape": 2, "bounds": {"shape": [0, 1]}})


def test_the_flag_fits_a_falling_gompertz_hazard(tmp_path, capsys):
    hazard = np.random.default_rng(0).exponential(size=80)
    event = hazard < -np.log1p(-failed_by(6.0))
    time = np.where(event, np.log1p(-0.4 * np.where(event, hazard, 0) / 0.5) / -0.4, 6.0)

    def exposure(shape):
        return np.expm1(shape * time).sum() / shape

    def deviance(shape):
        return event.sum() * np.log(exposure(shape)) - shape * time[event].sum()

    shape = optimize.minimize_scalar(deviance, (-1, -0.1)).x
    path = tmp_path / "data.csv"
    np.savetxt(path, np.c_[time, event], "%.17g", ",", header="time,event", comments="")
    flags = ["--family", "gompertz", "--bounds", "shape=real", "--format", "json"]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", str(path), *flags])
    rows = json.loads(capsys.readouterr().out)
    found = [row["value"] for row in rows if row["measure"] == "estimate"]
    np.testing.assert_allclose(found, [event.sum() / exposure(shape), shape], rtol=1e-6)


@pytest.mark.parametrize(
    "plan",
    [
        {"n": 30, "m": 15},
        {"scheme": "hybrid2", "n": 30, "m": 15, "time_limit": 2},
        {"scheme": "adaptive2", "n": 30, "m": 15, "time_limit": 2},
        {"scheme": "generalized_hybrid", "n": 30, "m": 20, "k": 15, "time_limit": 2},
    ],
)
def test_a_test_that_may_never_end_is_refused(plan):
    assert stats.binom.cdf(14, 30, failed_by(np.inf)) > 1e-3
    with pytest.raises(js.InputError, match=r"28\.7% of units never fail.*waits for failure 15"):
        js.run_study({"replications": 10, "models": [FALLING], "plans": [plan]})


def test_a_true_model_at_which_the_formula_is_undefined_is_refused():
    spec = {"replications": 10, "models": [FALLING | {"shape": 0}], "plans": [{"n": 5}]}
    with pytest.raises(js.InputError, match="has no value under"):
        js.run_study(spec)


def test_a_test_that_is_all_but_sure_to_end_has_no_mean_duration():
    assert stats.binom.cdf(9, 100, failed_by(np.inf)) < 1e-30
    spec = {"replications": 10, "models": [FALLING], "plans": [{"n": 100, "m": 10}]}
    with pytest.raises(js.InputError, match="mean duration is infinite"):
        js.run_study(spec | {"targets": ["duration"]})


@pytest.mark.slow
def test_a_test_that_ends_by_the_clock_sees_only_the_units_that_can_fail():
    plan = {"scheme": "hybrid1", "n": 200, "time_limit": 8}
    spec = {"replications": 400, "models": [FALLING], "plans": [plan]}
    table = js.run_study(spec | {"targets": ["survival(3)", "duration"]}).table
    assert (table["used"] == 400).all()
    means = table.query("measure == 'mean'").set_index("target")
    expected = {"failures": 200 * failed_by(8), "survival(3)": 1 - failed_by(3), "duration": 8}
    for target, value in expected.items():
        tolerance = 4 * means.loc[target, "mcse"] + 1e-12
        assert means.loc[target, "value"] == pytest.approx(value, abs=tolerance)
