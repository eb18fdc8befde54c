"""The highest point of an objective that may have several peaks, or none.

One climb is made from the likeliest start. A sample that it leaves in doubt gets more climbs, from
scattered starts, and keeps the best. Whether it does depends on that sample alone.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.point.coordinates import Coordinates
from jaxsurv.model.families.guesses import ALONG_A_LINE, Values
from jaxsurv.numerics import ascent
from jaxsurv.numerics.ascent import ABANDONED, Rival
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.hills import Arrival, Hill, Vicinity, no_arrival
from jaxsurv.numerics.linalg import Entry
from jaxsurv.numerics.trees import choose, epsilon, first_status
from jaxsurv.objectives.rows import one_if_none
from jaxsurv.runtime.fusion import barrier
from jaxsurv.status import Status

# Below this determinant of one failure's information, times the failures, a peak is weak. Unlike a
# standard error, it is the same in every unit of time.
_WEAK = 2.5
# A log-likelihood further than `_WORSE + _WORSE_EACH * failures` below a rough Weibull's is poor.
_WORSE = 4.0
_WORSE_EACH = 0.02
_SAME_HEIGHT = 1e-3  # two climbs whose whole log-likelihoods are this near confirm each other
_LARGEST_LOG = 0.95  # of the log of the largest float: a climb that is stuck beyond it overflowed
# In steps. A peak is soon reached, but a limit may be at the end of a long valley.
_PATIENCE = 40
_PATIENCE_BELOW_A_LIMIT = 25

# Between climbs that end equally high, the first of these is believed.
_PREFERRED = (Status.CONVERGED, Status.NO_FINITE_MAXIMUM, Status.NOT_IDENTIFIABLE)


class _Persistence(NamedTuple):
    """A sample in doubt gets the `fewest` climbs, and more until so many agree on the best.

    Attributes:
        trusts_first: whether the `fewest` are enough if none beats the peak of the first.
    """

    fewest: int
    most: int
    agreeing: int
    trusts_first: bool = False

    @classmethod
    def of(cls, searched: int) -> "_Persistence":
        if searched == 1:  # most of these end at their first step
            return cls(fewest=1 + len(ALONG_A_LINE), most=2 + len(ALONG_A_LINE), agreeing=1)
        if searched == 2:
            return cls(fewest=6, most=14, agreeing=2)
        return cls(
            fewest=5 * searched - 3, most=min(12 * searched, 64), agreeing=3, trusts_first=True
        )


class _Attempts(NamedTuple):
    number: Int[Array, ""]
    wanted: Bool[Array, "*batch"]  # whether this attempt is to be made
    first_start: Point
    best: Arrival
    agreeing: Int[Array, "*batch"]


def highest(
    space: Coordinates, wanted: Bool[Array, "*batch"], start: Values | None, max_steps: int
) -> Arrival:
    """The best climb. Where it found no maximum, its point is the first start. No gradients.

    Given a `start`, it is the only climb.
    """
    chart = space.chart
    hill = _hill(space)
    effort = _Persistence(1, 1, 1) if start is not None else _Persistence.of(len(space.names))
    declared = chart.declared_start() if start is None else {}
    guess = chart.guesser().guesses(effort.most, declared)
    poor_value = _poor_value(space)

    def start_of(number: Int[Array, ""]) -> Point:
        if start is not None:
            return space.of_values(start)
        point = space.of_values(guess(number))
        # The first climb has each end at the data, where a peak is soon found or ruled out.
        return tuple(
            x if floor is None else jnp.where((number == 0) & (floor > -jnp.inf), floor, x)
            for x, floor in zip(point, hill.floors, strict=True)
        )

    def attempt(old: _Attempts) -> _Attempts:
        is_first = old.number == 0
        point = barrier(start_of(old.number))
        arrival = barrier(ascent.climb(hill, point, old.wanted, _as_rival(old.best), max_steps))
        # Slopes underflow there, so what looks like a top is none.
        is_lost = _has_overflowed(space, arrival.point) & _has_top(arrival)
        status = jnp.where(is_lost, Status.UNBOUNDED_LIKELIHOOD.value, arrival.status)
        arrival = arrival._replace(status=status)

        is_better = barrier(old.wanted & (_rank(arrival) > _rank(old.best)))
        is_as_high = jnp.abs(arrival.value - old.best.value) * hill.size < _SAME_HEIGHT
        agrees = is_as_high & _counts(arrival) & _counts(old.best)
        agreeing = jnp.where(agrees, old.agreeing + 1, jnp.where(is_better, 1, old.agreeing))
        if effort.trusts_first:
            agreeing = jnp.where(is_first & (arrival.status == 0), effort.agreeing, agreeing)
        best = choose(is_better, arrival, old.best)
        number = old.number + 1
        # Climbs towards a limit are cut short, so they seldom agree.
        is_confirmed = (agreeing >= effort.agreeing) | _is_limit(best)
        if len(space.names) == 1:  # every start so far may have been on a limit's plateau
            is_confirmed &= best.status != Status.NOT_IDENTIFIABLE.value
        is_unsure = (number < effort.fewest) | ~is_confirmed
        goes_on = is_unsure & (~is_first | _is_in_doubt(space, arrival, poor_value))
        return _Attempts(
            number=number,
            wanted=old.wanted & goes_on & (number < effort.most),
            first_start=choose(is_first, point, old.first_start),
            best=best,
            agreeing=agreeing,
        )

    zero = jnp.zeros_like(hill.size)
    origin = (zero,) * len(space.names)
    first = _Attempts(
        number=jnp.zeros((), jnp.int32),
        wanted=jnp.broadcast_to(wanted, zero.shape),
        first_start=origin,
        best=no_arrival(hill, origin),
        agreeing=jnp.zeros(zero.shape, jnp.int32),
    )
    last = lax.while_loop(lambda state: (state.number == 0) | state.wanted.any(), attempt, first)
    best = last.best
    nothing = no_arrival(hill, last.first_start)
    return choose(_has_top(best), best, nothing)._replace(status=_reason(space, best))


def _hill(space: Coordinates) -> Hill:
    """The profile per failure. Where the rate is profiled, the log exposure is carried along."""
    chart = space.chart
    size = one_if_none(chart.objective.failures)
    per_failure = 1 / size

    def expand(point: Point) -> Vicinity:
        shapes = barrier(chart.shapes(space.in_chart(point)))
        terms, slopes, hessian = chart.objective.to_second(shapes, space.names, chart.profiled)

        def of_term(name: str) -> tuple[list[Entry], list[list[Entry]]]:
            own = jax.tree.map(
                lambda terms: getattr(terms, name),
                (slopes, hessian),
                is_leaf=lambda node: isinstance(node, type(terms)),
            )
            return space.pulled_back(point, *own)

        profile_slopes, profile_hessian = of_term("profile")
        return Vicinity(
            value=terms.profile * per_failure,
            slopes=[slope * per_failure for slope in profile_slopes],
            information=[[-entry * per_failure for entry in row] for row in profile_hessian],
            extra=(terms.log_exposure, of_term("log_exposure")[0]) if chart.profiled else None,
        )

    zero = jnp.zeros_like(size)
    extra = (zero, [zero] * len(space.names)) if chart.profiled else None
    return Hill(expand, space.floors, space.unscaled, size, extra)


def _as_rival(best: Arrival) -> Rival:
    # A plateau may be a limit that rounding has levelled, which only a whole climb shows.
    is_plateau = best.status == Status.NOT_IDENTIFIABLE.value
    value = jnp.where(_counts(best) & ~is_plateau, best.value, -jnp.inf)
    patience = jnp.where(_is_limit(best), _PATIENCE_BELOW_A_LIMIT, _PATIENCE)
    return Rival(value, best.point, patience)


def _is_limit(arrival: Arrival) -> Bool[Array, "*batch"]:
    return arrival.status == Status.NO_FINITE_MAXIMUM.value


def _has_top(arrival: Arrival) -> Bool[Array, "*batch"]:
    return (arrival.status == 0) | (arrival.status == Status.NOT_IDENTIFIABLE.value)


def _has_overflowed(space: Coordinates, point: Point) -> Bool[Array, "*batch"]:
    """Whether a shape, or its reciprocal, is about as large as a float can be."""
    largest_log = _LARGEST_LOG * math.log(jnp.finfo(point[0].dtype).max)
    coordinates = zip(space.in_chart(point), space.unscaled, strict=True)
    beyond = [jnp.abs(x) > largest_log for x, unscaled in coordinates if not unscaled]
    return functools.reduce(jnp.logical_or, beyond, jnp.asarray(False))


def _counts(arrival: Arrival) -> Bool[Array, "*batch"]:
    """Whether its height is to be compared with others. That of a spike is not."""
    is_spike = arrival.status == Status.UNBOUNDED_LIKELIHOOD.value
    return jnp.isfinite(arrival.value) & ~is_spike


def _rank(arrival: Arrival) -> Float[Array, "*batch"]:
    """The height, with ties broken by status. A spike beats only a climb that found nothing."""
    dtype = arrival.value.dtype
    tie = 5 * epsilon(dtype) ** 0.62  # climbs towards one limit stop within this of each other
    preference = sum(
        (arrival.status == status.value) * (len(_PREFERRED) - place)
        for place, status in enumerate(_PREFERRED)
    )
    height = arrival.value + tie * jnp.asarray(preference, dtype)
    # A climb along a valley stops short of its limit, which from further out looks like a ridge.
    is_ridge = arrival.status == Status.NOT_IDENTIFIABLE.value
    height = jnp.where(is_ridge, height - epsilon(dtype) ** 0.4, height)
    is_void = (arrival.status == ABANDONED) | ~jnp.isfinite(arrival.value)
    return jnp.where(is_void, -jnp.inf, jnp.where(_counts(arrival), height, jnp.finfo(dtype).min))


def _poor_value(space: Coordinates) -> Float[Array, "*batch"] | float:
    """A height of the hill that is well below a rough Weibull fit's."""
    objective = space.chart.objective
    if objective.rate_form is None:
        return -math.inf
    failures = one_if_none(objective.failures)
    spread = objective.spread()
    log_hazard = log(spread.power) + spread.power * (spread.mean - spread.log_scale)
    weibull = log_hazard - objective.family.time_support.log_pace(spread.mean) - 1
    if space.chart.profiled:
        weibull -= log(failures) - 1
    return weibull - _WORSE / failures - _WORSE_EACH


def _is_in_doubt(
    space: Coordinates, arrival: Arrival, poor_value: Float[Array, "*batch"] | float
) -> Bool[Array, "*batch"]:
    """Whether the first climb may have missed a higher point."""
    if len(space.names) > 2:
        return jnp.ones_like(arrival.status, bool)
    is_weak = arrival.volume * space.chart.objective.failures < _WEAK
    return (arrival.status != 0) | is_weak | (arrival.value < poor_value)


def _reason(space: Coordinates, best: Arrival) -> Int[Array, "*batch"]:
    """The status. A spike is put down to overflow, to an end of the support, or to neither."""
    is_spike = best.status == Status.UNBOUNDED_LIKELIHOOD.value
    has_end = space.chart.objective.family.time_support.has_moving_end
    return first_status(
        (is_spike & _has_overflowed(space, best.point), Status.OUT_OF_RANGE),
        (is_spike & (not has_end), Status.NO_FINITE_MAXIMUM),
        (True, best.status),
    )
