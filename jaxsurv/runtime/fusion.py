"""Barriers that stop XLA from fusing an operation into its consumers. None changes a value.

XLA would otherwise repeat a fused operation in every consumer, and may run the fused loop as scalar
code. `keep` and `barrier` differ in what they take, and in what they do to derivatives:

              takes        a derivative that passes through it
    keep      one array    is free to fuse
    barrier   any pytree   meets a barrier too
"""

from collections.abc import Iterable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Shaped

Tree = TypeVar("Tree")


def barrier(tree: Tree) -> Tree:
    """Compute every array of a pytree once, before any is used. Unlike `keep`, tangents too."""
    return lax.optimization_barrier(tree)


@jax.custom_jvp
def keep(x: Shaped[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    """Compute `x` once. Its derivatives stay free to fuse."""
    return barrier(x)


keep.defjvps(lambda tangent, _value, _x: tangent)


def stack(arrays: Iterable[Shaped[Array, "*shape"]]) -> Shaped[Array, "arrays *shape"]:
    """`jnp.stack`, as plain copies: fused with what makes or reads it, it would be scalar code."""
    return keep(jnp.stack([keep(array) for array in arrays]))
