"""Barriers that stop XLA from fusing an operation into its consumers."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jax import Array, lax


@jax.custom_jvp
def keep(x: Array) -> Array:
    """Compute `x` once: XLA would otherwise repeat it in every consumer. Its derivatives stay free to fuse."""
    return lax.optimization_barrier(x)


def stack(arrays: Iterable[Array]) -> Array:
    """`jnp.stack`, as plain copies: fused with what makes or reads it, it would run as scalar code."""
    return keep(jnp.stack([keep(array) for array in arrays]))
