"""Reverse-mode derivatives of a function of a few numbers, whose loops need forward mode."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxsurv.runtime.settings import kernel_settings

Tree = TypeVar("Tree")


def by_jacobian(
    function: Callable[[Tree], Float[Array, "*shape"]], argument: Tree
) -> Float[Array, "*shape"]:
    """`function(argument)`, differentiated through its Jacobian. A NaN output has derivative 0."""
    leaves, structure = jax.tree.flatten(argument)

    def of_leaves(*leaves: Array) -> Array:
        return function(jax.tree.unflatten(structure, leaves))

    def with_value_as_aux(*leaves: Array) -> tuple[Array, Array]:
        value = of_leaves(*leaves)
        return value, value

    @kernel_settings()
    def value_and_change(
        leaves: tuple[Array, ...], tangents: tuple[Array, ...]
    ) -> tuple[Array, Array]:
        moving = [
            place for place, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)
        ]
        jacobians, value = jax.jacfwd(with_value_as_aux, moving, has_aux=True)(*leaves)
        change = jnp.zeros_like(value)
        for place, jacobian in zip(moving, jacobians, strict=True):
            leaf_axes = jnp.ndim(leaves[place])  # they come last in the Jacobian
            missing = jnp.isnan(value).reshape(value.shape + (1,) * leaf_axes)
            change += jnp.tensordot(jnp.where(missing, 0, jacobian), tangents[place], leaf_axes)
        return value, change.astype(value.dtype)

    differentiable = jax.custom_jvp(of_leaves)
    differentiable.defjvp(value_and_change, symbolic_zeros=True)
    return differentiable(*map(jnp.asarray, leaves))
