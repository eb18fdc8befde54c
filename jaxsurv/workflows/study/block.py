"""A block of replications in one compiled call: a loop over tiles that stay in cache, keeping only sums."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.figures import Figure, Label
from jaxsurv.numerics.trees import failed, first_status, pytree, static
from jaxsurv.runtime.fusion import keep, stack
from jaxsurv.status import Status
from jaxsurv.workflows.study.replication import Job, averaged

_CODES = len(Status)


@pytree
class BlockSums:
    """One entry for each averaged figure."""

    labels: tuple[Label, ...] = static()
    truths: dict[str, Array]
    shift: Array
    powers: Array  # (5, figures): sums of (value - shift)**k for k = 0..4
    left_out: Array  # (figures, status codes)


class _Running(NamedTuple):
    shift: Array
    powers: Array  # (4, figures)
    left_out: Array


def _powers(deviations: Array) -> Array:
    return stack((deviations**k).sum(1) for k in (1, 2, 3, 4))


def run_block(job: Job, start: Array, count: Array, tile: int) -> BlockSums:
    """Replications `start` to `start + count - 1`.

    Powers are taken about the first tile's mean, so that they do not cancel, and are always summed in float64.
    """
    truths, lanes = job.truths(), jnp.arange(tile)

    @jax.jit
    def series(job: Job, truths: dict[str, Array], first: Array) -> tuple[list[Figure], Array]:
        figures, discarded = job.outcome(first + lanes)
        return averaged(figures, truths, job.extra_measures), discarded

    def add_tile(number: Array, running: _Running) -> _Running:
        (rows, discarded), live = (
            series(job, truths, start + number * tile),
            number * tile + lanes < count,
        )
        values = stack(jnp.broadcast_to(row.value, tile).astype(float) for row in rows)
        powers = _powers(values - running.shift[:, None])

        def with_gaps() -> _Running:
            own = jnp.stack([jnp.broadcast_to(row.status, tile) for row in rows])
            status = first_status(
                failed(discarded), failed(own), (~jnp.isfinite(values), Status.OUT_OF_RANGE)
            )
            status = keep(jnp.where(live, status, -1))
            reasons = (status[:, None] == jnp.arange(_CODES, dtype=status.dtype)[:, None]).sum(
                -1, dtype=jnp.int32
            )
            mean = keep(jnp.where(status == 0, values, 0).sum(1)) / reasons[:, 0]
            shift = jnp.where(jnp.isnan(running.shift), mean, running.shift)
            powers = _powers(keep(jnp.where(status == 0, values - shift[:, None], 0)))
            return _Running(
                shift, running.powers + powers, running.left_out + reasons.at[:, 0].set(0)
            )

        # Most tiles have every figure, and then nothing needs masking. The shift is NaN until a tile has set it.
        trouble = keep(functools.reduce(jnp.bitwise_or, [row.status for row in rows], discarded))
        whole = live[-1] & ~trouble.any() & jnp.isfinite(powers[0]).all()
        return lax.cond(whole, lambda: running._replace(powers=running.powers + powers), with_gaps)

    labels = tuple(row.label for row in jax.eval_shape(series, job, truths, start)[0])
    size = len(labels)
    empty = _Running(jnp.full(size, jnp.nan), jnp.zeros((4, size)), jnp.zeros((size, _CODES), int))
    total = lax.fori_loop(0, (count + tile - 1) // tile, add_tile, empty)
    used = count - total.left_out.sum(1)
    return BlockSums(
        labels, truths, total.shift, jnp.concatenate([used[None], total.powers]), total.left_out
    )
