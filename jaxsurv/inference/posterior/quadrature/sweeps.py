"""Reading a grid at some levels, one block after another."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.quadrature.ends import Look
from jaxsurv.inference.posterior.quadrature.grids import TargetGrids
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import log, logit
from jaxsurv.numerics.level_sets import Bearings, GridBlock, LevelSums, Tabulation, Totals
from jaxsurv.runtime.fusion import keep

_Levels = Float[Array, "levels targets *batch"]
_Batch = Float[Array, "targets *batch"]

_LEAST_DENSITY = 1e-30


class AtHand(NamedTuple):
    block: GridBlock
    table: Tabulation


class GridSums(NamedTuple):
    totals: Totals
    reading: LevelSums


class Seen(NamedTuple):
    """The last look of a search."""

    levels: _Levels
    sums: GridSums


def swept(
    grids: TargetGrids, at_hand: AtHand, across: Int[Array, ""], levels: _Levels, start: _Levels
) -> tuple[AtHand, Seen]:
    """Read every block at the levels. One that is NaN is put `start` widths from the centre."""

    def add(number: Int[Array, ""], carry: tuple[AtHand, Seen]) -> tuple[AtHand, Seen]:
        at_hand, seen = carry
        block = GridBlock(across, number)

        def is_other(old: AtHand) -> Bool[Array, ""]:
            return (old.block.across != across) | (old.block.number != number)

        def tabulated(old: AtHand) -> AtHand:
            table = Tabulation.of(grids.block(block), block, grids.dimensions, old.table.bearings)
            return AtHand(block, table)

        at_hand = lax.while_loop(is_other, tabulated, at_hand)  # a branch would copy the table
        table, bearings = at_hand.table, at_hand.table.bearings
        here = jnp.where(jnp.isnan(levels), bearings.centre + bearings.width * start, levels)
        sums = jax.tree.map(jnp.add, seen.sums, GridSums(table.totals, table.at(here)))
        return at_hand, Seen(here, sums)

    count = across**grids.dimensions
    return lax.fori_loop(jnp.int32(0), count, add, (at_hand, nothing_seen(grids, levels)))


def nothing_seen(grids: TargetGrids, levels: _Levels) -> Seen:
    zero = jnp.zeros_like(levels)
    totals = Totals(*(zero[0] for _ in Totals._fields))
    reading = LevelSums(*(zero for _ in LevelSums._fields))
    return Seen(
        zero, GridSums(totals, reading._replace(payload=zero if grids.with_payload else None))
    )


def nothing_at_hand(grids: TargetGrids) -> AtHand:
    shape = grids.side, grids.dimensions, grids.batch
    table = Tabulation.empty(*shape, grids.dtype, grids.with_payload)
    return AtHand(GridBlock(jnp.int32(0), jnp.int32(0)), table)


def look_at(grids: TargetGrids, seen: Seen, bearings: Bearings) -> Look:
    totals, reading = seen.sums
    below = keep(jnp.clip(reading.below / totals.whole, 0, 1))
    density = keep(jnp.maximum(reading.density / totals.whole, _LEAST_DENSITY))
    log_slope, log_slope_rise = with_slope(grids.log_slope, seen.levels)
    return Look(
        below=below,
        logit_below=logit(below),
        density=density,
        log_density=log(density) - log_slope,
        density_rise=reading.density_slope / totals.whole / density,
        log_slope_rise=log_slope_rise,
        lowest_mass=totals.lowest / totals.whole,
        highest_mass=totals.highest / totals.whole,
        centre=bearings.centre,
        width=bearings.width,
    )


def lower_part(grids: TargetGrids, seen: Seen) -> _Batch:
    """`E[x; below the median]`, from a level near the median's. Its error is of second order."""
    totals, reading = seen.sums
    if reading.payload is None:
        return jnp.zeros_like(totals.whole)
    median = grids.value(seen.levels[0])
    return (reading.payload[0] - median * (reading.below[0] - totals.whole / 2)) / totals.whole
