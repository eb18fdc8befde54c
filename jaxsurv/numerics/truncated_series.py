"""Arithmetic on Taylor series in a few variables, cut off at a total degree.

Each coefficient is an array of its own. So one that is zero costs nothing, and one that depends on
fewer axes than the rest keeps its smaller shape.
"""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxsurv.numerics import elementary

Powers = tuple[int, ...]  # of each variable


def all_powers(variables: int, order: int) -> list[Powers]:
    """Every term up to a total degree, the lower degrees first."""
    candidates = itertools.product(range(order + 1), repeat=variables)
    return sorted((powers for powers in candidates if sum(powers) <= order), key=sum)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TruncatedSeries:
    """A function near a point. Numbers and arrays combine with it as constants, on its right."""

    terms: dict[Powers, Any]  # a missing term is zero
    variables: int = dataclasses.field(metadata={"static": True})
    order: int = dataclasses.field(metadata={"static": True})

    @classmethod
    def at(cls, point: tuple[Array, ...], order: int) -> list["TruncatedSeries"]:
        """The variables themselves."""
        variables = []
        for axis, value in enumerate(point):
            terms: dict[Powers, Any] = {(0,) * len(point): value}
            if order > 0:
                terms[tuple(int(other == axis) for other in range(len(point)))] = 1.0
            variables.append(cls(terms, len(point), order))
        return variables

    @property
    def powers(self) -> list[Powers]:
        return all_powers(self.variables, self.order)

    @property
    def value(self) -> Array:
        return self.terms[(0,) * self.variables]

    def derivative(self, powers: Powers) -> Array:
        return math.prod(map(math.factorial, powers)) * self.terms[powers]

    def with_terms(self, terms: dict[Powers, Any]) -> "TruncatedSeries":
        return dataclasses.replace(self, terms=terms)

    def constant(self, value: Any) -> "TruncatedSeries":
        return self.with_terms({(0,) * self.variables: value})

    def without_value(self) -> "TruncatedSeries":
        return self.with_terms({at: term for at, term in self.terms.items() if any(at)})

    def map(self, function: Callable[[Any], Any]) -> "TruncatedSeries":
        return self.with_terms({powers: function(term) for powers, term in self.terms.items()})

    def where(self, condition: Bool[Array, "..."], other: "TruncatedSeries") -> "TruncatedSeries":
        """This series where the condition holds, and the other elsewhere."""
        terms = {
            powers: jnp.where(condition, self.terms.get(powers, 0.0), other.terms.get(powers, 0.0))
            for powers in self.terms | other.terms
        }
        return self.with_terms(terms)

    def __neg__(self) -> "TruncatedSeries":
        return self.map(operator.neg)

    def __add__(self, other: Any) -> "TruncatedSeries":
        if not isinstance(other, TruncatedSeries):
            other = self.constant(other)
        terms = dict(self.terms)
        for powers, term in other.terms.items():
            terms[powers] = terms[powers] + term if powers in terms else term
        return self.with_terms(terms)

    def __sub__(self, other: Any) -> "TruncatedSeries":
        return self + -other

    def __mul__(self, other: Any) -> "TruncatedSeries":
        if not isinstance(other, TruncatedSeries):
            other = self.constant(other)
        products = {powers: _products(self.terms, other.terms, powers) for powers in self.powers}
        return self.with_terms({powers: _sum(each) for powers, each in products.items() if each})

    def __truediv__(self, other: "TruncatedSeries") -> "TruncatedSeries":
        """Solves `quotient * other = self` term by term, with one division."""
        reciprocal = 1 / other.value
        terms: dict[Powers, Any] = {}
        for powers in self.powers:
            if known := _products(terms, other.terms, powers):
                terms[powers] = (self.terms.get(powers, 0.0) - _sum(known)) * reciprocal
            elif powers in self.terms:
                terms[powers] = self.terms[powers] * reciprocal
        return self.with_terms(terms)

    def exp(self) -> "TruncatedSeries":
        """Solves `y' = x' y` term by term."""
        slope = self._slope().terms
        terms = self.constant(elementary.exp(self.value)).terms
        for powers in self.powers[1:]:
            terms[powers] = _sum(_products(slope, terms, powers)) * (1 / sum(powers))
        return self.with_terms(terms)

    def log(self) -> "TruncatedSeries":
        return self._change_of_log() + elementary.log(self.value)

    def log1p(self) -> "TruncatedSeries":
        return (self + 1)._change_of_log() + elementary.log1p(self.value)

    def _change_of_log(self) -> "TruncatedSeries":
        """Integrates `x' / x`."""
        slope = (self._slope() / self).terms
        return self.with_terms({powers: term * (1 / sum(powers)) for powers, term in slope.items()})

    def _slope(self) -> "TruncatedSeries":
        """`s d/ds` when every variable is scaled by `s`: each term times its degree."""
        terms = self.without_value().terms
        return self.with_terms({powers: sum(powers) * term for powers, term in terms.items()})


def _products(left: dict[Powers, Any], right: dict[Powers, Any], powers: Powers) -> list[Any]:
    """What each pair of terms adds to one term of a product."""
    products = []
    for own, term in left.items():
        rest = tuple(map(operator.sub, powers, own))
        if rest in right:
            products.append(_times(term, right[rest]))
    return products


def _times(left: Any, right: Any) -> Any:
    """A product. One by the number 1 is not traced."""
    if isinstance(left, float) and left == 1:
        return right
    if isinstance(right, float) and right == 1:
        return left
    return left * right


def _sum(terms: Iterable[Any]) -> Any:
    return functools.reduce(operator.add, terms)
