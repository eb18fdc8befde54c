import math

import matplotlib
import numpy as np
import pandas as pd
import pytest

from jaxsurv.errors import InputError
from jaxsurv.output.report import plot_measure
from jaxsurv.output.report.panels import arrange


def cells(names, *rows):
    return pd.DataFrame(rows, columns=names.split(), index=range(1, len(rows) + 1))


def test_a_grid_is_drawn_against_its_longest_side():
    grid = cells("n m", *((n, m) for n in (30, 50) for m in (5, 10, 20)))
    assert arrange(grid) == ("m", [], {"n = 30": [1, 2, 3], "n = 50": [4, 5, 6]})
    assert arrange(grid, "n").cells == {"m = 5": [1, 4], "m = 10": [2, 5], "m = 20": [3, 6]}


def test_plans_that_grow_together_share_a_curve():
    plans = cells(
        "n m removals", (9, 3, "6 0 0"), (9, 3, "0 0 6"), (12, 4, "8 0*3"), (12, 4, "0*3 8")
    )
    panels = arrange(plans)
    assert (panels.x, panels.tied, list(panels.cells.values())) == (
        "n",
        ["m", "removals"],
        [[1, 3], [2, 4]],
    )


def test_a_plans_own_setting_joins_a_curve_as_its_time_limit_does(study_result):
    result = study_result(m=(10,))
    table = result.table
    table.insert(table.columns.get_loc("rate"), "run_until", table["n"] / 10)
    result.run["spec"]["plans"] = [{"n": n, "m": 10, "run_until": n / 10} for n in (30, 50)]
    (axes,) = result.plot().axes
    assert axes.get_xlabel() == "n (run_until)"
    assert [label.get_text() for label in axes.get_xticklabels()] == ["30\n(3)", "50\n(5)"]


def test_different_models_never_share_a_curve():
    models = cells("family n", ("weibull", 10), ("weibull", 20), ("burr12", 30), ("burr12", 40))
    assert arrange(models).cells == {"weibull": [1, 2], "burr12": [3, 4]}
    assert arrange(cells("removals n", ("first", 30), ("last", 30))) == ("cell", [], {"": [1, 2]})


def test_cells_without_the_setting_are_not_drawn_against_it():
    mixed = cells(
        "scheme time_limit", ("progressive", math.nan), ("hybrid1", 1.0), ("hybrid1", 2.0)
    )
    assert arrange(mixed, "time_limit").cells == {"": [2, 3]}


def test_curves_and_error_bars_hold_the_results(study_result):
    before = matplotlib.rcParams.copy()
    figure = study_result(m=(20, 10)).plot("mse", "m")
    assert [axes.get_title() for axes in figure.axes] == ["n = 30", "n = 50"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["mle", "bayes flat se"]
    line, _, (bars,) = figure.axes[1].containers[1]
    np.testing.assert_array_equal(line.get_xydata(), [[10, 2 / 500], [20, 2 / 1000]])
    np.testing.assert_allclose(bars.get_segments()[0], [[10, 0.004 - 6e-5], [10, 0.004 + 6e-5]])
    assert figure.canvas.manager is None  # unknown to pyplot
    assert matplotlib.rcParams.copy() == before


def test_cells_with_no_numeric_axis_are_named_and_not_joined(study_result):
    (axes,) = study_result(n=[30], m=[10], removals=["first", "last"]).plot().axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["first", "last"]
    assert (axes.get_xlabel(), axes.containers[0][0].get_linestyle()) == ("removals", "None")


def test_coverage_shows_the_nominal_level(study_result):
    (axes,) = study_result().plot_coverage(where={"n": 30}).axes
    np.testing.assert_allclose(axes.containers[0][0].get_xydata(), [[10, 0.94], [20, 0.945]])
    assert list(axes.lines[-1].get_ydata()) == [0.9, 0.9]
    with pytest.raises(InputError, match="no intervals"):
        study_result(intervals=()).plot_coverage()


def test_one_cell_has_a_row_per_estimator_and_labels_are_not_mathematics(study_result):
    figure = study_result(n=[30], m=[10], priors=[r"$\nonsense$"]).plot()
    assert [container[0].get_xydata().tolist() for container in figure.axes[0].containers] == [
        [[1 / 300, 0]],
        [[2 / 300, 1]],
    ]
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("value", [math.inf, 1e308])
def test_values_off_any_scale_are_counted_in_the_title(study_table, value):
    table = study_table(n=[30])
    table.loc[(table["m"] == 10) & (table["estimator"] == "mle"), "value"] = value
    figure = plot_measure(table, estimators="mle")
    assert "1 missing or too large" in figure.get_suptitle().replace("\n", " ")
    assert len(figure.axes[0].containers) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measure": "mes"}, "unknown measure"),
        ({"x": "removals"}, "unknown numeric setting"),
        ({"target": "rat"}, "did you mean 'rate'"),
        ({"estimators": ["bays"]}, "did you mean 'bayes'"),
        ({"where": {"n": 31}}, "no cell has n = 31; choose from 30, 50"),
        ({"where": {"size": 30}}, "unknown setting"),
    ],
)
def test_bad_arguments(study_result, arguments, message):
    with pytest.raises(InputError, match=message):
        study_result().plot(**arguments)
