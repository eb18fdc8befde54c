"""Equal-tailed and highest-density intervals, from a grid over the shapes and the one rate that a target depends on."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.posterior.conjugate.mixture import log_sum
from jaxsurv.inference.posterior.conjugate.variables import LogGamma
from jaxsurv.inference.posterior.quadrature.ends import EndsRequest, interval_ends
from jaxsurv.inference.posterior.quadrature.marginal import Located, Slices, in_chunks
from jaxsurv.model.expectations import Value
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.model.targets.scales import Scale
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import log
from jaxsurv.numerics.level_sets import Tabulation
from jaxsurv.numerics.peak import stretched
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.trees import align, failed, first_status
from jaxsurv.status import Status

_DEPTH = 26.0
_SIDES = {1: (49, 193), 2: (41, 65), 3: (25, 33)}
"""Free shapes -> nodes along each axis, in a study and in a fit."""


def grid_side(free_shapes: int, precise: bool) -> int:
    return _SIDES[free_shapes][precise]


def posterior_intervals(
    located: Located, targets: Sequence[Target], kinds: Sequence[str], level: float, precise: bool
) -> dict[tuple[Target, str], tuple[Value, Value]]:
    """Each target's lower and upper end, for each kind."""
    if not (kinds and targets):
        return {}
    marginal, dimensions = located.marginal, len(located.marginal.free)
    side = grid_side(dimensions, precise)
    positions = jnp.linspace(-1, 1, side, dtype=marginal.size.dtype)
    point, log_jacobian = located.peak.lattice([positions] * dimensions, _DEPTH)
    slices = located.slices(point, side, 2.5 * _DEPTH)
    log_weights = slices.log_density + log_jacobian
    slices = slices._replace(log_density=log_weights - log_sum(log_weights))

    ends: dict[tuple[Target, str], tuple[Value, Value]] = {}
    # Targets whose grids have one size are stacked, so that they share one compiled search.
    for alone in (True, False):
        if group := [target for target in targets if marginal.is_fixed_by_shapes(target) == alone]:
            grids = [_grid(located, slices, target, positions) for target in group]
            axes = dimensions + (not alone)
            logs, links, lost = (
                jnp.stack([x.reshape((side,) * rank + marginal.shape) for x in each], rank)
                for each, rank in zip(zip(*grids, strict=True), (axes, axes, 0), strict=True)
            )
            sound = (located.status == 0) & (lost < 1e-8) & _is_wide(logs, axes, precise)
            found, accurate = _search(
                *_or_normal(sound, logs, links), axes, group, kinds, level, precise
            )
            status = first_status(
                failed(located.status), (~(sound & accurate), Status.INACCURATE_INTEGRAL)
            )
            for kind, (lower, upper) in found.items():
                for place, target in enumerate(group):
                    ends[target, kind] = (
                        _end(target, lower[place], status[place]),
                        _end(target, upper[place], status[place]),
                    )
    return ends


def _end(target: Target, value: Array, status: Array) -> Value:
    infinite = (target.moments_needed > 0) & (value == jnp.inf)
    return Value(value, first_status(failed(status), (infinite, Status.INFINITE_MOMENT)))


def _grid(
    located: Located, slices: Slices, target: Target, positions: Array
) -> tuple[Array, Array, Array]:
    """The log weights and the target's link on its grid, and the mass where the rates' posterior failed."""
    marginal = located.marginal
    if marginal.is_fixed_by_shapes(target):
        return (
            slices.log_density,
            target.link(marginal.point(slices)),
            jnp.zeros_like(slices.log_density[0]),
        )
    rates = marginal.rates(slices.log_exposure)
    variable: Any
    if target.in_rate is InRate.SHARE:
        variable, status = rates.share(target.index)
    else:
        variable, status = rates.cause(target.index) if target.of_one_rate else rates.total()
    # A gamma's shape is the rate at which its logarithm's lower tail falls, and below 1 the width does not show it.
    slowest = lax.stop_gradient(
        variable.shape if isinstance(variable, LogGamma) else rates.shapes.min(0)
    )
    width = variable.width + jnp.zeros_like(variable.centre)
    distance, log_jacobian = stretched(
        align(positions, width.ndim), width, _DEPTH / jnp.minimum(slowest, 1)
    )
    y = variable.centre + width * distance
    logs = in_chunks(variable.log_density, y, width.size * (1 + sum(rates.terms))) + log_jacobian
    logs = jnp.where(status == 0, slices.log_density + logs - log_sum(logs), -jnp.inf)
    link = (
        y
        if target.in_rate is InRate.SHARE
        else target.link(marginal.point(slices, y - rates.log_unit))
    )
    return logs, link, row_sum(jnp.where(status == 0, 0, jnp.exp(slices.log_density)))


def _is_wide(logs: Array, axes: int, precise: bool) -> Array:
    """Whether the weights vanish on every face of the grid."""
    faces = [
        jnp.take(logs, end, axis).max(tuple(range(axes - 1)))
        for axis in range(axes)
        for end in (0, -1)
    ]
    return jnp.stack(faces).max(0) - logs.max(tuple(range(axes))) < (-14 if precise else -10)


def _or_normal(sound: Array, logs: Array, links: Array) -> tuple[Array, Array]:
    """A normal distribution in place of a grid that is not sound, on which the searches would run to their limits."""
    z = align(jnp.linspace(-8, 8, len(logs), dtype=logs.dtype), logs.ndim - 1)
    return jnp.where(sound, logs, -(z**2) / 2), jnp.where(sound, links, z / 8 - 2)


def _search(
    logs: Array,
    links: Array,
    axes: int,
    targets: Sequence[Target],
    kinds: Sequence[str],
    level: float,
    precise: bool,
) -> tuple[dict[str, tuple[Array, Array]], Array]:
    """The intervals, and whether every other node of the grid gives nearly the same tails.

    The coarse grid's error is some hundreds of times the fine one's.
    """
    table = Tabulation.of(logs, links, axes)
    place = -table.centre.ndim

    def by_target(function: Callable[[Scale, Array], Array], y: Array) -> Array:
        each = jnp.split(y, len(targets), place)
        return jnp.concatenate(
            [function(target.scale, x) for target, x in zip(targets, each, strict=True)], place
        )

    exact = logs.dtype == jnp.float64
    tolerance, furthest = (
        (1e-8, 15.0) if precise and exact else (1e-4, 10.0) if exact else (1e-3, 6.0)
    )
    shortest = (False, True) if "hpd" in kinds else (False,)
    ends = interval_ends(
        table,
        EndsRequest(shortest, level, functools.partial(by_target, _log_slope), tolerance, furthest),
    )
    values = by_target(_value, ends)
    found = {
        kind: (values.min(0)[int(kind == "hpd")], values.max(0)[int(kind == "hpd")])
        for kind in kinds
    }

    logs, links, equal_tailed = lax.stop_gradient((logs, links, ends[:, 0]))
    every_other = (slice(None, None, 2),) * axes
    coarse = Tabulation.of(logs[every_other], links[every_other], axes)
    tails = align(jnp.asarray([(1 - level) / 2, (1 + level) / 2], logs.dtype), -place)
    error = jnp.where(equal_tailed == jnp.inf, 0, jnp.abs(coarse.at(equal_tailed)[0] - tails)).max(
        0
    )
    return found, (error < (0.02 if precise else 0.1) * (1 - level)) & ~jnp.isnan(ends).any((0, 1))


def _value(scale: Scale, link: Array) -> Array:
    """At an end of its range a target has no derivative, rather than a NaN one."""
    finite = jnp.isfinite(link)
    return jnp.where(
        finite, scale.value(jnp.where(finite, link, 0)), scale.value(lax.stop_gradient(link))
    )


def _log_slope(scale: Scale, link: Array) -> Array:
    """`log |d value / d link|`."""
    log_value, slope = with_slope(scale.log_value or scale.value, link)
    return log(jnp.abs(slope)) + (log_value if scale.log_value else 0)
