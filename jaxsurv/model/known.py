"""The parameters that are held fixed."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family, Shapes, split_rates
from jaxsurv.numerics.trees import pytree, static


@pytree
class Known:
    """A family, and the values of the parameters that are held fixed. A free one is None.

    The fields are those of `Parameters`. A family with no rate counts as having a known rate of 1.
    """

    family: Family = static()
    log_rate: Float[Array, ""] | None
    shares: Float[Array, "causes"] | None
    shapes: tuple[Float[Array, ""] | None, ...]

    @classmethod
    def of(cls, family: Family, values: Mapping[str, ArrayLike], dtype: DTypeLike) -> "Known":
        arrays = {name: jnp.asarray(value, dtype) for name, value in values.items()}
        shapes = tuple(arrays.get(name) for name in family.shape_names())
        rates = arrays.get(family.rate_name) if family.rate_name else jnp.ones((), dtype)
        if rates is None:
            return cls(family, log_rate=None, shares=None, shapes=shapes)
        log_rate, shares = split_rates(rates)
        return cls(family, log_rate, shares, shapes)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that are held, in the family's order."""
        return tuple(name for name in self.family.parameters if name not in self.free)

    @property
    def free(self) -> tuple[str, ...]:
        """The others."""
        free: set[str | None] = set(self.free_shapes)
        if self.log_rate is None:
            free.add(self.family.rate_name)
        return tuple(name for name in self.family.parameters if name in free)

    @property
    def free_shapes(self) -> tuple[str, ...]:
        shapes = zip(self.family.shape_names(), self.shapes, strict=True)
        return tuple(name for name, value in shapes if value is None)

    def fill(self, free: Mapping[str, Float[Array, "*batch"]]) -> Shapes:
        """All the shapes, given the free ones."""
        shapes = zip(self.family.shape_names(), self.shapes, strict=True)
        return tuple(free[name] if value is None else value for name, value in shapes)


def check_known(family: Family, known: Any, causes: int) -> dict[str, Any]:
    """A caller's `known`, checked against the family and the sample's causes."""
    if known is None:
        known = {}
    checks.instance("known", known, Mapping, "a dict such as {'shape': 1.5}")
    given = family.flattened(known)
    family.check_names(given)
    values = {name: family.checked(name, value) for name, value in given.items()}
    if len(values) == len(family.parameters):
        raise InputError(
            f"every parameter of {family.name} is known, so there is nothing to estimate"
        )
    if family.rate_name in values and jnp.size(values[family.rate_name]) != causes:
        raise InputError(
            f"the sample has {causes} cause(s), "
            f"so a known {family.rate_name} needs {causes} value(s)"
        )
    return values
