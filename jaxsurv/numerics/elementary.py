"""Elementary functions that vectorise on a CPU and keep their gradients finite."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.runtime.fusion import keep

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# 2 atanh(s) / s as 2 + s**2 p(s**2), with p a Chebyshev fit for |s| <= 3 - 2 sqrt(2).
_ATANH_SERIES = (
    2.0,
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
_FEWEST_FOR_OWN_EXP = (
    64  # for fewer numbers, its extra operations cost more to compile than they save
)


def polynomial(x: Array, coefficients: tuple[float, ...]) -> Array:
    """`c[0] + c[1] x + ...` by Horner's rule on pairs of terms, which halves the chain of dependent operations."""
    pairs = [coefficients[i : i + 2] for i in range(0, len(coefficients), 2)]
    terms: list = [pair[0] + pair[1] * x if len(pair) == 2 else pair[0] for pair in pairs]
    square = x * x
    return functools.reduce(lambda higher, term: term + higher * square, reversed(terms))


def _log_from_bits(x: Array, excess: Array | None = None) -> Array:
    """`log x = e log 2 + 2 atanh((f - 1) / (f + 1))` for `x = f 2**e` with `f` in [sqrt(1/2), sqrt(2)).

    `excess` is `x - 1`, where the caller has more of its digits than `x` holds.
    """
    word = np.uint64
    bits = lax.bitcast_convert_type(x, word) + word(0x3FF0000000000000 - _ROOT_HALF_BITS)
    # Planting the exponent in the mantissa of 2**52 converts it without a scalar instruction.
    exponent = lax.bitcast_convert_type((bits >> word(52)) | word(0x4330000000000000), x.dtype) - (
        2.0**52 + 1023
    )
    fraction = lax.bitcast_convert_type((bits & word(2**52 - 1)) + word(_ROOT_HALF_BITS), x.dtype)
    s = (fraction - 1 if excess is None else jnp.where(fraction == x, excess, fraction - 1)) / (
        fraction + 1
    )
    return exponent * math.log(2) + s * polynomial(s * s, _ATANH_SERIES)


def _with_edges(x: Array, inside: Array) -> Array:
    """`log x`, given its value where `x` is positive and finite."""
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), inside, edge)


@jax.jit
def log_of_positive(x: Array) -> Array:
    """`log` for an argument known to be positive, finite and normal. Not for differentiation."""
    if x.dtype != np.float64:
        return jnp.log(x)
    # XLA's own float64 log is a scalar libm call on a CPU.
    return lax.platform_dependent(x, cpu=_log_from_bits, default=jnp.log)


@jax.custom_jvp
def _log(x: Array) -> Array:
    return _with_edges(x, log_of_positive(x)) if x.dtype == np.float64 else jnp.log(x)


@jax.custom_jvp
def _reciprocal(x: Array) -> Array:
    """One division serves every order of derivative."""
    return 1 / x


_reciprocal.defjvps(lambda tangent, value, _: -(tangent * value) * value)
_log.defjvps(lambda tangent, _, x: tangent * _reciprocal(x))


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


def _exp_from_bits(x: Array, base_two: bool) -> Array:
    """`exp x = 2**k exp r` with `|r| <= log(2) / 2`; `log 2` is split so that `k` times its head is exact."""
    unit = math.log(2) if base_two else 1
    x = jnp.where(x < -708.5 / unit, -708.5 / unit, x)
    x = jnp.where(x > 710 / unit, 710 / unit, x)
    k = lax.round(x if base_two else x * (1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - k if base_two else x - k * 6.93147180369123816490e-01 - k * 1.90821492927058770002e-10
    # Half of 2**k is 0 at the lower bound and finite at the upper, so the product underflows and overflows by itself.
    half_power = lax.bitcast_convert_type(k + (2.0**52 + 1022), np.uint64) << np.uint64(52)
    series = tuple(2 * c * unit**degree for degree, c in enumerate(_EXP_SERIES))
    return polynomial(r, series) * lax.bitcast_convert_type(half_power, x.dtype)


@functools.partial(jax.jit, static_argnums=1)
def _vector_exp(x: Array, base_two: bool) -> Array:
    # XLA's own has a division, and takes nearly twice as long on a CPU.
    own = functools.partial(_exp_from_bits, base_two=base_two)
    return lax.platform_dependent(x, cpu=own, default=jnp.exp2 if base_two else jnp.exp)


def _own_exp_pays(dtype: Any, shape: tuple[int, ...]) -> bool:
    return dtype == np.float64 and math.prod(shape) >= _FEWEST_FOR_OWN_EXP


def exp_of_product(factor: Array, x: Array) -> Array:
    """`exp(factor * x)`, computed once, and not for differentiation. Base 2 makes the range reduction cheaper."""
    if _own_exp_pays(jnp.result_type(factor, x), jnp.broadcast_shapes(factor.shape, x.shape)):
        return keep(_vector_exp(keep(factor / math.log(2)) * x, True))
    return keep(jnp.exp(keep(factor) * x))


@jax.custom_jvp
def exp(x: Array) -> Array:
    """`exp`, within 3 ulp and computed once for the value and all its derivatives. Below 4e-308 it may be 0."""
    own = _own_exp_pays(jnp.result_type(x), jnp.shape(x))
    return lax.optimization_barrier(_vector_exp(x, False) if own else jnp.exp(x))


exp.defjvps(lambda tangent, value, _: tangent * value)


@jax.jit
def _vector_log1p(x: Array) -> Array:
    return lax.platform_dependent(
        x, cpu=lambda x: _with_edges(1 + x, _log_from_bits(1 + x, x)), default=jnp.log1p
    )


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """`log(1 + x)`, within 4 ulp."""
    return _vector_log1p(x) if jnp.result_type(x) == np.float64 else jnp.log1p(x)


log1p.defjvps(lambda tangent, _, x: tangent * _reciprocal(1 + x))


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
    sigmoid, complement = (
        jnp.where(x > 0, larger, decay * larger),
        jnp.where(x > 0, decay * larger, larger),
    )
    log_value, ratio = (
        jnp.where(left, x - decay / 2, log(value)),
        jnp.where(left, 1 - decay / 2, sigmoid / value),
    )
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
