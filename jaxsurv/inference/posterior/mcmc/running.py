"""Running the chains: the burn-in, which tunes each chain's proposal, and then the draws."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsurv.inference.posterior.mcmc.proposals import Proposals
from jaxsurv.inference.posterior.mcmc.sampler import ChainDraw, ChainState, Sampler
from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.peak import shifted
from jaxsurv.runtime.fusion import barrier

Totals = TypeVar("Totals")
Kept = TypeVar("Kept")

_WINDOW_ENDS = (0.125, 0.25, 0.5, 1.0)  # as parts of the burn-in
_INERTIA = 30.0  # the draws that a window's old proposal counts as
_LEAST_PIVOT = 1e-6  # of a window's covariance, in which the old proposal's is the identity


class _WindowSums(NamedTuple):
    """Sums of whitened draws `z`, and the lower triangle of the sums of `z z'`."""

    first: Point
    second: linalg.Triangle

    @classmethod
    def of(cls, z: Point) -> "_WindowSums":
        """For one draw."""
        return cls(z, [[z[i] * z[j] for j in range(i + 1)] for i in range(len(z))])


class _BetweenSweeps(NamedTuple):
    """What changes from one sweep to the next."""

    state: ChainState
    sums: _WindowSums
    totals: Any
    kept: Any


class _BetweenWindows(NamedTuple):
    """What changes from one window to the next."""

    sampler: Sampler
    progress: _BetweenSweeps


def run_chains(
    sampler: Sampler,
    state: ChainState,
    burn_in: int,
    draws: int,
    record: Callable[[Totals, ChainDraw], tuple[Totals, Kept]],
    empty: Totals,
) -> tuple[ChainState, Totals, Kept]:
    """Hand each draw to `record`, which gives the new totals and what is to be kept of the draw.

    The draws are a second axis of each array that is kept.

    The burn-in is windows that double in length, after each of which the proposals are refitted.
    The draws are one more window, so that a sweep is compiled once: every window records, and the
    next starts its totals afresh and writes over what was kept.
    """
    record = jax.jit(record)  # so that its outline and the loop share one trace

    def window(run: _BetweenWindows, span: Int[Array, "2"]) -> tuple[_BetweenWindows, None]:
        first, end = span
        sampler = run.sampler

        def step(number: Int[Array, ""], so_far: _BetweenSweeps) -> _BetweenSweeps:
            state = barrier(sampler.sweep(so_far.state, number))

            def with_draw(sums: _WindowSums) -> _WindowSums:
                whitened = sampler.proposals.whitened(state.point)
                return jax.tree.map(jnp.add, sums, _WindowSums.of(whitened))

            # The branch only saves work: nothing reads the last window's sums.
            sums = lax.cond(number < burn_in, with_draw, lambda sums: sums, so_far.sums)
            totals, drawn = record(so_far.totals, sampler.draw(state))
            put = functools.partial(_put, place=jnp.maximum(number - burn_in, 0))
            return _BetweenSweeps(state, sums, totals, jax.tree.map(put, so_far.kept, drawn))

        afresh = run.progress._replace(sums=no_sums, totals=empty)
        progress = lax.fori_loop(first, end, step, afresh)
        sweeps = (end - first).astype(state.position.log_density.dtype)
        return _BetweenWindows(
            sampler.tuned(_refitted(sampler.proposals, progress.sums, sweeps)), progress
        ), None

    no_sums = jax.tree.map(jnp.zeros_like, _WindowSums.of(state.point))
    _, outline = jax.eval_shape(record, empty, sampler.draw(state))
    room = jax.tree.map(lambda x: jnp.zeros((len(x), draws, *x.shape[1:]), x.dtype), outline)
    ends = [*(int(burn_in * part) for part in _WINDOW_ENDS), burn_in + draws]
    spans = jnp.array(list(itertools.pairwise([0, *ends])), jnp.int32)
    run, _ = lax.scan(
        window, _BetweenWindows(sampler, _BetweenSweeps(state, no_sums, empty, room)), spans
    )
    return run.progress.state, run.progress.totals, run.progress.kept


def _put(kept: Array, drawn: Array, place: Int[Array, ""]) -> Array:
    return lax.dynamic_update_index_in_dim(kept, drawn, place, axis=1, allow_negative_indices=False)


def _refitted(proposals: Proposals, sums: _WindowSums, draws: Float[Array, ""]) -> Proposals:
    """With the proposal moved to the mean and covariance of a window's draws.

    In the whitened coordinates the old proposal has mean 0 and the identity as its covariance. It
    is pooled with the draws, so that a short window cannot throw it far.
    """
    total = draws + _INERTIA
    mean = tuple(x / total for x in sums.first)

    def covariance(i: int, j: int) -> Array:
        old_proposal = _INERTIA if i == j else 0.0
        return (sums.second[i][j] + old_proposal) / total - mean[i] * mean[j]

    lower = [[covariance(i, j) for j in range(i + 1)] for i in range(len(mean))]
    root, _ = linalg.cholesky(lower, _LEAST_PIVOT)
    centre = shifted(proposals.centre, proposals.spread, mean)
    return proposals.refitted(centre, _product(proposals.spread, root))


def _product(left: linalg.Triangle, right: linalg.Triangle) -> linalg.Triangle:
    """Of two lower triangular matrices."""

    def entry(i: int, j: int) -> Array:
        first, *rest = (left[i][k] * right[k][j] for k in range(j, i + 1))
        return sum(rest, first)

    return [[entry(i, j) for j in range(i + 1)] for i in range(len(left))]
