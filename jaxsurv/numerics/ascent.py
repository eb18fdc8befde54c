"""One climb by Newton's method in a trust region, and what it ends on.

The objective is a log-likelihood per failure. Its coordinates are either logarithms, in which a
step of 1 is large, or `unscaled`, and then measured in the objective's own widths. The objective is
expanded in one place only, so it is traced once. A climb ends with one of these statuses:

    CONVERGED               a peak, perhaps with some coordinates held at their floors
    NOT_IDENTIFIABLE        a ridge: the top is flat in some direction
    NO_FINITE_MAXIMUM       ever smaller rises, towards a limit at infinity
    UNBOUNDED_LIKELIHOOD    a spike: rises that do not die away
    NOT_SMOOTH              a corner or a jump
    STEP_LIMIT              none of these yet
    INVALID_INPUT           the objective is no number at the start
    ABANDONED               it would not beat its rival
"""

import functools
import operator
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxsurv.numerics import trust_region
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.hills import (
    Arrival,
    Held,
    Hill,
    Units,
    Vicinity,
    first_widths,
    grown_units,
    matrix_in_units,
    no_arrival,
    times_units,
    vector_in_units,
)
from jaxsurv.numerics.linalg import Entry, Triangle
from jaxsurv.numerics.newton import RUNNING, initial_status, largest, moved
from jaxsurv.numerics.trees import choose, epsilon, first_status
from jaxsurv.numerics.trust_region import Curvature, Step
from jaxsurv.runtime.fusion import barrier
from jaxsurv.status import Status

MAX_STEPS = 300
ABANDONED = -2

_FIRST_RADIUS = 2.0
_LARGEST_RADIUS = 30.0
_CUT_BACK = 4  # a step that fails is divided by this
_COLLAPSED = 1e-4  # a radius below this at the last step means that the climb is stuck

_LONG = 0.05  # a step of this length is no mere correction
_NEAR = 0.8  # Newton's step towards a limit is about 1, so a shorter one is towards a peak
_FAR = 8.0  # from the start
_VERY_FAR = 25.0
# On `c - exp(-x)` a Newton step rises 1.26 times as much as predicted, and should be longer.
_EXPONENTIAL = 1.15
_STEEP = 5e-3  # a rise of the whole log-likelihood in one long step, which a limit ends below
_SETTLED = 0.05  # with less of the whole log-likelihood to gain, the model predicts the top


class Rival(NamedTuple):
    """The best earlier climb.

    Attributes:
        value: -inf if there is none to beat.
        patience: the steps after which a climb that is still below it is abandoned.
    """

    value: Entry
    point: Point
    patience: Int[Array, "*batch"]


class _Tolerances(NamedTuple):
    rounding: float  # of the value, relative
    converged: float  # a gain this small leaves a step of about 1e-7
    level: float  # a gain this small is of no account
    creeping: float  # a long step that rises less than this is on its way to a limit
    flat: float  # a pivot below this, relative to its diagonal entry, is 0
    stuck: float  # a radius

    @classmethod
    def of(cls, dtype: Any) -> "_Tolerances":
        eps = epsilon(dtype)
        return cls(
            rounding=1e2 * eps,
            converged=max(1e-14, (300 * eps) ** 2),
            level=eps**0.62,
            creeping=eps**0.3,
            flat=flat_pivot(dtype),
            stuck=eps**0.5 / 10,
        )


def flat_pivot(dtype: Any) -> float:
    """A pivot below this, relative to its diagonal entry or to 1, counts as 0."""
    return epsilon(dtype) ** 0.7


class _Ascending(NamedTuple):
    arrival: Arrival  # its `value` is the best so far, and the rest is of the last evaluation
    best: Point
    trial: Point  # to evaluate next
    step: Step  # the last one from `best`
    radius: Entry
    stride: Entry  # how many times Newton's step is taken
    gain: Entry  # of Newton's step at `best`
    pace: Entry  # the rise in the last long step
    misses: Int[Array, "*batch"]  # trials in a row that were no better
    is_creeping: Bool[Array, "*batch"]
    is_blocked: Bool[Array, "*batch"]  # the last miss was no number
    first_units: Units


def climb(
    hill: Hill, start: Point, wanted: Bool[Array, "*batch"], rival: Rival, max_steps: int
) -> Arrival:
    """Climb from `start`, unless it proves futile against the `rival`."""
    blank = no_arrival(hill, start)
    zero = blank.volume
    first = _Ascending(
        arrival=blank._replace(status=initial_status(wanted, zero)),
        best=start,
        trial=start,
        step=Step(blank.remainder, zero, zero, zero),
        radius=zero + _FIRST_RADIUS,
        stride=zero + 1,
        gain=zero + jnp.inf,
        pace=zero + jnp.inf,
        misses=jnp.zeros(zero.shape, jnp.int32),
        is_creeping=zero > 0,
        is_blocked=zero > 0,
        first_units=blank.units,
    )

    def unfinished(carry: tuple[Int[Array, ""], _Ascending]) -> Bool[Array, ""]:
        steps, state = carry
        return (steps < max_steps) & jnp.any(state.arrival.status == RUNNING)

    def advance(carry: tuple[Int[Array, ""], _Ascending]) -> tuple[Int[Array, ""], _Ascending]:
        steps, old = carry
        new = _advance(hill, start, rival, steps, old)
        return steps + 1, choose(old.arrival.status == RUNNING, new, old)

    _, last = lax.while_loop(unfinished, advance, (jnp.zeros((), jnp.int32), first))
    return last.arrival._replace(status=_last_word(hill, start, last), point=last.best)


def _advance(
    hill: Hill, start: Point, rival: Rival, steps: Int[Array, ""], old: _Ascending
) -> _Ascending:
    """Evaluate the trial point, and choose the next."""
    tolerances = _Tolerances.of(rival.value.dtype)
    local = barrier(hill.expand(old.trial))
    first_units = choose(steps == 0, first_widths(hill, start, local), old.first_units)
    units = grown_units(first_units, old.trial, start)
    held = tuple(
        None if floor is None else (x <= floor) & (slope < 0)
        for floor, x, slope in zip(hill.floors, old.trial, local.slopes, strict=True)
    )
    slopes = barrier(vector_in_units(local.slopes, units, held))
    information = barrier(matrix_in_units(local.information, units, held))
    newton, curvature = trust_region.newton_step(information, slopes)

    rise = local.value - old.arrival.value
    rounding = tolerances.rounding * (1 + jnp.abs(local.value))
    # So near the top, the formula's own rounding may hide the rise, but not the fall in the gain.
    is_nearer = (old.gain < tolerances.level * 100) & (newton.gain < old.gain / 2)
    slack = rounding + jnp.where(is_nearer, tolerances.level * 100, 0)
    is_finite = jnp.isfinite(local.value + newton.length + newton.gain)
    accepted = barrier(is_finite & (rise >= -slack))

    # A step along a curved valley ends up its side, and the next one comes down further on.
    is_detour = ~accepted & is_finite & (old.misses == 0) & (len(start) > 1)
    radius, stride = barrier(_reach(old, newton, accepted, is_detour, rise, rounding))
    step = trust_region.within(radius, newton, information, slopes)
    step = trust_region.stretched(step, jnp.minimum(stride, radius / step.length))
    step = step._replace(change=times_units(step.change, units))
    shorter = trust_region.stretched(old.step, jnp.where(is_detour, 1, 1 / _CUT_BACK))
    onward = _above_floors(hill, old.trial, step, tolerances)
    back = _clipped(hill, moved(old.best, shorter.change))

    was_long = accepted & (old.step.length > _LONG)
    is_slight = rise < tolerances.creeping
    is_creeping = (was_long & is_slight) | (old.is_creeping & (is_slight | ~accepted))
    new = _Ascending(
        arrival=Arrival(
            status=old.arrival.status,
            value=jnp.where(accepted, local.value, old.arrival.value),
            point=start,
            remainder=times_units(newton.change, units),
            local=local,
            units=units,
            held=held,
            volume=functools.reduce(operator.mul, curvature.pivots),
        ),
        best=choose(accepted, old.trial, old.best),
        trial=choose(accepted | is_detour, onward, back),
        step=choose(accepted, step, shorter),
        radius=radius,
        stride=stride,
        gain=jnp.where(accepted, newton.gain, old.gain),
        pace=jnp.where(was_long, rise / jnp.minimum(old.step.length, 1), old.pace),
        misses=jnp.where(accepted, 0, old.misses + 1),
        is_creeping=is_creeping,
        is_blocked=jnp.where(accepted | (old.misses == 1), old.is_blocked, ~is_finite),
        first_units=first_units,
    )
    top = _top(old, new, newton, curvature, information, tolerances)
    heading = _heading(hill, new, newton, curvature, rival)
    is_slow = (steps >= rival.patience) & (new.arrival.value < rival.value)
    is_futile = (heading <= rival.value) | is_slow
    if len(start) == 1:
        is_futile |= _leads_back(new, newton, curvature, rival)
    status = first_status(
        ((steps == 0) & ~is_finite, Status.INVALID_INPUT),
        (accepted & _is_on_spike(hill, local, held), Status.UNBOUNDED_LIKELIHOOD),
        (accepted & (top != RUNNING), top),
        (accepted & is_futile, ABANDONED),
        (radius < tolerances.stuck, Status.NOT_SMOOTH),
        (True, RUNNING),
    )
    status = barrier(status)
    value = jnp.where((status == ABANDONED) & (heading <= rival.value), heading, new.arrival.value)
    return new._replace(arrival=new.arrival._replace(status=status, value=value))


def _reach(
    old: _Ascending,
    newton: Step,
    accepted: Bool[Array, "*batch"],
    is_detour: Bool[Array, "*batch"],
    rise: Entry,
    rounding: Entry,
) -> tuple[Entry, Entry]:
    """The next radius and stride, from how the last step's rise compares with its prediction."""
    length = old.step.length
    predicted = old.step.gain / (2 * old.stride)
    wider = jnp.clip(2 * length, old.radius, _LARGEST_RADIUS)
    radius = jnp.where(rise + rounding > predicted / 2, wider, old.radius)
    radius = jnp.where(rise + rounding < predicted / 10, length / 2, radius)
    radius = jnp.where(accepted, radius, jnp.where(is_detour, length, length / _CUT_BACK))

    # With several coordinates a stride overshoots in the others, which pays only far from the top.
    is_far = newton.gain > 3 if len(newton.change) > 1 else newton.length > 0.7
    is_exponential = accepted & is_far & (length > 0) & (rise > _EXPONENTIAL * predicted)
    return radius, jnp.where(is_exponential, jnp.minimum(2 * old.stride, 8), 1)


def _clipped(hill: Hill, point: Point) -> Point:
    floors = zip(point, hill.floors, strict=True)
    return tuple(x if floor is None else jnp.maximum(x, floor) for x, floor in floors)


def _above_floors(hill: Hill, point: Point, step: Step, tolerances: _Tolerances) -> Point:
    """The end of a step. A coordinate that is creeping down to its floor goes there at once."""
    reached = list(_clipped(hill, moved(point, step.change)))
    for axis, floor in enumerate(hill.floors):
        if floor is not None:
            is_creeping = (step.change[axis] < -0.5) & (step.gain < tolerances.creeping)
            reached[axis] = jnp.where(is_creeping, floor, reached[axis])
    return tuple(reached)


def _is_on_spike(hill: Hill, local: Vicinity, held: Held) -> Bool[Array, "*batch"] | bool:
    """Whether the objective still rises at a floor, and not as `c - exp(x)` does."""
    found: Any = False
    for axis, is_held in enumerate(held):
        if is_held is not None:
            fall = -local.slopes[axis]
            is_straight = local.information[axis][axis] < fall / 2
            found |= is_held & (fall * hill.size > _STEEP) & is_straight
    return found


def _top(
    old: _Ascending,
    new: _Ascending,
    newton: Step,
    curvature: Curvature,
    information: Triangle,
    tolerances: _Tolerances,
) -> Int[Array, "*batch"]:
    """The status of an accepted point that is a peak, a limit or a ridge; otherwise `RUNNING`."""
    gain = newton.gain
    sizes = [jnp.maximum(jnp.abs(row[-1]), 1) for row in information]
    relative = [pivot / size for pivot, size in zip(curvature.pivots, sizes, strict=True)]
    weakest = functools.reduce(jnp.minimum, relative)
    is_flat = weakest < tolerances.flat
    is_firm = curvature.is_definite & ~is_flat

    is_level = gain < tolerances.level
    is_tiny = gain < tolerances.converged
    # Beside a curved ridge the information is definite, by about the distance to the ridge.
    is_clear = weakest**2 > 100 * gain
    is_noise = is_level & (gain >= old.gain / 2) & (newton.length < _LONG)
    # Corrections across a valley that leads to a limit look like noise too.
    is_peak = is_firm & jnp.where(is_clear, is_tiny | is_noise, is_noise & ~new.is_creeping)

    is_fading = is_level & (gain <= old.gain) & (is_flat | (newton.length > _LONG))
    is_ridge = is_flat & (is_tiny | is_noise)
    return first_status(
        (is_peak, Status.CONVERGED),
        ((is_fading | is_ridge) & new.is_creeping, Status.NO_FINITE_MAXIMUM),
        (is_ridge, Status.NOT_IDENTIFIABLE),
        (True, RUNNING),
    )


def _heading(
    hill: Hill, state: _Ascending, newton: Step, curvature: Curvature, rival: Rival
) -> Entry:
    """Where a settled climb will end, if that is surely no higher than `rival`; otherwise inf."""
    value, gain = state.arrival.value, newton.gain
    is_settled = curvature.is_definite & (gain * hill.size < _SETTLED)
    # What is left to rise is half the gain below a peak, and all of it below a limit.
    left = (rival.value - value) / gain
    joins_rival = (jnp.abs(left - 0.5) < 0.03) | (jnp.abs(left - 1) < 0.01)
    is_hopeless = left > 30
    heading = jnp.where(joins_rival, rival.value, jnp.where(is_hopeless, value + gain, jnp.inf))
    return jnp.where(is_settled, heading, jnp.inf)


def _leads_back(
    state: _Ascending, newton: Step, curvature: Curvature, rival: Rival
) -> Bool[Array, "*batch"]:
    """On a line: whether the way up is towards the rival, with no sign of a higher peak first.

    A peak that this passes over is found from a start on its other side.
    """
    (step,), (x,), (rival_x,) = state.arrival.remainder, state.best, rival.point
    part_of_the_way = step / (rival_x - x)
    shortfall = rival.value - state.arrival.value
    is_near_a_top = curvature.is_definite & (newton.length < _NEAR) & (part_of_the_way < 0.5)
    may_be_higher = shortfall < 0.65 * newton.gain  # the model's rise is half the gain
    return (shortfall > 0) & (part_of_the_way > 0) & ~(is_near_a_top & may_be_higher)


def _last_word(hill: Hill, start: Point, last: _Ascending) -> Int[Array, "*batch"]:
    """The status, with a reason for a climb that got stuck or ran out of steps."""
    status = last.arrival.status
    distances = [
        x - origin if unit is None else 2 * jnp.log1p(jnp.abs(x - origin) / unit)
        for x, origin, unit in zip(last.best, start, last.first_units, strict=True)
    ]
    travelled = largest(distances)
    ran_out = status == RUNNING
    is_stuck = (status == Status.NOT_SMOOTH.value) | (ran_out & (last.radius < _COLLAPSED))
    is_steep = last.pace * hill.size > _STEEP
    is_far = travelled > _FAR
    # So far out, a formula has lost its digits, and that alone makes it flat.
    is_false_ridge = (status == Status.NOT_IDENTIFIABLE.value) & (travelled > _VERY_FAR)
    return first_status(
        (~(ran_out | is_stuck | is_false_ridge), status),
        (~is_steep & (is_far | last.is_creeping), Status.NO_FINITE_MAXIMUM),
        (is_stuck & (last.is_blocked | is_far), Status.UNBOUNDED_LIKELIHOOD),
        (is_stuck, Status.NOT_SMOOTH),
        (travelled > _VERY_FAR, Status.UNBOUNDED_LIKELIHOOD),
        (True, Status.STEP_LIMIT),
    )
