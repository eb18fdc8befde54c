"""`median`, B-lives and the causes' scales, as names and as functions of a model."""

import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.model.families.base import FAMILIES, Parameters
from jaxsurv.model.families.formula import define
from jaxsurv.model.targets.names import find_target
from jaxsurv.workflows.study.cells import make_cells


def value(model, name):
    return float(find_target(name, type(model), model.causes).value(Parameters.of(model)))


@pytest.mark.parametrize(
    ("name", "fraction"),
    [
        ("median", 0.5),
        ("B1", 0.01),
        ("B0.1", 0.001),
        ("B.5", 0.005),
        ("B50", 0.5),
        ("B63.2", 0.632),
        ("b10", 0.1),
    ],
)
def test_a_named_life_is_a_quantile_under_the_name_given(name, fraction):
    assert find_target(f" {name} ", js.Burr12, 1).name == name
    assert value(js.Burr12(2.5, 1.7), name) == pytest.approx(
        stats.burr12(1.7, 2.5).ppf(fraction), rel=1e-12
    )


@pytest.mark.parametrize("name", ["B0", "b0.0", "B100", "B100.5", "B250", "B-5"])
def test_a_percentage_out_of_range_is_refused(name):
    with pytest.raises(js.InputError, match="above 0 and below 100"):
        find_target(name, js.Weibull, 1)


def test_each_cause_has_its_scale():
    assert value(js.Weibull([0.25, 0.01], 2), "scale2") == pytest.approx(10, rel=1e-12)
    assert value(js.Exponential([0.25, 0.01, 2]), "scale3") == pytest.approx(0.5, rel=1e-12)
    assert value(js.CompetingWeibull([0.25, 0.001, 2], [2, 3, 1]), "scale2") == pytest.approx(
        10, rel=1e-12
    )


@pytest.mark.parametrize(
    ("family", "causes", "name"),
    [(js.Weibull, 1, "scale1"), (js.Weibull, 2, "scale3"), (js.Lomax, 2, "scale1")],
)
def test_a_scale_that_the_model_lacks_is_refused(family, causes, name):
    with pytest.raises(js.InputError, match="unknown target"):
        find_target(name, family, causes)


def test_a_parameter_keeps_its_name():
    def own(t, median, B10, scale1, b0):
        return (t / median) ** B10 + (t / scale1) ** b0

    model = define(own)(median=2.0, B10=3.0, scale1=5.0, b0=7.0)
    assert [value(model, name) for name in ("median", "B10", "scale1", "b0")] == [2, 3, 5, 7]


def test_one_models_parameter_is_not_another_models_life(monkeypatch):
    def linear(t, b0, b1):
        return b0 * t + b1 * t**2

    monkeypatch.setitem(FAMILIES, "linear", define(linear))
    models = [{"family": "linear", "b0": 1, "b1": 2}, js.Weibull(1, 2)]
    cells = make_cells(js.Study(models=models, plans=[js.Progressive(n=5)], targets=["b1", "B10"]))
    assert [[target.name for target in cell.setting.targets] for cell in cells] == [
        ["b1", "B10"],
        ["B10"],
    ]
