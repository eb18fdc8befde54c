"""Metropolis-within-Gibbs on the log scale, for many chains and samples at once.

Given the shapes, `g_k = rate_k * (T + b_k)` is a standard gamma whatever the shapes are. So the
chain runs on the shapes and on `log g`, which are independent, and the ridge between a rate and a
shape never slows it. One sweep is:

1. All free shapes together, on their marginal posterior. Even sweeps propose afresh from a
   heavy-tailed fit to it, and odd ones take a random-walk step, which gets through wherever that
   fit is poor.
2. Each `log g_k`, from the log-logistic proposal of Cheng's gamma generator. A rejection keeps the
   last value in place of drawing again, so no lane waits for another, and a tiny gamma shape
   cannot underflow.
3. With masked failures the `g_k` give only the shares, and their move is accepted or refused as a
   whole. One more gamma gives the total rate.

The *lanes* are `(chains, *batch)`.
"""

import functools
import math
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.marginal import Marginal, Slices, total_and_shares
from jaxsurv.inference.posterior.mcmc.terms_table import TermsTable
from jaxsurv.model.families.base import Parameters, Shapes
from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import exp, log, log_of_positive
from jaxsurv.numerics.peak import Peak, shifted
from jaxsurv.numerics.streams import Bits, Stream, spare_uniform, uniform
from jaxsurv.numerics.trees import align, pytree
from jaxsurv.runtime.fusion import barrier, keep

T = TypeVar("T")

_FRESH_SCALE = 0.8  # of the t proposal, in posterior standard deviations
_FRESH_REACH = 4.5  # where it is cut off, likewise
_WALK_REACH = 3.5  # of a uniform step, over the root of the number of shapes
_START_DEPTH = 8.0  # how far below the peak's log density a chain's start counts as


class _Position(NamedTuple):
    """What a chain keeps of the `Slices` at its shapes."""

    log_density: Float[Array, "*lanes"]
    shapes: Shapes
    log_divisors: Float[Array, "causes *lanes"] | None


class _Gammas(NamedTuple):
    """Where a chain's standard gammas are."""

    log_ratio: Float[Array, "gammas *lanes"]  # the log of each over its shape
    weight: Float[Array, "gammas *lanes"]  # its density over the proposal's


class _GammaLaws(NamedTuple):
    """The gammas that a chain draws: one for each cause, then the total's if the rates are tied."""

    counts: Float[Array, "gammas 1 *batch"]  # their shapes
    log_typical: Float[Array, "gammas 1 *batch"]  # plus a log ratio, it is `log(rate * (T + b))`
    spreads: Float[Array, "gammas 1 *batch"]  # of their proposals

    @classmethod
    def of(cls, marginal: Marginal) -> "_GammaLaws":
        counts = jnp.where(marginal.counts > 0, marginal.counts, 1)
        typical = counts + marginal.allocated
        if marginal.rates_are_tied:
            total = typical.sum(0)[None]
            counts = jnp.concatenate([counts, total])
            typical = jnp.concatenate([typical, total])
        spreads = 1 / jnp.where(counts > 1, jnp.sqrt(jnp.abs(2 * counts - 1)), counts)
        return cls(*(keep(x[:, None]) for x in (counts, log(typical), spreads)))


class ChainState(NamedTuple):
    whitened: Point  # the shapes' coordinates are `centre + spread @ whitened`
    position: _Position
    gammas: _Gammas | None  # None if the rates are known


def _choose(accepted: Bool[Array, "*lanes"], new: T, old: T) -> T:
    # A select on stored booleans does not vectorise, so the flag is stored as a float.
    flag = keep(accepted.astype(jax.tree.leaves(new)[0].dtype))
    return jax.tree.map(lambda a, b: jnp.where(flag > 0, a, b), new, old)


def _student(signed: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    """From a uniform on (-1, 1), a t with 2 degrees of freedom that is cut off at its reach."""
    width = 2**0.5 * _FRESH_SCALE
    signed *= _FRESH_REACH / math.hypot(width, _FRESH_REACH)
    return width * signed / jnp.sqrt(1 - signed**2)


def _student_base(whitened: Point) -> Float[Array, "*lanes"]:
    """`prod(2 scale**2 + z**2)`. The density of a fresh proposal is this to the power -3/2."""
    return functools.reduce(jnp.multiply, [2 * _FRESH_SCALE**2 + z**2 for z in whitened])


@pytree
class Sampler:
    """The transition. Each chain has its own stream, and its own `centre` and `spread`."""

    marginal: Marginal
    table: TermsTable | None
    stream: Stream
    centre: Point
    spread: linalg.Triangle
    laws: _GammaLaws | None

    @classmethod
    def of(cls, marginal: Marginal, peak: Peak, stream: Stream, chains: int, sweeps: int) -> Self:
        """For so many chains, of so many sweeps each."""
        objective, rate_prior = marginal.objective, marginal.priors.rates
        batch = objective.failures.shape
        streams = stream.child(align(jnp.arange(chains), len(batch)))
        centre, spread = jax.tree.map(
            lambda x: jnp.broadcast_to(x, (chains, *batch)), (peak.mode, peak.spread)
        )
        counts = objective.failures + (rate_prior.shape.sum() if rate_prior else 1)
        table = TermsTable.of(objective, peak.mode, peak.spread, counts, chains * sweeps)
        laws = _GammaLaws.of(marginal) if rate_prior else None
        return cls(marginal, table, streams, centre, spread, laws)

    def start(self, top: Slices, chains: int) -> ChainState:
        """A state at the peak that counts as far below it.

        So each chain starts at its own first plausible proposal.
        """
        lanes = (chains, *top.log_density.shape)
        log_density = jnp.broadcast_to(top.log_density - _START_DEPTH, lanes)
        shapes = tuple(jnp.broadcast_to(shape, lanes) for shape in top.shapes)
        whitened = tuple(jnp.zeros_like(x) for x in self.centre)
        if self.laws is None or top.log_divisors is None:
            return ChainState(whitened, _Position(log_density, shapes, None), None)
        divisors = jnp.broadcast_to(top.log_divisors[:, None], (len(top.log_divisors), *lanes))
        zero = jnp.zeros((len(self.laws.counts), *lanes), log_density.dtype)
        gammas = _Gammas(log_ratio=zero, weight=zero + 1)
        return ChainState(whitened, _Position(log_density, shapes, divisors), gammas)

    def sweep(self, state: ChainState, number: Int[Array, ""]) -> ChainState:
        """A sweep draws a random word for each shape and gamma, and one to test tied rates."""
        shape_words = len(self.centre)
        gamma_words = len(self.laws.counts) if self.laws else 0
        if self.marginal.rates_are_tied:
            gamma_words += 1

        def bits(first: int, count: int) -> Bits:
            words = align(jnp.arange(count), len(self.stream.shape))
            index = number * (shape_words + gamma_words) + first + words
            return barrier(self.stream.bits(index))

        if shape_words:
            state = self._move_shapes(state, bits(0, shape_words), walk=number % 2 == 1)
        if gamma_words:
            state = self._move_gammas(state, bits(shape_words, gamma_words))
        return state

    def _position_at(self, whitened: Point) -> _Position:
        point = tuple(map(keep, shifted(self.centre, self.spread, whitened)))
        terms_at = None
        if self.table:
            terms_at = functools.partial(self.table.terms, self.marginal.objective, point)
        slices = self.marginal.at(point, terms_at)
        position = _Position(slices.log_density, slices.shapes, slices.log_divisors)
        return barrier(position)

    def _move_shapes(self, state: ChainState, bits: Bits, walk: Bool[Array, ""]) -> ChainState:
        """Accept if `u < exp(gain) q(old) / q(new)`, where `q` is the proposal's density."""
        dtype = state.position.log_density.dtype
        noise = 2 * uniform(bits, dtype) - 1
        threshold = spare_uniform(bits, dtype)[0]
        stride = _WALK_REACH / len(noise) ** 0.5
        whitened = lax.cond(
            walk,
            lambda: tuple(z + stride * noise[i] for i, z in enumerate(state.whitened)),
            lambda: tuple(_student(signed) for signed in noise),
        )
        position = self._position_at(whitened)
        gain = position.log_density - state.position.log_density
        if self.marginal.rates_are_tied:
            new_coupling = self._coupling(position, state.gammas)
            gain += new_coupling - self._coupling(state.position, state.gammas)

        # Both sides of the test are squared, which leaves no logarithm and no root.
        ratio = jnp.where(walk, 1, _student_base(state.whitened) / _student_base(whitened))
        accepted = threshold**2 * ratio**3 < exp(2 * gain)
        for z in state.whitened:  # a fresh proposal could not lead back to a point beyond its reach
            accepted &= walk | (jnp.abs(z) <= _FRESH_REACH)
        chosen = _choose(accepted, (whitened, position), (state.whitened, state.position))
        return ChainState(*chosen, state.gammas)

    def _move_gammas(self, state: ChainState, bits: Bits) -> ChainState:
        """Propose `y = spread * logit(u)`, whose density is proportional to `u (1 - u)`.

        The density wanted for `y = log(g / count)` is proportional to `exp(count (1 + y - e**y))`.
        """
        old, laws = state.gammas, self.laws
        assert old is not None and laws is not None
        gammas = len(laws.counts)
        u = uniform(bits, old.weight.dtype)[:gammas]
        thresholds = spare_uniform(bits, old.weight.dtype)
        y = keep(laws.spreads * log_of_positive(u / (1 - u)))
        weight = keep(exp(laws.counts * (1 + y - exp(y))) / (u * (1 - u)))
        new = _choose(thresholds[:gammas] * old.weight < weight, _Gammas(y, weight), old)
        if self.marginal.rates_are_tied:
            # Each move above is reversible for its gamma, so only the coupling is left to test.
            gain = self._coupling(state.position, new) - self._coupling(state.position, old)
            is_total = align(jnp.arange(gammas) == gammas - 1, gain.ndim)
            new = _choose(is_total | (thresholds[-1] < exp(gain)), new, old)
        return state._replace(gammas=new)

    def _coupling(self, position: _Position, gammas: _Gammas | None) -> Float[Array, "*lanes"]:
        """What `M` masked failures add to the log density of the shapes and the shares' gammas.

        With `A = sum(D_k + a_k)`, allocations `m_k`, and `h_k = g_k (1 + m_k / (D_k + a_k))` it is

            A log(sum(g) / sum(h)) + M log(sum(h / (T + b)) / sum(h)) + sum(m_k log(T + b_k)).
        """
        assert gammas and self.laws and position.log_divisors is not None
        counts = self.laws.counts[:-1]
        allocated = self.marginal.allocated[:, None]
        log_g = gammas.log_ratio[:-1] + log(counts)
        log_h = gammas.log_ratio[:-1] + self.laws.log_typical[:-1]
        # A factor common to the `T + b` cancels, so they are taken relative to the first.
        log_divisors = position.log_divisors - position.log_divisors[0]
        summands = jnp.stack([log_g, log_h, log_h - log_divisors], axis=1)
        (log_sum_g, log_sum_h, log_sum_rates), _ = total_and_shares(summands)
        return (
            counts.sum(0) * (log_sum_g - log_sum_h)
            + allocated.sum(0) * (log_sum_rates - log_sum_h)
            + (allocated * log_divisors).sum(0)
        )

    def parameters(self, state: ChainState) -> Parameters:
        """The draw that a state stands for."""
        _, shapes, log_divisors = state.position
        if state.gammas is None or self.laws is None or log_divisors is None:
            return self.marginal.parameters(shapes, None)
        log_gammas = state.gammas.log_ratio + self.laws.log_typical
        if self.marginal.rates_are_tied:
            log_parts, log_total = log_gammas[:-1], log_gammas[-1]
            log_gammas = log_parts + log_total - total_and_shares(log_parts)[0]
        return self.marginal.parameters(shapes, log_gammas - log_divisors)
