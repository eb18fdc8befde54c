"""Where the posterior of the free shapes is highest.

Quadrature lays its nodes about that point, the sampler its proposals, and the rule of existence
its rays. Lindley's expansion is taken there if the likelihood has no single maximum.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.posterior.axes import ShapeAxis, axis_of
from jaxsurv.inference.posterior.marginal import Marginal
from jaxsurv.model.families.domains import REAL, Domain
from jaxsurv.numerics import newton
from jaxsurv.numerics.derivatives import Point, two_slopes, with_slope
from jaxsurv.numerics.hills import Hill, Vicinity, matrix_in_units
from jaxsurv.numerics.jets import Jet
from jaxsurv.numerics.linalg import Entry
from jaxsurv.numerics.mode_search import Crest, find_crest
from jaxsurv.numerics.peak import Peak
from jaxsurv.numerics.trees import first_status
from jaxsurv.objectives.objective import Terms
from jaxsurv.runtime.fusion import barrier

_MASKED_ROUNDS = 12  # of sharing out the masked failures, then climbing in the shapes
_ALLOCATION_STEPS = 40
_LARGEST_LOG_GAP = 30  # between two causes' `T + b`; it keeps their ratio finite


class Mode(NamedTuple):
    """The likeliest shapes. Where the search fails, the point is its start."""

    marginal: Marginal  # if it has a fixed allocation of masked failures, with the likeliest one
    point: Point
    status: Int[Array, "*batch"]


def find_peak(marginal: Marginal) -> tuple[Marginal, Peak]:
    """The mode and the curvature there, with the marginal that they are of. No gradients."""
    marginal, crest = _search(lax.stop_gradient(marginal), _climb)
    size = marginal.size
    information = [[entry * size for entry in row] for row in crest.information]
    # `Peak` bounds a spread in absolute terms, so a coordinate of unknown unit goes in its width.
    units = tuple(
        jnp.where(row[-1] > 0, lax.rsqrt(row[-1]), 1) if is_unscaled else None
        for row, is_unscaled in zip(information, _unscaled(marginal), strict=True)
    )
    information = matrix_in_units(information, units, held=(None,) * len(units))
    peak = Peak.of(crest.point, information, crest.status)
    spread = [
        row if unit is None else [barrier(entry * unit) for entry in row]
        for row, unit in zip(peak.spread, units, strict=True)
    ]
    return marginal, dataclasses.replace(peak, spread=spread)


def find_mode(marginal: Marginal) -> Mode:
    """It is differentiable in the sample and the priors."""
    marginal, crest = _search(marginal, _climb_differentiably)
    return Mode(marginal, crest.point, crest.status)


def _search(
    marginal: Marginal, climb: Callable[[Marginal, Point], Crest]
) -> tuple[Marginal, Crest]:
    """One climb; or several, in turn with the sharing out of masked failures."""
    reallocates = marginal.rates_are_tied and marginal.lengths is None

    def improve(so_far: tuple[Marginal, Crest]) -> tuple[Marginal, Crest]:
        current, crest = so_far
        if reallocates:
            current = _reallocated(current, crest.point)
        return current, climb(current, crest.point) if crest.point else crest

    start = _start(marginal)
    unknown = [[jnp.zeros_like(x)] * (row + 1) for row, x in enumerate(start)]
    first = marginal, Crest(start, unknown, jnp.broadcast_to(first_status(), marginal.size.shape))
    if reallocates and start:
        return lax.fori_loop(0, _MASKED_ROUNDS, lambda _, so_far: improve(so_far), first)
    return improve(first)


def _climb(marginal: Marginal, start: Point) -> Crest:
    """On the log density over its `size`."""
    size = marginal.size
    per_size = barrier(1 / size)

    def expand(point: Point) -> Vicinity:
        value, slopes, hessian = _log_density(marginal, point).map(lambda x: x * per_size)
        return Vicinity(value, slopes, [[-entry for entry in row] for row in hessian], None)

    hill = Hill(expand, (None,) * len(start), _unscaled(marginal), size, blank_extra=None)
    return find_crest(hill, start)


def _unscaled(marginal: Marginal) -> tuple[bool, ...]:
    """Whether each coordinate is a parameter itself, in a unit that is not known."""
    return tuple(axis_of(marginal.objective, name) == REAL for name in marginal.free)


def _climb_differentiably(marginal: Marginal, start: Point) -> Crest:
    """The point moves with the marginal, by the implicit function theorem."""
    crest = _climb(*lax.stop_gradient((marginal, start)))
    point, _ = newton.maximise(
        lambda point: marginal.at(point).log_density / marginal.size,
        start,
        wanted=jnp.asarray(True),
        search=lambda *_: (crest.point, crest.status),
    )
    return crest._replace(point=point)


def _log_density(marginal: Marginal, point: Point) -> Jet:
    """With its derivatives, from one pass over the rows.

    It is the objective's part, plus a function of the log exposure and one of each coordinate.
    """
    log_exposure, of_objective = _terms(marginal, point)
    value, slopes, bends = _apart_from_profile(marginal, point, log_exposure.value)
    total = of_objective._replace(value=of_objective.value + value)
    if marginal.priors.rates is not None:
        total = total.map(jnp.add, log_exposure.chain(0, slopes[-1], bends[-1]))
    gradient = [slope + slopes[axis] for axis, slope in enumerate(total.gradient)]
    hessian = [[*row[:-1], row[-1] + bends[axis]] for axis, row in enumerate(total.hessian)]
    return Jet(total.value, gradient, hessian)


def _terms(marginal: Marginal, point: Point) -> tuple[Jet, Jet]:
    """The log exposure; and the profile, or the whole objective if no rate is free."""
    objective = marginal.objective
    axes = [axis_of(objective, name) for name in marginal.free]
    free = barrier(tuple(axis.constrain(x) for axis, x in zip(axes, point, strict=True)))
    profiled = marginal.priors.rates is not None
    terms = Jet(*objective.to_second(marginal.fill(free), marginal.free, profiled))
    log_exposure = terms.map(lambda entry: entry.log_exposure)
    profile = terms.map(lambda entry: entry.profile)
    for place, (name, axis) in enumerate(zip(marginal.free, axes, strict=True)):
        if not isinstance(axis, Domain):
            in_domain = functools.partial(_in_domain, objective.family.domain(name), axis)
            _, slope, bend = two_slopes(in_domain, point[place])
            log_exposure = log_exposure.reparametrised(place, slope, bend)
            profile = profile.reparametrised(place, slope, bend)
    return barrier((log_exposure, profile))


def _in_domain(domain: Domain, axis: ShapeAxis, x: Entry) -> Entry:
    """The coordinate in which the objective is differentiated, at `x` on the posterior's axis."""
    return domain.unconstrain(axis.constrain(x))


def _apart_from_profile(
    marginal: Marginal, point: Point, log_exposure: Entry
) -> tuple[Entry, Float[Array, "inputs *batch"], Float[Array, "inputs *batch"]]:
    """The rest of the log density, and two derivatives in each coordinate and in the log exposure.

    Copy `i` of the inputs moves in input `i`, so one derivative serves them all. With no free rate
    the rest is the log prior, and a constant.
    """
    count = len(point) + 1
    own_copy = np.eye(count, dtype=log_exposure.dtype).reshape(
        count, count, *[1] * log_exposure.ndim
    )

    def rest(step: Float[Array, "inputs *batch"]) -> Float[Array, "inputs *batch"]:
        inputs = zip((*point, log_exposure), own_copy, strict=True)
        *moved, moved_exposure = (x + is_own * step for x, is_own in inputs)
        zero = jnp.zeros_like(step)
        if (log_rate := marginal.objective.known.log_rate) is not None:
            moved_exposure = zero - log_rate  # it keeps the constant small
        return marginal.at(tuple(moved), lambda _: Terms(moved_exposure, zero)).log_density

    no_step = jnp.zeros((count, *log_exposure.shape), log_exposure.dtype)
    values, slopes, bends = barrier(two_slopes(rest, no_step))
    return values[0], slopes, bends


def _start(marginal: Marginal) -> Point:
    """Where the search for the objective's own maximum would start."""
    if not marginal.free:
        return ()
    family = marginal.objective.family
    chart = Chart.of(marginal.objective)
    guesses = dict(zip(family.shape_names(), chart.shapes(chart.start()), strict=True))
    starts = marginal.coordinates(tuple(guesses[name] for name in marginal.free))
    return tuple(jnp.broadcast_to(x, marginal.size.shape) for x in starts)


def _reallocated(marginal: Marginal, point: Point) -> Marginal:
    """With the `M` masked failures shared as the likeliest rates at this point are.

    Those rates are `(D_k + a_k) / (T + b_k - M / total)`. In units of the least `T + b`, the
    denominators are `gap_k + t`, and `t = 1 - M / total` solves

        (1 - t) sum((D_k + a_k) / (gap_k + t)) = M.

    The left side is convex in `t`, so Newton's method climbs to the root from below.
    """
    log_divisors = marginal.at(point).log_divisors
    assert log_divisors is not None
    masked = marginal.objective.masked
    counts = jnp.where(marginal.counts > 0, marginal.counts, 1)
    gaps = jnp.expm1(jnp.minimum(log_divisors - log_divisors.min(0), _LARGEST_LOG_GAP))

    def surplus(t: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        return (1 - t) * (counts / (gaps + t)).sum(0) - masked

    def newton_step(_: Int[Array, ""], t: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        value, slope = with_slope(surplus, t)
        return t - value / slope

    below_root = counts.min(0) / (counts.min(0) + masked)
    t = lax.fori_loop(0, _ALLOCATION_STEPS, newton_step, below_root)
    rates = counts / (gaps + t)
    return dataclasses.replace(marginal, allocated=masked * rates / rates.sum(0))
