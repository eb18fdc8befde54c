import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv.numerics.inversion import invert

VALUES = np.array([-30, -2, 1e-3, 0.9, 5, 300.0])


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: 1e-3 * (x - 40), 1e3 * VALUES + 40),
        (lambda x: jnp.sinh(200 * (x + 1)), np.arcsinh(VALUES) / 200 - 1),
        (lambda x: jnp.cbrt(x - 0.3), [-27e3 + 0.3, -7.7, 0.3 + 1e-9, 1.029, 125.3, np.inf]),
        (jnp.tanh, [-np.inf, -np.inf, np.arctanh(1e-3), np.arctanh(0.9), np.inf, np.inf]),
    ],
    ids=["far", "steep", "kinked", "bounded"],
)
def test_inverse(function, expected):
    np.testing.assert_allclose(
        jax.jit(lambda value: invert(function, value))(VALUES), expected, rtol=1e-10
    )
