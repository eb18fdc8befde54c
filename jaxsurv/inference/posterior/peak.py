"""Where the posterior of the free shapes is highest.

Quadrature lays its nodes about that point, the sampler its proposals, and the rule of existence
its rays. Lindley's expansion is taken there if the likelihood has no single maximum.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.posterior.marginal import Marginal
from jaxsurv.numerics import newton
from jaxsurv.numerics.derivatives import Point, with_slope
from jaxsurv.numerics.peak import Peak
from jaxsurv.numerics.trees import first_status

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
    marginal, mode, status = find_mode(lax.stop_gradient(marginal))
    peak = Peak.at(lambda point: marginal.at(point).log_density, mode, status, marginal.size)
    return marginal, peak


def find_mode(marginal: Marginal) -> Mode:
    """It is differentiable in the sample and the priors."""
    size = marginal.size
    reallocates = marginal.rates_are_tied and marginal.lengths is None

    def improve(mode: Mode) -> Mode:
        current = _reallocated(mode.marginal, mode.point) if reallocates else mode.marginal
        if not mode.point:
            return mode._replace(marginal=current)
        point, status = newton.maximise(
            lambda point: current.at(point).log_density / size, mode.point, jnp.asarray(True)
        )
        return Mode(current, point, status)

    start = Mode(marginal, _start(marginal), jnp.broadcast_to(first_status(), size.shape))
    if reallocates and start.point:
        return lax.fori_loop(0, _MASKED_ROUNDS, lambda _, mode: improve(mode), start)
    return improve(start)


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
