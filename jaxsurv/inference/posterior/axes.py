"""The coordinate of each free shape, on which its posterior is smooth and has a width near 1.

It is usually that of the shape's `Domain`. Two kinds of shape get one that is fitted to the data.
"""

import math
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.inference.point.ends import SupportEnd
from jaxsurv.model.families.dimensions import dimensions
from jaxsurv.model.families.domains import REAL, Domain
from jaxsurv.model.families.named_ends import named_ends
from jaxsurv.numerics.elementary import exp, log, softplus
from jaxsurv.objectives.objective import Objective

Values = Float[Array, "*batch"]


class ShapeAxis(Protocol):
    """A rising map from the whole line to the values that a shape can have."""

    def constrain(self, x: Values) -> Values: ...

    def unconstrain(self, value: Values) -> Values: ...


class InDataUnits(NamedTuple):
    """A location on the real line, which may be in any unit of time."""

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
    if support.is_real_line and domain == REAL:
        dimension = dimensions(family)[name]  # type: ignore[arg-type]  # a class is hashable
        if dimension.partner is None and not dimension.is_logarithm:
            width = lax.stop_gradient(1 / objective.spread().power)
            return InDataUnits(width**dimension.constant)
    return domain
