"""Distributions of functions of two standard normals."""

import jax
import numpy as np
from scipy import stats

from jaxsurv.numerics.level_sets import Tabulation


def test_steep_functions_on_either_axis_and_one_that_turns():
    x, y = np.meshgrid(*[np.linspace(-8, 8, 96)] * 2, indexing="ij")
    cases = [
        (1e3 * x + y, stats.norm(0, np.hypot(1e3, 1))),
        (x - 50 * y, stats.norm(0, np.hypot(50, 1))),
        (np.exp((x + y) / 2), stats.lognorm(np.sqrt(0.5))),
        ((x - 1) ** 2, stats.ncx2(1, 1)),
    ]
    values = np.stack([values for values, _ in cases], -1)
    probabilities = np.array([0.3, 0.6, 0.975])
    levels = np.stack([law.ppf(probabilities) for _, law in cases], -1)

    def run(log_weights, values, levels):
        return Tabulation.of(log_weights, values, 2).at(levels)

    cdf, density = jax.jit(run)(
        np.broadcast_to(-(x**2 + y**2)[..., None] / 2, values.shape), values, levels
    )
    np.testing.assert_allclose(cdf, np.tile(probabilities[:, None], 4), atol=1e-7)
    expected = np.stack(
        [law.logpdf(level) for (_, law), level in zip(cases, levels.T, strict=True)], -1
    )
    np.testing.assert_allclose(np.log(density), expected, atol=1e-6)
