import jax
import numpy as np
import pytest

from jaxsurv.numerics.rows import running_sum


@pytest.mark.parametrize("shape", [(5,), (70, 3), (1001, 2, 2)])
def test_running_sum_matches_numpy(shape):
    values = np.random.default_rng(0).exponential(size=shape)
    np.testing.assert_allclose(jax.jit(running_sum)(values), values.cumsum(0), rtol=1e-14)
