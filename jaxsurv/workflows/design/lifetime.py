"""A model along a grid of its cumulative hazard: all that a design needs from the family.

Derivatives are in the *coordinates*: the log of the total rate, if it is free, then each free shape on the whole line.
The causes' shares of a list of rates are apart, because what a test tells of them does not depend on its removals.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.errors import InputError
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.targets.base import Target
from jaxsurv.runtime.compiling import call

_NODES = 16_384
_LEAST_HAZARD, _MOST_HAZARD = 1e-20, 500.0


class Lifetime(NamedTuple):
    """Values at evenly spaced `log_hazard`, the log of a group's cumulative hazard."""

    log_hazard: np.ndarray
    log_time: np.ndarray
    slope: np.ndarray  # of the log time in that cumulative hazard
    scores: (
        np.ndarray
    )  # (nodes, terms, coordinates): a failure there has the information sum(s s') over the terms

    def at(self, nodes: slice) -> "Lifetime":
        return Lifetime(*(values[nodes] for values in self))


class Quantities(NamedTuple):
    """The target, or else the free parameters, with a row of derivatives for each."""

    values: np.ndarray
    by_coordinate: np.ndarray
    by_share: np.ndarray
    shares: np.ndarray


def coordinate_names(model: Model, known: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(
        name for name in (model.rate_name, *model.shape_names()) if name and name not in known
    )


def _moved(point: Parameters, names: tuple[str, ...], step: Array, shares: Array) -> Parameters:
    family, steps = point.family, dict(zip(names, step, strict=True))
    shapes = tuple(
        family.domain(name).constrain(family.domain(name).unconstrain(value) + steps[name])
        if name in steps
        else value
        for name, value in zip(family.shape_names(), point.shapes, strict=True)
    )
    return Parameters(family, point.log_rate + steps.get(family.rate_name or "", 0), shares, shapes)


def _along(
    model: Model, log_hazard: Array, masking: Array, names: tuple[str, ...]
) -> tuple[Array, ...]:
    """A failure's score is `s`, the gradient of the log hazard. If its cause `k` is seen, add that of `log share_k`."""
    point, family = Parameters.of(model), type(model)
    log_time = point.log_time_at(log_hazard)

    def terms(step: Array) -> tuple[Array, Array]:
        moved = _moved(point, names, step, point.shares)
        shares = family.log_shares(log_time, *moved.shapes) if family.own_causes else []
        stacked = jnp.stack([moved.log_hazard(log_time), *shares], 1)
        return stacked, stacked

    scores, logs = jax.jacfwd(terms, has_aux=True)(jnp.zeros(len(names)))
    weights = ((1 - masking) * jnp.exp(logs)).at[:, 0].set(1)
    log_baseline, power = family.baseline_and_power(log_time, point.shapes)
    return (
        log_time,
        point.log_rate + log_baseline - log_hazard,
        power,
        jnp.sqrt(weights)[..., None] * scores,
    )


def tabulate(model: Model, names: tuple[str, ...], masking: float, group_size: int) -> Lifetime:
    """The widest stretch of the grid on which the family's formula holds its precision."""
    grid = np.linspace(math.log(_LEAST_HAZARD / group_size), math.log(_MOST_HAZARD), _NODES)
    log_time, miss, power, scores = call(_along, model, grid, masking, names=names)
    log_hazard = grid + math.log(group_size)
    tolerance = np.clip(
        1e-12 * np.exp(-log_hazard), 1e-6, 0.1
    )  # the earliest times have next to no weight
    sound = (np.abs(miss) < tolerance) & (power > 0) & np.isfinite(scores).all((1, 2))
    edges = np.flatnonzero(np.diff(sound, prepend=False, append=False)).reshape(-1, 2)
    start, stop = max(edges, key=lambda run: run[1] - run[0], default=(0, 0))
    if stop - start < _NODES // 16:
        raise InputError(
            f"the hazard of {model.name} or its derivatives cannot be computed at these values"
        )
    return Lifetime(log_hazard, log_time, np.exp(-log_hazard) / power, scores).at(
        slice(start, stop)
    )


def _differentiated(model: Model, names: tuple[str, ...], target: Target | None) -> Quantities:
    point = Parameters.of(model)

    def quantities(step: Array, shares: Array) -> tuple[Array, Array]:
        moved = _moved(point, names, step, shares)
        parts = (
            [target.value(moved)] if target else [moved.to_model().values[name] for name in names]
        )
        values = jnp.concatenate([jnp.atleast_1d(part) for part in parts])
        return values, values

    slopes, values = jax.jacfwd(quantities, (0, 1), has_aux=True)(
        jnp.zeros(len(names)), point.shares
    )
    return Quantities(values, *slopes, point.shares)  # type: ignore[call-arg]


def differentiate(model: Model, names: tuple[str, ...], target: Target | None) -> Quantities:
    return call(_differentiated, model, names=names, target=target)
