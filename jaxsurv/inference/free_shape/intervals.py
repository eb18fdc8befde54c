"""Equal-tailed and highest-density intervals, from a grid over the shapes and the one rate that a target depends on."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.conjugate.intervals import posterior_interval, quantiles
from jaxsurv.inference.conjugate.mixture import Certain, log_sum
from jaxsurv.inference.conjugate.variables import LogGamma
from jaxsurv.inference.free_shape.marginal import Located, Slices, at_link, in_chunks
from jaxsurv.model.losses import Value
from jaxsurv.model.targets import Target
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
            found, accurate = _search(logs, links, axes, group, kinds, level, precise)
            status = first_status(failed(located.status), (~accurate | (lost > 1e-8), Status.INACCURATE_INTEGRAL))
            for kind, (lower, upper) in found.items():
                for place, target in enumerate(group):
                    ends[target, kind] = _end(target, lower[place], status[place]), _end(target, upper[place], status[place])
    return ends


def _end(target: Target, value: Array, status: Array) -> Value:
    infinite = (target.kind in ("mean", "cv")) & (value == jnp.inf)
    return Value(value, first_status(failed(status), (infinite, Status.INFINITE_MOMENT)))


def _grid(located: Located, slices: Slices, target: Target, positions: Array) -> tuple[Array, Array, Array]:
    """The log weights and the target's link on its grid, and the mass of the shapes where the rates' posterior failed."""
    marginal = located.marginal
    if marginal.is_fixed_by_shapes(target):
        return slices.log_density, target.link(marginal.point(slices)), jnp.zeros_like(slices.log_density[0])
    rates = marginal.rates(slices.log_exposure)
    variable: Any
    if target.kind == "relative_risk":
        variable, status = rates.share(target.index)
    else:
        variable, status = rates.cause(target.index) if target.kind == "rate" else rates.total()
    # A gamma's shape is the rate at which its logarithm's lower tail falls, and below 1 the width does not show it.
    slowest = lax.stop_gradient(variable.shape if isinstance(variable, LogGamma) else rates.shapes.min(0))
    width = variable.width + jnp.zeros_like(variable.centre)
    distance, log_jacobian = stretched(align(positions, width.ndim), width, _DEPTH / jnp.minimum(slowest, 1))
    y = variable.centre + width * distance
    logs = in_chunks(variable.log_density, y, width.size * (1 + sum(rates.terms))) + log_jacobian
    logs = jnp.where(status == 0, slices.log_density + logs - log_sum(logs), -jnp.inf)
    link = y if target.kind == "relative_risk" else target.link(marginal.point(slices, y - rates.log_unit))
    return logs, link, row_sum(jnp.where(status == 0, 0, jnp.exp(slices.log_density)))


def _search(
    logs: Array, links: Array, axes: int, targets: Sequence[Target], kinds: Sequence[str], level: float, precise: bool
) -> tuple[dict[str, tuple[Array, Array]], Array]:
    """The intervals, and whether the grid was wide enough and every other node of it gives nearly the same tails.

    The coarse grid's error is some hundreds of times the fine one's.
    """
    table = Tabulation.of(logs, links, axes)
    place = -table.centre.ndim

    def value_at(y: Array) -> Certain:
        each = [at_link(target, jnp.take(y, index, place)) for index, target in enumerate(targets)]
        values, logs = zip(*((x.value, x.mean_log().value) for x in each), strict=True)
        return Certain(jnp.stack(values, place), jnp.stack(logs, place))

    tails = align(jnp.asarray([(1 - level) / 2, (1 + level) / 2], logs.dtype), -place)
    equal_tailed = quantiles(table, tails)
    values = value_at(equal_tailed).value
    found = {
        kind: (values.min(0), values.max(0)) if kind == "credible" else posterior_interval(kind, table, value_at, level)
        for kind in kinds
    }
    logs, links, equal_tailed = lax.stop_gradient((logs, links, equal_tailed))
    coarse = Tabulation.of(*jax.tree.map(lambda x: x[(slice(None, None, 2),) * axes], (logs, links)), axes)
    error = jnp.abs(coarse.cdf(equal_tailed) - tails).max(0)
    faces = [jnp.take(logs, end, axis).max(tuple(range(axes - 1))) for axis in range(axes) for end in (0, -1)]
    wide = jnp.stack(faces).max(0) - logs.max(tuple(range(axes))) < (-14 if precise else -10)
    return found, wide & (error < (0.02 if precise else 0.1) * (1 - level))
