"""What `ascent` climbs, where a climb ends, and the units in which its steps are measured."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.linalg import Entry, Triangle
from jaxsurv.status import Status

Units = tuple[Entry | None, ...]
Held = tuple[Bool[Array, "*batch"] | None, ...]


class Vicinity(NamedTuple):
    """The objective at a point. `extra` is any pytree, and is kept from the last evaluation."""

    value: Entry
    slopes: list[Entry]
    information: Triangle
    extra: Any


class Hill(NamedTuple):
    """What is climbed.

    Attributes:
        floors: each coordinate's least value, if it has one.
        unscaled: whether each coordinate has an unknown unit.
        size: the number of failures, by which the log-likelihood was divided.
        blank_extra: zeros with the structure of a `Vicinity`'s `extra`.
    """

    expand: Callable[[Point], Vicinity]
    floors: tuple[Entry | None, ...]
    unscaled: tuple[bool, ...]
    size: Entry
    blank_extra: Any


class Arrival(NamedTuple):
    """Where a climb ended. Only on a peak or a ridge do `local` and the rest mean anything.

    Attributes:
        value: at the top; for an abandoned climb, where it was heading.
        remainder: Newton's step from `point`, too short to need another evaluation.
        units: of the unscaled coordinates, and None for the others.
        held: for each coordinate with a floor, whether it rests there.
        volume: the determinant of the information, in those units.
    """

    status: Int[Array, "*batch"]
    value: Entry
    point: Point
    remainder: Point
    local: Vicinity
    units: Units
    held: Held
    volume: Entry


def no_arrival(hill: Hill, like: Point) -> Arrival:
    """The end of no climb, at the point `like`."""
    zero = jnp.zeros_like(like[0])
    identity = [[zero] * row + [zero + 1] for row in range(len(like))]
    return Arrival(
        status=jnp.full(zero.shape, Status.INVALID_INPUT.value, jnp.int32),
        value=zero - jnp.inf,
        point=like,
        remainder=(zero,) * len(like),
        local=Vicinity(zero, [zero] * len(like), identity, hill.blank_extra),
        units=tuple(zero + 1 if unscaled else None for unscaled in hill.unscaled),
        held=tuple(None if floor is None else zero > 0 for floor in hill.floors),
        volume=zero,
    )


def vector_in_units(vector: Sequence[Entry], units: Units, held: Held) -> list[Entry]:
    """Each entry times its unit, and 0 where its coordinate is held."""
    scaled = zip(times_units(tuple(vector), units), held, strict=True)
    return [x if is_held is None else jnp.where(is_held, 0, x) for x, is_held in scaled]


def matrix_in_units(information: Triangle, units: Units, held: Held) -> Triangle:
    """The information in these units. A held coordinate gets a row of the identity."""
    matrix = []
    for axis, row in enumerate(information):
        size = axis + 1
        row = vector_in_units(row, units[:size], held[:size])
        row = vector_in_units(row, (units[axis],) * size, (held[axis],) * size)
        if (is_held := held[axis]) is not None:
            row[axis] += is_held
        matrix.append(row)
    return matrix


def first_widths(hill: Hill, start: Point, local: Vicinity) -> Units:
    """For each unscaled coordinate, the distance in which the objective changes by about 1."""
    widths: list[Entry | None] = []
    for axis, unscaled in enumerate(hill.unscaled):
        if not unscaled:
            widths.append(None)
            continue
        width = lax.rsqrt(jnp.abs(local.information[axis][axis]) + local.slopes[axis] ** 2)
        # Where the coordinate has next to no effect, only its own size is a guide.
        widths.append(jnp.minimum(width, 1e3 * jnp.abs(start[axis]) + (start[axis] == 0)))
    return tuple(widths)


def grown_units(units: Units, point: Point, start: Point) -> Units:
    """Units that grow with the distance travelled, as a logarithm's do."""
    return tuple(
        None if unit is None else jnp.maximum(unit, jnp.abs(x - origin) / 2)
        for unit, x, origin in zip(units, point, start, strict=True)
    )


def times_units(change: Point, units: Units) -> Point:
    return tuple(x if unit is None else x * unit for x, unit in zip(change, units, strict=True))
