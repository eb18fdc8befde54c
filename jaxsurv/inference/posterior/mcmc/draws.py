"""What needs the draws themselves: intervals, the median, and the diagnostics."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.numerics import chains, selection


def quantile(ordered: Array, probability: float) -> Array:
    """Of draws sorted along the last axis, interpolated as `numpy.quantile` does."""
    below, part = divmod(probability * (ordered.shape[-1] - 1), 1)
    low, high = ordered[..., int(below)], ordered[..., min(int(below) + 1, ordered.shape[-1] - 1)]
    return jnp.where(low == high, low, low + part * (high - low)) if part else low


def interval(kind: str, ordered: Array, level: float) -> tuple[Array, Array]:
    """`credible` has equal tails. `hpd` is the shortest that holds that fraction of the draws (Chen and Shao, 1999)."""
    if kind == "credible":
        return quantile(ordered, (1 - level) / 2), quantile(ordered, (1 + level) / 2)
    count = ordered.shape[-1]
    span = min(math.floor(level * count), count - 1)
    lower, upper = ordered[..., : count - span], ordered[..., span:]
    shortest = jnp.argmin(jnp.where(jnp.isfinite(upper), upper - lower, jnp.inf), -1, keepdims=True)
    return jnp.take_along_axis(lower, shortest, -1)[..., 0], jnp.take_along_axis(
        upper, shortest, -1
    )[..., 0]


def selected(draws: Array, level: float) -> tuple[Array, Array]:
    """The equal-tailed interval of draws in any order."""
    lower, upper = selection.quantiles(draws, ((1 - level) / 2, (1 + level) / 2))
    return jnp.where(jnp.isnan(lower), jnp.inf, lower), jnp.where(jnp.isnan(upper), jnp.inf, upper)


class Description(NamedTuple):
    sd: Array
    skewness: Array
    r_hat: (
        Array  # the larger of those of the ranks and of the ranks of the distances from the median
    )
    ess: Array  # of the ranks
    errors: Array  # (terms, targets): the Monte Carlo standard error of each term's mean


def describe(values: Array, logs: Array, medians: Array, terms: Array) -> Description:
    """From one sample's draws `(targets, chains, draws)`, and terms `(terms, targets, chains, draws)` made of them.

    Ranks are those of the logs, which do not underflow to ties. Series go one at a time, to bound the memory.
    """
    count, deviations = len(values), values - values.mean((1, 2), keepdims=True)
    largest = jnp.abs(deviations).max((1, 2), keepdims=True)
    scaled = deviations / jnp.where(largest > 0, largest, 1)
    spread = jnp.sqrt((scaled**2).mean((1, 2)))
    distances = jnp.where(
        values == medians[:, None, None], 0, jnp.abs(values - medians[:, None, None])
    )

    def ranked(draws: Array) -> tuple[Array, Array]:
        scores = chains.normal_scores(chains.split(draws))
        return scores, chains.r_hat(scores)

    scores, r_hats = lax.map(ranked, jnp.concatenate([logs, distances]))
    series = terms.reshape(-1, *values.shape[1:])
    sizes = lax.map(
        chains.effective_size, jnp.concatenate([scores[:count], lax.map(chains.split, series)])
    )
    deviation = series.std((1, 2), ddof=1)
    errors = jnp.where(deviation == 0, 0, deviation / jnp.sqrt(sizes[count:]))
    return Description(
        spread * largest[:, 0, 0],
        (scaled**3).mean((1, 2)) / spread**3,
        jnp.fmax(r_hats[:count], r_hats[count:]),
        sizes[:count],
        errors.reshape(-1, count),
    )
