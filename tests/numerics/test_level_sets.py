"""Distributions of functions of two standard normals."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxsurv.numerics.level_sets import Grid, GridBlock, Tabulation

SIDE = 41
CASES = [
    (lambda x, y: 1e3 * x + y, stats.norm(0, np.hypot(1e3, 1))),
    (lambda x, y: x - 50 * y, stats.norm(0, np.hypot(50, 1))),
    (lambda x, y: jnp.exp((x + y) / 2), stats.lognorm(np.sqrt(0.5))),
    (lambda x, y: (x - 1) ** 2, stats.ncx2(1, 1)),
]


@jax.jit
def read(block, levels, bearings):
    positions, _ = block.axes(SIDE, 2, float)
    x, y = jnp.meshgrid(*(16 * position - 8 for position in positions), indexing="ij")
    values = jnp.stack([function(x, y) for function, _ in CASES], -1)
    weights = jnp.broadcast_to(jnp.exp(-(x**2 + y**2) / 2)[..., None], values.shape)
    table = Tabulation.of(Grid(weights, values, 0 * weights, payload=values), block, 2, bearings)
    return table.bearings, (table.totals, table.at(levels))


def test_steep_functions_on_either_axis_and_one_that_turns_on_a_grid_of_nine_blocks():
    probabilities = np.array([0.3, 0.6, 0.975])
    levels = np.stack([law.ppf(probabilities) for _, law in CASES], -1)
    bearings = Tabulation.empty(SIDE, 2, (len(CASES),), float, payload=True).bearings
    bearings, _ = read(GridBlock(jnp.int32(1), jnp.int32(0)), levels, bearings)
    blocks = [GridBlock(jnp.int32(3), jnp.int32(number)) for number in range(9)]
    each = [read(block, levels, bearings)[1] for block in blocks]
    totals, sums = jax.tree.map(lambda *parts: sum(parts), *each)

    np.testing.assert_allclose(
        sums.below / totals.whole, np.tile(probabilities[:, None], 4), atol=1e-7
    )
    for case, (_, law) in enumerate(CASES):
        log_density = np.log(sums.density[:, case] / totals.whole[case])
        np.testing.assert_allclose(log_density, law.logpdf(levels[:, case]), atol=1e-6)
        step = 1e-5 * law.std()
        rise = (law.logpdf(levels[:, case] + step) - law.logpdf(levels[:, case] - step)) / (
            2 * step
        )
        np.testing.assert_allclose((sums.density_slope / sums.density)[:, case], rise, rtol=1e-4)
        below = [law.expect(ub=level) for level in levels[:, case]]
        np.testing.assert_allclose(sums.payload[:, case] / totals.whole[case], below, rtol=1e-5)
