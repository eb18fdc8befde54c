"""Quadrature on a fitted lattice, of densities whose moments are closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxsurv.numerics.lattice import Lattice
from jaxsurv.numerics.trapezoid import Accuracy, Integrands, Nodes, average

SHAPES = np.array([0.01, 0.3, 1.0, 4.0, 30.0, 1e3, 1e6])


def averages(log_density, functions, in_logs, dimensions, samples):
    """The lattice starts as a standard normal's, whatever the density."""
    zero = jnp.zeros(samples)
    identity = [[zero + (i == j) for j in range(i + 1)] for i in range(dimensions)]
    start = Lattice.about((zero,) * dimensions, identity, range(dimensions), pilot=25, depth=34)

    def at(point, _needed):
        values = jnp.stack(functions(*point), 1)
        return Nodes(log_density(*point)[:, None], values, jnp.zeros(values.shape, bool))

    wanted = jnp.ones((len(in_logs), samples), bool)
    floor = jnp.full(wanted.shape, -300.0)
    integrands = Integrands(at, np.array(in_logs)[:, None], floor, 0.75 * floor, wanted)
    accuracy = Accuracy(34, jnp.asarray(1e-7), jnp.asarray(3e-6), fringe=1e-7)

    def guide(point):
        return jax.lax.stop_gradient(log_density(*point))

    return average(integrands, guide, start, accuracy, wanted[0])[0]


def test_log_gamma_moments_and_their_gradients_from_the_widest_to_the_narrowest():
    def of_shape(shape):
        """`shape * exp(x)` is a standard gamma variable."""
        return averages(
            lambda x: shape * (x - jnp.expm1(x)),
            lambda x: [x, 2 * x, 1e-12 * x, -x],
            in_logs=[False, True, True, True],
            dimensions=1,
            samples=len(shape),
        )

    found, change = jax.jit(lambda k: jax.jvp(of_shape, (k,), (jnp.ones_like(k),)))(SHAPES)
    mean = special.digamma(SHAPES) - np.log(SHAPES)
    assert found.accurate[:3].all()
    np.testing.assert_allclose(found.value[0], mean, rtol=1e-8)
    np.testing.assert_allclose(found.value[1], np.log1p(1 / SHAPES), rtol=1e-9)
    np.testing.assert_allclose(found.value[2], 1e-12 * mean, rtol=1e-8)
    np.testing.assert_allclose(found.value[3, 3:], -np.log1p(-1 / SHAPES[3:]), rtol=1e-9)
    np.testing.assert_array_equal(found.accurate[3], SHAPES > 1)  # otherwise it is infinite
    slope = special.polygamma(1, SHAPES) - 1 / SHAPES
    np.testing.assert_allclose(change.value[0], slope, rtol=1e-6)


def test_a_curved_funnel_and_an_integrand_far_out_in_its_tail():
    """`x` is standard normal, and `y` given `x` is normal with mean `x**2` and deviation `e**x`."""

    def log_density(x, y):
        return -(x**2) / 2 - x - ((y - x**2) * jnp.exp(-x)) ** 2 / 2

    def run():
        return averages(log_density, lambda x, y: [y, y**2, 6 * x], [False, False, True], 2, 1)

    found = jax.jit(run)()
    assert found.accurate.all()
    np.testing.assert_allclose(found.value[:, 0], [1, 3 + np.exp(2), 18], rtol=1e-6)


def test_a_peak_too_sharp_for_the_finest_rule_is_not_accurate():
    def spike(x):
        return [1e3 * jnp.exp(-((x / jnp.array([0.1, 1e-4])) ** 2) / 2)]

    found = jax.jit(lambda: averages(lambda x: -(x**2) / 2, spike, [False], 1, 2))()
    assert found.accurate.tolist() == [[True, False]]
    np.testing.assert_allclose(found.value[0, 0], 1e3 / np.sqrt(101), rtol=1e-10)
