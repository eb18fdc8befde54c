"""Differences of log-gamma functions, without their cancellation."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.numerics.elementary import log, log1p, polynomial

_STIRLING_ABOVE = 20
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)  # of 1 / z, 1 / z**3, ...

_ZETA_BELOW = 0.03
# zeta(2), zeta(3), ...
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


def log_gamma_ratio(
    x: Float[Array, "*shape"], step: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """`log Gamma(x + step) - log Gamma(x)`, by Stirling's series where both are large.

    That is `log Gamma(z) = (z - 1/2) log z - z + log(2 pi) / 2 + tail(z)`.
    """
    large = jnp.minimum(x, x + step) > _STIRLING_ABOVE
    # The branch that is not taken gets a harmless argument, so that gradients stay finite.
    far = jnp.where(large, x, _STIRLING_ABOVE + 1 + jnp.abs(step))
    near = jnp.where(large, 1 + jnp.abs(step), x)

    def tail(z: Array) -> Array:
        return polynomial((1 / z) ** 2, _STIRLING) / z

    leading = step * (log(far) - 1) + (far + step - 0.5) * log1p(step / far)
    series = leading + tail(far + step) - tail(far)
    return jnp.where(large, series, lax.lgamma(near + step) - lax.lgamma(near))


def log_central_binomial(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`log Gamma(1 + 2x) - 2 log Gamma(1 + x)`, which is of order `x**2`.

    Near 0 it is the sum of `zeta(k) (2**k - 2) / k (-x)**k`, from `k = 2`.
    """
    small = x < _ZETA_BELOW
    near = jnp.where(small, x, 0)
    coefficients = tuple(zeta * (2**k - 2) / k for k, zeta in enumerate(_ZETA, 2))
    series = near**2 * polynomial(-near, coefficients)
    return jnp.where(small, series, lax.lgamma(1 + 2 * x) - 2 * lax.lgamma(1 + x))
