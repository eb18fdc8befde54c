"""The mode of a density, and the curvature there, by Newton's method with damping.

It is a smaller program than `ascent`, which must also tell a likelihood's limits, spikes and floors
apart. The density is expanded in one place only, so it is traced once. A search ends with:

    CONVERGED               a peak, or a corner
    NOT_IDENTIFIABLE        level ground near the start: a ridge
    NO_FINITE_MAXIMUM       level ground far away, or no end to the rise
    NOT_SMOOTH              a cliff, beyond which the density is no number
    STEP_LIMIT              none of these yet
    INVALID_INPUT           the density is no number at the start
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxsurv.numerics import linalg, newton
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.hills import (
    Hill,
    Units,
    Vicinity,
    first_widths,
    grown_units,
    matrix_in_units,
    no_arrival,
    times_units,
)
from jaxsurv.numerics.linalg import Entry, Triangle
from jaxsurv.numerics.newton import RUNNING, largest, moved
from jaxsurv.numerics.trees import choose, epsilon, first_status
from jaxsurv.runtime.fusion import barrier
from jaxsurv.status import Status

_MAX_STEPS = 400  # on an exponential wall a step gains one e-fold, and a prior may be far off
_FIRST_RADIUS = 2.0
_LARGEST_RADIUS = 8.0
_CUT_BACK = 4  # a step that fails is divided by this
_NEARBY = 9.0  # level ground within this of the start is a ridge, not a far limit
_VERY_FAR = 25.0  # a search that is stuck so far out has met a formula that lost its digits


class Crest(NamedTuple):
    """Where a search ended; or its start, if the density has no peak.

    Attributes:
        information: minus the Hessian of the hill there.
    """

    point: Point
    information: Triangle
    status: Int[Array, "*batch"]


class _Searching(NamedTuple):
    best: Point
    local: Vicinity  # at `best`
    trial: Point  # to evaluate next
    length: Entry  # of the step to `trial`, in units
    radius: Entry
    first_information: Triangle
    first_units: Units
    status: Int[Array, "*batch"]


class _Proposal(NamedTuple):
    """A step, in units, and what the model says of the place that it starts from."""

    change: Point
    is_peak: Bool[Array, "*batch"]
    is_level: Bool[Array, "*batch"]


def find_crest(hill: Hill, start: Point) -> Crest:
    """Climb a hill that has no floors. No gradients."""
    blank = no_arrival(hill, start)
    zero = blank.volume
    first = _Searching(
        best=start,
        local=blank.local._replace(value=blank.value),
        trial=start,
        length=zero,
        radius=zero + _FIRST_RADIUS,
        first_information=blank.local.information,
        first_units=blank.units,
        status=jnp.full(zero.shape, RUNNING, jnp.int32),
    )
    last = newton.iterate(functools.partial(_advance, hill, start), first, _MAX_STEPS)
    status = last.status
    is_endless = (status == Status.STEP_LIMIT.value) & (_travelled(last, start) > _VERY_FAR)
    status = first_status((is_endless, Status.NO_FINITE_MAXIMUM), (True, status))
    has_no_peak = (status == Status.NO_FINITE_MAXIMUM.value) | (
        status == Status.NOT_IDENTIFIABLE.value
    )
    # At a peak, the step that was not tried is too short to need an evaluation.
    reached = choose(status == 0, last.trial, last.best), last.local.information
    point, information = choose(has_no_peak, (start, last.first_information), reached)
    return barrier(Crest(point, information, status))


def _advance(hill: Hill, start: Point, old: _Searching) -> _Searching:
    """Evaluate the trial point, and choose the next."""
    eps = epsilon(old.radius.dtype)
    tried = barrier(hill.expand(old.trial))
    is_first = old.local.value == -jnp.inf
    entries = [tried.value, *tried.slopes, *(x for row in tried.information for x in row)]
    is_finite = jnp.isfinite(sum(entries))
    rounding = 1e3 * eps * (1 + jnp.abs(tried.value))
    accepted = barrier(is_finite & (tried.value >= old.local.value - rounding))

    best, local = choose(accepted, (old.trial, tried), (old.best, old.local))
    first_units = choose(is_first, first_widths(hill, start, tried), old.first_units)
    units = grown_units(first_units, best, start)
    wider = jnp.clip(2 * old.length, old.radius, _LARGEST_RADIUS)
    radius = jnp.where(accepted, wider, old.length / _CUT_BACK)
    step = barrier(_propose(*barrier((local, units, radius))))

    new = _Searching(
        best=best,
        local=local,
        trial=moved(best, times_units(step.change, units)),
        length=largest(step.change),
        radius=radius,
        first_information=choose(is_first & is_finite, tried.information, old.first_information),
        first_units=first_units,
        status=old.status,
    )
    travelled = _travelled(new, start)
    is_stuck = radius < eps**0.5
    status = first_status(
        (is_first & ~is_finite, Status.INVALID_INPUT),
        (step.is_peak, Status.CONVERGED),
        (step.is_level & (travelled < _NEARBY), Status.NOT_IDENTIFIABLE),
        (step.is_level | (is_stuck & (travelled > _VERY_FAR)), Status.NO_FINITE_MAXIMUM),
        (is_stuck & is_finite, Status.CONVERGED),
        (is_stuck, Status.NOT_SMOOTH),
        (True, RUNNING),
    )
    return new._replace(status=status)


def _propose(local: Vicinity, units: Units, radius: Entry) -> _Proposal:
    """Newton's step if it leads to a peak within the radius, and otherwise a damped one.

    Merely shortening it would let one nearly flat direction stop all progress in the others.
    """
    eps, flat = epsilon(radius.dtype), newton.flatness(radius.dtype)
    slopes = times_units(tuple(local.slopes), units)
    information = matrix_in_units(local.information, units, held=(None,) * len(units))
    factor, is_definite = barrier(linalg.cholesky(information, flat))
    full = barrier(linalg.solve(factor, slopes))
    is_short = largest(full) < eps**0.4  # the error after a step is about its square
    is_peak = is_definite & is_short & (linalg.dot(slopes, full) < eps**0.8)
    is_trusted = is_peak | (is_definite & (largest(full) <= radius))

    damping = largest(slopes) / radius
    damped = [[*row[:-1], row[-1] + damping] for row in information]
    damped_factor, _ = barrier(linalg.cholesky(damped, eps))
    cautious = barrier(linalg.solve(damped_factor, slopes))
    shrink = jnp.minimum(1, radius / largest(cautious))
    change = choose(is_trusted, tuple(full), tuple(shrink * x for x in cautious))
    return _Proposal(change, is_peak, is_level=~is_definite & (largest(slopes) < flat))


def _travelled(state: _Searching, start: Point) -> Entry:
    """From the start. In an unscaled coordinate it is on the scale of a logarithm."""
    places = zip(state.best, start, state.first_units, strict=True)
    return largest(
        [
            x - origin if unit is None else jnp.log1p(jnp.abs(x - origin) / unit)
            for x, origin, unit in places
        ]
    )
