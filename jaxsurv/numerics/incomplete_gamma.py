"""The gamma distribution's cumulative hazard, `-log Q(a, x)`, and its derivatives in the shape.

With `f = x**a exp(-x) / Gamma(a + 1)`, each tail is a continued fraction of the same form:

    P = f (1 + x / K),  K = (a + 1 - x) + 1 x / ((a + 2 - x) + 2 x / ((a + 3 - x) + ...))
    Q = f a / K,        K = (x + 1 - a) + 1 (a - 1) / ((x + 3 - a) + 2 (a - 2) / (...))

See Cuyt et al. (2008), Handbook of Continued Fractions for Special Functions, section 12.6.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxsurv.numerics.continued_fraction import continued_fraction
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.numerics.log_gamma import (
    fall_from_poisson_peak,
    log_gamma_derivative,
    log_poisson_peak,
)
from jaxsurv.numerics.truncated_series import TruncatedSeries

_Numbers = Float[Array, "..."]

_TERMS_PER_TRIP = 4


@functools.partial(jax.jit, static_argnames="order")
def gamma_hazard_derivatives(a: ArrayLike, log_x: ArrayLike, order: int) -> list[_Numbers]:
    """`-log Q(a, x)` and its first `order` derivatives in `a`. The arguments broadcast."""
    dtype = jnp.result_type(float, a, log_x)
    precision = jnp.finfo(dtype)
    a = jnp.asarray(a, dtype)
    a = jnp.where((a > 0) & (a < jnp.inf), a, jnp.nan)
    log_x = jnp.maximum(jnp.asarray(log_x, dtype), precision.min)  # so that 0 log x is 0
    x = exp(log_x)
    (shape,) = TruncatedSeries.at((a,), order)

    # The upper fraction is slow for a small x, but for a small shape 1 - P soon loses digits.
    is_lower = x < jnp.minimum(a + 2, 4 * a + 1)
    # Past this, log K is lost in the rounding of x.
    fraction = _fraction(shape, jnp.minimum(x, precision.max**0.5), is_lower)
    log_front = _log_front(shape, x, log_x)

    lower_tail = log_front.exp() * (shape.constant(x) / fraction + 1)
    logarithm = (-lower_tail).where(is_lower, fraction / shape - 1).log1p()
    hazard = (-logarithm).where(is_lower, logarithm - log_front)
    return [hazard.derivative(powers) for powers in hazard.powers]


def _log_front(shape: TruncatedSeries, x: _Numbers, log_x: _Numbers) -> TruncatedSeries:
    """`log f`."""
    a = shape.value
    fall = jnp.where(x == jnp.inf, x, fall_from_poisson_peak(a, x, log_x - log(a)))
    terms = {(0,): log_poisson_peak(a) - fall}
    for k in range(1, shape.order + 1):
        term = log_gamma_derivative(a + 1, k) * (-1 / math.factorial(k))
        terms[(k,)] = term + log_x if k == 1 else term
    return shape.with_terms(terms)


def _fraction(shape: TruncatedSeries, x: _Numbers, is_lower: Bool[Array, "..."]) -> TruncatedSeries:
    """`K`."""
    size = x + shape.value + 1  # in this unit the terms of a trip cannot overflow
    unit = 1 / size
    first = (shape - x) * jnp.where(is_lower, unit, -unit) + unit
    step = jnp.where(is_lower, unit, 2 * unit)

    def partial_terms(n: Float[Array, ""]) -> tuple[TruncatedSeries, TruncatedSeries]:
        factor = shape.constant(x).where(is_lower, shape - n)
        return factor * (n * unit * unit), first + n * step

    return continued_fraction(first, partial_terms, _TERMS_PER_TRIP) * size
