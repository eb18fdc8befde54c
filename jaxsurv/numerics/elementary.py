"""Elementary functions that vectorise on a CPU and keep their gradients finite.

On a CPU the usual float64 `log` is a scalar library call, and `exp` has a division and takes nearly
twice as long as the one here. Both are built from a float's bits and a polynomial instead.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Bool, Float

from jaxsurv.runtime.fusion import barrier, keep

_Numbers = Float[Array, "*shape"]

# The layout of a float64.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
# The mantissa of `2**52 + n` is the integer `n`, which converts it without a scalar instruction.
_CARRIER = 2.0**52
_BITS_OF_CARRIER = 0x4330000000000000

# `log 2` in two parts, so that an integer times its head is exact.
_LOG_2_HEAD = 6.93147180369123816490e-01
_LOG_2_TAIL = 1.90821492927058770002e-10
_EXP_UNDERFLOWS = -708.5
_EXP_OVERFLOWS = 710
_FEWEST_FOR_OWN_CODE = 64  # for fewer numbers, it costs more to compile than it saves
_NEAR_ZERO = 0.34  # within this, `exp` needs no power of 2
_CERTAIN_FAILURE = 7  # a log cumulative hazard at which the survival has underflowed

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


def polynomial(x: _Numbers, coefficients: Sequence[float | _Numbers]) -> _Numbers:
    """`c[0] + c[1] x + ...`, by Horner's rule in `x**2` on pairs of terms.

    That halves the chain of dependent operations.
    """
    pairs = [coefficients[i : i + 2] for i in range(0, len(coefficients), 2)]
    terms: list = [pair[0] + pair[1] * x if len(pair) == 2 else pair[0] for pair in pairs]
    square = x * x
    total = terms.pop()
    for term in reversed(terms):
        total = term + total * square
    return total


def sqrt_or_zero(x: _Numbers) -> _Numbers:
    """`sqrt`, with a zero gradient in place of NaN at 0."""
    return jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x)))


# Logarithms


@jax.jit
def log(x: ArrayLike) -> _Numbers:
    """The natural logarithm, within 3 ulp."""
    return _log(jnp.asarray(x, jnp.result_type(float, x)))


def logit(p: _Numbers) -> _Numbers:
    """`log(p / (1 - p))`."""
    return log(p / (1 - p))


def log_or_minus_inf(x: ArrayLike) -> _Numbers:
    """`log`, with a zero gradient in place of NaN at 0."""
    zero = jnp.equal(x, 0)
    return jnp.where(zero, -jnp.inf, log(jnp.where(zero, 1, x)))


@jax.jit
def log_of_positive(x: _Numbers) -> _Numbers:
    """`log` for an argument known to be positive, finite and normal. Not for differentiation."""
    if x.dtype != np.float64:
        return jnp.log(x)
    return lax.platform_dependent(x, cpu=_log_from_bits, default=jnp.log)


@jax.custom_jvp
def log1p(x: _Numbers) -> _Numbers:
    """`log(1 + x)`, within 4 ulp."""
    return _vector_log_near_one(1 + x, x) if jnp.result_type(x) == np.float64 else jnp.log1p(x)


@jax.custom_jvp
def _log(x: _Numbers) -> _Numbers:
    return _vector_log(x) if x.dtype == np.float64 else jnp.log(x)


@jax.custom_jvp
def _reciprocal(x: _Numbers) -> _Numbers:
    """One division serves every order of derivative."""
    return 1 / x


_reciprocal.defjvps(lambda tangent, value, _x: -(tangent * value) * value)
_log.defjvps(lambda tangent, _value, x: tangent * _reciprocal(x))
log1p.defjvps(lambda tangent, _value, x: tangent * _reciprocal(1 + x))


def log_value(x: _Numbers) -> _Numbers:
    """`log`, not for differentiation."""
    return _vector_log(x) if _own_code_pays(x.dtype, x.shape) else jnp.log(x)


def log_near_one(x: _Numbers, excess: _Numbers) -> _Numbers:
    """`log x`, given also `x - 1`, which has more digits near 1. Not for differentiation."""
    if _own_code_pays(x.dtype, x.shape):
        return _vector_log_near_one(x, excess)
    return _plain_log_near_one(x, excess)


def _plain_log_near_one(x: _Numbers, excess: _Numbers) -> _Numbers:
    return jnp.where(x < 0.5, jnp.log(x), jnp.log1p(excess))


@jax.jit
def _vector_log(x: _Numbers) -> _Numbers:
    return _with_edges(x, log_of_positive(x))


@jax.jit
def _vector_log_near_one(x: _Numbers, excess: _Numbers) -> _Numbers:
    def from_bits(x: _Numbers, excess: _Numbers) -> _Numbers:
        return _with_edges(x, _log_from_bits(x, excess))

    return lax.platform_dependent(x, excess, cpu=from_bits, default=_plain_log_near_one)


def _log_from_bits(x: _Numbers, excess: _Numbers | None = None) -> _Numbers:
    """`log x = e log 2 + 2 atanh(s)`, where `x = f 2**e` and `s = (f - 1) / (f + 1)`.

    `f` lies in [sqrt(1/2), sqrt(2)). `excess` is `x - 1`, where the caller has more of its digits
    than `x` holds.
    """
    word = np.uint64
    # With this offset, the exponent's bits step up at sqrt(1/2) instead of at 1.
    bits = lax.bitcast_convert_type(x, word) + word(_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    exponent_bits = bits >> word(_MANTISSA_BITS)
    mantissa_bits = bits & word(2**_MANTISSA_BITS - 1)

    carried = lax.bitcast_convert_type(exponent_bits | word(_BITS_OF_CARRIER), x.dtype)
    e = carried - (_CARRIER + _EXPONENT_BIAS)
    f = lax.bitcast_convert_type(mantissa_bits + word(_BITS_OF_ROOT_HALF), x.dtype)
    f_less_one = f - 1 if excess is None else jnp.where(f == x, excess, f - 1)
    s = f_less_one / (f + 1)
    return e * math.log(2) + s * polynomial(s * s, _ATANH_SERIES)


def _with_edges(x: _Numbers, inside: _Numbers) -> _Numbers:
    """`log x`, given its value where `x` is positive and finite."""
    infinite_or_nan = jnp.where(x > 0, x, jnp.nan)
    edge = jnp.where(x == 0, -jnp.inf, infinite_or_nan)
    return jnp.where((x > 0) & (x < jnp.inf), inside, edge)


# Exponentials


@jax.custom_jvp
def exp(x: _Numbers) -> _Numbers:
    """`exp`, within 3 ulp and computed once for all its derivatives. Below 4e-308 it may be 0."""
    return barrier(exp_value(x))


exp.defjvps(lambda tangent, value, _x: tangent * value)


def exp_value(x: _Numbers) -> _Numbers:
    """`exp`, not for differentiation."""
    if _own_code_pays(jnp.result_type(x), jnp.shape(x)):
        return _vector_exp(x, base_two=False)
    return jnp.exp(x)


@jax.jit
def exp_and_expm1(x: _Numbers) -> tuple[_Numbers, _Numbers]:
    """`exp(x)` and `exp(x) - 1`, both precise, for the price of one. Not for differentiation."""
    if not _own_code_pays(x.dtype, x.shape):
        return barrier((jnp.exp(x), jnp.expm1(x)))

    def plain(x: _Numbers) -> _Numbers:
        return jnp.where(jnp.abs(x) < _NEAR_ZERO, jnp.expm1(x), jnp.exp(x))

    from_bits = functools.partial(_exp_from_bits, base_two=False, less_one_near_zero=True)
    either = barrier(lax.platform_dependent(x, cpu=from_bits, default=plain))
    is_near = jnp.abs(x) < _NEAR_ZERO
    return jnp.where(is_near, either + 1, either), jnp.where(is_near, either, either - 1)


def exp_of_product(factor: _Numbers, x: _Numbers) -> _Numbers:
    """`exp(factor * x)`, computed once, and not for differentiation."""
    if _own_code_pays(jnp.result_type(factor, x), jnp.broadcast_shapes(factor.shape, x.shape)):
        # Base 2 makes the range reduction cheaper.
        return keep(_vector_exp(keep(factor / math.log(2)) * x, base_two=True))
    return keep(jnp.exp(keep(factor) * x))


def _own_code_pays(dtype: DTypeLike, shape: tuple[int, ...]) -> bool:
    return dtype == np.float64 and math.prod(shape) >= _FEWEST_FOR_OWN_CODE


@functools.partial(jax.jit, static_argnames="base_two")
def _vector_exp(x: _Numbers, base_two: bool) -> _Numbers:
    from_bits = functools.partial(_exp_from_bits, base_two=base_two)
    return lax.platform_dependent(x, cpu=from_bits, default=jnp.exp2 if base_two else jnp.exp)


def _exp_from_bits(x: _Numbers, base_two: bool, less_one_near_zero: bool = False) -> _Numbers:
    """`base**x = 2**k base**r`, for the integer `k` that leaves `|r log(base)| <= log(2) / 2`."""
    log_base = math.log(2) if base_two else 1
    lowest = _EXP_UNDERFLOWS / log_base
    highest = _EXP_OVERFLOWS / log_base
    x = jnp.where(x < lowest, lowest, x)
    x = jnp.where(x > highest, highest, x)

    k = lax.round(x if base_two else x * (1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - k if base_two else x - k * _LOG_2_HEAD - k * _LOG_2_TAIL

    # Half of 2**k is 0 at the lower bound and finite at the upper, so the product underflows and
    # overflows by itself. The series is doubled to match.
    exponent_bits = lax.bitcast_convert_type(k + (_CARRIER + _EXPONENT_BIAS - 1), np.uint64)
    half_power = lax.bitcast_convert_type(exponent_bits << np.uint64(_MANTISSA_BITS), x.dtype)
    series = tuple(2 * c * log_base**degree for degree, c in enumerate(_EXP_SERIES))
    if not less_one_near_zero:
        return polynomial(r, series) * half_power
    excess = r * polynomial(r, series[1:])
    return (excess + jnp.where(jnp.abs(x) < _NEAR_ZERO, 0, series[0])) * half_power


# Compositions of the two


def softplus(x: _Numbers) -> _Numbers:
    """`log(1 + exp(x))` without overflow."""
    return _logistic(x).softplus


def log_softplus(x: _Numbers) -> _Numbers:
    """`log(log(1 + exp(x)))` without underflow."""
    return _logistic(x).log_softplus


def inverse_log_softplus(x: _Numbers) -> _Numbers:
    """`log(exp(exp(x)) - 1)`."""
    return jnp.exp(x) + log_one_minus_exp_minus_exp(x)


def log_one_minus_exp_minus_exp(x: _Numbers) -> _Numbers:
    """`log(1 - exp(-exp(x)))`: a log failure probability, from the log cumulative hazard."""
    left = _far_left(x)
    cumulative_hazard = jnp.exp(jnp.minimum(x, _CERTAIN_FAILURE))
    series = x - cumulative_hazard / 2
    probability = -jnp.expm1(-jnp.where(left, 1, cumulative_hazard))
    return jnp.where(left, series, log(probability))


def _far_left(x: _Numbers) -> Bool[Array, "*shape"]:
    """Where `exp(2x)` is lost in rounding, so that two terms of a series in `exp(x)` are exact."""
    return x < math.log(jnp.finfo(x.dtype).eps) / 2


class _Logistic(NamedTuple):
    """Their derivatives are polynomials in each other, so no order costs another `exp` or `log`."""

    softplus: _Numbers
    sigmoid: _Numbers
    complement: _Numbers  # 1 - sigmoid
    log_softplus: _Numbers
    ratio: _Numbers  # sigmoid / softplus


@jax.custom_jvp
@jax.jit
def _logistic(x: _Numbers) -> _Logistic:
    decay = exp(-jnp.abs(x))
    value = keep(jnp.maximum(x, 0) + log1p(decay))
    larger = keep(1 / (1 + decay))  # of the sigmoid and its complement
    smaller = decay * larger
    sigmoid = jnp.where(x > 0, larger, smaller)
    left = _far_left(x)
    return _Logistic(
        softplus=value,
        sigmoid=sigmoid,
        complement=jnp.where(x > 0, smaller, larger),
        log_softplus=keep(jnp.where(left, x - decay / 2, log(value))),
        ratio=keep(jnp.where(left, 1 - decay / 2, sigmoid / value)),
    )


@_logistic.defjvp
def _logistic_change(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Logistic, _Logistic]:
    (x,), (change,) = primals, tangents
    at = _logistic(x)
    density = at.sigmoid * at.complement
    slopes = _Logistic(
        softplus=at.sigmoid,
        sigmoid=density,
        complement=-density,
        log_softplus=at.ratio,
        ratio=at.ratio * (at.complement - at.ratio),
    )
    return at, _Logistic(*(slope * change for slope in slopes))
