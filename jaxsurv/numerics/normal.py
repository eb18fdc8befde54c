"""The standard normal's cumulative hazard in vector code: `log_ndtr` is scalar on a CPU, and so are its derivatives."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.numerics.elementary import exp, log, log1p, polynomial
from jaxsurv.runtime.fusion import keep

# Chebyshev fit of log(Q(x) / t) + x**2 / 2 in 2t - 1, where Q is the upper tail and t = 4 / (4 + x), for all x >= 0.
_TAIL_SERIES = (
    -1.6669543059673455,
    0.8048571559157686,
    0.18867367280175742,
    0.008203119400912595,
    -0.0230318215314918,
    -0.009219441071012672,
    0.00206558961934258,
    0.002751855690690389,
    0.0001921830346207639,
    -0.0006695616768628416,
    -0.0001935354636220296,
    0.00014197968022468032,
    7.700086537373276e-05,
    -2.532270497365007e-05,
    -2.4020873390610106e-05,
    3.1426036209015097e-06,
    6.450327767107731e-06,
    8.036526736938994e-08,
    -1.5031819141756665e-06,
    -2.1917034342899667e-07,
    2.9157102780934313e-07,
    8.487216839956218e-08,
    -4.194312067927408e-08,
    -1.9107231556396664e-08,
    3.2987410678657224e-09,
    2.0840802927716895e-09,
)


@jax.jit
def _hazards_in_full(z: Array) -> tuple[Array, Array]:
    t, late = keep(4 / (4 + jnp.abs(z))), z > 0
    scaled_tail, gaussian = keep(t * exp(polynomial(2 * t - 1, _TAIL_SERIES))), exp(-(z**2) / 2)
    tail = (
        scaled_tail * gaussian
    )  # always the smaller one, so that an early cumulative hazard keeps its digits
    cumulative = jnp.where(late, z**2 / 2 - log(scaled_tail), -log1p(-tail))
    hazard = jnp.where(late, 1, gaussian) / (
        math.sqrt(2 * math.pi) * jnp.where(late, scaled_tail, 1 - tail)
    )
    return keep(cumulative), keep(hazard)


_hazards = jax.custom_jvp(_hazards_in_full)


@_hazards.defjvp
def _hazards_slopes(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (z,), (change,) = primals, tangents
    cumulative, hazard = _hazards(z)
    return (cumulative, hazard), (hazard * change, hazard * (hazard - z) * change)


def normal_cumulative_hazard(z: Array) -> Array:
    """`-log(1 - Phi(z))`."""
    return _hazards(z)[0]
