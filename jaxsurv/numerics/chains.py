"""Convergence diagnostics of one quantity's draws.

They are the split, rank-normalised ones of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021),
as in ArviZ.
"""

import math

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

_Halves = Float[Array, "halves length"]


def split(draws: Float[Array, "chains draws"]) -> _Halves:
    """Each chain as two, so that a drift within it shows as a difference between them."""
    half = draws.shape[1] // 2
    return jnp.concatenate([draws[:, :half], draws[:, -half:]])


def normal_scores(draws: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The normal quantiles of `(rank - 3/8) / (count + 1/4)`.

    Tied draws, which every rejection makes, share their mean rank.
    """
    places = jnp.arange(draws.size, dtype=jnp.int32)
    ordered, origins = lax.sort_key_val(draws.ravel(), places, is_stable=False)

    starts_tie = (ordered != jnp.roll(ordered, 1)).at[0].set(True)
    ends_tie = jnp.roll(starts_tie, -1)
    first_of_tie = lax.cummax(jnp.where(starts_tie, places, 0))
    last_of_tie = lax.cummin(jnp.where(ends_tie, places, draws.size), reverse=True)
    ranks = (first_of_tie + last_of_tie).astype(draws.dtype) / 2 + 1

    scores = ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))
    return jnp.zeros_like(ordered).at[origins].set(scores).reshape(draws.shape)


def r_hat(halves: _Halves) -> Float[Array, ""]:
    """The root of the pooled variance over the variance within chains."""
    length = halves.shape[1]
    between = halves.mean(1).var(ddof=1)
    within = halves.var(1, ddof=1).mean()
    return _if_moving(halves, jnp.sqrt((length - 1) / length + between / within))


def effective_size(halves: _Halves) -> Float[Array, ""]:
    """`draws / time`, where `time = 1 + 2 sum(autocorrelations)` over the lags from 1.

    The sum is over Geyer's initial positive, decreasing pairs of lags. The even lag of the next
    pair counts too, if it is positive.
    """
    correlation = _autocorrelation(halves)
    pair_count = max((len(correlation) - 1) // 2, 1)
    even = correlation[: 2 * pair_count : 2]
    odd = correlation[1 : 2 * pair_count : 2]
    pairs = lax.cummin(even + odd)
    kept = (pairs > 0).at[-1].set(False)  # so that there is always a next pair
    next_even = even[kept.sum()]
    time = 2 * jnp.where(kept, pairs, 0).sum() - 1 + jnp.maximum(next_even, 0)
    least_time = 1 / math.log10(halves.size)
    return _if_moving(halves, halves.size / jnp.maximum(time, least_time))


def _autocorrelation(halves: _Halves) -> Float[Array, "length"]:
    """At each lag, for all the chains together: `1 - (within - autocovariance) / pooled`."""
    length = halves.shape[1]
    padded = 1 << (2 * length - 1).bit_length()  # a power of two at which no lag wraps round
    spectrum = jnp.fft.rfft(halves - halves.mean(1, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(0)
    autocovariance = jnp.fft.irfft(power, padded)[:length] / length
    within = autocovariance[0] * length / (length - 1)
    pooled = autocovariance[0] + halves.mean(1).var(ddof=1)
    return (1 - (within - autocovariance) / pooled).at[0].set(1)


def _if_moving(halves: _Halves, value: Float[Array, ""]) -> Float[Array, ""]:
    """NaN for draws that are all equal, whose variances are rounding error."""
    return jnp.where(halves.max() > halves.min(), value, jnp.nan)
