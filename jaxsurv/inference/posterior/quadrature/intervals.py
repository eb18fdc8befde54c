"""Equal-tailed and highest-density intervals, by quadrature.

A target's link is tabulated on a grid over the free shapes and, unless they fix it, the one
function of the rates that it depends on. `ends.py` then searches that table.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.conjugate.conditional import variable_of
from jaxsurv.inference.posterior.conjugate.mixture import log_sum
from jaxsurv.inference.posterior.conjugate.variables import LogGamma
from jaxsurv.inference.posterior.marginal import Slices, in_chunks
from jaxsurv.inference.posterior.quadrature.ends import EndsRequest, interval_ends
from jaxsurv.inference.posterior.quadrature.located import Located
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

_DEPTH = 26.0  # a grid ends about where the log density has fallen by this much
_NEGLIGIBLE_DEPTH = 2.5 * _DEPTH  # a node below this, as in a corner, is given no weight
_MOST_LOST_MASS = 1e-8  # on shapes at which the rates have no posterior


class _Effort(NamedTuple):
    """How fine a grid is, and how strictly it is judged."""

    sides: dict[int, int]  # free shapes -> nodes along each axis; odd, so that it can be halved
    least_fall: int  # of the log weight, from its peak to every face of the grid
    # The most that the tails may be off on every other node, as a part of `1 - level`. That coarse
    # grid's error is some hundreds of times the fine one's.
    coarse_error: float


_STUDY = _Effort(sides={1: 49, 2: 41, 3: 25}, least_fall=10, coarse_error=0.1)
_FIT = _Effort(sides={1: 193, 2: 65, 3: 33}, least_fall=14, coarse_error=0.02)


def _effort(precise: bool) -> _Effort:
    return _FIT if precise else _STUDY


def grid_side(free_shapes: int, precise: bool) -> int:
    """The nodes along each axis: in a fit if `precise`, and otherwise in a study."""
    return _effort(precise).sides[free_shapes]


class _TargetGrid(NamedTuple):
    """One target. The nodes are the shapes', after an axis for the rates if it has one."""

    log_weights: Float[Array, "..."]
    links: Float[Array, "..."]
    lost_mass: Float[Array, "*batch"]  # where the rates' posterior failed


class _StackedGrids(NamedTuple):
    """Several targets. The arrays are `(side, ..., side, targets, *batch)`, with `axes` sides."""

    log_weights: Float[Array, "..."]
    links: Float[Array, "..."]
    axes: int


def posterior_intervals(
    located: Located, targets: Sequence[Target], kinds: Sequence[str], level: float, precise: bool
) -> dict[tuple[Target, str], tuple[Value, Value]]:
    """Each target's lower and upper end, for each kind: `credible` or `hpd`."""
    if not (kinds and targets):
        return {}
    marginal = located.marginal
    side = grid_side(len(marginal.free), precise)
    positions = jnp.linspace(-1, 1, side, dtype=marginal.size.dtype)
    slices = _weighted_slices(located, positions)

    # Targets whose grids have one size are stacked, so that they share one compiled search.
    by_axes: dict[int, list[Target]] = {}
    for target in targets:
        rate_axes = 0 if marginal.is_fixed_by_shapes(target) else 1
        by_axes.setdefault(len(marginal.free) + rate_axes, []).append(target)

    intervals = {}
    for axes, group in sorted(by_axes.items()):
        each = [_target_grid(located, slices, target, positions) for target in group]
        grids, lost_mass = _stack(each, (side,) * axes, marginal.shape)
        sound = (located.status == 0) & (lost_mass < _MOST_LOST_MASS) & _is_wide(grids, precise)
        found, accurate = _search(_or_normal(sound, grids), group, kinds, level, precise)
        status = first_status(
            failed(located.status), (~(sound & accurate), Status.INACCURATE_INTEGRAL)
        )
        for kind, (lower, upper) in found.items():
            for place, target in enumerate(group):
                intervals[target, kind] = (
                    _end(target, lower[place], status[place]),
                    _end(target, upper[place], status[place]),
                )
    return intervals


def _end(target: Target, value: Float[Array, "*batch"], status: Int[Array, "*batch"]) -> Value:
    infinite = (target.moments_needed > 0) & (value == jnp.inf)
    return Value(value, first_status(failed(status), (infinite, Status.INFINITE_MOMENT)))


# The grids


def _weighted_slices(located: Located, positions: Float[Array, "side"]) -> Slices:
    """The posterior on a lattice of the shapes, with the nodes' log weights as its log density."""
    point, log_jacobian = located.peak.lattice([positions] * len(located.marginal.free), _DEPTH)
    slices = located.slices(point, len(positions), _NEGLIGIBLE_DEPTH)
    log_weights = slices.log_density + log_jacobian
    return slices._replace(log_density=log_weights - log_sum(log_weights))


def _target_grid(
    located: Located, slices: Slices, target: Target, positions: Float[Array, "side"]
) -> _TargetGrid:
    """The shapes' nodes, and at each of them nodes for `y`: the log rate or the share's logit."""
    marginal = located.marginal
    if marginal.is_fixed_by_shapes(target):
        links = target.link(marginal.point(slices))
        return _TargetGrid(slices.log_density, links, jnp.zeros_like(slices.log_density[0]))

    rates = marginal.rates(slices.log_exposure)
    is_share = target.in_rate is InRate.SHARE
    variable, status = variable_of(target, rates)

    # A gamma's shape is the rate at which its logarithm's lower tail falls, and below 1 the width
    # does not show it.
    slowest_fall = variable.shape if isinstance(variable, LogGamma) else rates.shapes.min(0)
    depth = _DEPTH / jnp.minimum(lax.stop_gradient(slowest_fall), 1)
    width = variable.width + jnp.zeros_like(variable.centre)
    distance, log_jacobian = stretched(align(positions, width.ndim), width, depth)
    y = variable.centre + width * distance

    elements_per_node = width.size * (1 + sum(rates.terms))
    given_shapes = in_chunks(variable.log_density, y, elements_per_node) + log_jacobian
    log_weights = slices.log_density + given_shapes - log_sum(given_shapes)
    return _TargetGrid(
        log_weights=jnp.where(status == 0, log_weights, -jnp.inf),
        links=y if is_share else target.link(marginal.point(slices, y - rates.log_unit)),
        lost_mass=row_sum(jnp.where(status == 0, 0, jnp.exp(slices.log_density))),
    )


def _stack(
    grids: Sequence[_TargetGrid], sides: tuple[int, ...], batch: tuple[int, ...]
) -> tuple[_StackedGrids, Float[Array, "targets *batch"]]:
    """The grids with an axis for each coordinate, and the mass that each has lost."""
    axes = len(sides)
    log_weights = jnp.stack([grid.log_weights.reshape(sides + batch) for grid in grids], axes)
    links = jnp.stack([grid.links.reshape(sides + batch) for grid in grids], axes)
    lost_mass = jnp.stack([grid.lost_mass.reshape(batch) for grid in grids])
    return _StackedGrids(log_weights, links, axes), lost_mass


def _is_wide(grids: _StackedGrids, precise: bool) -> Bool[Array, "targets *batch"]:
    """Whether the weights vanish on every face of the grid."""
    log_weights, _, axes = grids
    highest_on_faces = [
        jnp.take(log_weights, end, axis).max(tuple(range(axes - 1)))
        for axis in range(axes)
        for end in (0, -1)
    ]
    peak = log_weights.max(tuple(range(axes)))
    return jnp.stack(highest_on_faces).max(0) - peak < -_effort(precise).least_fall


def _or_normal(sound: Bool[Array, "targets *batch"], grids: _StackedGrids) -> _StackedGrids:
    """Put a normal distribution in place of each grid that is not sound.

    The searches would run to their limits on such a grid. Its results are not used.
    """
    log_weights, links, axes = grids
    z = align(jnp.linspace(-8, 8, len(links), dtype=log_weights.dtype), links.ndim - 1)
    return _StackedGrids(
        jnp.where(sound, log_weights, -(z**2) / 2), jnp.where(sound, links, z / 8 - 2), axes
    )


# The search


def _search(
    grids: _StackedGrids,
    targets: Sequence[Target],
    kinds: Sequence[str],
    level: float,
    precise: bool,
) -> tuple[dict[str, tuple[Array, Array]], Bool[Array, "targets *batch"]]:
    """Each kind's lower and upper ends, `(targets, *batch)`, and whether they are accurate."""
    table = Tabulation.of(grids.log_weights, grids.links, grids.axes)
    target_axis = -table.centre.ndim

    def on_each_scale(function: Callable[[Scale, Array], Array], links: Array) -> Array:
        pairs = zip(targets, jnp.split(links, len(targets), target_axis), strict=True)
        results = [function(target.scale, link) for target, link in pairs]
        return jnp.concatenate(results, target_axis)

    # The equal-tailed interval is always found, since accuracy is judged on it.
    searched = ("credible", "hpd") if "hpd" in kinds else ("credible",)
    tolerance, furthest = _search_limits(grids.log_weights.dtype, precise)
    request = EndsRequest(
        shortest=tuple(kind == "hpd" for kind in searched),
        level=level,
        log_slope=functools.partial(on_each_scale, _log_slope),
        tolerance=tolerance,
        furthest=furthest,
    )
    ends = interval_ends(table, request)

    values = on_each_scale(_value, ends)
    lower, upper = values.min(0), values.max(0)  # a value may fall as its link rises
    found = {kind: (lower[searched.index(kind)], upper[searched.index(kind)]) for kind in kinds}

    error = _coarse_error(grids, ends[:, 0], level)
    is_lost = jnp.isnan(ends).any((0, 1))
    return found, (error < _effort(precise).coarse_error * (1 - level)) & ~is_lost


def _search_limits(dtype: jnp.dtype, precise: bool) -> tuple[float, float]:
    """The `tolerance` and `furthest` of an `EndsRequest`."""
    if dtype != jnp.float64:
        return 1e-3, 6.0
    return (1e-8, 15.0) if precise else (1e-4, 10.0)


def _coarse_error(
    grids: _StackedGrids, equal_tailed: Float[Array, "2 targets *batch"], level: float
) -> Float[Array, "targets *batch"]:
    """How far off the probabilities below these ends are, on every other node of the grid."""
    log_weights, links, ends = lax.stop_gradient((grids.log_weights, grids.links, equal_tailed))
    every_other = (slice(None, None, 2),) * grids.axes
    below, _ = Tabulation.of(log_weights[every_other], links[every_other], grids.axes).at(ends)
    wanted = jnp.asarray([(1 - level) / 2, (1 + level) / 2], log_weights.dtype)
    error = jnp.abs(below - align(wanted, ends.ndim - 1))
    return jnp.where(ends == jnp.inf, 0, error).max(0)


def _value(scale: Scale, link: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """At an end of its range a target has no derivative, rather than a NaN one."""
    finite = jnp.isfinite(link)
    inside = scale.value(jnp.where(finite, link, 0))
    return jnp.where(finite, inside, scale.value(lax.stop_gradient(link)))


def _log_slope(scale: Scale, link: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`log |d value / d link|`, through the log of the value where the scale has one."""
    log_value, slope = with_slope(scale.log_value or scale.value, link)
    return log(jnp.abs(slope)) + (log_value if scale.log_value else 0)
