"""Differences of log-gamma functions, without their cancellation."""

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.numerics.elementary import log, log1p, polynomial

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_ZETA = (
    1.6449340668482264,
    1.2020569031595942,
    1.0823232337111381,
    1.03692775514337,
    1.0173430619844492,
    1.008349277381923,
    1.0040773561979444,
    1.0020083928260821,
    1.000994575127818,
    1.0004941886041194,
    1.000246086553308,
    1.0001227133475785,
)


def log_gamma_ratio(x: Array, step: Array) -> Array:
    """`log Gamma(x + step) - log Gamma(x)`, by Stirling's series where both are large."""
    large = jnp.minimum(x, x + step) > 20
    far, near = jnp.where(large, x, 21 + jnp.abs(step)), jnp.where(large, 1 + jnp.abs(step), x)

    def tail(z: Array) -> Array:
        return polynomial((1 / z) ** 2, _STIRLING) / z

    series = (
        step * (log(far) - 1)
        + (far + step - 0.5) * log1p(step / far)
        + tail(far + step)
        - tail(far)
    )
    return jnp.where(large, series, lax.lgamma(near + step) - lax.lgamma(near))


def log_central_binomial(x: Array) -> Array:
    """`log Gamma(1 + 2x) - 2 log Gamma(1 + x)`, which is of order `x**2`: a zeta series near 0."""
    small = x < 0.03
    near = jnp.where(small, x, 0)
    series = near**2 * polynomial(
        -near, tuple(zeta * (2**k - 2) / k for k, zeta in enumerate(_ZETA, 2))
    )
    return jnp.where(small, series, lax.lgamma(1 + 2 * x) - 2 * lax.lgamma(1 + x))
