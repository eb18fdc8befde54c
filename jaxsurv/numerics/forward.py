"""Reverse-mode derivatives for a function of a few numbers whose loops only forward mode can follow."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxsurv.runtime.settings import kernel_settings


def by_jacobian(function: Callable[[Any], Array], argument: Any) -> Array:
    """`function(argument)`, differentiated through its whole Jacobian. A NaN output has derivative 0."""
    leaves, structure = jax.tree.flatten(argument)

    @jax.custom_jvp
    def flat(*leaves: Array) -> Array:
        return function(jax.tree.unflatten(structure, leaves))

    @kernel_settings()
    def derivative(leaves: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        moving = [
            place for place, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)
        ]

        def twice(*leaves: Array) -> tuple[Array, Array]:
            value = function(jax.tree.unflatten(structure, leaves))
            return value, value

        jacobians, value = jax.jacfwd(twice, moving, has_aux=True)(*leaves)
        change = jnp.zeros_like(value)
        for place, jacobian in zip(moving, jacobians, strict=True):
            missing = jnp.isnan(value).reshape(value.shape + (1,) * jnp.ndim(leaves[place]))
            change += jnp.tensordot(
                jnp.where(missing, 0, jacobian), tangents[place], jnp.ndim(leaves[place])
            )
        return value, change.astype(value.dtype)

    flat.defjvp(derivative, symbolic_zeros=True)
    return flat(*map(jnp.asarray, leaves))
