"""The coordinate of each free shape, on which its posterior is smooth and has a width near 1.

It is usually that of the shape's `Domain`. Two kinds of shape get one that is fitted to the data.
"""

import math
from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.inference.point.ends import SupportEnd
from jaxsurv.model.families.dimensions import dimensions
from jaxsurv.model.families.domains import POSITIVE, REAL, Domain
from jaxsurv.model.families.formula import FormulaFamily
from jaxsurv.model.families.named_ends import named_ends
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import exp, log, softplus
from jaxsurv.numerics.peak import log_range
from jaxsurv.objectives.objective import Objective

Values = Float[Array, "*batch"]


class ShapeAxis(Protocol):
    """A rising map from the whole line to the values that a shape can have."""

    def constrain(self, x: Values) -> Values: ...

    def unconstrain(self, value: Values) -> Values: ...


class InDataUnits(NamedTuple):
    """A parameter of either sign that changes with the unit of time, such as a location."""

    unit: Values

    def constrain(self, x: Values) -> Values:
        return x * self.unit

    def unconstrain(self, value: Values) -> Values:
        return value / self.unit


class ShortOfData(NamedTuple):
    """An end of the support. The posterior drops to 0 where it meets the data.

    Attributes:
        edge: as near to the data as rounding allows.
        far: the parameter's bound on the other side.
        is_bound: false for a threshold where no unit has failed, which keeps its `domain`.
    """

    side: int
    edge: Values
    far: float
    hair: Values
    is_bound: Bool[Array, "*batch"]
    domain: Domain

    def constrain(self, x: Values) -> Values:
        away = self.side * x
        if math.isfinite(self.far):
            value = self.far + (self.edge - self.far) * exp(-softplus(away))
        else:
            value = self.edge + self.side * exp(away)
        return jnp.where(self.is_bound, value, self.domain.constrain(x))

    def unconstrain(self, value: Values) -> Values:
        away = log(jnp.maximum(self.side * (value - self.edge), self.hair))
        if math.isfinite(self.far):
            away -= log(self.side * (self.far - value))
        return jnp.where(self.is_bound, self.side * away, self.domain.unconstrain(value))


def axis_of(objective: Objective, name: str) -> ShapeAxis:
    """That of the free shape `name`."""
    family = objective.family
    support, domain = family.time_support, family.domain(name)
    if named := named_ends(family).get(name):
        end = SupportEnd.of(objective, name)
        hair = exp(end.floor)
        far = domain.low if end.side < 0 else domain.high
        seen = objective.failures if named.cause is None else objective.by_cause[named.cause]
        is_bound = (seen > 0) | (end.side > 0)
        return ShortOfData(end.side, end.edge + end.side * hair, far, hair, is_bound, domain)
    if domain == REAL:
        dimension = dimensions(family)[name]  # type: ignore[arg-type]  # a class is hashable
        if dimension.constant and dimension.partner is None and not dimension.is_logarithm:
            spread = lax.stop_gradient(objective.spread())
            size = 1 / spread.power if support.is_real_line else exp(spread.last)
            return InDataUnits(size**dimension.constant)
    return domain


class OnAxis(NamedTuple):
    """A shape at a coordinate.

    A vague prior reaches values nearer to 0 than floating point does. There the value stops at the
    least that formulas can take, and the two logarithms go on.
    """

    value: Values
    log_value: Values
    log_slope: Values  # of the value in the coordinate

    @classmethod
    def at(cls, axis: ShapeAxis, x: Values) -> Self:
        limit = log_range(x.dtype)
        if axis == POSITIVE:
            return cls(exp(jnp.maximum(x, -limit)), x, x)
        # Towards a finite end of the range, the distance from it is exponential in the coordinate.
        low, high = _finite_ends(axis)
        held = jnp.clip(x, -limit if low else None, limit if high else None)
        value, slope = with_slope(axis.constrain, held)
        log_value = log(value) + (jnp.minimum(x - held, 0) if reaches_zero(axis) else 0)
        return cls(value, log_value, log(slope) - jnp.abs(x - held))


def _finite_ends(axis: ShapeAxis) -> tuple[bool, bool]:
    if isinstance(axis, ShortOfData):
        has_far_end = math.isfinite(axis.far)
        return has_far_end or axis.side > 0, has_far_end or axis.side < 0
    if isinstance(axis, Domain):
        return axis.bounded_below, axis.bounded_above
    return False, False


def reaches_zero(axis: ShapeAxis) -> bool:
    """Whether its values fall to 0 with the coordinate."""
    if isinstance(axis, ShortOfData):
        return axis.side < 0 and axis.far == 0
    return isinstance(axis, Domain) and axis.low == 0


def depth_of_nesting(objective: Objective, name: str) -> int:
    """A lattice nests the shapes in this order, since each one's width depends on those before it.

    Pure numbers come first, then scales, and then locations. A power law's scale is last of all.
    """
    family = objective.family
    if name == family.scale_name:
        return 3
    if name in named_ends(family):
        return 2
    is_location = family.domain(name) == REAL
    if not issubclass(family, FormulaFamily) or len(objective.known.free_shapes) == 1:
        return 2 * is_location
    is_pure = dimensions(family)[name].is_pure  # type: ignore[arg-type]  # a class is hashable
    return 0 if is_pure else 1 + is_location
