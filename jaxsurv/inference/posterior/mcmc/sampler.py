"""Metropolis-within-Gibbs on the log scale, for many chains and samples at once.

Given the shapes, `g_k = rate_k * (T + b_k)` is a standard gamma whatever the shapes are. So the chain runs on the
shapes and on `log g`, which are independent, and the ridge between a rate and a shape never slows it. One sweep is:

1. All free shapes together, on their collapsed posterior. Even sweeps propose afresh from a heavy-tailed fit to it, and
   odd ones take a random-walk step, which gets through wherever that fit is poor.
2. Each `log g_k`, from the log-logistic proposal of Cheng's gamma generator. A rejection keeps the last value in place
   of drawing again, so no lane waits for another, and a tiny gamma shape cannot underflow.
3. With masked failures the `g_k` give only the shares, and their move is accepted or refused as a whole. One more gamma
   gives the total rate.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.inference.posterior.mcmc.terms_table import TermsTable
from jaxsurv.inference.posterior.peak import (
    Collapsed,
    Level,
    NormalFit,
    shifted,
    total_and_shares,
)
from jaxsurv.model.families.base import Parameters
from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import exp, log, log_of_positive
from jaxsurv.numerics.streams import Bits, Stream, spare_uniform, uniform
from jaxsurv.numerics.trees import align, pytree
from jaxsurv.runtime.fusion import keep

T = TypeVar("T")

_FRESH_SCALE = 0.8  # of the t proposal, in posterior standard deviations
_FRESH_REACH = 6.0  # where it is cut off, likewise
_WALK_REACH = 3.5  # of a uniform step, over the root of the number of shapes
_WINDOW_ENDS = (0.125, 0.25, 0.5, 1.0)  # of the burn-in
_INERTIA = 30.0  # the draws that a window's old proposal counts as
_START_DEPTH = 8.0


class _Gammas(NamedTuple):
    """The logs of standard gammas over their shapes, and their densities over the proposal's."""

    log_ratio: Array
    weight: Array


class _State(NamedTuple):
    whitened: Point
    level: Level
    gammas: _Gammas | None


def _choose(accepted: Array, new: T, old: T) -> T:
    flag = keep(
        accepted.astype(jax.tree.leaves(new)[0].dtype)
    )  # a select on stored booleans does not vectorise
    return jax.tree.map(lambda a, b: jnp.where(flag > 0, a, b), new, old)


def _student(signed: Array) -> Array:
    """From a uniform on (-1, 1), a t with 2 degrees of freedom: density `(2 scale**2 + z**2)**-1.5`, cut off."""
    width = 2**0.5 * _FRESH_SCALE
    signed *= _FRESH_REACH / math.hypot(width, _FRESH_REACH)
    return width * signed / jnp.sqrt(1 - signed**2)


@pytree
class Sampler:
    """The transition. Chains are the first axis of the lanes, `(chains, *batch)`."""

    collapsed: Collapsed
    table: TermsTable | None
    stream: Stream
    centre: Point
    factor: linalg.Triangle
    counts: Array | None  # (gammas, 1, *batch): their shapes
    log_counts: Array | None  # what a gamma's log ratio is added to, to give `log(rate * (T + b))`
    spreads: Array | None  # of their proposals

    @classmethod
    def of(cls, peak: NormalFit, stream: Stream, chains: int) -> tuple["Sampler", _State]:
        """The sampler, and a state at the peak that counts as far below it: so each chain starts at its own first
        plausible proposal."""
        collapsed, batch = peak.collapsed, peak.level.log_density.shape
        lanes, dtype = (chains, *batch), peak.level.log_density.dtype
        streams = stream.child(align(jnp.arange(chains), len(batch)))
        centre, factor, shapes, log_density = jax.tree.map(
            lambda x: jnp.broadcast_to(x, lanes),
            (peak.centre, peak.factor, peak.level.shapes, peak.level.log_density - _START_DEPTH),
        )
        whitened = tuple(jnp.zeros_like(x) for x in centre)
        deviations = tuple(jnp.sqrt(sum(entry**2 for entry in row)) for row in peak.factor)
        failures = collapsed.likelihood.failures + (
            collapsed.priors.rates.shape.sum() if collapsed.priors.rates else 1
        )
        table = TermsTable.of(collapsed.likelihood, peak.centre, deviations, failures)
        if peak.level.log_divisors is None:
            state = _State(whitened, Level(log_density, shapes, None), None)
            return cls(collapsed, table, streams, centre, factor, None, None, None), state
        counts = jnp.where(collapsed.counts > 0, collapsed.counts, 1)
        typical = counts + collapsed.allocated
        if collapsed.masked:
            counts, typical = (
                jnp.concatenate([x, typical.sum(0)[None]]) for x in (counts, typical)
            )
        spreads = 1 / jnp.where(counts > 1, jnp.sqrt(jnp.abs(2 * counts - 1)), counts)
        zero = jnp.zeros((len(counts), *lanes), dtype)
        divisors = jnp.broadcast_to(
            peak.level.log_divisors[:, None], (collapsed.likelihood.causes, *lanes)
        )
        state = _State(whitened, Level(log_density, shapes, divisors), _Gammas(zero, zero + 1))
        constants = (keep(x[:, None]) for x in (counts, log(typical), spreads))
        return cls(collapsed, table, streams, centre, factor, *constants), state

    def sweep(self, state: _State, number: Array) -> _State:
        shapes, gammas = len(self.centre), 0 if self.counts is None else len(self.counts)
        words = shapes + gammas + self.collapsed.masked

        def bits(first: int, count: int) -> Bits:
            index = number * words + first + align(jnp.arange(count), len(self.stream.shape))
            return lax.optimization_barrier(self.stream.bits(index))

        if shapes:
            state = self._move_shapes(state, bits(0, shapes), number % 2 == 1)
        return self._move_gammas(state, bits(shapes, words - shapes)) if gammas else state

    def _move_shapes(self, state: _State, bits: Bits, walk: Array) -> _State:
        dtype = state.level.log_density.dtype
        noise, threshold = 2 * uniform(bits, dtype) - 1, spare_uniform(bits, dtype)[0]
        stride = _WALK_REACH / len(noise) ** 0.5
        new = lax.cond(
            walk,
            lambda: tuple(z + stride * noise[i] for i, z in enumerate(state.whitened)),
            lambda: tuple(_student(signed) for signed in noise),
        )
        point = tuple(map(keep, shifted(self.centre, self.factor, new)))
        level = lax.optimization_barrier(self.collapsed.at(point, self.table))
        gain = level.log_density - state.level.log_density
        if self.collapsed.masked:
            gain += self._coupling(level, state.gammas) - self._coupling(state.level, state.gammas)
        width = 2 * _FRESH_SCALE**2
        after, before = (
            math.prod([width + z**2 for z in point]) for point in (new, state.whitened)
        )
        ratio = jnp.where(walk, 1, before / after)
        # Both sides of the usual test are squared, which leaves no logarithm and no root.
        accepted = threshold**2 * ratio**3 < exp(2 * gain)
        for z in state.whitened:  # a fresh proposal could not lead back to a point beyond its reach
            accepted &= walk | (jnp.abs(z) <= _FRESH_REACH)
        return _State(*_choose(accepted, (new, level), (state.whitened, state.level)), state.gammas)

    def _move_gammas(self, state: _State, bits: Bits) -> _State:
        old, counts, dtype = state.gammas, self.counts, state.level.log_density.dtype
        assert old is not None and counts is not None and self.spreads is not None
        u, thresholds = uniform(bits, dtype)[: len(counts)], spare_uniform(bits, dtype)
        log_ratio = keep(self.spreads * log_of_positive(u / (1 - u)))
        new = _Gammas(
            log_ratio, keep(exp(counts * (1 + log_ratio - exp(log_ratio))) / (u * (1 - u)))
        )
        new = _choose(thresholds[: len(counts)] * old.weight < new.weight, new, old)
        if self.collapsed.masked:
            # Each move above is reversible for its gamma, so only the coupling is left for this test.
            gain = self._coupling(state.level, new) - self._coupling(state.level, old)
            is_total = align(jnp.arange(len(counts)) == len(counts) - 1, gain.ndim)
            new = _choose(is_total | (thresholds[-1] < exp(gain)), new, old)
        return state._replace(gammas=new)

    def _coupling(self, level: Level, gammas: _Gammas | None) -> Array:
        """What `M` masked failures add to the log density of the shapes and the shares' gammas.

        With `A = sum(D_k + a_k)`, allocations `m_k`, and `h_k = g_k (1 + m_k / (D_k + a_k))` it is

            A log sum(g) - (A + M) log sum(h) + M log sum(h / (T + b)) + sum(m_k log(T + b_k)).
        """
        assert (
            gammas
            and level.log_divisors is not None
            and self.counts is not None
            and self.log_counts is not None
        )
        counts, allocated = self.counts[:-1], self.collapsed.allocated[:, None]
        log_g, log_h = (gammas.log_ratio[:-1] + x for x in (log(counts), self.log_counts[:-1]))
        relative = level.log_divisors - level.log_divisors[0]
        (g, h, rates), _ = total_and_shares(jnp.stack([log_g, log_h, log_h - relative], axis=1))
        return (
            counts.sum(0) * (g - h) + allocated.sum(0) * (rates - h) + (allocated * relative).sum(0)
        )

    def parameters(self, state: _State) -> Parameters:
        level = state.level
        if state.gammas is None or level.log_divisors is None or self.log_counts is None:
            return self.collapsed.parameters(level.shapes, None)
        log_gammas = state.gammas.log_ratio + self.log_counts
        if self.collapsed.masked:
            log_gammas = log_gammas[:-1] + log_gammas[-1] - total_and_shares(log_gammas[:-1])[0]
        return self.collapsed.parameters(level.shapes, log_gammas - level.log_divisors)

    def refitted(
        self, state: _State, moments: tuple[Point, linalg.Triangle], count: Array
    ) -> tuple["Sampler", _State]:
        """With the proposal moved to the mean and covariance of a window's `count` draws, given their sums."""
        total = count.astype(state.level.log_density.dtype) + _INERTIA
        mean = tuple(x / total for x in moments[0])
        covariance = [
            [
                (entry + _INERTIA * (i == j)) / total - mean[i] * mean[j]
                for j, entry in enumerate(row)
            ]
            for i, row in enumerate(moments[1])
        ]
        root, _ = linalg.cholesky(covariance, 1e-6)
        factor = [
            [
                sum((row[k] * root[k][j] for k in range(j + 1, i + 1)), row[j] * root[j][j])
                for j in range(i + 1)
            ]
            for i, row in enumerate(self.factor)
        ]
        whitened = linalg.solve_lower(
            root, [z - m for z, m in zip(state.whitened, mean, strict=True)]
        )
        tuned = dataclasses.replace(
            self, centre=shifted(self.centre, self.factor, mean), factor=factor
        )
        return tuned, state._replace(whitened=tuple(whitened))


_sweep = jax.jit(Sampler.sweep)  # traced once for both loops


def _burn_in(sampler: Sampler, state: _State, sweeps: int) -> tuple[Sampler, _State]:
    """Run windows that double in length, and refit each chain's proposal after each."""

    def products(whitened: Point) -> tuple[Point, linalg.Triangle]:
        return whitened, [[a * b for b in whitened[: i + 1]] for i, a in enumerate(whitened)]

    def window(carry: tuple[Sampler, _State], span: Array) -> tuple[tuple[Sampler, _State], None]:
        sampler, state = carry

        def step(number: Array, carry: tuple[_State, Any]) -> tuple[_State, Any]:
            state = _sweep(sampler, carry[0], number)
            return state, jax.tree.map(jnp.add, carry[1], products(state.whitened))

        empty = jax.tree.map(jnp.zeros_like, products(state.whitened))
        state, moments = lax.fori_loop(span[0], span[1], step, (state, empty))
        return sampler.refitted(state, moments, span[1] - span[0]), None

    ends = [0, *(int(sweeps * end) for end in _WINDOW_ENDS)]
    return lax.scan(window, (sampler, state), jnp.array([ends[:-1], ends[1:]], jnp.int32).T)[0]


def run_chains(
    peak: NormalFit,
    stream: Stream,
    chains: int,
    burn_in: int,
    draws: int,
    record: Callable[[T, Parameters], tuple[T, Any]],
    empty: T,
) -> tuple[T, Any]:
    """Tune, then hand each draw to `record(sums, draw)`, which gives the new sums and whatever is to be stored."""
    sampler, state = Sampler.of(peak, stream, chains)
    if burn_in:
        sampler, state = _burn_in(sampler, state, burn_in)

    def step(carry: tuple[Array, _State, T], _: None) -> tuple[tuple[Array, _State, T], Any]:
        number, state, sums = carry
        state = lax.optimization_barrier(_sweep(sampler, state, number))
        sums, stored = record(sums, sampler.parameters(state))
        return (number + 1, state, sums), stored

    (_, _, sums), stored = lax.scan(step, (jnp.int32(burn_in), state, empty), length=draws)
    return sums, stored
