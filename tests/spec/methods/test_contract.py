"""What every method promises. A new one is tested by being registered, with its own `example`."""

import inspect
import sys
import textwrap
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.reading.sources import read_data
from jaxsurv.runtime import compiling
from jaxsurv.spec.methods.base import METHODS, Method
from jaxsurv.spec.top import Analysis
from jaxsurv.workflows.fit.analysis import run_estimators
from jaxsurv.workflows.fit.preparation import make_setting
from jaxsurv.workflows.study.cells import make_cells
from jaxsurv.workflows.study.replication import Job
from tests.oracles import gather

TARGETS = ["rate", "survival(0.5)"]
TIME = [0.3, 0.8, 1.1, 1.9]
REPLICATIONS = 8
IN_THE_DOCSTRING = "shrunk"


def register_the_docstrings_example(monkeypatch):
    after_marker = inspect.getdoc(Method).partition("::\n")[2]
    source = textwrap.dedent(after_marker.partition("\nThe kernel is traced")[0])
    module = types.ModuleType(IN_THE_DOCSTRING)
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(METHODS, "built_in", dict(METHODS.built_in))
    monkeypatch.setitem(METHODS, IN_THE_DOCSTRING, None)  # so that it is forgotten afterwards
    exec(source, vars(module))


@pytest.fixture(params=[*METHODS, IN_THE_DOCSTRING])
def table(request, monkeypatch):
    if request.param not in METHODS:
        register_the_docstrings_example(monkeypatch)
    return {"method": request.param, **METHODS[request.param].example}


def figures_of_a_fit(table, data, **model):
    spec = Analysis(model={"family": "weibull", **model}, targets=TARGETS, estimators=[table])
    setting = make_setting(spec, read_data(data))
    (outcome,), _ = run_estimators(spec.bind(setting), setting, seed=0)
    return outcome.figures


def check_figures(figures, batch):
    labels = [figure.label for figure in figures]
    assert len(set(labels)) == len(labels)
    estimates = [figure for figure in figures if figure.label.measure == "estimate"]
    assert {figure.label.target for figure in estimates} == set(TARGETS)
    for figure in estimates:
        assert figure.label.estimator
        assert figure.value.shape == batch
    for figure in figures:
        assert jnp.issubdtype(figure.status.dtype, jnp.integer)
        assert jnp.broadcast_shapes(figure.status.shape, batch) == batch


def test_it_traces_in_a_study(table):
    study = js.Study(
        models=[js.Weibull(0.5, 1.5)],
        plans=[js.Progressive("2 0 0 1")],
        targets=TARGETS,
        estimators=[table],
        replications=REPLICATIONS,
    )
    (cell,) = make_cells(study)
    figures = jax.eval_shape(Job.figures, Job.of(study, cell), np.arange(REPLICATIONS))
    check_figures(figures, batch=(REPLICATIONS,))


def test_it_traces_in_a_fit(table, monkeypatch):
    def trace_only(kernel, *arguments, quick, **fixed):
        outcomes = jax.eval_shape(lambda *given: kernel(*given, **fixed), *arguments)
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), outcomes)

    monkeypatch.setattr(compiling, "call", trace_only)
    check_figures(figures_of_a_fit(table, TIME), batch=())


def test_with_no_failure_an_estimate_is_in_range_or_has_a_status(table):
    no_failure = (TIME, [0] * len(TIME))
    for figure in figures_of_a_fit(table, no_failure, shape=1.5, known=["shape"]):
        status = js.Status(int(figure.status))
        if figure.label.measure == "estimate" and status is js.Status.CONVERGED:
            highest = np.inf if figure.label.target == "rate" else 1
            assert 0 < figure.value < highest, figure.label


def test_a_known_rate_keeps_its_value_or_is_refused(table):
    try:
        figures = figures_of_a_fit(table, TIME, rate=0.7, known=["rate"])
    except js.InputError:
        return
    of_the_rate = [figure for figure in figures if figure.label.target == "rate"]
    estimates = [figure.value for figure in of_the_rate if figure.label.measure == "estimate"]
    assert estimates and estimates == pytest.approx([0.7] * len(estimates))


def test_the_docstrings_example_does_what_it_says(monkeypatch):
    register_the_docstrings_example(monkeypatch)
    result = js.fit(TIME, "exponential", estimators=[{"method": "shrunk", "weight": 0.5}])
    assert gather(result.table)["rate", "estimate"] == pytest.approx(0.5 * len(TIME) / sum(TIME))
    assert "shrunk" in result.render()
