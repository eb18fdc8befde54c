"""The log-gamma function and its derivatives in vector code, and forms of it that do not cancel.

All use `Gamma(x + 1) = x Gamma(x)` to reach a large `z`, and there Stirling's series,
`log Gamma(z) = (z - 1/2) log z - z + log(2 pi) / 2 + remainder(z)`.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsurv.numerics.elementary import log, log1p, polynomial
from jaxsurv.numerics.trees import align

_Numbers = Float[Array, "*shape"]

_LARGE = 10  # from here on, the first term that the remainder omits is under 2e-18
# Of 1 / z, 1 / z**3, ...
_REMAINDER = (
    1 / 12,
    -1 / 360,
    1 / 1260,
    -1 / 1680,
    1 / 1188,
    -691 / 360360,
    1 / 156,
    -3617 / 122400,
)
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2

_NEAR_PEAK = 0.25  # in log x; the series below is exact to rounding within it
_EXP_FROM_SQUARE = tuple(1 / math.factorial(degree) for degree in range(2, 13))


@functools.partial(jax.jit, static_argnames="order")
def log_gamma_derivative(x: ArrayLike, order: int) -> _Numbers:
    """`log Gamma(x)` for order 0, the digamma function for 1, and so on. NaN for `x < 0`.

    Near the zeros of the first two, the error is absolute: about 20 roundings of 1.
    """
    x = jnp.asarray(x, jnp.result_type(float, x))
    x = jnp.where(x < 0, jnp.nan, x)
    if order == 0:
        is_small = x < _LARGE
        z = jnp.where(is_small, x + _LARGE, x)
        # x (x + 1) ... (x + 9), in pairs from both ends.
        ends = x * (x + (_LARGE - 1))
        rising = math.prod(ends + k * (_LARGE - 1 - k) for k in range(_LARGE // 2))
        stirling = (z - 0.5) * (log(z) - 1) + (_LOG_ROOT_TWO_PI - 0.5) + _remainder(1 / z, 0)
        return stirling - log(jnp.where(is_small, rising, 1))

    z = x + _LARGE
    inverse = 1 / z
    skipped = _log_derivative(1 / _steps_up(x), order).sum(0)
    leading = log(z) if order == 1 else _log_derivative(inverse, order - 1)
    return leading - _log_derivative(inverse, order) / 2 + _remainder(inverse, order) - skipped


@functools.partial(jax.jit, static_argnames="order")
def log_gamma_derivative_change(
    start: _Numbers, end: _Numbers, distance: _Numbers, order: int
) -> _Numbers:
    """A derivative of `log Gamma` at `end`, less that at `start`, for an order of at least 1.

    `distance` is `end - start`, with the digits that the subtraction would lose.
    """
    start, end = jnp.broadcast_arrays(start, end)

    def change(before: _Numbers, after: _Numbers, order: int) -> _Numbers:
        """Of `_log_derivative`, by the factors of a difference of powers."""
        powers = sum(before ** (k + 1) * after ** (order - k) for k in range(order))
        return _log_derivative(1.0, order) * -distance * powers

    skipped = change(1 / _steps_up(start), 1 / _steps_up(end), order).sum(0)
    before, after = 1 / (start + _LARGE), 1 / (end + _LARGE)
    leading = log1p(distance * before) if order == 1 else change(before, after, order - 1)
    remainder = _remainder(after, order) - _remainder(before, order)
    return leading - change(before, after, order) / 2 + remainder - skipped


@jax.jit
def log_poisson_peak(a: _Numbers) -> _Numbers:
    """`log(x**a exp(-x) / Gamma(a + 1))` at `x = a`, where it is largest."""
    log_a = log(a)
    is_small = a < _LARGE
    remainder = _remainder(1 / jnp.where(is_small, a + _LARGE, a), 0)

    # Every term of log Gamma(a + 1) + a vanishes with `a`, so a small one keeps its digits.
    excess = a  # (1 + a) (1 + a / 2) ... - 1
    for k in range(2, _LARGE):
        excess = excess + (1 + excess) * (a * (1 / k))
    leading = (a + (_LARGE - 0.5)) * log1p(a * (1 / _LARGE)) + a * math.log(_LARGE)
    remainder_change = remainder - _remainder(1 / _LARGE, 0)
    small = a * log_a - (leading + remainder_change - log1p(excess))
    return jnp.where(is_small, small, -log_a / 2 - _LOG_ROOT_TWO_PI - remainder)


def fall_from_poisson_peak(a: _Numbers, x: _Numbers, log_ratio: _Numbers) -> _Numbers:
    """`x - a - a log(x / a)`: how far below that peak it is at `x`, given `log(x / a)`."""
    near = a * log_ratio**2 * polynomial(log_ratio, _EXP_FROM_SQUARE)
    return jnp.where(jnp.abs(log_ratio) < _NEAR_PEAK, near, x - a - a * log_ratio)


def _steps_up(x: _Numbers) -> Float[Array, "steps *shape"]:
    """`x, x + 1, ...`, up to the last before `z`."""
    return x + align(jnp.arange(_LARGE, dtype=x.dtype), x.ndim)


def _log_derivative(inverse: Any, order: int) -> _Numbers:
    """A derivative of `log z`, given `1 / z`."""
    return (-1.0) ** (order - 1) * math.factorial(order - 1) * inverse**order


def _remainder(inverse: Any, order: int) -> _Numbers:
    """A derivative of the remainder of Stirling's series, given `1 / z`."""
    coefficients = [
        (-1) ** order * math.perm(2 * k + order, order) * coefficient
        for k, coefficient in enumerate(_REMAINDER)
    ]
    return inverse ** (order + 1) * polynomial(inverse * inverse, coefficients)
