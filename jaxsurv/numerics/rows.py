"""Sums over the rows of a batch, in the forms that vectorise on a CPU."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxsurv.numerics.elementary import exp, exp_of_product
from jaxsurv.runtime.settings import kernel_settings

_Rows = Float[Array, "rows *batch"]
_Total = Float[Array, "*batch"]

_STRETCH = 16
_LONGEST_SCAN = 4 * _STRETCH  # more rows are cut into stretches


def row_sum(values: _Rows, weights: _Rows | None = None) -> _Total:
    """`(weights * values).sum(0)`, as a matrix product.

    A reduction would fuse into its consumers, and run as scalar code.
    """
    rows = len(values)
    if weights is not None and weights.size != rows:  # they differ within the batch
        return row_sum(weights * values)
    if values.size == rows:  # one sample
        return (values if weights is None else weights.reshape(values.shape) * values).sum(0)
    vector = jnp.ones(rows, values.dtype) if weights is None else weights.reshape(rows)
    sums = lax.dot(vector, values.reshape(rows, -1), precision=lax.Precision.HIGHEST)
    return sums.reshape(values.shape[1:])


def tilted_sum(power: Float[Array, "*batch"], offsets: _Rows, weights: _Rows) -> _Total:
    """`sum(weights * exp(power * offsets))`.

    Each order of derivative in `power` costs one product and one sum.
    """
    terms = exp_of_product(lax.stop_gradient(power), lax.stop_gradient(offsets))
    return _moment(0, terms, power, offsets, weights)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moment(
    order: int, terms: _Rows, power: Float[Array, "*batch"], offsets: _Rows, weights: _Rows
) -> _Total:
    """`sum(weights * terms)`, given `terms = offsets**order * exp(power * offsets)`.

    Its derivative in `power` is the moment of the next order.
    """
    return row_sum(terms, weights)


@functools.partial(_moment.defjvp, symbolic_zeros=True)
@kernel_settings()
def _moment_change(
    order: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[_Total, _Total]:
    terms, power, offsets, weights = primals
    _, power_change, offsets_change, weights_change = tangents
    value = _moment(order, *primals)

    def terms_at(offsets: _Rows) -> _Rows:
        return offsets**order * exp(power * offsets)

    changes = []
    if not isinstance(power_change, SymbolicZero):
        next_terms = terms * lax.stop_gradient(offsets)
        changes.append(power_change * _moment(order + 1, next_terms, power, offsets, weights))
    if not isinstance(offsets_change, SymbolicZero):
        _, change = jax.jvp(lambda y: row_sum(terms_at(y), weights), (offsets,), (offsets_change,))
        changes.append(change)
    if not isinstance(weights_change, SymbolicZero):
        changes.append(row_sum(terms_at(offsets), weights_change))
    return value, sum(changes[1:], changes[0])


def running_sum(values: _Rows) -> _Rows:
    """`values.cumsum(0)`, in linear time. Stretches of a long axis are summed side by side."""
    rows, *batch = values.shape
    if rows <= _LONGEST_SCAN:
        _, sums = lax.scan(_sum_through, jnp.zeros_like(values[0]), values)
        return sums
    padded = jnp.pad(values, [(0, -rows % _STRETCH)] + [(0, 0)] * len(batch))
    side_by_side = padded.reshape(-1, _STRETCH, *batch).swapaxes(0, 1)
    within_stretch = running_sum(side_by_side)
    _, before_stretch = lax.scan(_sum_before, jnp.zeros_like(values[0]), within_stretch[-1])
    return (before_stretch + within_stretch).swapaxes(0, 1).reshape(-1, *batch)[:rows]


def _sum_through(total: _Total, row: _Total) -> tuple[_Total, _Total]:
    total = total + row
    return total, total


def _sum_before(total: _Total, row: _Total) -> tuple[_Total, _Total]:
    return total + row, total
