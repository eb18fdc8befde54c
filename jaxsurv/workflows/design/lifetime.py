"""A model along a grid of its cumulative hazard: all that a design needs from the family.

Derivatives are in the *coordinates*: the log of the total rate, if it is free, then each free shape
on the whole line. The causes' shares of a list of rates are apart, because what a test tells of
them does not depend on its removals.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxsurv.errors import InputError
from jaxsurv.model.families.base import Model, Parameters
from jaxsurv.model.families.named_ends import named_ends
from jaxsurv.model.targets.base import Target
from jaxsurv.runtime.compiling import call

_NODES = 16_384
_FEWEST_NODES = _NODES // 16  # a shorter sound stretch is refused
_LEAST_HAZARD, _MOST_HAZARD = 1e-20, 500.0
# How far `log H` may miss a node at that node's time. The earliest times have next to no weight, so
# the tolerance is `_MISS_IN_HAZARD / H`, kept within the bounds.
_MISS_IN_HAZARD = 1e-12
_MISS_BOUNDS = (1e-6, 0.1)
_VANISHED = 1e-2  # of its largest: a slope of `H` that is below this at the start tends to 0 there


class Lifetime(NamedTuple):
    """A model at the nodes of a grid.

    Attributes:
        log_hazard: the log of a group's cumulative hazard, evenly spaced.
        log_time: on the family's clock, so on the real line the time itself.
        slope: of the log time in that cumulative hazard.
        scores: a failure at a node has the information `sum(s s')` over the terms.
    """

    log_hazard: Float[np.ndarray, "nodes"]
    log_time: Float[np.ndarray, "nodes"]
    slope: Float[np.ndarray, "nodes"]
    scores: Float[np.ndarray, "nodes terms coordinates"]

    @property
    def step(self) -> float:
        """The spacing of `log_hazard`."""
        return (self.log_hazard[-1] - self.log_hazard[0]) / (len(self.log_hazard) - 1)

    def at(self, nodes: slice) -> "Lifetime":
        return Lifetime(*(values[nodes] for values in self))


class Quantities(NamedTuple):
    """The target, or else the free parameters, with a row of derivatives for each."""

    values: Float[np.ndarray, "quantities"]
    by_coordinate: Float[np.ndarray, "quantities coordinates"]
    by_share: Float[np.ndarray, "quantities causes"]
    shares: Float[np.ndarray, "causes"]


def coordinate_names(model: Model, known: tuple[str, ...]) -> tuple[str, ...]:
    names = (model.rate_name, *model.shape_names())
    return tuple(name for name in names if name and name not in known)


def _moved(
    point: Parameters,
    names: tuple[str, ...],
    step: Float[Array, "coordinates"],
    shares: Float[Array, "causes"],
) -> Parameters:
    """The point after a step in the coordinates with those names, and with other shares."""
    family = point.family
    steps = dict(zip(names, step, strict=True))

    def moved_shape(name: str, value: Array) -> Array:
        if name not in steps:
            return value
        domain = family.domain(name)
        return domain.constrain(domain.unconstrain(value) + steps[name])

    shapes = tuple(map(moved_shape, family.shape_names(), point.shapes))
    log_rate = point.log_rate + steps.get(family.rate_name or "", 0)
    return Parameters(family, log_rate, shares, shapes)


class _AtNodes(NamedTuple):
    log_time: Float[Array, "nodes"]
    miss: Float[Array, "nodes"]  # of `log H` at that time, from the node
    power: Float[Array, "nodes"]  # the slope of `log H` in the log time
    scores: Float[Array, "nodes terms coordinates"]


def _along(
    model: Model,
    log_hazard: Float[Array, "nodes"],
    masking: Float[Array, ""],
    names: tuple[str, ...],
) -> _AtNodes:
    """The model at each value of one unit's `log H`.

    A failure's first score is the gradient of the log hazard. Where causes have shapes of their
    own, seeing cause `k` adds that of `log share_k`, with the chance `(1 - masking) * share_k`.
    """
    family = type(model)
    point = Parameters.of(model)
    log_time = point.log_time_at(log_hazard)

    def log_terms(step: Array) -> tuple[Array, Array]:
        moved = _moved(point, names, step, point.shares)
        log_shares = family.log_shares(log_time, *moved.shapes) if family.own_causes else []
        stacked = jnp.stack([moved.log_hazard(log_time), *log_shares], 1)
        return stacked, stacked

    gradients, logs = jax.jacfwd(log_terms, has_aux=True)(jnp.zeros(len(names)))
    chances = ((1 - masking) * jnp.exp(logs)).at[:, 0].set(1)
    log_baseline, power = family.baseline_and_power(log_time, point.shapes)
    return _AtNodes(
        log_time=log_time,
        miss=point.log_rate + log_baseline - log_hazard,
        power=power,
        scores=jnp.sqrt(chances)[..., None] * gradients,
    )


def _longest_stretch(holds: Bool[np.ndarray, "nodes"]) -> slice:
    changes = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    stretches = [slice(start, stop) for start, stop in changes.reshape(-1, 2)]
    return max(stretches, key=lambda nodes: nodes.stop - nodes.start, default=slice(0, 0))


def tabulate(model: Model, names: tuple[str, ...], masking: float, group_size: int) -> Lifetime:
    """The widest stretch of the grid on which the family's formula holds its precision."""
    of_a_unit = np.linspace(math.log(_LEAST_HAZARD / group_size), math.log(_MOST_HAZARD), _NODES)
    log_hazard = of_a_unit + math.log(group_size)
    at = call(_along, model, of_a_unit, masking, names=names)

    tolerance = np.clip(_MISS_IN_HAZARD * np.exp(-log_hazard), *_MISS_BOUNDS)
    inverts = np.abs(at.miss) < tolerance
    rises = at.power > 0
    has_scores = np.isfinite(at.scores).all((1, 2))
    sound = _longest_stretch(inverts & rises & has_scores)
    if sound.stop - sound.start < _FEWEST_NODES:
        raise InputError(
            f"the hazard of {model.name} or its derivatives cannot be computed at these values"
        )
    slope = np.exp(-log_hazard) / at.power
    return Lifetime(log_hazard, at.log_time, slope, at.scores).at(sound)


def _hazard_slopes(
    model: Model, log_time: Float[Array, "times"], names: tuple[str, ...]
) -> Float[Array, "times coordinates"]:
    """The gradient of `H`."""
    point = Parameters.of(model)

    def cumulative_hazard(step: Array) -> Array:
        return jnp.exp(_moved(point, names, step, point.shares).log_cumulative_hazard(log_time))

    return jax.jacfwd(cumulative_hazard)(jnp.zeros(len(names)))


def check_regular(model: Model, names: tuple[str, ...], lifetime: Lifetime) -> None:
    """Refuse a free parameter that moves an end of the lifetimes' range.

    Where the formula implies an end, that is a parameter which moves `H` even at the very start. An
    implied upper end is harmless if the information converges, which the quadrature shows.
    """
    support = model.time_support
    moving = [name for name in names if name in named_ends(type(model))]
    if support.has_implied_end and not moving:
        early = lifetime.log_time[lifetime.log_hazard <= max(0, lifetime.log_hazard[0])]
        slopes = np.abs(call(_hazard_slopes, model, early, names=names))
        moves_the_start = slopes[0] > _VANISHED * slopes.max(0)
        moving = [name for name, moves in zip(names, moves_the_start, strict=True) if moves]
    if moving:
        raise InputError(
            f"{moving[0]} moves an end of the support of {model.name}, where expected "
            "information does not give a variance; list it under known, or minimise the duration"
        )


def _differentiated(
    model: Model, names: tuple[str, ...], target: Target | None
) -> tuple[Array, ...]:
    point = Parameters.of(model)

    def quantities(step: Array, shares: Array) -> tuple[Array, Array]:
        moved = _moved(point, names, step, shares)
        if target:
            parts = [target.value(moved)]
        else:
            parts = [moved.to_model().values[name] for name in names]
        values = jnp.concatenate([jnp.atleast_1d(part) for part in parts])
        return values, values

    with_slopes = jax.jacfwd(quantities, (0, 1), has_aux=True)
    (by_coordinate, by_share), values = with_slopes(jnp.zeros(len(names)), point.shares)
    return values, by_coordinate, by_share, point.shares


def differentiate(model: Model, names: tuple[str, ...], target: Target | None) -> Quantities:
    """The target, or without one the parameters with those names, at the model."""
    return Quantities(*call(_differentiated, model, names=names, target=target))
