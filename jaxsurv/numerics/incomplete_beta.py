"""The beta distribution's cumulative hazard, `-log(1 - I_x(a, b))`, and its derivatives in `a, b`.

With `y = 1 - x`, the lower tail is `I_x(a, b) = x**a y**b / (a B(a, b) K)`, for a continued
fraction `K` that converges quickly up to about the mean. Beyond it, the upper tail is `I_y(b, a)`.

See DiDonato and Morris (1992), ACM Transactions on Mathematical Software 18, 360-373, BFRAC.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsurv.numerics.continued_fraction import continued_fraction
from jaxsurv.numerics.elementary import exp, log1p
from jaxsurv.numerics.log_gamma import (
    fall_from_poisson_peak,
    log_gamma_derivative,
    log_poisson_peak,
)
from jaxsurv.numerics.truncated_series import Powers, TruncatedSeries

_Numbers = Float[Array, "..."]

_TERMS_PER_TRIP = 1  # each is two of the usual fraction's, and is slow to compile


@functools.partial(jax.jit, static_argnames="order")
def beta_hazard_derivatives(
    a: ArrayLike, b: ArrayLike, log_x: ArrayLike, log_complement: ArrayLike, order: int
) -> dict[Powers, _Numbers]:
    """`-log(1 - I_x(a, b))`, differentiated `i` times in `a` and `j` times in `b`, by `(i, j)`.

    `i + j <= order`, and `log_complement` is `log(1 - x)`. The arguments broadcast.
    """
    dtype = jnp.result_type(float, a, b, log_x, log_complement)
    a, b, log_x, log_y = (jnp.asarray(each, dtype) for each in (a, b, log_x, log_complement))
    a, b = (jnp.where((each > 0) & (each < jnp.inf), each, jnp.nan) for each in (a, b))
    log_x = jnp.maximum(log_x, jnp.finfo(dtype).min)  # so that 0 log x is 0
    x, y = exp(log_x), exp(log_y)

    is_lower = x * (b + 1) < y * (a + 1)
    lower_front = _log_front(a, b, x, y, log_x, log_y, order)
    upper_front = _log_front(b, a, y, x, log_y, log_x, order)
    log_front = lower_front.where(is_lower, upper_front)
    own, other = TruncatedSeries.at((jnp.where(is_lower, a, b), jnp.where(is_lower, b, a)), order)
    fraction = _fraction(own, other, jnp.where(is_lower, x, y), jnp.where(is_lower, y, x))

    log_tail = log_front - (fraction - 1).log1p()
    lower_hazard = -(-log_tail.exp()).log1p()
    upper_hazard = log_tail.with_terms({at[::-1]: -term for at, term in log_tail.terms.items()})
    hazard = lower_hazard.where(is_lower, upper_hazard)
    return {powers: hazard.derivative(powers) for powers in hazard.powers}


def _log_front(
    a: _Numbers, b: _Numbers, x: _Numbers, y: _Numbers, log_x: _Numbers, log_y: _Numbers, order: int
) -> TruncatedSeries:
    """`log(x**a y**b / (a B(a, b)))`."""
    total = a + b
    peak = log_poisson_peak(a) + (log_poisson_peak(b) - log_poisson_peak(total)) - log1p(a / b)
    fall_in_x = fall_from_poisson_peak(a, total * x, log_x + log1p(b / a))
    fall_in_y = fall_from_poisson_peak(b, total * y, log_y + log1p(a / b))
    front = TruncatedSeries({(0, 0): peak - fall_in_x - fall_in_y}, variables=2, order=order)

    terms = {}
    for i, j in front.powers[1:]:
        derivative = log_gamma_derivative(total, i + j)
        if j == 0:
            derivative = derivative - log_gamma_derivative(a + 1, i) + (log_x if i == 1 else 0)
        if i == 0:
            derivative = derivative - log_gamma_derivative(b, j) + (log_y if j == 1 else 0)
        terms[i, j] = derivative * (1 / (math.factorial(i) * math.factorial(j)))
    return front.with_terms(front.terms | terms)


def _fraction(a: TruncatedSeries, b: TruncatedSeries, x: _Numbers, y: _Numbers) -> TruncatedSeries:
    """`K`."""
    gap = a * y - b * x + 1  # 1 + (a + b) (mean - x)

    def partial_terms(n: Float[Array, ""]) -> tuple[TruncatedSeries, TruncatedSeries]:
        below, above = a + (2 * n - 1), a + (2 * n + 1)
        shared = (b - n) * (n * x) / below
        # The first numerator has a factor `a`, which stands outside K.
        rising = a.constant(1.0).where(n == 1, a + (n - 1))
        numerator = shared * x * (a + b + (n - 1)) * rising / below
        return numerator, shared + n + (a + n) * (gap + n * (1 + y)) / above

    return continued_fraction(gap / (a + 1), partial_terms, _TERMS_PER_TRIP)
