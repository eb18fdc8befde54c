"""The standard normal's cumulative hazard, in vector code.

`log_ndtr` is scalar on a CPU, and so are its derivatives.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.numerics.elementary import exp, log, log1p, polynomial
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


def normal_cumulative_hazard(z: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`-log(1 - Phi(z))`."""
    return _hazards(z).cumulative


class _NormalHazards(NamedTuple):
    """The derivatives of each are polynomials in `hazard`, so no order costs another `exp`."""

    cumulative: Float[Array, "*shape"]
    hazard: Float[Array, "*shape"]


@jax.custom_jvp
@jax.jit
def _hazards(z: Float[Array, "*shape"]) -> _NormalHazards:
    t = keep(4 / (4 + jnp.abs(z)))
    scaled_tail = keep(t * exp(polynomial(2 * t - 1, _TAIL_SERIES)))
    gaussian = exp(-(z**2) / 2)
    # Always the smaller tail, so that an early cumulative hazard keeps its digits.
    tail = scaled_tail * gaussian

    late = z > 0
    cumulative = jnp.where(late, z**2 / 2 - log(scaled_tail), -log1p(-tail))
    # Late, the density and the survival are both divided by `gaussian`, which may underflow.
    density = jnp.where(late, 1, gaussian)
    survival = jnp.where(late, scaled_tail, 1 - tail)
    hazard = density / (math.sqrt(2 * math.pi) * survival)
    return _NormalHazards(keep(cumulative), keep(hazard))


@_hazards.defjvp
def _hazards_change(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[_NormalHazards, _NormalHazards]:
    (z,), (change,) = primals, tangents
    at = _hazards(z)
    return at, _NormalHazards(at.hazard * change, at.hazard * (at.hazard - z) * change)
