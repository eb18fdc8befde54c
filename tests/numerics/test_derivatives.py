import jax
import numpy as np
import pytest

from jaxsurv.numerics.derivatives import up_to_second
from jaxsurv.numerics.elementary import exp, log


@pytest.mark.parametrize("batch", [(), (64,)])
@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_every_way_to_a_hessian_gives_that_of_a_product_of_powers(size, batch):
    x, powers = np.random.default_rng(0).uniform(0.5, 2, (size, *batch)), np.arange(size) + 1.5

    def product(point):
        return exp(sum(power * log(each) for power, each in zip(powers, point, strict=True)))

    value, slopes, hessian = jax.jit(lambda point: up_to_second(product, point))(tuple(x))
    expected, rates = np.prod(x.T**powers, -1), (powers / x.T).T
    np.testing.assert_allclose([value, *slopes], [expected, *(expected * rates)], rtol=1e-13)
    assert [len(row) for row in hessian] == list(range(1, size + 1))
    for i, j in zip(*np.tril_indices(size), strict=True):
        np.testing.assert_allclose(
            hessian[i][j], expected * rates[i] * (rates[j] - (i == j) / x[i]), rtol=1e-13
        )
