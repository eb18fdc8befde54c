"""From tabulated posterior expectations of several targets at once, to each loss's rows."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.inference.figures import Figure, Label
from jaxsurv.inference.point.maximum import Maximum
from jaxsurv.model.expectations import Value
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import align, failed, first_status
from jaxsurv.status import Status

Columns = dict[Label, Value]
"""Labels without a target, and values with the targets on the first axis."""


def stacked_mles(maximum: Maximum, targets: Sequence[Target]) -> Value:
    """What a balanced loss pulls towards."""
    estimates = [maximum.estimate(target) for target in targets]
    shape = maximum.status.shape
    values, statuses = (
        [jnp.broadcast_to(getattr(e, name), shape) for e in estimates] for name in Value._fields
    )
    return Value(jnp.stack(values), jnp.stack(statuses))


def flags(by_target: Sequence[bool], rank: int) -> Array:
    """One trait of several targets, with `rank` axes after the first."""
    return align(jnp.array(by_target), rank)


def by_target(columns: Columns, targets: Sequence[Target]) -> list[Figure]:
    """One figure for each target and column. An estimate of 0 has underflowed, unless it is of a probability."""
    values, statuses = (
        jnp.stack(
            [
                jnp.broadcast_to(column[part], column.value.shape)[: len(targets)]
                for column in columns.values()
            ],
            1,
        )
        for part in range(2)
    )
    positive = np.array(
        [bool(target.scale.log_value and not target.scale.log_complement) for target in targets]
    )
    vanishing = np.outer(positive, [label.measure == "estimate" for label in columns])
    lost = ~jnp.isfinite(values) | (
        vanishing.reshape(vanishing.shape + (1,) * (values.ndim - 2)) & (values == 0)
    )
    values, statuses = lax.optimization_barrier(
        (values, first_status(failed(statuses), (lost, Status.OUT_OF_RANGE)))
    )
    return [
        Figure(label._replace(target=target.name), values[row, column], statuses[row, column])
        for row, target in enumerate(targets)
        for column, label in enumerate(columns)
    ]
