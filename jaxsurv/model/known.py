"""The parameters that are held fixed."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family, split_rates
from jaxsurv.numerics.trees import pytree, static


@pytree
class Known:
    """A family, and the values of the parameters that are held fixed. A free one is None."""

    family: Family = static()
    log_rate: Array | None
    shares: Array | None
    shapes: tuple[Array | None, ...]

    @classmethod
    def of(cls, family: Family, values: Mapping[str, Any], dtype: Any) -> "Known":
        arrays = {name: jnp.asarray(value, dtype) for name, value in values.items()}
        rates = arrays.get(family.rate_name) if family.rate_name else jnp.ones((), dtype)
        log_rate, shares = (None, None) if rates is None else split_rates(rates)
        return cls(
            family, log_rate, shares, tuple(arrays.get(name) for name in family.shape_names())
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name in self.family.parameters if name not in self.free)

    @property
    def free(self) -> tuple[str, ...]:
        free = self.free_shapes + (self.family.rate_name,) * (self.log_rate is None)
        return tuple(name for name in self.family.parameters if name in free)

    @property
    def free_shapes(self) -> tuple[str, ...]:
        return tuple(
            name
            for name, value in zip(self.family.shape_names(), self.shapes, strict=True)
            if value is None
        )

    def fill(self, free: Mapping[str, Array]) -> tuple[Array, ...]:
        """All the shapes, given the free ones."""
        pairs = zip(self.family.shape_names(), self.shapes, strict=True)
        return tuple(free[name] if value is None else value for name, value in pairs)


def check_known(family: Family, known: Any, causes: int) -> dict[str, Any]:
    """A caller's `known`, checked against the family and the sample's causes."""
    checks.instance(
        "known", {} if known is None else known, Mapping, "a dict such as {'shape': 1.5}"
    )
    family.check_names(given := family.flattened(known or {}))
    values = {name: family.checked(name, value) for name, value in given.items()}
    if len(values) == len(family.parameters):
        raise InputError(
            f"every parameter of {family.name} is known, so there is nothing to estimate"
        )
    if family.rate_name in values and jnp.size(values[family.rate_name]) != causes:
        raise InputError(
            f"the sample has {causes} cause(s), so a known {family.rate_name} needs {causes} value(s)"
        )
    return values
