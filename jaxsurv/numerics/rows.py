"""Sums over the rows of a batch, in the form that XLA vectorises on a CPU."""

import jax.numpy as jnp
from jax import Array, lax


def row_sum(values: Array, weights: Array | None = None) -> Array:
    """`(weights * values).sum(0)`, as a matrix product: a reduction fuses into its consumers and runs scalar."""
    rows = len(values)
    if weights is not None and weights.size != rows:
        values, weights = weights * values, None
    if values.size == rows:
        return (values if weights is None else weights * values).sum(0)
    vector = jnp.ones(rows, values.dtype) if weights is None else weights.reshape(rows)
    return lax.dot(vector, values.reshape(rows, -1), precision=lax.Precision.HIGHEST).reshape(values.shape[1:])
