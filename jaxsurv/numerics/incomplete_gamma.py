"""The gamma distribution's cumulative hazard, `-log Q(a, x)`, and its derivatives in the shape.

With `f = x**a exp(-x) / Gamma(a + 1)`, the two tails are

    P = f (1 + x / (a + 1) + x**2 / ((a + 1) (a + 2)) + ...)
    Q = f a / K,    K = (x + 1 - a) + 1 (a - 1) / ((x + 3 - a) + 2 (a - 2) / ((x + 5 - a) + ...))

A term of the series costs a tenth as much as one of the fraction, since its coefficient depends on
`a` alone. So the series serves for as long as `1 - P` keeps its digits, and the fraction has a loop
of its own, which a censored sample seldom enters.

See the NIST Digital Library of Mathematical Functions, 8.7.1 and 8.9.2.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxsurv.numerics.continued_fraction import continued_fraction
from jaxsurv.numerics.elementary import exp, log, polynomial
from jaxsurv.numerics.log_gamma import (
    fall_from_poisson_peak,
    log_gamma_derivative,
    log_poisson_peak,
)
from jaxsurv.numerics.truncated_series import TruncatedSeries
from jaxsurv.runtime.fusion import barrier

_Numbers = Float[Array, "..."]

# How many standard deviations past the mean the series serves, by the bits of a float.
# `1 - P` loses about two digits at the first, and one at the second.
_SERIES_REACH = {64: 2.5, 32: 0.5}
_LARGE_SHAPE = 10  # past it the reach grows no more, since the rounding of P does
_TERMS_PER_TRIP = 8
_MOST_TERMS = 40_000  # the series needs that many at the mean for a shape of about 1e7
_LEAST_COMPLEMENT = 0.6  # a `1 - P` below this power of `eps` has too few digits left


@functools.partial(jax.jit, static_argnames="order")
def gamma_hazard_derivatives(a: ArrayLike, log_x: ArrayLike, order: int) -> list[_Numbers]:
    """`-log Q(a, x)` and its first `order` derivatives in `a`. The arguments broadcast.

    In float64 the value's relative error is about 1e-12 in both tails, for shapes from 1e-3 to 1e4,
    and each order may lose another digit. Below 1e-9 or above 1e7, a shape may give NaN.
    """
    dtype = jnp.result_type(float, a, log_x)
    precision = jnp.finfo(dtype)
    a = jnp.asarray(a, dtype)
    a = jnp.where((a > 0) & (a < jnp.inf), a, jnp.nan)
    log_x = jnp.maximum(jnp.asarray(log_x, dtype), precision.min)  # so that 0 log x is 0
    x = exp(log_x)
    (shape,) = TruncatedSeries.at((a,), order)

    reach = _SERIES_REACH[precision.bits] * jnp.sqrt(jnp.minimum(a, _LARGE_SHAPE))
    is_upper = x > barrier(a + 1 + reach)
    log_front = _log_front(shape, x, log_x)
    lower_tail = log_front.exp() * _series(shape, jnp.where(is_upper, 0, x))
    # Past the root of the largest float, log K is lost in the rounding of x.
    far_x = jnp.where(is_upper, jnp.minimum(x, precision.max**0.5), a)
    front_over_tail = _fraction(shape, far_x, is_upper) / shape

    logarithm = (front_over_tail - 1).where(is_upper, -with_complement(lower_tail)).log1p()
    hazard = (logarithm - log_front).where(is_upper, -logarithm)
    return [hazard.derivative(powers) for powers in hazard.powers]


def with_complement(tail: TruncatedSeries) -> TruncatedSeries:
    """A probability, made NaN where it is so near 1 that its complement is mostly rounding."""
    least = float(jnp.finfo(tail.value.dtype).eps) ** _LEAST_COMPLEMENT
    return tail + jnp.where(tail.value > 1 - least, jnp.nan, 0)


def _log_front(shape: TruncatedSeries, x: _Numbers, log_x: _Numbers) -> TruncatedSeries:
    """`log f`."""
    a = shape.value
    of_shape: dict[tuple[int, ...], _Numbers] = {(0,): log_poisson_peak(a)}
    for k in range(1, shape.order + 1):
        of_shape[(k,)] = log_gamma_derivative(a + 1, k) * (-1 / math.factorial(k))
    of_shape, log_a = barrier((of_shape, log(a)))

    fall = jnp.where(x == jnp.inf, x, fall_from_poisson_peak(a, x, log_x - log_a))
    return shape.with_terms(of_shape) + shape.without_value() * log_x - barrier(fall)


class _PartialSum(NamedTuple):
    terms: Float[Array, ""]
    total: TruncatedSeries
    last: _Numbers  # the value of the last term, or 0 once it is negligible
    last_over_value: TruncatedSeries  # which depends on `a` alone


def _series(shape: TruncatedSeries, x: _Numbers) -> TruncatedSeries:
    """`P / f`, or NaN where it does not settle."""
    unit = shape.value + 1  # of x, so that the powers in a trip do not overflow
    scaled_x = barrier(x * barrier(1 / unit))

    def advance(at: _PartialSum) -> _PartialSum:
        coefficients = [at.last_over_value]
        for step in range(1, _TERMS_PER_TRIP + 1):
            coefficients.append(barrier(coefficients[-1] * unit / (shape + (at.terms + step))))
        added = {
            powers: polynomial(scaled_x, [each.terms[powers] for each in coefficients[1:]])
            for powers in shape.powers
        }
        final = coefficients[-1]
        last = at.last * final.value * scaled_x**_TERMS_PER_TRIP
        return _PartialSum(
            terms=at.terms + _TERMS_PER_TRIP,
            total=at.total + shape.with_terms(added) * (at.last * scaled_x),
            last=jnp.where(last > jnp.finfo(x.dtype).eps, last, 0),  # the total is over 1
            last_over_value=final * (1 / final.value),
        )

    def goes_on(at: _PartialSum) -> Bool[Array, ""]:
        return (at.last > 0).any() & (at.terms < _MOST_TERMS)

    def one(like: _Numbers) -> TruncatedSeries:
        return shape.with_terms(dict.fromkeys(shape.powers, jnp.zeros_like(like))) + 1

    start = _PartialSum(jnp.zeros((), x.dtype), one(x), jnp.ones_like(x), one(unit))
    end = lax.while_loop(goes_on, advance, start)
    return end.total + jnp.where(end.last > 0, jnp.nan, 0)


def _fraction(shape: TruncatedSeries, x: _Numbers, wanted: Bool[Array, "..."]) -> TruncatedSeries:
    """`K`."""
    first = -shape + x + 1
    return continued_fraction(first, lambda n: ((shape - n) * n, first + 2 * n), wanted)
