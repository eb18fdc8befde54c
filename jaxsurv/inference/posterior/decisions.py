"""From a posterior and a loss to the figures of a result: what every Bayesian estimator shares.

`loss_figures` takes one target at a time. `by_target` takes several whose expectations were
computed together, with the targets on a first axis.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.figures import REMOTE, Figure, Label
from jaxsurv.inference.point.maximise import maximise_objective
from jaxsurv.inference.point.maximum import Maximum
from jaxsurv.model.expectations import Expectation, Posterior, Value
from jaxsurv.model.losses.base import MEASURES, Loss, needs
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.trees import align, failed, first_status
from jaxsurv.objectives.objective import Objective
from jaxsurv.runtime.fusion import barrier
from jaxsurv.status import Status

Columns = dict[Label, Value]
"""Labels without a target, and values with the targets on the first axis."""


def zero_is_underflow(target: Target, measure: str) -> bool:
    """Whether this figure can be 0 only by underflow. A risk, or a probability, may round to 0."""
    return measure == "estimate" and target.cannot_vanish


# Figures whose expectation is infinite only beyond a sampler's reach

Remote = Mapping[tuple[Target, Expectation], Bool[Array, "*batch"] | bool]
"""The rule's `remote` verdicts. One that is left out is false."""


def remote_of(target: Target, remote: Remote) -> dict[Expectation, Bool[Array, "*batch"] | bool]:
    """Those of one target."""
    return {expectation: flag for (each, expectation), flag in remote.items() if each == target}


def remote_measure(measure: str) -> str:
    """The measure of the flag that goes with a figure of this one."""
    return REMOTE if measure == "estimate" else f"{REMOTE} {measure}"


def remote_flag(figure: Figure, flag: Bool[Array, "*batch"] | bool) -> Figure:
    """1 where the figure has a value that needs the warning, and otherwise 0."""
    label = figure.label._replace(measure=remote_measure(figure.label.measure))
    applies = jnp.broadcast_to(flag & (figure.status == 0), figure.value.shape)
    return Figure(label, applies.astype(figure.value.dtype), figure.status)


def remote_flags(
    figures: Iterable[Figure], targets: Iterable[Target], losses: Iterable[Loss], remote: Remote
) -> list[Figure]:
    """A flag for each measure of a loss, among these figures, that could need one."""
    target_named = {target.name: target for target in targets}
    loss_named = {loss.name: loss for loss in losses}
    found = []
    for figure in figures:
        label = figure.label
        if label.loss not in loss_named or label.measure not in (*MEASURES, "e_mse"):
            continue
        read = needs([loss_named[label.loss]], [label.measure])
        verdicts = [remote.get((target_named[label.target], each), False) for each in read]
        if possible := [verdict for verdict in verdicts if verdict is not False]:
            found.append(remote_flag(figure, functools.reduce(jnp.logical_or, possible)))
    return found


# One target at a time


def balancing_estimates(
    objective: Objective, targets: Sequence[Target], losses: Iterable[Loss]
) -> Sequence[Value | None]:
    """Each target's MLE, if a balanced loss leans towards it."""
    if not any(loss.needs_mle for loss in losses):
        return [None] * len(targets)
    return _mles(maximise_objective(objective), targets)


def _mles(maximum: Maximum, targets: Sequence[Target]) -> list[Value]:
    estimates = [maximum.estimate(target) for target in targets]
    return [Value(estimate.value, estimate.status) for estimate in estimates]


def loss_measure(
    loss: Loss, measure: str, posterior: Posterior, status: Int[Array, "*batch"], mle: Value | None
) -> Value:
    """One measure of a loss. `status` is that of the posterior as a whole, and comes first."""
    value, own_status = loss.measure(measure, posterior, mle)
    return Value(value, first_status(failed(status), failed(own_status)))


def target_figure(
    label: Label, target: Target, value: Float[Array, "*batch"], status: Int[Array, "*batch"]
) -> Figure:
    """A figure that passes off neither an overflow nor an underflow as a number."""
    vanished = value == 0 if zero_is_underflow(target, label.measure) else False
    status = first_status(failed(status), (vanished, Status.OUT_OF_RANGE))
    return Figure.checked(label, value, status)


def loss_figures(
    label: Label,
    target: Target,
    posterior: Posterior,
    status: Int[Array, "*batch"],
    losses: Iterable[Loss],
    measures: Sequence[str],
    mle: Value | None,
) -> list[Figure]:
    """Each loss's measures. `status` is that of the posterior as a whole."""
    figures = []
    for loss in losses:
        for measure in measures:
            named = label._replace(loss=loss.name, measure=measure)
            found = loss_measure(loss, measure, posterior, status, mle)
            figures.append(target_figure(named, target, found.value, found.status))
    return figures


# Several targets on a first axis


def stacked_mles(maximum: Maximum, targets: Sequence[Target]) -> Value:
    """What a balanced loss leans towards, as `(targets, *batch)`."""
    mles = _mles(maximum, targets)
    batch = maximum.status.shape
    values = [jnp.broadcast_to(mle.value, batch) for mle in mles]
    statuses = [jnp.broadcast_to(mle.status, batch) for mle in mles]
    return Value(jnp.stack(values), jnp.stack(statuses))


def flags(by_target: Sequence[bool], rank: int) -> Bool[Array, "targets ..."]:
    """One trait of several targets, with `rank` axes of length 1 after the first."""
    return align(jnp.array(by_target), rank)


def _table(columns: Columns, count: int) -> Value:
    """The first `count` targets of each column, as `(targets, columns, *batch)`."""
    values, statuses = [], []
    for value, status in columns.values():
        values.append(value[:count])
        statuses.append(jnp.broadcast_to(status, value.shape)[:count])
    return Value(jnp.stack(values, axis=1), jnp.stack(statuses, axis=1))


def by_target(columns: Columns, targets: Sequence[Target]) -> list[Figure]:
    """One figure for each target and column, checked as in `target_figure` but all at once."""
    values, statuses = _table(columns, len(targets))
    never_zero = np.array(
        [[zero_is_underflow(target, label.measure) for label in columns] for target in targets],
        dtype=bool,
    )
    batch_axes = (1,) * (values.ndim - 2)
    vanished = never_zero.reshape(len(targets), len(columns), *batch_axes) & (values == 0)
    out_of_range = ~jnp.isfinite(values) | vanished
    statuses = first_status(failed(statuses), (out_of_range, Status.OUT_OF_RANGE))
    # The table is computed once, and not again for each figure that is cut from it.
    values, statuses = barrier((values, statuses))
    return [
        Figure(label._replace(target=target.name), values[row, column], statuses[row, column])
        for row, target in enumerate(targets)
        for column, label in enumerate(columns)
    ]
