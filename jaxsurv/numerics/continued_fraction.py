"""A continued fraction whose terms are Taylor series, which gives its derivatives too."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.numerics.truncated_series import TruncatedSeries
from jaxsurv.runtime.fusion import barrier

_MOST_TERMS = 4000  # enough at the median of a gamma or a beta distribution with shapes of 1e7

PartialTerms = Callable[[Float[Array, ""]], tuple[TruncatedSeries, TruncatedSeries]]


class _Convergent(NamedTuple):
    """`A[n] / B[n]`, and what the next one needs."""

    terms: Float[Array, ""]  # n
    value: TruncatedSeries
    ratio: TruncatedSeries  # B[n - 1] / B[n]
    residual: TruncatedSeries  # (A[n - 1] - value B[n - 1]) / B[n], or 0 once it has settled


def continued_fraction(
    first: TruncatedSeries, partial_terms: PartialTerms, wanted: Bool[Array, "*shape"]
) -> TruncatedSeries:
    """`first + a[1] / (b[1] + a[2] / (b[2] + ...))`, or NaN where it does not settle.

    `partial_terms(n)` gives `a[n]` and `b[n]`. This is Steed's method, which adds up the changes
    between convergents. An element that has settled changes no more, however long the others take,
    and one that is not `wanted` stays at `first`.
    """
    dtype = first.value.dtype
    zero = first.with_terms(dict.fromkeys(first.powers, jnp.zeros(wanted.shape, dtype)))

    def advance(at: _Convergent) -> _Convergent:
        a, b = partial_terms(at.terms + 1)
        ratio = barrier(first.constant(1.0) / (b + a * at.ratio))
        change = barrier(a * at.residual * ratio)
        value = at.value + change
        is_moving = barrier(_exceeds(change, at.value * jnp.finfo(dtype).eps))
        return _Convergent(at.terms + 1, value, ratio, (-change * ratio).where(is_moving, zero))

    def is_unsettled(at: _Convergent) -> Bool[Array, "*shape"]:
        return _exceeds(at.residual, zero)

    def goes_on(at: _Convergent) -> Bool[Array, ""]:
        return is_unsettled(at).any() & (at.terms < _MOST_TERMS)

    start = _Convergent(jnp.zeros((), dtype), zero + first, zero, zero + wanted.astype(dtype))
    end = lax.while_loop(goes_on, advance, start)
    return end.value * jnp.where(is_unsettled(end), jnp.nan, 1)


def _exceeds(series: TruncatedSeries, bound: TruncatedSeries) -> Bool[Array, "*shape"]:
    """Whether any term is larger in size than the bound's. A NaN is not."""
    larger = (jnp.abs(term) > jnp.abs(bound.terms[at]) for at, term in series.terms.items())
    return functools.reduce(jnp.logical_or, larger)
