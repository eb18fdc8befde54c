import jax
import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from tests.inference.posterior.posterior_grid import log_likelihood

DATA = {"time": [0.3, 0.7, 1.1, 1.9], "cause": [0, -1, 1, 0], "removed": [1, 0, 0, 2]}
PRIOR = {"rate1": [2, 1], "rate2": [0.5, 3], "shape": [3, 2]}


def expected(x, free=3):
    priors = [
        stats.gamma.logpdf(value, a, scale=1 / b)
        for value, (a, b) in zip(x, PRIOR.values(), strict=True)
    ]
    return log_likelihood("weibull", [(x[0], x[2]), (x[1], x[2])], **DATA) + sum(priors[:free])


@jax.jit
def versions(x):
    model, sample = js.Weibull(x[:2], x[2]), js.Sample.from_data(**DATA)
    return (
        js.log_posterior(model, sample, PRIOR),
        js.log_posterior(model, sample, PRIOR, log_scale=True),
        js.log_posterior(model, sample, {"rate1": [2, 1], "rate2": [0.5, 3]}, known=["shape"]),
    )


def test_it_is_the_likelihood_times_the_priors_up_to_a_constant():
    x, y = np.array([0.4, 0.2, 1.5]), np.array([1.3, 0.05, 0.6])
    change = expected(x) - expected(y)
    wanted = change, change + np.log(x / y).sum(), expected(x, 2) - expected(y, 2)
    np.testing.assert_allclose(np.subtract(versions(x), versions(y)), wanted, rtol=1e-12)


@pytest.mark.parametrize("x", [[-0.1, 0.2, 1.5], [0.4, 0.2, 0.0], [0.4, 0.2, -1.0]])
def test_it_is_minus_infinity_outside_the_range(x):
    assert np.all(np.array(versions(np.array(x))) == -np.inf)


def test_a_free_parameter_needs_a_prior():
    with pytest.raises(js.InputError, match="prior has no entry for shape"):
        jax.eval_shape(
            lambda: js.log_posterior(
                js.Weibull(0.5, 1.5), js.Sample.from_data([1.0, 2.0]), {"rate": [1, 1]}
            )
        )
