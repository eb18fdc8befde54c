import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxsurv as js
from jaxsurv.inference.posterior.mcmc.terms_table import TermsTable
from jaxsurv.kernels.shared import likelihood_of


def tabulated(family, spread, time, first, second):
    """The terms at two shapes, and the window's radius along the first one's logarithm."""
    likelihood = likelihood_of(family, js.Sample.from_data(time), None)
    centre = jnp.array(0.3), jnp.array(0.0)
    table = TermsTable.of(likelihood, centre, spread, likelihood.failures, sweeps=10_000)
    point = jnp.log(first), jnp.log(second)
    return table.terms(likelihood, point, (first, second)), 1 / table.to_places[0][0]


tabulated = jax.jit(tabulated, static_argnums=0)


def power_law_radius(time, beta, deviation):
    """It checks the terms first."""
    theta = np.linspace(0.5, 3, len(beta))
    spread = [[deviation], [0.1, 0.2]]
    (log_exposure, profile), radius = tabulated(js.WeibullPareto, spread, time, beta, theta)
    powers = (time[:, None] / theta) ** beta
    np.testing.assert_allclose(log_exposure, np.log(powers.sum(0)), rtol=0, atol=1e-6 / len(time))
    slopes = np.log(beta * powers / time[:, None]).sum(0)
    np.testing.assert_allclose(
        profile, slopes - len(time) * np.log(powers.sum(0)), rtol=0, atol=2e-6
    )
    return radius


def test_the_terms_are_the_row_sums_inside_the_window_and_beyond():
    time = np.random.default_rng(0).weibull(1.4, 256)
    assert power_law_radius(time, np.geomspace(0.52, 3.5, 40), deviation=0.15) > 0.97
    power_law_radius(time, np.geomspace(0.01, 20, 40), deviation=0.15)


def test_an_interpolant_that_fails_its_check_is_narrowed_or_not_used():
    """The exposure has a sharp bend where one late time takes over from a crowd of early ones."""
    time, beta = np.array([0.02] * 255 + [1.0]), np.geomspace(0.4, 4.5, 40)
    assert power_law_radius(time, beta, deviation=0.15) < 0.9
    assert np.isnan(power_law_radius(time, beta, deviation=0.6))


def test_two_shapes_of_a_family_with_no_rate_along_a_ridge():
    rng = np.random.default_rng(1)
    time = stats.exponweib.rvs(1.2, 1, size=256, random_state=rng)
    for reach in (0.3, 3):
        along, across = rng.uniform(-reach, reach, (2, 40))
        scale, shape = np.exp(0.3 + along), np.exp(0.6 * across - 0.8 * along)
        spread = [[0.1], [-0.08, 0.06]]
        terms, radius = tabulated(js.GeneralizedExponential, spread, time, scale, shape)
        expected = stats.exponweib.logpdf(time[:, None], shape, 1, scale=scale).sum(0)
        np.testing.assert_allclose(terms.profile, expected, rtol=1e-12, atol=1e-6)
        assert radius > 0.6
