"""A block of replications in one compiled call: a loop over tiles that stay in cache, keeping only sums."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.figures import Figure, Label
from jaxsurv.numerics.trees import pytree, static
from jaxsurv.status import Status
from jaxsurv.study.replication import Job, averaged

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
    powers: tuple[Array, ...]  # per lane of the tile, so that the loop has no reduction across lanes
    left_out: Array


def run_block(job: Job, start: Array, count: Array, tile: int) -> BlockSums:
    """Replications `start` to `start + count - 1`.

    Powers are taken about the first tile's mean, so that they do not cancel, and are always summed in float64.
    """
    truths, lanes = job.truths(), jnp.arange(tile)

    @jax.jit
    def series(job: Job, truths: dict[str, Array], first: Array) -> list[Figure]:
        rows = averaged(job.figures(first + lanes), truths, job.extra_measures)
        return [Figure.checked(row.label, jnp.broadcast_to(row.value, tile).astype(float), row.status) for row in rows]

    def add_tile(number: Array, running: _Running) -> _Running:
        rows, live = series(job, truths, start + number * tile), number * tile + lanes < count
        # NaN marks a replication that is left out.
        kept = lax.optimization_barrier([jnp.where(live & (row.status == 0), row.value, jnp.nan) for row in rows])
        values = lax.optimization_barrier(jnp.stack(kept))
        missing = jnp.isnan(values)

        def unusual() -> tuple[Array, Array]:
            status = jnp.where(live, jnp.stack([row.status for row in rows]), 0)
            reasons = (status[:, None] == jnp.arange(_CODES, dtype=status.dtype)[:, None]).sum(-1, dtype=jnp.int32)
            unset = jnp.isnan(running.shift)
            return jnp.where(unset, jnp.nanmean(values, 1), running.shift), running.left_out + reasons.at[:, 0].set(0)

        shift, left_out = lax.cond((number == 0) | missing.any(), unusual, lambda: (running.shift, running.left_out))
        deviation = jnp.where(missing, 0, values - shift[:, None])
        terms = (~missing, deviation, deviation**2, deviation**3, deviation**4)
        return _Running(shift, tuple(total + term for total, term in zip(running.powers, terms, strict=True)), left_out)

    labels = tuple(row.label for row in jax.eval_shape(series, job, truths, start))
    size = len(labels)
    empty = _Running(jnp.full(size, jnp.nan), (jnp.zeros((size, tile)),) * 5, jnp.zeros((size, _CODES), int))
    total = lax.fori_loop(0, (count + tile - 1) // tile, add_tile, empty)
    return BlockSums(labels, truths, total.shift, jnp.stack([power.sum(1) for power in total.powers]), total.left_out)
