"""Estimators on one task trace their common work once, and only what is truly common."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.inference import figures
from jaxsurv.inference.figures import Task
from jaxsurv.inference.posterior import shared
from jaxsurv.kernels.shared import likelihood_of

TIME = np.array([0.21, 0.34, 0.48, 0.62, 0.71, 0.93, 1.05, 1.31, 1.64, 2.2])


def counted(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or original(*given))
    return calls


@pytest.mark.filterwarnings("ignore::jaxsurv.ResultWarning")
def test_only_equal_priors_share_a_peak_and_all_share_the_maximum(monkeypatch):
    maxima = counted(monkeypatch, figures, "maximise_objective")
    peaks = counted(monkeypatch, shared, "find_peak")
    # This LINEX rule exists where `sum(TIME) + b`, the rate of the posterior, is above 12.
    rates = {"wide": 1.0, "narrow": 9.0, "also wide": 1}
    estimators = [
        {"method": "lindley", "prior": {"rate": [12, b]}, "losses": ["linex(-12)"], "label": label}
        for label, b in rates.items()
    ]
    table = js.fit({"time": TIME}, "exponential", estimators=[{"method": "mle"}, *estimators]).table
    statuses = table.query("estimator == 'lindley' and measure == 'estimate'")["status"]
    assert list(statuses) == ["divergent expectation", "ok", "divergent expectation"]
    assert (len(maxima), len(peaks)) == (1, 2)


def test_nothing_computed_in_a_branch_is_used_outside_it():
    @jax.jit
    def rates(time):
        task = Task(likelihood_of("exponential", js.Sample.from_data(time), None), None)
        inside = jax.lax.cond(time[0] > 0, lambda: task.maximum().point.log_rate, lambda: 0.0)
        doubled = likelihood_of("exponential", js.Sample.from_data(2 * time), None)
        outside = task.maximum().point.log_rate
        of_copy = dataclasses.replace(task, likelihood=doubled).maximum().point.log_rate
        return inside, outside, of_copy

    np.testing.assert_allclose(np.exp(rates(TIME)), np.array([1, 1, 0.5]) / TIME.mean())
