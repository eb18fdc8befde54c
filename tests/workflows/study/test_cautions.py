"""A study says which of its figures need care, wherever it shows them."""

import functools
import io
import warnings

import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.inference.figures import REMOTE, Figure, Label
from jaxsurv.output.tables.study_cautions import CARRIED_BY_FEW, REMOTELY_INFINITE
from jaxsurv.runtime import compiling
from jaxsurv.workflows.study.block import BlockSums
from jaxsurv.workflows.study.replication import Job
from jaxsurv.workflows.study.summary import tally_rows
from jaxsurv.workflows.study.tally import Tally
from tests import tiny_study

# The estimate is 2 / exposure, whose variance is infinite. At m = 15 all is well.
HYBRID = {
    "replications": 10_000,
    "seed": 1,
    "models": [{"family": "exponential", "rate": 1.0}],
    "plans": [{"scheme": "hybrid1", "n": 20, "m": [2, 15], "time_limit": 1.0}],
}
MOMENTS = {"mean", "bias", "mse", "rmse"}


def share_cautioned(studies, truth, measure="estimate", target="x"):
    """Of the studies, each a row of values."""
    labels = tuple(Label(target, str(row), measure=measure) for row in range(len(studies)))
    shift = studies.mean(1)
    with np.errstate(over="ignore"):
        deviations = studies - shift[:, None]
        squares = deviations * deviations
        terms = (deviations**0, deviations, squares, squares * deviations, squares * squares)
        powers = np.nan_to_num([term.sum(1) for term in terms], nan=np.inf, posinf=np.inf)
    sums = BlockSums(labels, {target: truth}, shift, powers, np.zeros((len(labels), 2), int))
    return np.mean([bool(row.cautions) for row in tally_rows(Tally.of(sums))])


def exponential_mles(m, replications):
    shape = (max(10**6 // replications, 1), replications)
    return m / np.random.default_rng(0).gamma(m, size=shape)


@pytest.mark.parametrize(("replications", "least"), [(1000, 0.85), (10**4, 0.97), (10**6, 1)])
def test_an_infinite_variance_is_seldom_missed(replications, least):
    assert share_cautioned(exponential_mles(2, replications), 1.0) >= least


@pytest.mark.parametrize("replications", [100, 1000, 10**4, 10**6])
def test_a_skewed_estimator_with_light_tails_seldom_raises_an_alarm(replications):
    assert share_cautioned(exponential_mles(10, replications), 1.0) <= 0.01


@pytest.mark.parametrize("unit", [1e-60, 1e60, 1e100])
def test_the_unit_does_not_matter(unit):
    with np.errstate(invalid="ignore"):
        assert share_cautioned(unit * exponential_mles(20, 10**5), unit) == 0
        assert share_cautioned(unit * exponential_mles(2, 10**5), unit) == 1


def test_rare_events_and_near_constants_raise_no_alarm():
    rare = (np.random.default_rng(1).random((20, 10**4)) < 5e-4).astype(float)
    assert share_cautioned(rare, 0.0) > 0.9  # as an estimate, it is carried by those few
    assert share_cautioned(1 - rare, 1.0, "coverage") == 0
    assert share_cautioned(rare, 1.0, "miss_low") == 0
    assert share_cautioned(rare, np.nan, "mean", target="failures") == 0
    assert share_cautioned(2 - rare, np.nan, "mean", target="duration") == 0
    assert share_cautioned(0.3 + 1e-16 * rare, 0.3) == 0


def cautioned(table, caution=CARRIED_BY_FEW):
    rows = table[table["caution"] == caution.text]
    return set(rows["cell"]), set(rows["measure"])


@functools.cache
def hybrid():
    with pytest.warns(js.ResultWarning, match=r"^cell 1: rate by mle .* a few .* median_abs_error"):
        return js.run_study({**HYBRID, "extra_measures": ["median"]})


def test_a_cell_that_exact_cannot_serve_is_cautioned_but_not_its_median():
    assert cautioned(hybrid().table) == ({1}, MOMENTS)
    assert len(hybrid().cautions) == hybrid().run["cautioned_rows"] == len(MOMENTS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "m"),
    [
        ({"family": "weibull", "rate": 1.0, "shape": 1.5}, 10),
        ({"family": "exponential", "rate": [0.4, 0.6]}, 2),
    ],
)
def test_other_infinite_moments(model, m):
    spec = {"models": [model], "plans": [{"n": 20, "m": m}]}
    with pytest.warns(js.ResultWarning, match="carried by a few"):
        result = js.run_study(spec, replications=10_000, seed=3)
    assert cautioned(result.table) == ({1}, MOMENTS)


def test_a_moment_known_to_be_infinite_is_marked_in_a_run_too_short_to_show_it():
    spec = {**HYBRID, "replications": 20, "plans": [{"n": 20, "m": 2}]}
    with pytest.warns(js.ResultWarning):
        assert cautioned(js.run_study(spec).table) == ({1}, {"mse", "rmse"})


def test_the_warning_survives_extending_reopening_and_an_older_table(tmp_path):
    spec = hybrid().run["spec"]

    def warned(function, *arguments, **keys):
        with pytest.warns(js.ResultWarning, match="^cell 1: .* carried by a few"):
            result = function(*arguments, **keys)
        assert cautioned(result.table) == ({1}, MOMENTS)
        return result

    warned(js.run_study, spec, out=tmp_path)
    warned(js.run_study, spec, out=tmp_path, replications=10_001)
    warned(js.run_study, spec, out=tmp_path, replications=10_001)
    result = warned(js.load_study, tmp_path)
    older = js.StudyResult(result.table.drop(columns="caution"), result.left_out, result.run)
    del older.run["cautioned_rows"]
    older.save(tmp_path)
    warned(js.load_study, tmp_path)


@pytest.mark.parametrize(
    ("format", "mark"),
    [("table", ")!"), ("markdown", ")!"), ("html", ")!"), ("latex", ")^{!}")],
)
def test_each_wide_format_marks_the_figure_and_says_what_to_report(format, mark):
    text = " ".join(hybrid().render(format).split())
    assert text.count(mark) == 1
    assert text.count("! Carried by a few replications") == 1
    assert "median and median" in text


def test_the_long_formats_the_workbook_and_the_figures_have_it(tmp_path):
    import openpyxl

    result = hybrid()
    for format in ("csv", "json"):
        assert result.render(format).count(CARRIED_BY_FEW.text) == len(MOMENTS)
    result.report(tmp_path, figures=False)
    book = openpyxl.load_workbook(io.BytesIO((tmp_path / "report.xlsx").read_bytes()))
    cells = [cell for row in book["2 mean-mse-rate"] for cell in row]
    assert sum(cell.number_format.endswith('"!"') for cell in cells) == 1
    assert any(str(cell.value).startswith("! Carried") for cell in cells)
    figure = result.plot("mse")
    assert [text.get_text() for text in figure.axes[0].texts] == ["!"]
    assert CARRIED_BY_FEW.text in " ".join(figure.get_suptitle().split())


def test_a_flag_becomes_a_caution_even_in_a_run_begun_without_it(tmp_path, monkeypatch):
    """The flag is raised wherever there are no failures, which happens only in the first cell."""
    spec = {**tiny_study.SPEC, "plans": [{**tiny_study.SPEC["plans"][0], "time_limit": [0.5, 9]}]}
    plain = Job.outcome

    def flagged(self, index):
        figures, discarded = plain(self, index)
        estimate, failures = figures[0], figures[-1]
        flag = Figure(estimate.label._replace(measure=REMOTE), failures.value == 0, failures.status)
        return [flag, *figures], discarded

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        expected = js.run_study(spec, replications=600)
        js.run_study(spec, replications=300, out=tmp_path)
    assert expected.cautions.empty
    monkeypatch.setattr(Job, "outcome", flagged)
    monkeypatch.setattr(compiling, "_kernel", functools.cache(compiling._Kernel))
    for replications in (599, 600):
        with pytest.warns(js.ResultWarning, match=r"^cell 1: rate by mle \(.*no sampler"):
            result = js.run_study(spec, replications=replications, out=tmp_path)
    assert cautioned(result.table, REMOTELY_INFINITE) == ({1}, MOMENTS)
    np.testing.assert_allclose(result.table["value"], expected.table["value"], rtol=1e-10)
    assert result.render().count(")?") == 1


def test_an_exact_study_cautions_a_remotely_infinite_estimate():
    """A Lomax median is `2**(1 / rate) - 1` scales, whose mean under any gamma is infinite."""
    spec = {
        "exact": True,
        "targets": ["median", "rate"],
        "models": [{"family": "lomax", "rate": 3.0, "scale": 1.0, "known": ["scale"]}],
        "plans": [{"n": 200}],
        "estimators": [{"method": "bayes", "prior": {"rate": [2, 1]}}],
    }
    with pytest.warns(js.ResultWarning, match="^cell 1: median by bayes se .* no sampler"):
        rows = js.run_study(spec).cautions
    assert set(rows["target"]) == {"median"}
    assert cautioned(rows, REMOTELY_INFINITE) == ({1}, MOMENTS)
