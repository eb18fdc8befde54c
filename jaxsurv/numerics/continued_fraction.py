"""A continued fraction whose terms are Taylor series, which gives its derivatives too."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.numerics.truncated_series import TruncatedSeries

_MOST_TERMS = 4000  # the gamma's and the beta's fractions need that many for shapes of about 1e7

PartialTerms = Callable[[Float[Array, ""]], tuple[TruncatedSeries, TruncatedSeries]]


class _Convergent(NamedTuple):
    """`A[n] / B[n]`, and what the recurrence needs of the one before it."""

    terms: Float[Array, ""]  # n
    value: TruncatedSeries
    denominator_before: TruncatedSeries  # B[n - 1] / B[n]
    residual_before: TruncatedSeries  # (A[n - 1] - value B[n - 1]) / B[n], or 0 once settled


def continued_fraction(
    first: TruncatedSeries, partial_terms: PartialTerms, terms_per_trip: int
) -> TruncatedSeries:
    """`first + a[1] / (b[1] + a[2] / (b[2] + ...))`, or NaN where it does not settle.

    `partial_terms(n)` gives `a[n]` and `b[n]`, and `first.value` has the shape of the result.
    Numerators and denominators both follow `y[n] = b[n] y[n - 1] + a[n] y[n - 2]`, so a trip takes
    one division. An element that has settled changes no more, however long the others take.
    """
    dtype = first.value.dtype
    zero = first.with_terms(dict.fromkeys(first.powers, jnp.zeros_like(first.value)))

    def trip(at: _Convergent) -> _Convergent:
        denominators = at.denominator_before, first.constant(1.0)
        residuals = at.residual_before, first.with_terms({})
        for step in range(1, terms_per_trip + 1):
            a, b = partial_terms(at.terms + step)
            denominators = denominators[1], b * denominators[1] + a * denominators[0]
            residuals = residuals[1], b * residuals[1] + a * residuals[0]

        change = residuals[1] / denominators[1]
        value = at.value + change
        denominator_before = denominators[0] / denominators[1]
        residual_before = residuals[0] / denominators[1] - change * denominator_before

        tolerance = jnp.finfo(dtype).eps * jnp.abs(denominator_before.value)
        is_moving = _exceeds(residual_before, value * tolerance)
        residual_before = residual_before.where(is_moving, zero)
        return _Convergent(at.terms + terms_per_trip, value, denominator_before, residual_before)

    def goes_on(at: _Convergent) -> Bool[Array, ""]:
        return _exceeds(at.residual_before, zero).any() & (at.terms < _MOST_TERMS)

    start = _Convergent(jnp.zeros((), dtype), zero + first, zero, zero + 1)
    end = lax.while_loop(goes_on, trip, start)
    return end.value * jnp.where(_exceeds(end.residual_before, zero), jnp.nan, 1)


def _exceeds(series: TruncatedSeries, bound: TruncatedSeries) -> Bool[Array, "*shape"]:
    """Whether any term is larger in size than the bound's. A NaN is not."""
    larger = (jnp.abs(term) > jnp.abs(bound.terms[at]) for at, term in series.terms.items())
    return functools.reduce(jnp.logical_or, larger)
