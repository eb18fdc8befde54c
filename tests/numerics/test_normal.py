import jax
import mpmath
import numpy as np
import pytest

from jaxsurv.numerics.derivatives import first_three
from jaxsurv.numerics.symbolic.evaluation import evaluate
from jaxsurv.numerics.symbolic.nodes import Op, node, variable


def normal_cumulative_hazard(z):
    deviate = variable("z", -np.inf, np.inf)
    return evaluate([node(Op.NORMAL, deviate)], {deviate: z})[0]


def reference(z):
    return -mpmath.log(mpmath.ncdf(-z)) if z > 0 else -mpmath.log1p(-mpmath.ncdf(z))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_both_tails_lose_only_what_squaring_the_deviate_does(dtype):
    z = np.concatenate(
        [np.linspace(-37 if dtype == np.float64 else -12, 40, 617), [0, 1e-9, 1e3, 1e9]]
    ).astype(dtype)
    with mpmath.workdps(50):
        expected = np.array([float(reference(mpmath.mpf(float(x)))) for x in z])
    found = jax.jit(normal_cumulative_hazard)(z)
    assert found.dtype == dtype
    assert (np.abs(found / expected - 1) <= np.finfo(dtype).eps * (6 + np.minimum(z, 0) ** 2)).all()


def test_the_ends_of_the_line():
    found = normal_cumulative_hazard(np.array([-np.inf, -40, np.inf, np.nan]))
    np.testing.assert_equal(np.asarray(found), [0, 0, np.inf, np.nan])


def test_three_derivatives_match_mpmath():
    z = np.array([-30, -6, -1, 0, 0.3, 2, 6])
    found = jax.jit(lambda z: first_three(normal_cumulative_hazard, z))(z)
    with mpmath.workdps(50):
        expected = [[float(mpmath.diff(reference, x, order)) for x in z] for order in (1, 2, 3)]
    np.testing.assert_allclose(found, expected, rtol=1e-10)
