"""The posterior sees an objective, not a likelihood: here one that does not factorise."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxsurv as js
from jaxsurv.spec.methods.base import METHODS
from jaxsurv.spec.methods.bayes import Bayes
from jaxsurv.spec.methods.mcmc import Mcmc
from tests.objectives.toy_spacings import ToySpacings

TIMES = np.array([0.21, 0.34, 0.48, 0.62, 0.71, 0.93, 1.05, 1.31, 1.64, 2.2])
REMOVED = np.array([2, 0, 0, 1, 0, 0, 0, 0, 0, 1])
PRIOR = {"rate": [2, 1], "shape": [3, 2]}


class OnSpacings:
    def bind(self, setting):
        estimator = super().bind(setting.for_objective(ToySpacings))
        return dataclasses.replace(estimator, objective=ToySpacings)


class ToyBayes(OnSpacings, Bayes):
    keyword = "toy_bayes"


class ToyMcmc(OnSpacings, Mcmc):
    keyword = "toy_mcmc"


def grid_means():
    """Under the product of spacings, on an even grid in the logs of the parameters."""
    log_rate, log_shape = np.ix_(np.linspace(-5, 2, 200), np.linspace(-3, 2, 200))
    rate, shape = np.exp(log_rate), np.exp(log_shape)
    hazards = [rate * time**shape for time in (0, *TIMES)]
    logs = 2 * log_rate - rate + 3 * log_shape - 2 * shape - hazards[-1]
    for before, after, removed in zip(hazards[:-1], hazards[1:], REMOVED, strict=True):
        logs = logs + np.log(-np.expm1(before - after)) - before - removed * after
    weights = special.softmax(logs)
    values = {"rate": rate, "shape": shape, "survival(1.2)": np.exp(-rate * 1.2**shape)}
    return pd.Series({name: (weights * x).sum() for name, x in values.items()})


@pytest.mark.slow
def test_quadrature_and_mcmc_give_its_posterior_means(monkeypatch):
    expected = grid_means()
    for method in (ToyBayes, ToyMcmc):
        monkeypatch.setitem(METHODS, method.keyword, method)
    table = js.fit(
        pd.DataFrame({"time": TIMES, "removed": REMOVED}),
        "weibull",
        targets=list(expected.index),
        estimators=[{"method": name, "prior": PRIOR} for name in ("toy_bayes", "toy_mcmc")],
    ).table
    found = table.pivot(index="target", columns=["estimator", "measure"], values="value")
    found = found.loc[expected.index]
    np.testing.assert_allclose(found["bayes", "estimate"], expected, rtol=1e-8)
    assert (abs(found["mcmc", "estimate"] - expected) < 3.5 * found["mcmc", "mcse"]).all()
    assert (found["mcmc", "mcse"] < 0.005 * expected).all()
