"""Moments and lives of either sign, where either tail may be heavy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from tests.oracles import gather
from tests.real_line.reference import LAWS, TIME


@pytest.mark.parametrize(("model", "law"), [(js.Normal, "normal"), (js.Gumbel, "gumbel")])
def test_a_models_curves_match_scipy(model, law):
    model, law = model(mu=-3.0, sigma=2.0), LAWS[law](-3, 2)
    time, probability = np.array([-12.0, -3, 0, 1.5]), np.array([1e-9, 0.3, 0.999])
    np.testing.assert_allclose(model.survival(time), law.sf(time), rtol=1e-12)
    np.testing.assert_allclose(model.hazard(time), law.pdf(time) / law.sf(time), rtol=1e-12)
    np.testing.assert_allclose(model.quantile(probability), law.ppf(probability), rtol=1e-10)


@pytest.mark.slow
def test_cv_needs_a_positive_mean():
    def cv(time):
        return js.fit(time, "normal", targets=["cv"]).table.iloc[0]

    assert cv(TIME + 9)["value"] == pytest.approx(stats.variation(TIME + 9), rel=1e-8)
    assert cv(TIME)["status"] == "out of range"


@pytest.mark.slow
def test_a_users_family_with_light_tails_and_one_with_no_mean():
    declared = {"support": "real", "bounds": {"mu": "real"}, "cdf": True}

    @js.family(**declared)
    def signed_logistic(t, mu, s):
        return 1 / (1 + jnp.exp(-(t - mu) / s))

    @js.family(**declared)
    def signed_cauchy(t, mu, s):
        return 1 / 2 + jnp.arctan((t - mu) / s) / jnp.pi

    found = gather(js.fit(TIME, signed_logistic, targets=["s", "mean"]).table)
    location, scale = stats.logistic.fit(TIME)
    assert found["mean", "estimate"] == pytest.approx(location, rel=1e-6)
    assert found["s", "estimate"] == pytest.approx(scale, rel=1e-6)

    table = js.fit(TIME, signed_cauchy, targets=["median", "mean"]).table
    assert gather(table)["median", "estimate"] == pytest.approx(stats.cauchy.fit(TIME)[0], abs=1e-3)
    assert gather(table, value="status")["mean", "estimate"] == "infinite moment"
