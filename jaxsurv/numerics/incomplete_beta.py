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
from jaxsurv.numerics.incomplete_gamma import with_complement
from jaxsurv.numerics.log_gamma import (
    fall_from_poisson_peak,
    log_gamma_derivative,
    log_gamma_derivative_change,
    log_poisson_peak,
)
from jaxsurv.numerics.truncated_series import Powers, TruncatedSeries, all_powers
from jaxsurv.runtime.fusion import barrier

_Numbers = Float[Array, "..."]


@functools.partial(jax.jit, static_argnames="order")
def beta_hazard_derivatives(
    a: ArrayLike, b: ArrayLike, log_x: ArrayLike, log_complement: ArrayLike, order: int
) -> dict[Powers, _Numbers]:
    """`-log(1 - I_x(a, b))`, differentiated `i` times in `a` and `j` times in `b`, by `(i, j)`.

    `i + j <= order`, and `log_complement` is `log(1 - x)`. The arguments broadcast.

    In float64 the value's relative error is about 1e-12 in both tails, for shapes from 1e-3 to 1e4,
    and each order may lose another digit. Below 1e-9 or above 1e7, a shape may give NaN.
    A derivative that is far smaller than others of its order has their absolute error. Near
    the median the first convergents cancel, so there an order loses a factor of `sqrt(min(a, b))`.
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

    log_tail = barrier(log_front - fraction.log())
    lower_hazard = -(-with_complement(log_tail.exp())).log1p()
    upper_hazard = log_tail.with_terms({at[::-1]: -term for at, term in log_tail.terms.items()})
    hazard = lower_hazard.where(is_lower, upper_hazard)
    return {powers: hazard.derivative(powers) for powers in hazard.powers}


def _log_front(
    a: _Numbers, b: _Numbers, x: _Numbers, y: _Numbers, log_x: _Numbers, log_y: _Numbers, order: int
) -> TruncatedSeries:
    """`log(x**a y**b / (a B(a, b)))`."""
    total = a + b
    log_over_mean_x, log_over_mean_y = barrier((log1p(b / a), log1p(a / b)))
    peaks = log_poisson_peak(a) + (log_poisson_peak(b) - log_poisson_peak(total))
    of_shapes: dict[tuple[int, ...], _Numbers] = {(0, 0): peaks - log_over_mean_y}
    for i, j in all_powers(2, order)[1:]:
        if j == 0:
            derivative = log_gamma_derivative_change(a + 1, total, b - 1, i)
        elif i == 0:
            derivative = log_gamma_derivative_change(b, total, a, j)
        else:
            derivative = log_gamma_derivative(total, i + j)
        of_shapes[i, j] = derivative * (1 / (math.factorial(i) * math.factorial(j)))

    fall_in_x = fall_from_poisson_peak(a, total * x, log_x + log_over_mean_x)
    fall_in_y = fall_from_poisson_peak(b, total * y, log_y + log_over_mean_y)
    own, other = TruncatedSeries.at((a, b), order)
    slopes = own.without_value() * log_x + other.without_value() * log_y
    return own.with_terms(barrier(of_shapes)) + slopes - (fall_in_x + fall_in_y)


def _fraction(a: TruncatedSeries, b: TruncatedSeries, x: _Numbers, y: _Numbers) -> TruncatedSeries:
    """`K`."""
    gap = a * y - b * x + 1  # 1 + (a + b) (mean - x)

    def partial_terms(n: Float[Array, ""]) -> tuple[TruncatedSeries, TruncatedSeries]:
        below, above = a + (2 * n - 1), a + (2 * n + 1)
        shared = (b - n) * (n * x) / below
        # The first numerator has a factor `a`, which stands outside K.
        rising = a.constant(1.0).where(n == 1, a + (n - 1))
        numerator = shared * x * (a + b + (n - 1)) * rising / below
        denominator = shared + n + (a + n) * (gap + n * (1 + y)) / above
        return barrier((numerator, denominator))

    return continued_fraction(gap / (a + 1), partial_terms, wanted=jnp.full(x.shape, True))
