"""Medians, and equal-tailed and shortest intervals, by quadrature."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsurv.inference.posterior.quadrature.ends import Wanted
from jaxsurv.inference.posterior.quadrature.grids import TargetGrids
from jaxsurv.inference.posterior.quadrature.located import Located
from jaxsurv.inference.posterior.quadrature.searches import FoundLevels, LevelsRequest, find
from jaxsurv.model.expectations import Value
from jaxsurv.model.targets.base import Target
from jaxsurv.numerics.lattice import Lattice
from jaxsurv.numerics.trees import failed, first_status
from jaxsurv.status import Status

_AT_THE_LIMIT = 1e-4  # of an interval's length: an open end so near that of the range is put there


class _Effort(NamedTuple):
    """How fine a grid is, and how strictly it is judged. See `Wanted` and `LevelsRequest`."""

    sides: dict[int, int]  # of a block, by the grid's dimensions
    depth: float
    tolerance: float
    furthest: float
    aim: float
    median_aim: float
    limit: float


_MOST_ACROSS = {1: 128, 2: 16, 3: 4, 4: 2}  # blocks along an axis, by the grid's dimensions
_STUDY = _Effort(
    sides={1: 41, 2: 37, 3: 33, 4: 23},
    depth=18,
    tolerance=0.03,
    furthest=10,
    aim=3e-3,
    median_aim=3e-3,
    limit=5e-3,
)
_FIT = _Effort(
    sides={1: 129, 2: 97, 3: 49, 4: 27},
    depth=27,
    tolerance=1e-3,
    furthest=15,
    aim=3e-5,
    median_aim=2e-6,
    limit=2e-3,
)


class TargetQuantiles(NamedTuple):
    """Of one target.

    Attributes:
        ends: the lower and the upper, by the kind of interval.
        lower_part: `E[x; x on one side of the median]`.
    """

    ends: dict[str, tuple[Value, Value]]
    median: Value | None
    lower_part: Value | None


@dataclass(frozen=True)
class QuantileSearch:
    """What is wanted of each target.

    Attributes:
        kinds: of interval, `credible` or `hpd`.
        precise: whether to meet a fit's tolerances, and not a study's.
    """

    kinds: Sequence[str]
    level: float
    with_median: bool
    with_lower_part: bool
    precise: bool

    @property
    def is_empty(self) -> bool:
        return not (self.kinds or self.with_median)

    def nodes(self, dimensions: int) -> int:
        """In one block of a grid."""
        return (
            0
            if self.is_empty
            else (_FIT if self.precise else _STUDY).sides[dimensions] ** dimensions
        )

    def __call__(
        self, located: Located, lattice: Lattice, targets: Sequence[Target]
    ) -> dict[Target, TargetQuantiles]:
        if self.is_empty or not targets:
            return {}
        marginal = located.marginal
        effort = _FIT if self.precise and marginal.size.dtype == jnp.float64 else _STUDY
        has_rate_axis = not all(map(marginal.is_fixed_by_shapes, targets))
        dimensions = len(marginal.free) + has_rate_axis
        side = effort.sides[dimensions]
        grids = TargetGrids(
            located, lattice, tuple(targets), side, effort.depth, self.with_lower_part
        )
        request = self._request(effort, dimensions)
        return self._by_target(grids, request, find(grids, request))

    def _request(self, effort: _Effort, dimensions: int) -> LevelsRequest:
        tail = (1 - self.level) / 2
        probabilities = (0.5,) * self.with_median + (tail, 1 - tail) * ("credible" in self.kinds)
        level = self.level if "hpd" in self.kinds else None
        wanted = Wanted(probabilities, level, effort.tolerance, effort.furthest)
        aims = effort.aim, effort.median_aim, effort.limit
        return LevelsRequest(wanted, self.with_median, *aims, _MOST_ACROSS[dimensions])

    def _by_target(
        self, grids: TargetGrids, request: LevelsRequest, found: FoundLevels
    ) -> dict[Target, TargetQuantiles]:
        values = grids.value(found.levels)
        if "hpd" in self.kinds:
            values = values.at[-2:].set(_reaching_limits(grids, request.wanted, found, values[-2:]))
        first_end = int(self.with_median)
        rows = {"credible": slice(first_end, first_end + 2), "hpd": slice(-2, None)}

        def status_of(levels: slice, place: int) -> Int[Array, "*batch"]:
            is_accurate = (found.errors[levels, place] <= request.limit).all(0)
            inaccurate = ~is_accurate, Status.INACCURATE_INTEGRAL
            return first_status(failed(grids.located.status), inaccurate)

        quantiles = {}
        for place, target in enumerate(grids.targets):
            ends = {}
            for kind in self.kinds:
                pair, status = values[rows[kind], place], status_of(rows[kind], place)
                # A value may fall as its level rises.
                ends[kind] = (
                    _checked(target, pair.min(0), status),
                    _checked(target, pair.max(0), status),
                )
            median = _checked(target, values[0, place], status_of(slice(1), place))
            lower_part = Value(found.lower_part[place], median.status)
            quantiles[target] = TargetQuantiles(
                ends,
                median if self.with_median else None,
                lower_part if self.with_lower_part else None,
            )
        return quantiles


def _reaching_limits(
    grids: TargetGrids, wanted: Wanted, found: FoundLevels, ends: Float[Array, "2 targets *batch"]
) -> Float[Array, "2 targets *batch"]:
    """The shortest interval, taken to an end of the range if it leaves nothing out there."""
    infinite = jnp.full_like(found.split, jnp.inf)
    limits = grids.value(jnp.stack([-infinite, infinite]))
    is_open = jnp.stack([found.split == -wanted.furthest, found.split == wanted.furthest])
    is_near = jnp.abs(limits - ends) < _AT_THE_LIMIT * jnp.abs(ends[1] - ends[0])
    return ends + lax.stop_gradient(jnp.where(is_open & is_near, limits - ends, 0))


def _checked(target: Target, value: Float[Array, "*batch"], status: Int[Array, "*batch"]) -> Value:
    infinite = (target.moments_needed > 0) & (value == jnp.inf)
    return Value(value, first_status(failed(status), (infinite, Status.INFINITE_MOMENT)))
