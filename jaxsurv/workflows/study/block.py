"""A block of replications in one compiled call: a loop over tiles that keeps only sums.

A tile is the replications that run side by side, one in each lane. It is small enough to stay in
cache.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.figures import Figure, Label
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.runtime.fusion import keep, stack
from jaxsurv.status import Status
from jaxsurv.workflows.study.replication import Job, Truths, averaged

_ORDERS = (1, 2, 3, 4)  # the Monte Carlo error of an MSE needs the fourth moment
_IDLE = -1  # the status of a lane beyond the block's end: neither used nor left out
_KEPT_REPLICATIONS = 2**14  # in one call, where medians need each estimate


@pytree
class BlockSums:
    """Sums over a block, for each averaged figure.

    Attributes:
        shift: the mean of the first tile in which the figure exists; NaN if there is none.
        powers: the sums of `(value - shift)**k` for k = 0 to 4.
        left_out: the replications in which the figure does not exist, counted by their status.
        estimates: only for medians: each one, NaN where there is none and beyond the block's end.
    """

    labels: tuple[Label, ...] = static()
    truths: Truths
    shift: Float[Array, "figures"]
    powers: Float[Array, "5 figures"]
    left_out: Int[Array, "figures statuses"]
    estimates: Float[Array, "tiles estimates lanes"] | None = None


class _Running(NamedTuple):
    """As `BlockSums`, without the power 0 and the estimates."""

    shift: Float[Array, "figures"]
    powers: Float[Array, "4 figures"]
    left_out: Int[Array, "figures statuses"]


_Estimates = Float[Array, "tiles estimates lanes"] | None


def most_with_medians(tile: int) -> int:
    """The most replications that one call may run, if its job has medians."""
    return max(_KEPT_REPLICATIONS // tile, 1) * tile


def run_block(
    job: Job, start: Int[Array, ""], count: Int[Array, ""], tile: int, one_tile: bool = False
) -> BlockSums:
    """Replications `start` to `start + count - 1`.

    Powers are taken about the first tile's mean, so that they do not cancel, and are always summed
    in float64. `one_tile` promises that `count` is at most `tile`, and so spares the loop.
    """
    truths = job.truths()
    lanes = jnp.arange(tile)

    @jax.jit  # so that the labels and the loop share one trace
    def series(
        job: Job, truths: Truths, first: Int[Array, ""]
    ) -> tuple[list[Figure], Int[Array, "#lanes"]]:
        figures, discarded = job.outcome(first + lanes)
        return averaged(figures, truths, job.extra_measures), discarded

    def add_tile(
        number: Int[Array, ""] | int, carried: tuple[_Running, _Estimates]
    ) -> tuple[_Running, _Estimates]:
        running, estimates = carried
        figures, discarded = series(job, truths, start + number * tile)
        live = number * tile + lanes < count
        if estimates is not None:
            own = _estimates_or_nan(figures, live & (discarded == 0))
            estimates = lax.dynamic_update_index_in_dim(estimates, own, number, axis=0)
        return _add_tile(running, figures, discarded, live), estimates

    outline, _ = jax.eval_shape(series, job, truths, start)
    labels = tuple(figure.label for figure in outline)
    empty = _Running(
        shift=jnp.full(len(labels), jnp.nan),
        powers=jnp.zeros((len(_ORDERS), len(labels))),
        left_out=jnp.zeros((len(labels), len(Status)), int),
    )
    tiles = (count + tile - 1) // tile
    estimates = None
    estimated = sum(label.measure == "estimate" for label in labels)
    if job.has_medians and estimated:
        most_tiles = 1 if one_tile else most_with_medians(tile) // tile
        estimates = jnp.full((most_tiles, estimated, tile), jnp.nan)
    nothing = empty, estimates
    if one_tile:
        total, estimates = lax.cond(count > 0, lambda: add_tile(0, nothing), lambda: nothing)
    else:
        total, estimates = lax.fori_loop(0, tiles, add_tile, nothing)
    used = count - total.left_out.sum(1)
    powers = jnp.concatenate([used[None], total.powers])
    return BlockSums(labels, truths, total.shift, powers, total.left_out, estimates)


def _estimates_or_nan(
    figures: list[Figure], counted: Bool[Array, "lanes"]
) -> Float[Array, "estimates lanes"]:
    def or_nan(figure: Figure) -> Float[Array, "lanes"]:
        value = figure.value.astype(float)
        return jnp.where(counted & (figure.status == 0) & jnp.isfinite(value), value, jnp.nan)

    return stack(or_nan(figure) for figure in figures if figure.label.measure == "estimate")


def _add_tile(
    running: _Running,
    figures: list[Figure],
    discarded: Int[Array, "#lanes"],
    live: Bool[Array, "lanes"],
) -> _Running:
    """Most tiles have every figure in every lane, and then nothing needs masking."""
    values = stack(jnp.broadcast_to(figure.value, live.shape).astype(float) for figure in figures)
    powers = _power_sums(values - running.shift[:, None])
    statuses = [figure.status for figure in figures]
    trouble = keep(functools.reduce(jnp.bitwise_or, statuses, discarded))
    # The shift is NaN until a tile has set it, so the first tile is never taken as whole.
    is_whole = live[-1] & ~trouble.any() & jnp.isfinite(powers[0]).all()

    def add_whole() -> _Running:
        return running._replace(powers=running.powers + powers)

    def add_with_gaps() -> _Running:
        own = jnp.stack([jnp.broadcast_to(status, live.shape) for status in statuses])
        status = first_status(
            failed(discarded), failed(own), (~jnp.isfinite(values), Status.OUT_OF_RANGE)
        )
        return _add_masked(running, values, keep(jnp.where(live, status, _IDLE)))

    return lax.cond(is_whole, add_whole, add_with_gaps)


def _add_masked(
    running: _Running, values: Float[Array, "figures lanes"], status: Int[Array, "figures lanes"]
) -> _Running:
    """Add the values whose status is 0, and count the others."""
    has_status = status[:, None] == jnp.arange(len(Status), dtype=status.dtype)[:, None]
    counts = has_status.sum(-1, dtype=jnp.int32)  # (figures, statuses)
    mean = keep(jnp.where(status == 0, values, 0).sum(1)) / counts[:, 0]
    shift = jnp.where(jnp.isnan(running.shift), mean, running.shift)
    deviations = keep(jnp.where(status == 0, values - shift[:, None], 0))
    return _Running(
        shift=shift,
        powers=running.powers + _power_sums(deviations),
        left_out=running.left_out + counts.at[:, 0].set(0),
    )


def _power_sums(deviations: Float[Array, "figures lanes"]) -> Float[Array, "4 figures"]:
    return stack((deviations**order).sum(1) for order in _ORDERS)
