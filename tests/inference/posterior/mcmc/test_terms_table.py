import jax
import numpy as np

import jaxsurv as js
from jaxsurv.inference.posterior.mcmc.terms_table import TermsTable
from jaxsurv.kernels.shared import likelihood_of


@jax.jit
def tabulated(time, beta, theta):
    likelihood = likelihood_of(js.WeibullPareto, js.Sample.from_data(time), None)
    table = TermsTable.of(
        likelihood, (np.float64(0.3), np.float64(0)), (0.2, 0.2), likelihood.failures
    )
    point = jax.numpy.log(beta), jax.numpy.log(theta)
    return table.terms(likelihood, point, (beta, theta)), table.per_radius


def check(time, beta):
    theta = np.linspace(0.5, 3, len(beta))
    (log_exposure, profile), per_radius = tabulated(time, beta, theta)
    powers = (time[:, None] / theta) ** beta
    np.testing.assert_allclose(log_exposure, np.log(powers.sum(0)), rtol=0, atol=1e-6 / len(time))
    slopes = np.log(beta * powers / time[:, None]).sum(0)
    np.testing.assert_allclose(
        profile, slopes - len(time) * np.log(powers.sum(0)), rtol=0, atol=2e-6
    )
    return per_radius


def test_the_terms_are_the_row_sums_inside_the_window_and_beyond():
    time = np.random.default_rng(0).weibull(1.4, 256)
    assert check(time, np.geomspace(0.4, 4.5, 40)) == 0.8
    check(time, np.geomspace(0.01, 20, 40))


def test_an_interpolant_that_fails_its_check_is_not_used():
    """The exposure has a sharp bend where one late time takes over from a crowd of early ones."""
    assert check(np.array([0.02] * 255 + [1.0]), np.geomspace(0.4, 4.5, 40)) == np.inf
