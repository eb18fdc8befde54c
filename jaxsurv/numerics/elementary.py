"""Elementary functions that vectorise on a CPU and keep their gradients finite."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# Chebyshev fit of (2 atanh(s) / s - 2) / s**2 in s**2, for |s| <= 3 - 2 sqrt(2).
_ATANH_SERIES = (
    0.666666666666667,
    0.39999999999899505,
    0.28571428625975487,
    0.2222221113479508,
    0.18182889125261723,
    0.15331721600556042,
    0.14616449685043406,
)
# 1 + r + r**2 p(r), with p a Chebyshev fit for |r| <= log(2) / 2.
_EXP_SERIES = (
    1.0,
    1.0,
    0.5000000000000001,
    0.16666666666666669,
    0.041666666666624164,
    0.008333333333330065,
    0.0013888888917196719,
    0.00019841269863040545,
    2.4801521322368692e-05,
    2.7557268480310024e-06,
    2.7620075879983367e-07,
    2.5100375832561234e-08,
)


def polynomial(x: Array, coefficients: tuple[float, ...]) -> Array:
    """`c[0] + c[1] x + ...` by Estrin's scheme, whose short dependency chain keeps the vector units busy."""
    terms: list = list(coefficients)
    while len(terms) > 1:
        terms = [terms[i] + terms[i + 1] * x if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)]
        x = x * x
    return terms[0]


def _log_from_bits(x: Array) -> Array:
    """`log x = e log 2 + 2 atanh((f - 1) / (f + 1))` for `x = f 2**e` with `f` in [sqrt(1/2), sqrt(2))."""
    word = np.uint64
    bits = lax.bitcast_convert_type(x, word) + word(0x3FF0000000000000 - _ROOT_HALF_BITS)
    # Planting the exponent in the mantissa of 2**52 converts it without a scalar instruction.
    exponent = lax.bitcast_convert_type((bits >> word(52)) | word(0x4330000000000000), x.dtype) - (2.0**52 + 1023)
    fraction = lax.bitcast_convert_type((bits & word(2**52 - 1)) + word(_ROOT_HALF_BITS), x.dtype)
    s = (fraction - 1) / (fraction + 1)
    return exponent * math.log(2) + s * (2 + s * s * polynomial(s * s, _ATANH_SERIES))


@jax.jit
def log_of_positive(x: Array) -> Array:
    """`log` for an argument known to be positive, finite and normal. Not for differentiation."""
    if x.dtype != np.float64:
        return jnp.log(x)
    # XLA's own float64 log is a scalar libm call on a CPU.
    return lax.platform_dependent(x, cpu=_log_from_bits, default=jnp.log)


@jax.custom_jvp
def _log(x: Array) -> Array:
    if x.dtype != np.float64:
        return jnp.log(x)
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), log_of_positive(x), edge)


_log.defjvps(lambda tangent, _, x: tangent / x)


@jax.jit
def log(x: ArrayLike) -> Array:
    """The natural logarithm, within 3 ulp."""
    return _log(jnp.asarray(x, jnp.result_type(float, x)))


def log_or_minus_inf(x: ArrayLike) -> Array:
    """`log`, with a zero gradient in place of NaN at 0."""
    zero = jnp.equal(x, 0)
    return jnp.where(zero, -jnp.inf, log(jnp.where(zero, 1, x)))


def sqrt_or_zero(x: Array) -> Array:
    """`sqrt`, with a zero gradient in place of NaN at 0."""
    return jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x)))


@jax.custom_jvp
def keep(x: Array) -> Array:
    """Compute `x` once: XLA would otherwise repeat it in every consumer. Its derivatives stay free to fuse."""
    return lax.optimization_barrier(x)


keep.defjvps(lambda tangent, *_: tangent)


@jax.custom_jvp
def exp(x: Array) -> Array:
    """`exp`, computed once for the value and all its derivatives."""
    return lax.optimization_barrier(jnp.exp(x))


exp.defjvps(lambda tangent, value, _: tangent * value)


def _exp_from_bits(x: Array) -> Array:
    """`exp x = 2**k exp r` with `|r| <= log(2) / 2`; `log 2` is split so that `k` times its head is exact."""
    x = jnp.where(x < -708, -708, x)
    k = jnp.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * 6.93147180369123816490e-01 - k * 1.90821492927058770002e-10
    power = lax.bitcast_convert_type(k + (2.0**52 + 1023), np.uint64) << np.uint64(52)
    return polynomial(r, _EXP_SERIES) * lax.bitcast_convert_type(power, x.dtype)


@jax.custom_jvp
def exp_of_negative(x: Array) -> Array:
    """`exp` for a tile of terms of a sum whose largest is 1: it has no division, and stops at 1e-307 in place of 0."""
    if x.dtype != np.float64 or x.ndim < 2:
        return exp(x)
    return lax.optimization_barrier(lax.platform_dependent(x, cpu=_exp_from_bits, default=jnp.exp))


exp_of_negative.defjvps(lambda tangent, value, _: tangent * value)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """`log(1 + x)` on the vectorised `log`; the ratio undoes the rounding of `1 + x`."""
    rounded = lax.optimization_barrier(1 + x)
    exact = (rounded == 1) | (x == jnp.inf)
    return jnp.where(exact, x, log(rounded) * (x / jnp.where(exact, 1, rounded - 1)))


log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


class _Logistic(NamedTuple):
    """Functions whose derivatives are polynomials in each other, so that no order costs another `exp` or `log`."""

    softplus: Array
    sigmoid: Array
    complement: Array  # 1 - sigmoid
    log_softplus: Array
    ratio: Array  # sigmoid / softplus


def _far_left(x: Array) -> Array:
    """Where `exp(2x)` is lost in rounding, so that two terms of a series in `exp(x)` are exact."""
    return x < math.log(jnp.finfo(x.dtype).eps) / 2


@jax.jit
def _logistic_values(x: Array) -> _Logistic:
    decay, left = exp(-jnp.abs(x)), _far_left(x)
    value, larger = keep(jnp.maximum(x, 0) + log1p(decay)), keep(1 / (1 + decay))
    sigmoid, complement = jnp.where(x > 0, larger, decay * larger), jnp.where(x > 0, decay * larger, larger)
    log_value, ratio = jnp.where(left, x - decay / 2, log(value)), jnp.where(left, 1 - decay / 2, sigmoid / value)
    return _Logistic(value, sigmoid, complement, keep(log_value), keep(ratio))


_logistic = jax.custom_jvp(_logistic_values)


@_logistic.defjvp
def _logistic_slopes(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Logistic, _Logistic]:
    at = _logistic(*primals)
    density = at.sigmoid * at.complement
    slopes = (at.sigmoid, density, -density, at.ratio, at.ratio * (at.complement - at.ratio))
    return at, _Logistic(*(slope * tangents[0] for slope in slopes))


def softplus(x: Array) -> Array:
    """`log(1 + exp(x))` without overflow."""
    return _logistic(x).softplus


def log_softplus(x: Array) -> Array:
    """`log(log(1 + exp(x)))` without underflow."""
    return _logistic(x).log_softplus


def log_one_minus_exp_minus_exp(x: Array) -> Array:
    """`log(1 - exp(-exp(x)))`: the log of a failure probability from the log of its cumulative hazard."""
    left, hazard = _far_left(x), jnp.exp(jnp.minimum(x, 7))
    return jnp.where(left, x - hazard / 2, log(-jnp.expm1(-jnp.where(left, 1, hazard))))


def inverse_log_softplus(x: Array) -> Array:
    """`log(exp(exp(x)) - 1)`."""
    return jnp.exp(x) + log_one_minus_exp_minus_exp(x)
