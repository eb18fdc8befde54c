"""Convergence diagnostics of one quantity's draws, `(chains, draws)`.

They are the split, rank-normalised ones of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), as in ArviZ.
"""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri


def split(draws: Array) -> Array:
    """Each chain as two, so that a drift within it shows as a difference between them."""
    half = draws.shape[1] // 2
    return jnp.concatenate([draws[:, :half], draws[:, -half:]])


def normal_scores(draws: Array) -> Array:
    """The normal quantiles of the ranks. Tied draws, which every rejection makes, share their mean rank."""
    places = jnp.arange(draws.size, dtype=jnp.int32)
    ordered, origins = lax.sort_key_val(draws.ravel(), places, is_stable=False)
    starts = (ordered != jnp.roll(ordered, 1)).at[0].set(True)
    first = lax.cummax(jnp.where(starts, places, 0))
    last = lax.cummin(jnp.where(jnp.roll(starts, -1), places, draws.size), reverse=True)
    ranks = (first + last).astype(draws.dtype) / 2 + 1
    return (
        jnp.zeros_like(ordered)
        .at[origins]
        .set(ndtri((ranks - 3 / 8) / (draws.size + 1 / 4)))
        .reshape(draws.shape)
    )


def _if_moving(halves: Array, value: Array) -> Array:
    """NaN for draws that are all equal, whose variances are rounding error."""
    return jnp.where(halves.max() > halves.min(), value, jnp.nan)


def r_hat(halves: Array) -> Array:
    """The root of the pooled variance over the variance within chains."""
    length = halves.shape[1]
    ratio = (length - 1) / length + halves.mean(1).var(ddof=1) / halves.var(1, ddof=1).mean()
    return _if_moving(halves, jnp.sqrt(ratio))


def effective_size(halves: Array) -> Array:
    """`draws / (1 + 2 sum(autocorrelations))`, summed over Geyer's initial positive, decreasing pairs."""
    length = halves.shape[1]
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = jnp.fft.rfft(halves - halves.mean(1, keepdims=True), padded)
    covariance = (
        jnp.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(0), padded)[:length] / length
    )
    within, pooled = (
        covariance[0] * length / (length - 1),
        covariance[0] + halves.mean(1).var(ddof=1),
    )
    correlation = (1 - (within - covariance) / pooled).at[0].set(1)
    count = max((length - 1) // 2, 1)
    even, odd = correlation[: 2 * count : 2], correlation[1 : 2 * count : 2]
    pairs = lax.cummin(even + odd)
    kept = (pairs > 0).at[-1].set(False)
    time = 2 * jnp.where(kept, pairs, 0).sum() - 1 + jnp.maximum(even[kept.sum()], 0)
    return _if_moving(halves, halves.size / jnp.maximum(time, 1 / math.log10(halves.size)))
