"""The standard normal's cumulative hazard, in vector code.

`log_ndtr` is scalar on a CPU, and so are its derivatives.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from jaxsurv.numerics.elementary import exp, exp_and_expm1, log, log1p, polynomial
from jaxsurv.runtime.fusion import keep

# For all x >= 0 the upper tail is `t exp(p(2t - 1)) exp(-x**2 / 2)`, where `t = 4 / (4 + x)` and
# `p` is this Chebyshev fit.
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


_AT_MEDIAN = math.log(2)  # the cumulative hazard at 0


class NormalHazards(NamedTuple):
    """`-log(1 - Phi(z))`, its slope, and `log Phi(-|z|)`."""

    cumulative: Float[Array, "*shape"]
    hazard: Float[Array, "*shape"]
    log_smaller_tail: Float[Array, "*shape"]


@jax.jit
def hazards(z: Float[Array, "*shape"]) -> NormalHazards:
    """Not for differentiation: `symbolic.calculus` has the slopes."""
    t = keep(4 / (4 + jnp.abs(z)))
    scaled_tail = keep(t * exp(polynomial(2 * t - 1, _TAIL_SERIES)))
    gaussian = exp(-(z**2) / 2)
    # Always the smaller tail, so that an early cumulative hazard keeps its digits.
    tail = scaled_tail * gaussian

    late = z > 0
    log_tail = keep(log(scaled_tail) - z**2 / 2)
    cumulative = jnp.where(late, -log_tail, -log1p(-tail))
    # Late, the density and the survival are both divided by `gaussian`, which may underflow.
    density = jnp.where(late, 1, gaussian)
    survival = jnp.where(late, scaled_tail, 1 - tail)
    hazard = density / (math.sqrt(2 * math.pi) * survival)
    return NormalHazards(keep(cumulative), keep(hazard), log_tail)


def deviate_at(cumulative_hazard: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The `z` with this cumulative hazard, taken from the nearer tail."""
    early = cumulative_hazard < _AT_MEDIAN
    survival, minus_failed = exp_and_expm1(-cumulative_hazard)
    return jnp.where(early, 1, -1) * ndtri(jnp.where(early, -minus_failed, survival))
