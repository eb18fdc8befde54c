"""Frozen dataclasses that JAX can trace through, and small array conventions."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Bool, Int, Shaped

from jaxsurv.status import Status

T = TypeVar("T")


def static(**options: Any) -> Any:
    """A field that is part of the structure: hashable, and a new value compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a pytree."""
    frozen = dataclasses.dataclass(frozen=True, eq=False)(cls)
    return jax.tree_util.register_dataclass(frozen)


def is_traced(value: object) -> bool:
    """Whether any leaf of this pytree is being traced, so that its numbers cannot be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def choose(condition: Bool[Array, "*batch"], if_true: T, if_false: T) -> T:
    """`jnp.where` on each leaf of two pytrees with one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def float_type(*trees: object) -> np.dtype:
    """The precision that the inputs ask for."""
    return jnp.result_type(float, *jax.tree.leaves(trees))


def epsilon(dtype: DTypeLike) -> float:
    """The gap between 1 and the next float. As a Python number, it widens no array's type."""
    return float(jnp.finfo(dtype).eps)


def align(leading: Shaped[Array, "rows *batch"], rank: int) -> Shaped[Array, "rows ..."]:
    """Insert axes after the first, so that each row broadcasts against values of that rank."""
    missing = rank - (jnp.ndim(leading) - 1)
    return jnp.expand_dims(leading, tuple(range(1, 1 + missing)))


def first_status(*checks: tuple[ArrayLike, ArrayLike]) -> Int[Array, "*batch"]:
    """The code of the first `(went wrong, code)` pair that applies; `CONVERGED` where none does."""
    status = jnp.asarray(Status.CONVERGED, jnp.int32)
    for wrong, code in reversed(checks):
        status = jnp.where(wrong, jnp.asarray(code, jnp.int32), status)
    return status


def failed(status: Int[Array, "*batch"]) -> tuple[Bool[Array, "*batch"], Int[Array, "*batch"]]:
    """An earlier status as a check for `first_status`."""
    return status != 0, status
