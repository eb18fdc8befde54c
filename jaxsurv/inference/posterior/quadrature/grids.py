"""Some targets on a grid over the free shapes and, if any depends on it, the rate.

The rate's axis holds the one function of the rates that a target sees: the log of a rate, or the
logit of a share. A target is tabulated on its link; a free shape, on its own coordinate.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.inference.posterior.axes import axis_of
from jaxsurv.inference.posterior.conjugate.conditional import variable_of
from jaxsurv.inference.posterior.conjugate.mixture import log_sum
from jaxsurv.inference.posterior.conjugate.variables import LogGamma
from jaxsurv.inference.posterior.marginal import Slices, in_chunks
from jaxsurv.inference.posterior.quadrature.located import Located, hidden_exposure
from jaxsurv.model.targets.base import InRate, Target
from jaxsurv.numerics.derivatives import Point, with_slope
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.numerics.lattice import Lattice
from jaxsurv.numerics.level_sets import Grid, GridBlock
from jaxsurv.numerics.peak import log_range
from jaxsurv.numerics.trees import align, pytree, static
from jaxsurv.numerics.windows import Window
from jaxsurv.runtime.fusion import keep
from jaxsurv.runtime.settings import kernel_settings

_ByTarget = Float[Array, "..."]
"""`(targets, *batch)`, perhaps with axes for levels in front."""

_CORE_DEVIATIONS = 3.0
_NORMALISING_NODES = 129  # for a mixture's density, whose constant depends on the shapes


class _RateAxis(NamedTuple):
    """Each array is `(side, nodes, *batch)`, or broadcasts to that."""

    log_rate: Float[Array, "side nodes *batch"]
    y: Float[Array, "side nodes *batch"]
    weights: Float[Array, "side nodes *batch"]  # given the shapes
    is_sound: Array  # whether the rates have a posterior there


@pytree
class TargetGrids:
    """Arrays have the targets on an axis before the batch.

    Attributes:
        side: the nodes along each axis of a block.
        depth: the rate's axis ends where its log density has fallen by this.
        with_payload: whether the targets' values are tabulated too.
    """

    located: Located
    lattice: Lattice
    targets: tuple[Target, ...] = static()
    side: int = static()
    depth: float = static()
    with_payload: bool = static()

    @property
    def has_rate_axis(self) -> bool:
        return not all(map(self.located.marginal.is_fixed_by_shapes, self.targets))

    @property
    def dimensions(self) -> int:
        return len(self.lattice.order) + self.has_rate_axis

    @property
    def batch(self) -> tuple[int, ...]:
        return len(self.targets), *self.located.marginal.shape

    @property
    def dtype(self) -> jnp.dtype:
        return self.located.marginal.size.dtype

    def block(self, block: GridBlock) -> Grid:
        """The rate's axis comes first."""
        located, marginal = self.located, self.located.marginal
        positions, _ = block.axes(self.side, self.dimensions, self.dtype)
        point, log_jacobian = self.lattice.nodes(positions[self.has_rate_axis :])
        slices, trusted = located.visit(point, self.side, log_range(self.dtype))
        log_jacobian = align(log_jacobian - self.lattice.log_volume, len(marginal.shape))
        by_shapes = keep(exp(slices.log_density + log_jacobian))

        # Any target's axis serves one that the shapes fix.
        varying = [target for target in self.targets if not marginal.is_fixed_by_shapes(target)]
        seen = {_variable_key(target): target for target in varying}
        axes = {key: self._rate_axis(slices, target, positions[0]) for key, target in seen.items()}

        weights, links, doubtful = [], [], []
        for target in self.targets:
            axis = axes.get(_variable_key(target)) or next(iter(axes.values()), None)
            weights.append(by_shapes * axis.weights if axis else by_shapes)
            links.append(self._link(target, point, slices, axis))
            is_sound = trusted & axis.is_sound if axis else trusted
            doubtful.append(jnp.where(is_sound, 0, weights[-1]))

        def stacked(arrays: list[Array]) -> Array:
            flat = (self.side,) * self.has_rate_axis + (len(by_shapes), *marginal.shape)
            shape = (self.side,) * self.dimensions + marginal.shape
            each = [keep(jnp.broadcast_to(x, flat)).reshape(shape) for x in arrays]
            return keep(jnp.stack(each, self.dimensions))

        values = stacked(links)
        payload = self.value(values) if self.with_payload else None
        return Grid(stacked(weights), values, stacked(doubtful), payload)

    def _link(self, target: Target, point: Point, slices: Slices, axis: _RateAxis | None) -> Array:
        marginal = self.located.marginal
        if target.parameter in marginal.free:
            return align(point[marginal.free.index(target.parameter)], len(marginal.shape))
        if axis is None or marginal.is_fixed_by_shapes(target):
            return target.link(marginal.point(slices))
        if target.in_rate is InRate.SHARE:
            return axis.y
        if target.in_rate in (InRate.PROPORTIONAL, InRate.EXPONENTIAL):  # the rate only shifts it
            at_unit_rate = target.link(marginal.point(slices, jnp.zeros_like(slices.log_exposure)))
            hidden = hidden_exposure(marginal, point, slices, target)
            return keep(at_unit_rate - hidden) + axis.log_rate
        return target.link(marginal.point(slices, axis.log_rate))

    def _rate_axis(
        self, slices: Slices, target: Target, positions: Float[Array, "side"]
    ) -> _RateAxis:
        rates = self.located.marginal.rates(slices.log_exposure)
        variable, status = variable_of(target, rates)
        if isinstance(variable, LogGamma) and variable.log_weights is None:
            # About its centre it has one density, whatever the shapes.
            one = jnp.ones((1, *self.located.marginal.shape), self.dtype)
            standard = LogGamma(variable.shape * one, one)
            window = _gamma_window(lax.stop_gradient(standard.shape), self.depth)
            offsets, log_spacing = window.at(positions)
            log_weights = standard.log_density(standard.centre + offsets) + log_spacing
            log_weights -= log(window.core * (window.high - window.low))
        else:
            # A gamma's shape is the rate at which its logarithm's lower tail falls.
            width = variable.width + jnp.zeros_like(variable.centre)
            slowest = variable.shape if isinstance(variable, LogGamma) else rates.shapes.min(0)
            reach = (2 * self.depth) ** 0.5 * width + self.depth / lax.stop_gradient(slowest)
            window = Window.between(-reach, jnp.zeros_like(reach), reach, _CORE_DEVIATIONS * width)
            elements = width.size * (1 + sum(rates.terms))
            everywhere = jnp.linspace(0, 1, _NORMALISING_NODES, dtype=self.dtype)
            offsets, log_spacing = window.at(jnp.concatenate([positions, everywhere]))
            y = variable.centre + offsets
            log_weights = in_chunks(variable.log_density, y, elements) + log_spacing
            log_weights = log_weights[: self.side] - log_sum(log_weights[self.side :])
            offsets = offsets[: self.side]
        y = keep(variable.centre) + offsets
        weights = keep(exp(log_weights))
        return _RateAxis(y - rates.log_unit, y, jnp.where(weights > 0, weights, 0), status == 0)

    # From what is tabulated to the targets

    def value(self, levels: _ByTarget) -> _ByTarget:
        return _value(self, levels)

    def log_slope(self, levels: _ByTarget) -> _ByTarget:
        """`log |d value / d level|`."""
        return self._by_target(self._log_slope, levels)

    def _value(self, target: Target, level: Array) -> Array:
        marginal = self.located.marginal
        if target.parameter in marginal.free:
            return axis_of(marginal.objective, str(target.parameter)).constrain(level)
        return target.scale.value(level)

    def _log_slope(self, target: Target, level: Array) -> Array:
        """Through the log of the value where there is one, since the slope itself may underflow."""
        marginal, scale = self.located.marginal, target.scale
        if target.parameter in marginal.free:
            return marginal.on_axis(str(target.parameter), level).log_slope
        log_value, slope = with_slope(scale.log_value or scale.value, level)
        return log(jnp.abs(slope)) + (log_value if scale.log_value else 0)

    def _by_target(self, function: Callable[[Target, Array], Array], levels: Array) -> Array:
        axis = -len(self.batch)
        pairs = zip(self.targets, jnp.split(levels, len(self.targets), axis), strict=True)
        return keep(jnp.concatenate([function(target, level) for target, level in pairs], axis))


@jax.custom_jvp
def _value(grids: TargetGrids, levels: _ByTarget) -> _ByTarget:
    return grids._by_target(grids._value, levels)


@_value.defjvp
@kernel_settings()
def _value_change(
    primals: tuple[TargetGrids, _ByTarget], tangents: tuple[TargetGrids, _ByTarget]
) -> tuple[_ByTarget, _ByTarget]:
    """At an end of its range a target has no derivative, rather than a NaN one."""
    grids, levels = primals
    finite = jnp.isfinite(levels)
    inside = grids, jnp.where(finite, levels, 0)
    _, change = jax.jvp(lambda grids, x: grids._by_target(grids._value, x), inside, tangents)
    return _value(grids, levels), jnp.where(finite, change, 0)


def _variable_key(target: Target) -> tuple[bool, int | None]:
    """Equal for targets that see the same function of the rates."""
    return target.in_rate is InRate.SHARE, target.index if target.of_one_cause else None


def _gamma_window(shape: Float[Array, "*batch"], depth: float) -> Window:
    """About a `LogGamma`'s centre. Its log density falls by `shape (exp(y) - 1 - y)`."""
    below, above = depth / shape, depth / jnp.maximum(shape, 1)
    first = -jnp.minimum(jnp.sqrt(2 * below) + below / 2, below + 1)
    last = log(1 + above + jnp.sqrt(2 * above))
    core = _CORE_DEVIATIONS / jnp.sqrt(jnp.maximum(shape, 1))
    return Window.between(first, jnp.zeros_like(first), last, core)
