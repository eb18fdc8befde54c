"""The ends of equal-tailed and shortest intervals of a tabulated distribution.

An interval is fixed by its `split`: the logit of the lower tail's part in the probability that is
left out. An equal-tailed interval has a split of 0. The shortest has the split at which the
densities at its two ends are equal.

One evaluation of a tabulation reads its whole grid and is long to compile. So one loop moves all
the ends at once, by Newton steps on the logit of the distribution function, instead of nesting a
search for quantiles in one for the shortest interval. Whenever both ends of a shortest interval
have arrived, a secant step on the difference of their log densities moves its split.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.numerics.elementary import log, logit
from jaxsurv.numerics.level_sets import Tabulation
from jaxsurv.numerics.trees import align, choose
from jaxsurv.runtime.settings import kernel_settings

PerEnd = Float[Array, "2 intervals *batch"]
"""For the lower end, and for the upper."""

PerInterval = Float[Array, "intervals *batch"]

_MAX_STEPS = 150
_LOGIT_PER_DEVIATION = 1.87  # a normal distribution's, at 95%: logit(0.975) / 1.96

# The secant steps. A slope is that of the imbalance in the split.
_NORMAL_SLOPE = 0.8  # a normal distribution's; it serves until there are two points
_LEAST_SLOPE = 0.01  # keeps a step pointing towards balance
_LONGEST_SPLIT_STEP = 5


class EndsRequest(NamedTuple):
    """The intervals to find.

    Attributes:
        shortest: for each interval, whether it is the shortest. Otherwise it is equal-tailed.
        level: the probability inside each.
        log_slope: `log |dx / dy|` at `y`, where `y` is tabulated and `x` is to be short.
        tolerance: on the logit of the probability below an end.
        furthest: a split that counts as leaving nothing in one of the tails.
    """

    shortest: tuple[bool, ...]
    level: float
    log_slope: Callable[[Array], Array]
    tolerance: float
    furthest: float


class _EndsSearch(NamedTuple):
    """The search for the ends at the present split."""

    ends: PerEnd
    low: PerEnd  # a bracket on each end
    high: PerEnd


class _SplitSearch(NamedTuple):
    """The search for the split of a shortest interval."""

    split: PerInterval
    low: PerInterval  # a bracket on it
    high: PerInterval
    last_split: PerInterval  # the secant's other point; NaN at first
    last_imbalance: PerInterval


class _Searches(NamedTuple):
    steps: Int[Array, ""]
    for_ends: _EndsSearch
    for_split: _SplitSearch
    done: Bool[Array, "intervals *batch"]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def interval_ends(table: Tabulation, request: EndsRequest) -> PerEnd:
    """The ends: infinite at an end of the range, and NaN if the search was lost."""
    shortest = align(jnp.asarray(request.shortest), table.centre.ndim)
    finite_mass = table.finite_mass

    def advance(old: _Searches) -> _Searches:
        ends, split = old.for_ends.ends, old.for_split.split
        wanted = _masses_below(split, request.level)
        below, density = table.at(ends)
        is_infinite = wanted >= finite_mass
        for_ends, arrived = _step_ends(
            old.for_ends, table, wanted, below, density, is_infinite, request.tolerance
        )

        log_density = jnp.where(is_infinite, -jnp.inf, log(density) - request.log_slope(ends))
        imbalance = jnp.where(shortest, log_density[0] - log_density[1], 0)
        for_split = _step_split(old.for_split, imbalance, request.furthest)

        both_arrived = arrived.all(0)
        split_moves = jnp.abs(for_split.split - split) > 3 * request.tolerance
        done = old.done | (both_arrived & ~split_moves)

        # A new split asks for new ends, which the old brackets need not hold.
        ends = for_ends.ends
        unbracketed = _EndsSearch(ends, low=ends - jnp.inf, high=ends + jnp.inf)
        for_ends, for_split, done = choose(
            both_arrived & ~done,
            (unbracketed, for_split, done),
            (for_ends, old.for_split, done),
        )
        return _Searches(old.steps + 1, for_ends, for_split, done)

    def unfinished(searches: _Searches) -> Bool[Array, ""]:
        return (searches.steps < _MAX_STEPS) & ~searches.done.all()

    found = lax.while_loop(unfinished, advance, _start(table, request))
    split = found.for_split.split
    is_infinite = _masses_below(split, request.level) >= finite_mass
    ends = jnp.where(is_infinite, jnp.inf, found.for_ends.ends)
    lower = jnp.where(split == -request.furthest, -jnp.inf, ends[0])
    upper = jnp.where(split == request.furthest, jnp.inf, ends[1])
    return jnp.where(found.done, jnp.stack([lower, upper]), jnp.nan)


def _start(table: Tabulation, request: EndsRequest) -> _Searches:
    """Equal tails, at about the ends that a normal distribution would have."""
    zero = jnp.zeros((len(request.shortest), *table.centre.shape), table.centre.dtype)
    far = zero + jnp.inf
    unset = zero + jnp.nan
    logits = logit(_masses_below(zero, request.level))
    ends = table.centre + table.width * logits / _LOGIT_PER_DEVIATION
    return _Searches(
        steps=jnp.zeros((), jnp.int32),
        for_ends=_EndsSearch(ends, low=ends - far, high=ends + far),
        for_split=_SplitSearch(zero, low=-far, high=far, last_split=unset, last_imbalance=unset),
        done=zero != 0,
    )


def _step_ends(
    old: _EndsSearch,
    table: Tabulation,
    wanted: PerEnd,
    below: PerEnd,
    density: PerEnd,
    is_infinite: Bool[Array, "2 intervals *batch"],
    tolerance: float,
) -> tuple[_EndsSearch, Bool[Array, "2 intervals *batch"]]:
    """A Newton step towards `logit(below) = logit(wanted)`, and whether each end had arrived."""
    too_low = below < wanted
    low = jnp.where(too_low, old.ends, old.low)
    high = jnp.where(too_low, old.high, old.ends)

    miss = logit(wanted) - logit(below)
    newton = miss * below * (1 - below) / density
    stride = 2 * table.width + jnp.abs(old.ends - table.centre)  # longer far out
    step = jnp.where(jnp.isfinite(miss), newton, jnp.where(too_low, stride, -stride))
    step = jnp.clip(step, -stride, stride)

    is_pinned = high - low < tolerance * table.width
    arrived = (jnp.abs(miss) < tolerance) | is_pinned | is_infinite
    ends = jnp.where(arrived, old.ends, _step_or_bisect(old.ends, step, low, high))
    return _EndsSearch(ends, low, high), arrived


def _step_split(old: _SplitSearch, imbalance: PerInterval, furthest: float) -> _SplitSearch:
    """A secant step towards no imbalance: the log density at the lower end less the upper's."""
    too_low = imbalance < 0
    low = jnp.where(too_low, old.split, old.low)
    high = jnp.where(too_low, old.high, old.split)

    secant = (imbalance - old.last_imbalance) / (old.split - old.last_split)
    slope = jnp.where(jnp.isfinite(secant), jnp.maximum(secant, _LEAST_SLOPE), _NORMAL_SLOPE)
    step = jnp.clip(-imbalance / slope, -_LONGEST_SPLIT_STEP, _LONGEST_SPLIT_STEP)
    split = jnp.clip(_step_or_bisect(old.split, step, low, high), -furthest, furthest)
    return _SplitSearch(split, low, high, last_split=old.split, last_imbalance=imbalance)


def _masses_below(split: PerInterval, level: float) -> PerEnd:
    lower_tail = (1 - level) / (1 + jnp.exp(-split))
    return jnp.stack([lower_tail, lower_tail + level])


def _step_or_bisect(x: Array, step: Array, low: Array, high: Array) -> Array:
    stays_inside = (x + step > low) & (x + step < high)
    return jnp.where(stays_inside | (step == 0), x + step, (low + high) / 2)


@interval_ends.defjvp
@kernel_settings()
def _ends_change(
    request: EndsRequest, primals: tuple[Tabulation], tangents: tuple[Tabulation]
) -> tuple[PerEnd, PerEnd]:
    """The derivative of the ends, by the implicit function theorem.

    An end that keeps its probability moves by `drift = -d(mass below) / density`, and its log
    density changes by `rise`. A shortest interval also has a `transfer` of probability from the
    upper tail to the lower, which moves each end by `transfer / density`. It is such that
    `rise + transfer * rise_per_mass` is the same at both ends.
    """
    (table,) = primals
    ends = interval_ends(table, request)
    finite = jnp.isfinite(ends)

    # Each end and a point to either side, for a central difference.
    here = jnp.where(finite, ends, table.centre)
    apart = request.tolerance**0.5 * table.width
    levels = jnp.stack([here, here - apart, here + apart])
    (_, densities), changes = jax.jvp(lambda table: table.at(levels), primals, tangents)
    log_densities = log(densities) - request.log_slope(levels)
    log_density_slope = (log_densities[2] - log_densities[1]) / (2 * apart)

    density = densities[0]
    mass_change, density_change = (change[0] for change in changes)
    drift = -mass_change / density
    rise = density_change / density + log_density_slope * drift
    rise_per_mass = log_density_slope / density

    rebalances = align(jnp.asarray(request.shortest), table.centre.ndim) & finite.all(0)
    imbalance_per_mass = jnp.where(rebalances, rise_per_mass[0] - rise_per_mass[1], 1)
    transfer = jnp.where(rebalances, (rise[1] - rise[0]) / imbalance_per_mass, 0)
    return ends, jnp.where(finite, drift + transfer / density, 0)
