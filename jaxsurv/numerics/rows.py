"""Sums over the rows of a batch, in the form that XLA vectorises on a CPU."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxsurv.numerics.elementary import exp, exp_of_product
from jaxsurv.runtime.settings import kernel_settings

_STRETCH = 16


def row_sum(values: Array, weights: Array | None = None) -> Array:
    """`(weights * values).sum(0)`, as a matrix product: a reduction fuses into its consumers and runs scalar."""
    rows = len(values)
    if weights is not None and weights.size != rows:
        values, weights = weights * values, None
    if values.size == rows:
        return (values if weights is None else weights * values).sum(0)
    vector = jnp.ones(rows, values.dtype) if weights is None else weights.reshape(rows)
    return lax.dot(vector, values.reshape(rows, -1), precision=lax.Precision.HIGHEST).reshape(
        values.shape[1:]
    )


def tilted_sum(power: Array, offsets: Array, weights: Array) -> Array:
    """`sum(weights * exp(power * offsets))`. Each order of derivative in `power` costs one product and one sum."""
    return _moment(0, exp_of_product(*lax.stop_gradient((power, offsets))), power, offsets, weights)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moment(order: int, terms: Array, power: Array, offsets: Array, weights: Array) -> Array:
    """`terms` is the value of `offsets**order * exp(power * offsets)`."""
    return row_sum(terms, weights)


@functools.partial(_moment.defjvp, symbolic_zeros=True)
@kernel_settings()
def _moment_change(
    order: int, primals: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    (terms, power, offsets, weights), (_, by_power, by_offsets, by_weights) = primals, tangents
    value, changes = _moment(order, *primals), []
    if not isinstance(by_power, SymbolicZero):
        changes.append(
            by_power * _moment(order + 1, terms * lax.stop_gradient(offsets), *primals[1:])
        )
    if not isinstance(by_offsets, SymbolicZero):
        changes.append(
            jax.jvp(
                lambda y: row_sum(y**order * exp(power * y), weights), (offsets,), (by_offsets,)
            )[1]
        )
    if not isinstance(by_weights, SymbolicZero):
        changes.append(row_sum(offsets**order * exp(power * offsets), by_weights))
    return value, sum(changes[1:], changes[0])


def running_sum(values: Array) -> Array:
    """`values.cumsum(0)`, in linear time. A long axis is cut into stretches that are summed side by side."""
    rows, batch = len(values), values.shape[1:]
    if rows <= 4 * _STRETCH:
        return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(values[0]), values)[1]
    padded = jnp.pad(values, [(0, -rows % _STRETCH)] + [(0, 0)] * len(batch))
    within = running_sum(padded.reshape(-1, _STRETCH, *batch).swapaxes(0, 1))
    before = lax.scan(
        lambda total, row: (total + row, total), jnp.zeros_like(values[0]), within[-1]
    )[1]
    return (before + within).swapaxes(0, 1).reshape(-1, *batch)[:rows]
