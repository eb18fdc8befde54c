"""Replaying a plan under a fitted model, through the simulator that studies use."""

import math
from collections.abc import Callable
from typing import Self, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

from jaxsurv.model.families.base import Parameters
from jaxsurv.model.plans.rule import Rule
from jaxsurv.model.simulation import Run, run_tests
from jaxsurv.numerics.streams import Stream
from jaxsurv.numerics.trees import pytree
from jaxsurv.objectives.objective import Objective
from jaxsurv.objectives.rows import one_if_none

Tree = TypeVar("Tree")
Result = TypeVar("Result")

# A tile is the tests that are simulated at once, one in each lane. These sizes stay in cache.
_LANES_WITH_ROWS = 256
_LANES_OF_TOTALS = 1024
_TILE_ELEMENTS = 2**19  # rows times lanes: bounds the memory of long plans
_LANE_MULTIPLE = 8  # a tile's lanes are a multiple of this


@pytree
class Replay:
    """Fitted models, each with its own stream.

    Attributes:
        masking: causes are masked as often as they were in the sample.
    """

    stream: Stream
    model: Parameters
    masking: Float[Array, "*batch"] | None

    @classmethod
    def of(cls, stream: Stream, objective: Objective, model: Parameters) -> Self:
        if not objective.may_be_masked:
            return cls(stream, model, masking=None)
        return cls(stream, model, masking=objective.masked / one_if_none(objective.failures))

    def resample(
        self, statistic: Callable[[Run], Result], rule: Rule, count: int, rows_kept: bool = True
    ) -> Result:
        """`statistic` of `count` tests under one model, on the last axis of each of its arrays.

        `rows_kept` says whether the statistic forms the tests' rows, and so needs smaller tiles.
        """
        tiles, lanes = _tiling(count, rule.rows, rows_kept)

        def tile(number: Int[Array, ""]) -> Result:
            streams = self.stream.child(number * lanes + jnp.arange(lanes))
            return statistic(run_tests(streams, self.model, rule, self.masking))

        def joined(values: Shaped[Array, "tiles *own lanes"]) -> Shaped[Array, "*own count"]:
            own_axes = values.shape[1:-1]
            return jnp.moveaxis(values, 0, -2).reshape(*own_axes, -1)[..., :count]

        return jax.tree.map(joined, lax.map(tile, jnp.arange(tiles)))


def _tiling(count: int, rows: int, rows_kept: bool) -> tuple[int, int]:
    """The fewest tiles that hold `count` tests, and the lanes that each then needs."""
    in_cache = _LANES_WITH_ROWS if rows_kept else _LANES_OF_TOTALS
    most_lanes = max(min(in_cache, _TILE_ELEMENTS // rows), _LANE_MULTIPLE)
    tiles = math.ceil(count / most_lanes)
    lanes = _LANE_MULTIPLE * math.ceil(count / (_LANE_MULTIPLE * tiles))
    return tiles, lanes


def one_at_a_time(
    function: Callable[[Tree], Result], batched: Tree, batch: tuple[int, ...]
) -> Result:
    """`function` of each member of a batch in turn, so that only one's resamples are ever held."""
    if not batch:
        return function(batched)

    def members_first(values: Shaped[Array, "..."]) -> Shaped[Array, "members *own"]:
        own_axes = values.shape[: values.ndim - len(batch)]
        return jnp.moveaxis(values.reshape(*own_axes, math.prod(batch)), -1, 0)

    def batch_last(values: Shaped[Array, "members *own"]) -> Shaped[Array, "..."]:
        return jnp.moveaxis(values, 0, -1).reshape(*values.shape[1:], *batch)

    results = lax.map(function, jax.tree.map(members_first, batched))
    return jax.tree.map(batch_last, results)
