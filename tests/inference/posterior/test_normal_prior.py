"""A parameter that may be negative takes a normal prior."""

import numpy as np
import pytest

import jaxsurv as js

TIMES = np.exp(np.random.default_rng(0).normal(-0.1, 0.8, 40))
PRIOR = {"mu": [-0.5, 0.7]}


def test_the_lognormals_mu_has_its_conjugate_posterior():
    estimators = [{"method": method, "prior": PRIOR} for method in ("mcmc", "lindley")]
    table = js.fit(TIMES, "lognormal", known={"sigma": 0.8}, estimators=estimators).table
    found = table.set_index(["estimator", "measure"])["value"]
    data, prior = 40 / 0.8**2, 1 / 0.7**2
    average = np.log(TIMES).mean()
    assert (
        abs(found["mcmc", "estimate"] - (data * average - 0.5 * prior) / (data + prior))
        < 4 * found["mcmc", "mcse"]
    )
    assert found["mcmc", "sd"] == pytest.approx((data + prior) ** -0.5, rel=0.05)
    # With a quadratic log-likelihood, Lindley's correction is the log prior's slope over the
    # information.
    assert found["lindley", "estimate"] == pytest.approx(
        average - (average + 0.5) * prior / data, rel=1e-8
    )


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"mu": [0, 0], "sigma": [1, 1]}, "deviation"),
        ({"mu": [0, 1], "sigma": [-1, 1]}, "at least 0"),
    ],
)
def test_bad_pairs_are_refused(prior, message):
    with pytest.raises(js.InputError, match=message):
        js.fit(TIMES, "lognormal", estimators=[{"method": "mcmc", "prior": prior}])
