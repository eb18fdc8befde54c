"""Quantiles and shortest intervals of some targets, on grids refined until they pass.

The loops are nested so that the density, which is long to compile, stands in one place:

    trials          the shortest interval near equal tails; then against an end of the range
      refinements   1, 2, 4, ... blocks along each axis
        steps       of the search for the levels
          blocks    each tabulated, unless it is the one at hand, and read at the levels
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.quadrature.ends import EndsSearch, Look, Wanted, imbalance_slope
from jaxsurv.inference.posterior.quadrature.grids import TargetGrids
from jaxsurv.inference.posterior.quadrature.sweeps import (
    AtHand,
    GridSums,
    Seen,
    look_at,
    lower_part,
    nothing_at_hand,
    nothing_seen,
    swept,
)
from jaxsurv.numerics.elementary import exp, logit
from jaxsurv.numerics.trees import align, choose, epsilon
from jaxsurv.runtime.fusion import barrier, keep
from jaxsurv.runtime.settings import kernel_settings

_Levels = Float[Array, "levels targets *batch"]
_Batch = Float[Array, "targets *batch"]
_Flags = Bool[Array, "targets *batch"]

_MOST_STEPS = 100  # on a grid of one block. A finer one has fewer, since it starts near the answer:
_FEWEST_STEPS = 10
_CORNER_GAIN = 4  # what halving the step divides the error of a corner by
_SLOW_GAIN = 16  # an error that a refinement divides by less is that of a corner or a tangent
_LOGIT_PER_DEVIATION = 1.87  # a normal distribution's, at 95%: logit(0.975) / 1.96
_WIDTHS_PER_LENGTH = 4  # about, in a 95% interval
_LEAST_IMBALANCE_SLOPE = 0.05
_ROUNDINGS = 64
_MOST_LOST = 1e-6  # of the probability


class LevelsRequest(NamedTuple):
    """What to find, and how well.

    An *error* is that of a cruder rule on the same nodes, as a part of an interval's length.

    Attributes:
        wanted: its probabilities are the median's if `has_median`, and then pairs of ends.
        aim: the error at which refining stops.
        median_aim: likewise for the median, which is an estimate. Its error is relative.
        limit: the error that is accepted if it cannot go on.
        most_across: blocks along an axis.
    """

    wanted: Wanted
    has_median: bool
    aim: float
    median_aim: float
    limit: float
    most_across: int


class FoundLevels(NamedTuple):
    """The levels are infinite at an end of the range.

    Attributes:
        split: of the shortest interval.
        lower_part: `E[x; level below the median's]`, if the grids have a payload.
        across: the blocks along each axis of the grid that gave it.
    """

    levels: _Levels
    split: _Batch
    lower_part: _Batch
    errors: _Levels
    across: Int[Array, "targets *batch"]


def _errors(
    grids: TargetGrids,
    request: LevelsRequest,
    sums: GridSums,
    look: Look,
    search: EndsSearch,
    levels: _Levels,
) -> _Levels:
    """Each level's. It is infinite if the search was lost, or the grid too short."""
    totals, reading = sums
    wanted = request.wanted
    across_lines = jnp.abs(reading.even_below / totals.even_lines - look.below)
    unresolved = jnp.abs(totals.alternating) * look.below * (1 - look.below)
    mass_error = across_lines + (reading.roughness + unresolved) / totals.whole
    if wanted.level is not None:
        density_error = jnp.abs(reading.even_density / totals.even_lines / look.density - 1)
        slope = jnp.fmax(imbalance_slope(wanted, look, search.split), _LEAST_IMBALANCE_SLOPE)
        transfer = density_error[-2:].sum(0) / slope * wanted.mass_per_split(search.split)
        is_free = (jnp.abs(search.split) < wanted.furthest) & jnp.isfinite(levels[-2:]).all(0)
        mass_error = mass_error.at[-2:].add(jnp.where(is_free, transfer, 0))
    level_error = keep(jnp.where(jnp.isinf(levels), 0, mass_error / look.density))

    medians = int(request.has_median)
    # A level is mostly a logarithm, so its own error is the median's relative one.
    errors = level_error[:medians] / jnp.fmin(_WIDTHS_PER_LENGTH * look.width, 1)
    if len(levels) > medians:
        ends, spread = levels[medians:], level_error[medians:]
        values, below, above = grids.value(jnp.stack([ends, ends - spread, ends + spread]))
        length = jnp.repeat(jnp.abs(values[1::2] - values[::2]), 2, 0)
        length = jnp.where(jnp.isfinite(length), length, jnp.abs(values))
        of_ends = jnp.where(above == below, 0, jnp.abs(above - below) / (2 * length))
        errors = jnp.concatenate([errors, of_ends])
    is_sound = search.arrived & (totals.lost < _MOST_LOST * totals.whole) & ~jnp.isnan(errors)
    return keep(jnp.where(is_sound, errors, jnp.inf))


def _falls_short(
    request: LevelsRequest, errors: _Levels, earlier: _Levels, is_refined: Bool[Array, ""]
) -> Bool[Array, "levels targets *batch"]:
    """Whether each level wants a finer grid. The `earlier` errors count only if it `is_refined`."""
    is_end = align(jnp.arange(len(errors)) >= request.has_median, errors.ndim - 1)
    aim = jnp.where(is_end, request.aim, request.median_aim)
    # Where refining gains little, an interval's end is left once it is well within the limit.
    is_slow = is_refined & is_end & (errors > earlier / _SLOW_GAIN)
    aim = jnp.where(is_slow, request.limit / 4, aim)
    # The error is the cruder rule's. Where it has fallen fast, the rule's own is smaller again.
    gain = jnp.where(is_refined & (earlier < jnp.inf), earlier / errors, 0)
    likely_errors = errors / jnp.fmax(gain / _CORNER_GAIN, 1)
    is_lost = is_refined & (errors == jnp.inf) & (earlier == jnp.inf)
    return ~is_lost & ((likely_errors > aim) | (errors > request.limit))


def _is_constant(look: Look) -> _Flags:
    """Whether the free parameters move the target by no more than rounding."""
    return look.width <= _ROUNDINGS * epsilon(look.width.dtype) * (1 + jnp.abs(look.centre))


class _OnGrid(NamedTuple):
    at_hand: AtHand
    across: Int[Array, ""]
    search: EndsSearch
    found: FoundLevels
    look: Look
    running: _Flags


def _length(grids: TargetGrids, found: FoundLevels) -> _Batch:
    """Of the shortest interval."""
    lower, upper = grids.value(found.levels[-2:])
    return jnp.abs(upper - lower)


def _refined(
    grids: TargetGrids,
    request: LevelsRequest,
    old: _OnGrid,
    split_is_held: Bool[Array, ""],
    rival: _Batch,
) -> _OnGrid:
    """Search on one grid, from where the last search ended.

    With the split held only the shortest interval counts, and only while it may beat its `rival`.
    """
    wanted = request.wanted
    start = logit(wanted.masses(old.search.split)) / _LOGIT_PER_DEVIATION
    Carry = tuple[Int[Array, ""], AtHand, EndsSearch, Seen, Look]

    def step(carry: Carry) -> Carry:
        steps, at_hand, search, last_seen, last_look = carry
        at_hand, seen = swept(grids, at_hand, old.across, search.levels, start)
        look = barrier(look_at(grids, seen, at_hand.table.bearings))
        seen, look = choose(search.done, (last_seen, last_look), (seen, look))
        search = search._replace(levels=jnp.where(search.done, search.levels, seen.levels))
        search = search.step(wanted, look, steps, split_is_held)
        # No step can mend a grid that has no weight, or on which the target does not vary.
        is_hopeless = jnp.isnan(look.below).any(0) | jnp.isnan(look.width) | _is_constant(look)
        return steps + 1, at_hand, search._replace(arrived=search.arrived | is_hopeless), seen, look

    def unfinished(carry: Carry) -> Bool[Array, ""]:
        steps, _, search, *_ = carry
        most_steps = jnp.maximum(_MOST_STEPS // old.across**grids.dimensions, _FEWEST_STEPS)
        return (steps < most_steps) & ~search.done.all()

    search = EndsSearch.starting(old.search.levels, old.search.split, done=~old.running)
    first = jnp.int32(0), old.at_hand, search, nothing_seen(grids, search.levels), old.look
    _, at_hand, search, seen, look = lax.while_loop(unfinished, step, first)

    signs = look.infinite(wanted.masses(search.split))
    levels = jnp.where(signs == 0, search.levels, signs * jnp.inf)
    errors = _errors(grids, request, seen.sums, look, search, levels)
    is_constant = (signs == 0) & _is_constant(look)
    levels = jnp.where(is_constant, look.centre, levels)
    errors = jnp.where(is_constant, 0, errors)
    across = jnp.broadcast_to(old.across, old.running.shape)
    found = FoundLevels(levels, search.split, lower_part(grids, seen), errors, across)

    is_refined = old.across > 1
    falls_short = _falls_short(request, errors, old.found.errors, is_refined)
    is_wanted = falls_short.any(0)
    if wanted.level is not None:
        may_win = ~(_length(grids, found) * (1 - 4 * errors[-2:].max(0)) > rival)
        is_wanted = jnp.where(split_is_held, falls_short[-2:].any(0) & may_win, is_wanted)
    totals = seen.sums.totals
    can_improve = (totals.lost < 100 * _MOST_LOST * totals.whole) & (look.width > 0)
    running = old.running & is_wanted & can_improve & (old.across < request.most_across)
    # A search that is lost on a finer grid leaves the coarser one's answer standing.
    is_setback = is_refined & ((errors == jnp.inf) & (old.found.errors < jnp.inf)).any(0)
    running &= ~is_setback
    found = choose(old.running & ~is_setback, found, old.found)
    return _OnGrid(at_hand, 2 * old.across, search, found, look, running)


class _Candidates(NamedTuple):
    number: Int[Array, ""]
    last: _OnGrid
    best: FoundLevels
    pending: Bool[Array, "3 targets *batch"]


def _may_be_shorter_at_ends(grids: TargetGrids, wanted: Wanted, last: _OnGrid) -> Array:
    """For each tail, whether it is denser on average than the interval's end beside it.

    Only then can an interval that reaches that end of the range be shorter.
    """
    ends, look = last.found.levels[-2:], last.look
    limits = jnp.stack([jnp.full_like(ends[0], -jnp.inf), jnp.full_like(ends[0], jnp.inf)])
    at_ends, at_limits = grids.value(jnp.stack([ends, limits]))
    lower, upper = wanted.masses(last.found.split)[-2:]
    mass_if_level = jnp.abs(at_limits - at_ends) * exp(look.log_density[-2:])
    is_inner = jnp.stack([last.found.split > -wanted.furthest, last.found.split < wanted.furthest])
    return is_inner & jnp.isfinite(ends) & (mass_if_level < jnp.stack([lower, 1 - upper]))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def find(grids: TargetGrids, request: LevelsRequest) -> FoundLevels:
    """Each target's levels. A sample's do not depend on the rest of the batch."""
    return _find(grids, request)[0]


def _find(grids: TargetGrids, request: LevelsRequest) -> tuple[FoundLevels, AtHand]:
    wanted = request.wanted
    zero = jnp.zeros(grids.batch, grids.dtype)
    unset = wanted.masses(zero) * jnp.nan
    exists = jnp.broadcast_to(grids.located.status == 0, grids.batch)
    splits = jnp.asarray([0, -wanted.furthest, wanted.furthest], grids.dtype)

    def trial(old: _Candidates) -> _Candidates:
        is_first, running = old.number == 0, old.pending[old.number]
        search = EndsSearch.starting(unset, zero + splits[old.number], ~running)
        rival = zero if wanted.level is None else _length(grids, old.best)
        last = lax.while_loop(
            lambda state: state.running.any(),
            lambda state: _refined(grids, request, state, ~is_first, rival),
            old.last._replace(across=jnp.int32(1), search=search, running=running),
        )
        if wanted.level is None:
            return _Candidates(old.number + 1, last, last.found, old.pending)
        is_shorter = running & (_length(grids, last.found) < rival)
        with_its_ends = old.best._replace(
            levels=old.best.levels.at[-2:].set(last.found.levels[-2:]),
            errors=old.best.errors.at[-2:].set(last.found.errors[-2:]),
            split=last.found.split,
        )
        best = choose(is_first, last.found, choose(is_shorter, with_its_ends, old.best))
        suspects = running & _may_be_shorter_at_ends(grids, wanted, last)
        pending = old.pending.at[1:].set(jnp.where(is_first, suspects, old.pending[1:]))
        return _Candidates(old.number + 1, last, best, pending)

    def unfinished(trials: _Candidates) -> Bool[Array, ""]:
        return (trials.pending & (align(jnp.arange(3), zero.ndim) >= trials.number)).any()

    nothing = FoundLevels(unset, zero, zero, errors=unset, across=jnp.ones(zero.shape, jnp.int32))
    no_look = Look(*[unset] * 6, *[zero] * 4)
    search = EndsSearch.starting(unset, zero, exists)
    before = _OnGrid(nothing_at_hand(grids), jnp.int32(1), search, nothing, no_look, exists)
    pending = jnp.stack([exists, exists & False, exists & False])
    trials = lax.while_loop(unfinished, trial, _Candidates(jnp.int32(0), before, nothing, pending))
    return trials.best, trials.last.at_hand


@find.defjvp
@kernel_settings()
def _found_change(
    request: LevelsRequest, primals: tuple[TargetGrids], tangents: tuple[TargetGrids]
) -> tuple[FoundLevels, FoundLevels]:
    """By the implicit function theorem.

    A level that keeps its probability moves by `drift = -d(mass below) / density`, and its log
    density changes by `rise`. The shortest interval also has a `transfer` of probability from the
    upper tail to the lower, which moves each end by `transfer / density`. It is such that
    `rise + transfer * rise_per_mass` is the same at both ends.
    """
    (grids,), wanted = primals, request.wanted
    found, at_hand = _find(grids, request)
    finite = jnp.isfinite(found.levels)
    levels = jnp.where(finite, found.levels, at_hand.table.bearings.centre)
    stale = at_hand._replace(block=nothing_at_hand(grids).block)

    def looked(grids: TargetGrids) -> tuple[Look, _Batch]:
        _, seen = swept(grids, stale, found.across.max(), levels, start=levels)
        return look_at(grids, seen, at_hand.table.bearings), lower_part(grids, seen)

    (look, _), (change, lower_part_change) = jax.jvp(looked, primals, tangents)
    moves = -change.below / look.density
    if wanted.level is not None:
        rise = change.log_density - look.rise_per_mass * change.below
        rebalances = (jnp.abs(found.split) < wanted.furthest) & finite[-2:].all(0)
        per_mass = jnp.where(rebalances, look.rise_per_mass[-2] - look.rise_per_mass[-1], 1)
        transfer = jnp.where(rebalances, (rise[-1] - rise[-2]) / per_mass, 0)
        moves = moves.at[-2:].add(transfer / look.density[-2:])
    still = jax.tree.map(jax.custom_derivatives.zero_from_primal, found)
    return found, still._replace(levels=jnp.where(finite, moves, 0), lower_part=lower_part_change)
