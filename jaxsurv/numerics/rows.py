"""Sums over the rows of a batch, in the form that XLA vectorises on a CPU."""

import jax.numpy as jnp
from jax import Array, lax

_STRETCH = 16


def row_sum(values: Array, weights: Array | None = None) -> Array:
    """`(weights * values).sum(0)`, as a matrix product: a reduction fuses into its consumers and runs scalar."""
    rows = len(values)
    if weights is not None and weights.size != rows:
        values, weights = weights * values, None
    if values.size == rows:
        return (values if weights is None else weights * values).sum(0)
    vector = jnp.ones(rows, values.dtype) if weights is None else weights.reshape(rows)
    return lax.dot(vector, values.reshape(rows, -1), precision=lax.Precision.HIGHEST).reshape(values.shape[1:])


def running_sum(values: Array) -> Array:
    """`values.cumsum(0)`, in linear time. A long axis is cut into stretches that are summed side by side."""
    rows, batch = len(values), values.shape[1:]
    if rows <= 4 * _STRETCH:
        return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(values[0]), values)[1]
    padded = jnp.pad(values, [(0, -rows % _STRETCH)] + [(0, 0)] * len(batch))
    within = running_sum(padded.reshape(-1, _STRETCH, *batch).swapaxes(0, 1))
    before = lax.scan(lambda total, row: (total + row, total), jnp.zeros_like(values[0]), within[-1])[1]
    return (before + within).swapaxes(0, 1).reshape(-1, *batch)[:rows]
