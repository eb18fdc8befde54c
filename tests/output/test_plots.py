import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxsurv as js
from jaxsurv.cli import main
from jaxsurv.inference.point import search
from jaxsurv.numerics import newton
from jaxsurv.output import plots
from jaxsurv.output.plots.curves import RESOLUTION, thinned
from jaxsurv.reading.sources import read_data
from jaxsurv.workflows.fit import run as fitting
from jaxsurv.workflows.fit.drawing import fitted_incidence
from tests.from_lifelines import from_lifelines

UNITS, LIFELINES = from_lifelines("plotted_fit")
TIME = np.array(UNITS["time"])
EVENT = np.array(UNITS["event"])


def figure_of(source, *kinds, group_size=1):
    return js.fit(source, "weibull", group_size=group_size).plot(*kinds)


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.mark.parametrize("group_size", [1, 2])
def test_the_steps_the_curve_and_the_band_match_lifelines(group_size):
    survival, probability = figure_of((TIME, EVENT), group_size=group_size).axes
    groups = np.array(LIFELINES["survival"])
    np.testing.assert_allclose(survival.lines[0].get_ydata()[:-1], groups ** (1 / group_size))
    halfway = ((groups[1:] + groups[:-1]) / 2)[EVENT == 1]
    np.testing.assert_allclose(
        probability.lines[0].get_ydata(), np.log(-np.log(halfway) / group_size)
    )

    scale, shape = LIFELINES["scale"], LIFELINES["shape"]

    def log_hazard_and_error(time):
        slope = np.c_[np.full(len(time), -shape / scale), np.log(time / scale)]
        error = np.sqrt((slope @ np.array(LIFELINES["covariance"]) * slope).sum(1))
        return shape * slope[:, 1] - np.log(group_size), error

    time, height = survival.lines[-1].get_data()
    np.testing.assert_allclose(height, np.exp(-np.exp(log_hazard_and_error(time)[0])), atol=1e-4)
    time, edge = survival.collections[0].get_paths()[0].vertices.T
    centre, error = log_hazard_and_error(time)
    np.testing.assert_allclose(
        abs(np.log(-np.log(edge)) - centre), stats.norm.ppf(0.975) * error, rtol=1e-3
    )


@pytest.fixture
def searches(monkeypatch):
    """A list that gains an entry whenever a search is run, as opposed to traced."""
    runs = []

    def counted(original):
        def run(*arguments, **keywords):
            jax.debug.callback(lambda: runs.append("search"))
            return original(*arguments, **keywords)

        return run

    monkeypatch.setattr(newton, "maximise", counted(newton.maximise))
    monkeypatch.setattr(search, "highest", counted(search.highest))
    return runs


def test_plotting_makes_no_search(searches):
    # Here and below, no other test has this level, so the program is traced anew.
    result = js.fit(np.arange(1.0, 300), level=0.931)
    assert len(searches) == 1
    assert legend(result.plot().axes[0])[1] == "weibull MLE"
    assert np.isfinite(result.aic)
    assert len(searches) == 1


def test_a_fit_without_mle_searches_once_when_first_asked(searches):
    time = np.arange(1.0, 300)
    bayes = {"method": "bayes", "prior": {"scale": [2, 0.01]}}
    result = js.fit(time, "loglogistic", known={"shape": 2}, estimators=[bayes], level=0.932)
    searches.clear()
    curve = result.plot("survival").axes[0].lines[-1]
    assert len(searches) == 1
    result.plot()
    _, _, scale = stats.fisk.fit(time, fc=2, floc=0)
    assert result.log_likelihood == pytest.approx(stats.fisk.logpdf(time, 2, scale=scale).sum())
    assert len(searches) == 1
    expected = stats.fisk.sf(curve.get_xdata(), 2, scale=scale)
    np.testing.assert_allclose(curve.get_ydata(), expected, atol=1e-4)


def test_causes_add_an_incidence_panel_whose_fitted_curves_add_up(tmp_path):
    cause = np.where(EVENT, ["$a", "b", "", "?", "$a", "$a", "", "b", "$a", ""], "")
    figure = figure_of(pd.DataFrame({"time": TIME, "event": EVENT, "cause": cause}))
    survival, _, incidence = figure.axes
    assert legend(incidence) == ["cause $a", "cause b", "masked", "weibull MLE"]
    curves = np.array([line.get_ydata() for line in incidence.lines[1:6:2]])
    np.testing.assert_allclose(curves.sum(0), 1 - survival.lines[-1].get_ydata(), atol=1e-12)
    np.testing.assert_allclose(curves[:, -1] / curves[:, -1].sum(), np.array([4, 2, 1]) / 7)


def test_the_incidence_of_causes_whose_shares_change_with_time():
    """Hazards 1 and 2t, so the first cause's incidence is the integral of exp(-t - t**2)."""
    time = np.linspace(0, 3, 201)[1:]
    shares = np.array([np.ones(200), 2 * time]) / (1 + 2 * time)
    incidence = fitted_incidence(np.log(time + time**2), shares)
    expected = np.exp(0.25) * np.sqrt(np.pi) / 2 * (special.erf(time + 0.5) - special.erf(0.5))
    np.testing.assert_allclose(incidence[0], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("source", "entry"),
    [
        (([0.0, 2.0], [0, 0]), "weibull: no failures"),
        ([5.0, 5.0], "weibull: no finite maximum"),
        (1e12 + np.arange(5.0), "weibull MLE"),
    ],
)
def test_degenerate_data_are_drawn_with_finite_axes(source, entry):
    for axes in figure_of(source).axes:
        assert entry in legend(axes)
        assert np.isfinite(axes.axis()).all()
        assert axes.get_xlim()[0] < read_data(source).time[-1] < axes.get_xlim()[1]


def test_a_million_points_are_thinned_to_what_can_be_seen():
    x = np.sort(np.random.default_rng(0).exponential(size=10**6))
    y = np.linspace(1, 0, 10**6)
    shown = thinned(x, y)
    assert len(shown) <= 2 * RESOLUTION + 2 and (shown[0], shown[-1]) == (0, 10**6 - 1)
    next_shown = shown[np.searchsorted(shown, np.arange(10**6))]
    assert (
        abs(y[next_shown] - y).max() <= 1 / RESOLUTION
        and abs(x[next_shown] - x).max() <= np.ptp(x) / RESOLUTION
    )


def test_draws_give_a_histogram_and_a_short_trace_for_each_chain():
    values = np.random.default_rng(0).gamma(9, size=(2, 50_000))
    draws = {"shape": values, "known": np.ones((2, 10)), "mean": np.full((2, 10), np.inf)}
    histogram, trace, *others = plots.draw_fits("", ["posterior"], None, draws, 0.95).axes
    counts, edges, _ = histogram.patches[0].get_data()
    np.testing.assert_allclose(counts / values.size, np.diff(stats.gamma.cdf(edges, 9)), atol=0.004)
    marks = [line.get_xdata()[0] for line in histogram.lines]
    assert marks == pytest.approx(stats.gamma.ppf([0.025, 0.5, 0.975], 9), rel=0.01)
    assert [len(line.get_xdata()) for line in trace.lines] == [1000, 1000]
    assert others[-1].texts[0].get_text() == "no finite draws"


@pytest.mark.parametrize(
    ("kind", "message"), [("posterior", "no draws"), ("survial", "did you mean 'survival'")]
)
def test_a_plot_that_cannot_be_drawn_is_refused(kind, message):
    with pytest.raises(js.InputError, match=message):
        figure_of(TIME, kind)


def test_the_flag_writes_the_file(tmp_path):
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "fluid_t6", "--plot", str(tmp_path / "fit.PDF")])
    assert (tmp_path / "fit.PDF").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("name", "message"),
    [("fit.csv", ".png, .pdf, .svg"), ("none/fit.png", "no folder"), ("a.png", "is a folder")],
)
def test_a_bad_file_is_refused_before_fitting(tmp_path, capsys, monkeypatch, name, message):
    (tmp_path / "a.png").mkdir()
    monkeypatch.setattr(fitting, "analyse", None)
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "fluid_t6", "--plot", str(tmp_path / name)])
    assert message in capsys.readouterr().err
