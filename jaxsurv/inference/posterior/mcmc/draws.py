"""What needs the draws themselves: intervals, the median, and the diagnostics."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.numerics import chains, selection

_Ends = tuple[Float[Array, "*batch"], Float[Array, "*batch"]]
_Chains = Float[Array, "targets chains draws"]


def quantile(ordered: Float[Array, "*batch draws"], probability: float) -> Float[Array, "*batch"]:
    """Of sorted draws, interpolated as `numpy.quantile` does."""
    last = ordered.shape[-1] - 1
    place, fraction = divmod(probability * last, 1)
    low = ordered[..., int(place)]
    if fraction == 0:
        return low
    high = ordered[..., min(int(place) + 1, last)]
    return jnp.where(low == high, low, low + fraction * (high - low))  # both may be infinite


def interval(kind: str, ordered: Float[Array, "*batch draws"], level: float) -> _Ends:
    """An interval of sorted draws.

    `credible` has equal tails. `hpd` is the shortest that holds that fraction of the draws (Chen
    and Shao, 1999).
    """
    if kind == "credible":
        return quantile(ordered, (1 - level) / 2), quantile(ordered, (1 + level) / 2)
    count = ordered.shape[-1]
    span = min(math.floor(level * count), count - 1)
    lowers, uppers = ordered[..., : count - span], ordered[..., span:]
    lengths = jnp.where(jnp.isfinite(uppers), uppers - lowers, jnp.inf)
    shortest = jnp.argmin(lengths, -1, keepdims=True)
    lower = jnp.take_along_axis(lowers, shortest, -1)[..., 0]
    upper = jnp.take_along_axis(uppers, shortest, -1)[..., 0]
    return lower, upper


def selected(draws: Float[Array, "*batch draws"], level: float) -> _Ends:
    """The equal-tailed interval of draws in any order."""
    lower, upper = selection.quantiles(draws, ((1 - level) / 2, (1 + level) / 2))
    # Interpolating between infinite draws gives NaN.
    return jnp.where(jnp.isnan(lower), jnp.inf, lower), jnp.where(jnp.isnan(upper), jnp.inf, upper)


class Description(NamedTuple):
    """What a fit reports of its draws.

    Attributes:
        sd: the standard deviation.
        skewness: the third central moment over `sd**3`.
        r_hat: the larger of those of the ranks and of the ranks of the distances from the median.
        ess: the effective sample size of the ranks.
        errors: the Monte Carlo standard error of each term's mean.
    """

    sd: Float[Array, "targets"]
    skewness: Float[Array, "targets"]
    r_hat: Float[Array, "targets"]
    ess: Float[Array, "targets"]
    errors: Float[Array, "terms targets"]


def describe(
    values: _Chains,
    logs: _Chains,
    medians: Float[Array, "targets"],
    terms: Float[Array, "terms targets chains draws"],
) -> Description:
    """Describe one sample's draws, and the terms that are averaged over them.

    Ranks are those of the logs, which do not underflow to ties. Series go one at a time, to bound
    the memory, and all through one loop, which is compiled once.
    """
    targets = len(values)
    sd, skewness = _sd_and_skewness(values)

    median = medians[:, None, None]
    distances = jnp.where(values == median, 0, jnp.abs(values - median))  # both may be infinite
    scores, r_hats = lax.map(_scores_and_r_hat, jnp.concatenate([logs, distances]))
    bulk_r_hat, tail_r_hat = r_hats[:targets], r_hats[targets:]

    series = terms.reshape(-1, *values.shape[1:])
    halves = jnp.concatenate([scores[:targets], lax.map(chains.split, series)])
    sizes = lax.map(chains.effective_size, halves)
    rank_sizes, term_sizes = sizes[:targets], sizes[targets:]

    term_sd = series.std((1, 2), ddof=1)
    errors = jnp.where(term_sd == 0, 0, term_sd / jnp.sqrt(term_sizes))
    return Description(
        sd=sd,
        skewness=skewness,
        r_hat=jnp.fmax(bulk_r_hat, tail_r_hat),
        ess=rank_sizes,
        errors=errors.reshape(-1, targets),
    )


def _sd_and_skewness(values: _Chains) -> tuple[Float[Array, "targets"], Float[Array, "targets"]]:
    """In units of the largest deviation, so that no power overflows."""
    deviations = values - values.mean((1, 2), keepdims=True)
    largest = jnp.abs(deviations).max((1, 2), keepdims=True)
    scaled = deviations / jnp.where(largest > 0, largest, 1)
    scaled_sd = jnp.sqrt((scaled**2).mean((1, 2)))
    return scaled_sd * largest[:, 0, 0], (scaled**3).mean((1, 2)) / scaled_sd**3


def _scores_and_r_hat(
    draws: Float[Array, "chains draws"],
) -> tuple[Float[Array, "halves length"], Float[Array, ""]]:
    scores = chains.normal_scores(chains.split(draws))
    return scores, chains.r_hat(scores)
