"""Running the chains: the burn-in, which tunes each chain's proposal, and then the draws."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxsurv.inference.posterior.mcmc.sampler import ChainState, Sampler
from jaxsurv.model.families.base import Parameters
from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.peak import shifted
from jaxsurv.runtime.fusion import barrier

Totals = TypeVar("Totals")
Kept = TypeVar("Kept")
Chains = tuple[Sampler, ChainState]

_WINDOW_ENDS = (0.125, 0.25, 0.5, 1.0)  # as parts of the burn-in
_INERTIA = 30.0  # the draws that a window's old proposal counts as
_LEAST_PIVOT = 1e-6  # of a window's covariance, in which the old proposal's is the identity

_sweep = jax.jit(Sampler.sweep)  # traced once for both loops


class _WindowSums(NamedTuple):
    """Sums of whitened draws `z`, and the lower triangle of the sums of `z z'`."""

    first: Point
    second: linalg.Triangle

    @classmethod
    def of(cls, z: Point) -> "_WindowSums":
        """For one draw."""
        return cls(z, [[z[i] * z[j] for j in range(i + 1)] for i in range(len(z))])


def run_chains(
    sampler: Sampler,
    state: ChainState,
    burn_in: int,
    draws: int,
    record: Callable[[Totals, Parameters], tuple[Totals, Kept]],
    empty: Totals,
) -> tuple[Totals, Kept]:
    """Tune, then hand each draw to `record`, which gives the new totals and what is to be kept."""
    if burn_in:
        sampler, state = _burn_in(sampler, state, burn_in)

    def step(
        carry: tuple[Int[Array, ""], ChainState, Totals], _: None
    ) -> tuple[tuple[Int[Array, ""], ChainState, Totals], Kept]:
        number, state, totals = carry
        state = barrier(_sweep(sampler, state, number))
        totals, kept = record(totals, sampler.parameters(state))
        return (number + 1, state, totals), kept

    (_, _, totals), kept = lax.scan(step, (jnp.int32(burn_in), state, empty), length=draws)
    return totals, kept


def _burn_in(sampler: Sampler, state: ChainState, sweeps: int) -> Chains:
    """Run windows that double in length, and refit each chain's proposal after each."""

    def window(chains: Chains, span: Int[Array, "2"]) -> tuple[Chains, None]:
        sampler, state = chains
        first, end = span
        Carry = tuple[ChainState, _WindowSums]

        def step(number: Int[Array, ""], carry: Carry) -> Carry:
            state, sums = carry
            state = _sweep(sampler, state, number)
            return state, jax.tree.map(jnp.add, sums, _WindowSums.of(state.whitened))

        empty = jax.tree.map(jnp.zeros_like, _WindowSums.of(state.whitened))
        state, sums = lax.fori_loop(first, end, step, (state, empty))
        return _refitted(sampler, state, sums, draws=end - first), None

    ends = [int(sweeps * part) for part in _WINDOW_ENDS]
    spans = jnp.array(list(itertools.pairwise([0, *ends])), jnp.int32)
    tuned, _ = lax.scan(window, (sampler, state), spans)
    return tuned


def _refitted(
    sampler: Sampler, state: ChainState, sums: _WindowSums, draws: Int[Array, ""]
) -> Chains:
    """With the proposal moved to the mean and covariance of a window's draws.

    In the whitened coordinates the old proposal has mean 0 and the identity as its covariance. It
    is pooled with the draws, so that a short window cannot throw it far.
    """
    total = draws.astype(state.position.log_density.dtype) + _INERTIA
    mean = tuple(x / total for x in sums.first)

    def covariance(i: int, j: int) -> Array:
        old_proposal = _INERTIA if i == j else 0.0
        return (sums.second[i][j] + old_proposal) / total - mean[i] * mean[j]

    lower = [[covariance(i, j) for j in range(i + 1)] for i in range(len(mean))]
    root, _ = linalg.cholesky(lower, _LEAST_PIVOT)
    centre = shifted(sampler.centre, sampler.spread, mean)
    tuned = dataclasses.replace(sampler, centre=centre, spread=_product(sampler.spread, root))
    # The chain stays where it is, in the new coordinates.
    from_mean = [z - m for z, m in zip(state.whitened, mean, strict=True)]
    return tuned, state._replace(whitened=tuple(linalg.solve_lower(root, from_mean)))


def _product(left: linalg.Triangle, right: linalg.Triangle) -> linalg.Triangle:
    """Of two lower triangular matrices."""

    def entry(i: int, j: int) -> Array:
        first, *rest = (left[i][k] * right[k][j] for k in range(j, i + 1))
        return sum(rest, first)

    return [[entry(i, j) for j in range(i + 1)] for i in range(len(left))]
