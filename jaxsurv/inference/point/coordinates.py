"""The coordinates of a search, which are fitted to each sample.

They are those of the shapes' domains, with two changes:

- An end of the support cannot pass the data, so its coordinate is the log of its gap from them.
- The rate in `rate * t**shape` is taken in the data's own unit of time. In any other unit the
  likelihood is a narrow, curved valley.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.inference.point.chart import Chart
from jaxsurv.inference.point.ends import SupportEnd
from jaxsurv.model.families.dimensions import Dimension, dimensions
from jaxsurv.model.families.domains import POSITIVE, REAL
from jaxsurv.model.families.guesses import Scales, Values
from jaxsurv.numerics.derivatives import Point, with_slope
from jaxsurv.numerics.linalg import Entry, Triangle
from jaxsurv.numerics.trees import pytree, static

Derivatives = tuple[list[Entry], Triangle]


@pytree
class Coordinates:
    """A map from the points of a search to those of a `Chart`.

    Attributes:
        log_unit: the log of the data's unit of time, if any shape is taken in it.
        rescaled: those shapes, each with its dimension.
    """

    chart: Chart
    ends: dict[str, SupportEnd]
    log_unit: Float[Array, "*batch"] | None = None
    rescaled: tuple[tuple[str, Dimension], ...] = static(default=())

    @classmethod
    def of(cls, chart: Chart) -> Self:
        family, searched = chart.objective.family, chart.searched
        ends = chart.ends()
        if len(searched) - len(ends) < 2:
            return cls(chart, ends)
        found = dimensions(family)  # type: ignore[arg-type]  # a class is hashable
        rescaled = tuple(
            (name, found[name])
            for name in searched
            if found[name].partner in searched
            and not {name, found[name].partner} & ends.keys()
            and family.domain(name) == (REAL if found[name].is_logarithm else POSITIVE)
        )
        if not rescaled:
            return cls(chart, ends)
        scales = Scales.of(family, lax.stop_gradient(chart.objective.spread()))
        has_origin = family.time_support.low == 0
        return cls(chart, ends, scales.size if has_origin else scales.width, rescaled)

    @property
    def names(self) -> tuple[str, ...]:
        return self.chart.searched

    @property
    def floors(self) -> tuple[Entry | None, ...]:
        return tuple(self.ends[name].floor if name in self.ends else None for name in self.names)

    @property
    def unscaled(self) -> tuple[bool, ...]:
        """Whether each is a parameter itself, in a unit that is not known."""
        domain = self.chart.objective.family.domain
        return tuple(
            name not in self.ends and math.isinf(domain(name).low) and math.isinf(domain(name).high)
            for name in self.names
        )

    def of_values(self, values: Values) -> Point:
        """The point at which the searched shapes have these values."""
        domain = self.chart.objective.family.domain
        point = {
            name: self.ends[name].coordinate(values[name])
            if name in self.ends
            else domain(name).unconstrain(values[name])
            for name in self.names
        }
        for name, dimension in self.rescaled:
            point[name] -= self._shift(dimension, point[str(dimension.partner)])
        batch = self.chart.objective.failures.shape
        return tuple(jnp.broadcast_to(x, batch) for x in point.values())

    def in_chart(self, point: Point) -> Point:
        moved = dict(zip(self.names, point, strict=True))
        for name in self.ends:
            moved[name] = self._end_in_chart(name, moved[name])
        for name, dimension in self.rescaled:
            moved[name] += self._shift(dimension, moved[str(dimension.partner)])
        return tuple(moved.values())

    def pulled_back(self, point: Point, slopes: list[Entry], hessian: Triangle) -> Derivatives:
        """The chain rule: derivatives at `point`, from those in the chart's coordinates."""
        slopes, hessian = list(slopes), [list(row) for row in hessian]
        axes = range(len(point))

        def entry(row: int, column: int) -> Entry:
            return hessian[max(row, column)][min(row, column)]

        def put(row: int, column: int, value: Entry) -> None:
            hessian[max(row, column)][min(row, column)] = value

        for name, dimension in self.rescaled:
            own, partner = self.names.index(name), self.names.index(str(dimension.partner))
            first, second = _two_slopes(self._shift, dimension, point[partner])
            bend = first * (2 * entry(own, partner) + first * entry(own, own))
            diagonal = entry(partner, partner) + bend + second * slopes[own]
            for other in axes:
                put(partner, other, entry(partner, other) + first * entry(own, other))
            put(partner, partner, diagonal)
            slopes[partner] += first * slopes[own]
        for name in self.ends:
            own = self.names.index(name)
            first, second = _two_slopes(self._end_in_chart, name, point[own])
            for other in axes:
                put(own, other, first * entry(own, other))
            put(own, own, first * entry(own, own) + second * slopes[own])
            slopes[own] *= first
        return slopes, hessian

    def _shift(self, dimension: Dimension, partner: Entry) -> Entry:
        """What the data's unit adds to a shape's coordinate, given that of its partner."""
        name = str(dimension.partner)
        value = self.chart.objective.family.domain(name).constrain(partner)
        return dimension.exponent({name: value}) * self.log_unit

    def _end_in_chart(self, name: str, log_gap: Entry) -> Entry:
        return self.chart.objective.family.domain(name).unconstrain(self.ends[name].value(log_gap))


def _two_slopes(function: Callable[[Any, Entry], Entry], key: Any, x: Entry) -> tuple[Entry, Entry]:
    """The first two derivatives of `function(key, x)` in `x`."""
    return with_slope(lambda x: with_slope(functools.partial(function, key), x)[1], x)
