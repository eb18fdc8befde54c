"""What needs the draws themselves: intervals, the median, and the diagnostics."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.numerics import chains, selection
from jaxsurv.numerics.extremes import SortedEnds, extremes
from jaxsurv.numerics.rows import row_sum
from jaxsurv.runtime.fusion import keep

_Figure = Float[Array, "*batch"]
_Ends = tuple[_Figure, _Figure]
_Chains = Float[Array, "targets chains draws"]


def _extreme_count(kind: str, total: int, level: float) -> int:
    """How many of the lowest and of the highest of `total` draws an interval reads."""
    if kind == "credible":
        return min(int((1 - level) / 2 * (total - 1)) + 2, total)
    return total - min(math.floor(level * total), total - 1)


def _interval(kind: str, ends: SortedEnds, total: int, level: float) -> _Ends:
    """An interval of `total` draws, from at least the `_extreme_count` at each of their ends.

    `credible` has equal tails, interpolated as by `numpy.quantile`. `hpd` is the shortest that
    holds that fraction of the draws, and the lowest if several are (Chen and Shao, 1999).
    """
    count = _extreme_count(kind, total, level)
    lowers, uppers = ends.lowest[:count], ends.highest[-count:]
    if kind == "credible":
        place = (1 - level) / 2 * (total - 1)
        return _at_place(lowers, place), _at_place(uppers, count - 1 - place)

    def shorter(best: _Ends, other: _Ends) -> tuple[_Ends, None]:
        is_shorter = _length(*other) < _length(*best)
        lower, upper = (
            jnp.where(is_shorter, new, old) for new, old in zip(other, best, strict=True)
        )
        return (lower, upper), None

    return lax.scan(shorter, (lowers[0], uppers[0]), (lowers, uppers))[0]


def _length(lower: _Figure, upper: _Figure) -> _Figure:
    return jnp.where(jnp.isfinite(upper), upper - lower, jnp.inf)


def _at_place(ordered: Float[Array, "draws *batch"], place: float) -> _Figure:
    """Between the two sorted draws that a place, counted from 0, falls between."""
    whole, fraction = divmod(place, 1)
    low = ordered[int(whole)]
    return _between(low, ordered[int(whole) + 1], fraction) if fraction else low


def _between(low: _Figure, high: _Figure, fraction: float) -> _Figure:
    return jnp.where(low == high, low, low + fraction * (high - low))  # both may be infinite


def _median(draws: Float[Array, "draws *batch"]) -> _Figure:
    """Of draws in any order."""
    (middle,) = selection.quantiles(jnp.moveaxis(draws, 0, -1), (0.5,))
    return jnp.where(jnp.isnan(middle), jnp.inf, middle)  # as it is between infinite draws


def median_error(ordered: Float[Array, "draws"], share_error: Float[Array, ""]) -> Float[Array, ""]:
    """The Monte Carlo error of the median, from that of the share of the draws that are below it.

    It is half the distance between the quantiles one such error either side (Vehtari et al., 2021).
    """
    last = len(ordered) - 1
    reach = jnp.minimum(share_error, 0.5) * last
    low = ordered[jnp.floor(last / 2 - reach).astype(int)]
    high = ordered[jnp.ceil(last / 2 + reach).astype(int)]
    return jnp.where(jnp.isnan(reach), jnp.nan, (high - low) / 2)


class OrderStatistics(NamedTuple):
    """What the order of one target's draws gives.

    Attributes:
        intervals: by kind.
        has_nan: whether any draw is no number. The rest then means nothing.
        mean_deviation: about the median.
        ordered: all the draws, if they were sorted.
    """

    intervals: dict[str, _Ends]
    has_nan: Bool[Array, "*batch"]
    median: _Figure | None
    mean_deviation: _Figure | None
    ordered: Float[Array, "draws *batch"] | None


def ranked(
    draws: Float[Array, "draws *batch"],
    kinds: Sequence[str],
    level: float,
    with_median: bool,
    sort: bool,
) -> OrderStatistics:
    """A sort suits one sample. A batch is far faster without, and the figures are the same."""
    total = len(draws)
    ordered = lax.sort(draws, dimension=0, is_stable=False) if sort else None
    intervals = {}
    if kinds:
        count = max(_extreme_count(kind, total, level) for kind in kinds)
        ends = extremes(draws, count) if ordered is None else SortedEnds(ordered, ordered)
        intervals = {kind: _interval(kind, ends, total, level) for kind in kinds}
    has_nan = jnp.isnan(row_sum(keep(jnp.abs(draws))))
    if not with_median:
        return OrderStatistics(intervals, has_nan, None, None, ordered)
    middle = _median(draws) if ordered is None else _at_place(ordered, (total - 1) / 2)
    mean_deviation = row_sum(keep(jnp.abs(draws - middle))) / total
    return OrderStatistics(intervals, has_nan, middle, mean_deviation, ordered)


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
