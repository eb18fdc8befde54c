"""A value with its first two derivatives, for carrying them through a few more steps."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Jet(NamedTuple):
    """Its entries are arrays of one shape, or expressions.

    Attributes:
        hessian: the lower triangle.
    """

    value: Any
    gradient: list[Any]
    hessian: list[list[Any]]

    @property
    def entries(self) -> list[Any]:
        return [self.value, *self.gradient, *(entry for row in self.hessian for entry in row)]

    def map(self, function: Callable[..., Any], *others: "Jet") -> "Jet":
        """`function` of each entry, and of the others' entries in its place.

        If it is linear, this is the jet of `function`.
        """
        values, gradients, hessians = zip(self, *others, strict=True)
        return Jet(
            function(*values),
            list(map(function, *gradients)),
            [list(map(function, *rows)) for rows in zip(*hessians, strict=True)],
        )

    def chain(self, value: Any, slope: Any, bend: Any) -> "Jet":
        """A function of it, from that function's value and first two derivatives."""
        gradient = self.gradient
        hessian = [
            [slope * entry + bend * gradient[i] * gradient[j] for j, entry in enumerate(row)]
            for i, row in enumerate(self.hessian)
        ]
        return Jet(value, [slope * entry for entry in gradient], hessian)

    def reparametrised(self, axis: int, slope: Any, bend: Any) -> "Jet":
        """In a new coordinate for `axis`, in which the old one has these two derivatives."""

        def stretched(entry: Any, *axes: int) -> Any:
            return entry * slope ** axes.count(axis) if axis in axes else entry

        hessian = [
            [stretched(entry, i, j) for j, entry in enumerate(row)]
            for i, row in enumerate(self.hessian)
        ]
        hessian[axis][axis] += bend * self.gradient[axis]
        gradient = [stretched(entry, i) for i, entry in enumerate(self.gradient)]
        return Jet(self.value, gradient, hessian)
