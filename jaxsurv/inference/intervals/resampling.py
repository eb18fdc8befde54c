"""Replaying a plan under a fitted model, through the simulator that studies use."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.simulation import Run, run_tests
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import pytree
from jaxsurv.objectives.objective import Objective

T = TypeVar("T")

_LANES, _LANES_OF_TOTALS = 256, 1024  # tiles that stay in cache, with and without their rows
_TILE_ELEMENTS = 2**19  # rows times lanes: bounds the memory of long plans


@pytree
class Replay:
    """Fitted models, each with its own stream. Causes are masked as often as they were in the sample."""

    stream: Stream
    model: Parameters
    masking: Array | None

    @classmethod
    def of(cls, stream: Stream, objective: Objective, model: Parameters) -> "Replay":
        failures = jnp.where(objective.failures > 0, objective.failures, 1)
        return cls(stream, model, objective.masked / failures if objective.may_be_masked else None)

    def resample(
        self, statistic: Callable[[Run], T], rule: Rule, count: int, rows_kept: bool = True
    ) -> T:
        """`statistic` of `count` tests under one model, on the last axis. They are simulated a tile at a time."""
        tiles = -(
            -count
            // max(min(_LANES if rows_kept else _LANES_OF_TOTALS, _TILE_ELEMENTS // rule.rows), 8)
        )
        lanes = 8 * -(-count // (8 * tiles))

        def tile(number: Array) -> T:
            streams = self.stream.child(number * lanes + jnp.arange(lanes))
            return statistic(run_tests(streams, self.model, rule, self.masking))

        def joined(x: Array) -> Array:
            return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1)[..., :count]

        return jax.tree.map(joined, lax.map(tile, jnp.arange(tiles)))


def one_at_a_time(function: Callable[[Any], T], batched: Any, batch: tuple[int, ...]) -> T:
    """`function` of each member of a batch in turn, so that only one member's resamples are ever held."""
    if not batch:
        return function(batched)

    def first(x: Array) -> Array:
        return jnp.moveaxis(x.reshape(*x.shape[: x.ndim - len(batch)], math.prod(batch)), -1, 0)

    results = lax.map(function, jax.tree.map(first, batched))
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1).reshape(*x.shape[1:], *batch), results)
