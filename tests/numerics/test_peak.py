"""Quadrature about a peak, on log-gamma densities, whose moments are closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxsurv.inference.posterior.existence.directions import tail_distances
from jaxsurv.inference.posterior.existence.trends import Steps
from jaxsurv.numerics import newton
from jaxsurv.numerics.peak import Peak
from jaxsurv.numerics.trapezoid import Nodes, average

SHAPES = np.array([0.3, 1.0, 4.0, 30.0, 1e3, 1e6])


def log_gamma_density(shape, x):
    return shape * (x - jnp.expm1(x))


def averages(shape, powers):
    """`E[x]` and each `log E[exp(p x)]`, where `shape * exp(x)` is a standard gamma variable."""
    fixed = jax.lax.stop_gradient(shape)
    mode, status = newton.maximise(
        lambda x: log_gamma_density(fixed, x[0]) / fixed, (jnp.ones_like(shape),), jnp.array(True)
    )
    peak = Peak.of(mode, [[fixed * jnp.exp(mode[0])]], status, fixed)
    factors = jnp.array([1, *powers])[:, None]

    def integrands(point):
        x = point[0][:, None]
        return Nodes(log_gamma_density(shape, x), factors * x, jnp.zeros(x.shape, bool))

    in_logs, wanted = (
        np.arange(len(factors))[:, None] > 0,
        jnp.ones((len(factors), len(shape)), bool),
    )
    far = np.outer(tail_distances(shape.dtype)[-2:], [-1, 1])[:, :, None, None]
    diverges = Steps.of(factors * far, log_gamma_density(shape, far)).fails_to_fall.any((0, 1))
    return average(integrands, peak, in_logs, np.array(300), jnp.asarray(1e-7), wanted), diverges


def test_moments_gradients_and_divergence():
    def run(shape):
        found, (change, _) = jax.jvp(
            lambda k: averages(k, (2.0, 1e-12, -1.0)), (shape,), (jnp.ones_like(shape),)
        )
        return found, change.value[0]

    (found, diverges), slope = jax.jit(run)(SHAPES)
    mean = special.digamma(SHAPES) - np.log(SHAPES)
    assert found.accurate[:3].all()
    np.testing.assert_allclose(found.value[0], mean, rtol=1e-8)
    np.testing.assert_allclose(found.value[1], np.log1p(1 / SHAPES), rtol=1e-9)
    np.testing.assert_allclose(found.value[2], 1e-12 * mean, rtol=1e-8)
    np.testing.assert_allclose(found.value[3, 2:], -np.log1p(-1 / SHAPES[2:]), rtol=1e-9)
    np.testing.assert_array_equal(diverges[3], SHAPES <= 1)
    np.testing.assert_array_equal(found.accurate[3], SHAPES > 1)
    assert not diverges[:3].any()
    np.testing.assert_allclose(slope, special.polygamma(1, SHAPES) - 1 / SHAPES, rtol=1e-6)


def test_a_peak_too_sharp_for_the_finest_rule_is_not_accurate():
    unit = [[jnp.ones(2)]]
    peak = Peak((jnp.zeros(2),), unit, jnp.ones(2, bool), unit, jnp.zeros(2, int))

    def integrands(point):
        x = point[0][:, None]
        spike = 1e3 * jnp.exp(-((x / jnp.array([0.1, 1e-4])) ** 2) / 2)
        return Nodes(-(x**2) / 2, spike, jnp.zeros(x.shape, bool))

    found = average(
        integrands, peak, np.array(False), np.array(300), jnp.asarray(1e-7), jnp.ones((1, 2), bool)
    )
    assert found.accurate.tolist() == [[True, False]]
    np.testing.assert_allclose(found.value[0, 0], 1e3 / np.sqrt(101), rtol=1e-10)
