"""Frozen dataclasses that JAX can trace through, and small array conventions."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxsurv.status import Status

T = TypeVar("T")


def static(**options: Any) -> Any:
    """A field that is part of the structure: hashable, and a new value compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a pytree."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def float_type(*trees: Any) -> Any:
    """The precision that the inputs ask for."""
    return jnp.result_type(float, *jax.tree.leaves(trees))


def align(leading: Array, rank: int) -> Array:
    """Give `(rows, *batch)` new axes after the first, so that it broadcasts against values of that rank."""
    return jnp.expand_dims(leading, tuple(range(1, rank + 2 - jnp.ndim(leading))))


def first_status(*checks: tuple[ArrayLike, ArrayLike]) -> Array:
    """The code of the first `(went wrong, code)` pair that applies; `CONVERGED` where none does."""
    status = jnp.asarray(Status.CONVERGED, jnp.int32)
    for wrong, code in reversed(checks):
        status = jnp.where(wrong, jnp.asarray(code, jnp.int32), status)
    return status


def failed(status: Array) -> tuple[Array, Array]:
    """An earlier status as a check for `first_status`."""
    return status != 0, status
