"""`mle` with an Optax optimiser."""

import jax
import numpy as np
import optax
import pytest
from scipy import optimize

import jaxsurv as js


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.05)], ids=["lbfgs", "adam"])
def test_an_optimiser_finds_the_maximum_or_says_that_there_is_none(optimizer):
    time = js.load_dataset("fluid")["time"].to_numpy()

    def profile(shape):
        return np.log(np.log1p(time**shape).sum() / shape) - np.mean(
            shape * np.log(time) - np.log1p(time**shape)
        )

    fit = jax.jit(lambda time: js.mle(js.Burr12, js.Sample.from_data(time), optimizer=optimizer))
    found = fit(time)
    assert found.status == js.Status.CONVERGED
    assert found.model.shape == pytest.approx(
        optimize.minimize_scalar(profile, (1, 2), tol=1e-12).x, rel=1e-6
    )
    rising = fit(time + 2)  # with no failure before time 1, the likelihood rises for ever
    assert rising.status in (js.Status.NO_FINITE_MAXIMUM, js.Status.STEP_LIMIT)
    assert np.isnan(rising.model.shape)


def test_anything_else_is_refused():
    with pytest.raises(js.InputError, match="Optax optimiser"):
        js.mle(js.Weibull, js.Sample.from_data([1.0, 2.0]), optimizer="adam")
