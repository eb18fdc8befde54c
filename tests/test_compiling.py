import numpy as np
import pytest
from jax import lax

from jaxsurv import compiling
from jaxsurv.numerics.elementary import keep


@pytest.mark.parametrize("quick", [False, True])
def test_a_tiny_loop_with_a_barrier_compiles_once(quick):
    def halve(x, times):
        return lax.fori_loop(0, times, lambda _, x: keep(x / 2) + 1, x)

    before = compiling.spent().compilations
    assert [compiling.call(halve, x, 3, quick=quick) for x in (10.0, np.float64(18))] == [3, 4]
    assert compiling.spent().compilations == before + 1
