"""Metropolis-within-Gibbs on the log scale, for many chains and samples at once.

Given the shapes, `g_k = rate_k * (T + b_k)` is a standard gamma whatever the shapes are. So the
chain runs on the shapes and on `log g`, which are independent, and the ridge between a rate and a
shape never slows it. One sweep is:

1. All free shapes together, on their marginal posterior, by a step from `Proposals`. A chain whose
   posterior is hard takes several steps.
2. Each `log g_k`, from the log-logistic proposal of Cheng's gamma generator. A rejection keeps the
   last value in place of drawing again, so no lane waits for another, and a tiny gamma shape
   cannot underflow.
3. With masked failures the `g_k` give only the shares, and their move is accepted or refused as a
   whole. One more gamma gives the total rate.

The *lanes* are `(chains, *batch)`.
"""

import dataclasses
import functools
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.axes import axis_of, reaches_zero
from jaxsurv.inference.posterior.existence.rays import Rays
from jaxsurv.inference.posterior.horizon import Horizon
from jaxsurv.inference.posterior.marginal import Marginal, Slices, total_and_shares
from jaxsurv.inference.posterior.mcmc.proposals import Proposals
from jaxsurv.inference.posterior.mcmc.shear import Shear
from jaxsurv.inference.posterior.mcmc.terms_table import TermsTable
from jaxsurv.model.families.base import Parameters, Shapes
from jaxsurv.numerics.derivatives import Point
from jaxsurv.numerics.elementary import exp, log, log_of_positive
from jaxsurv.numerics.streams import Bits, Stream, spare_uniform, uniform
from jaxsurv.numerics.trees import align, pytree
from jaxsurv.runtime.fusion import barrier, keep

T = TypeVar("T")

_HARD_STEPS = 8  # in a sweep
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
    point: Point  # the shapes' coordinates, after any shear
    position: _Position
    gammas: _Gammas | None  # None if the rates are known
    strays: Float[Array, "*lanes"]  # its sweeps beyond the `Horizon`, where only a hard chain goes


class ChainDraw(NamedTuple):
    """A model's shapes stop short of 0, so the logs of those that may go nearer are given too."""

    model: Parameters
    log_shapes: dict[str, Float[Array, "*lanes"]]


def _choose(accepted: Bool[Array, "*lanes"], new: T, old: T) -> T:
    # A select on stored booleans does not vectorise, so the flag is stored as a float.
    flag = keep(accepted.astype(jax.tree.leaves(new)[0].dtype))
    return jax.tree.map(lambda a, b: jnp.where(flag > 0, a, b), new, old)


def _words(stream: Stream, number: Int[Array, ""], count: int) -> Bits:
    """The random words of the move with this number, if each move takes `count`."""
    words = align(jnp.arange(count, dtype=jnp.uint32), len(stream.shape))
    return barrier(stream.bits(number.astype(jnp.uint32) * count + words))


def _steps(proposals: Proposals) -> Int[Array, ""]:
    return jnp.where(proposals.is_hard.any(), _HARD_STEPS, 1).astype(jnp.int32)


@pytree
class Sampler:
    """The transition. Each chain has its own streams and its own proposals.

    Attributes:
        steps: the most that any chain's shapes take in a sweep.
    """

    marginal: Marginal
    table: TermsTable | None
    horizon: Horizon | None
    shear: Shear | None
    shape_stream: Stream
    gamma_stream: Stream
    proposals: Proposals
    steps: Int[Array, ""]
    laws: _GammaLaws | None

    @classmethod
    def of(cls, rays: Rays, stream: Stream, chains: int, sweeps: int) -> Self:
        """For so many chains, of so many sweeps each."""
        marginal, peak = rays.marginal, rays.peak
        objective, rate_prior = marginal.objective, marginal.priors.rates
        numbers = align(jnp.arange(chains), objective.failures.ndim)
        counts = objective.failures + (rate_prior.shape.sum() if rate_prior else 1)
        shear = Shear.of(marginal, peak.mode)
        normal = (
            shear.applied(marginal, peak.mode, peak.spread) if shear else (peak.mode, peak.spread)
        )
        proposals = Proposals.of(rays, *normal, chains)
        return cls(
            marginal=marginal,
            table=TermsTable.of(objective, peak.mode, peak.spread, counts, chains * sweeps),
            horizon=Horizon.of(rays) if peak.mode else None,
            shear=shear,
            shape_stream=stream.child(2 * numbers),
            gamma_stream=stream.child(2 * numbers + 1),
            proposals=proposals,
            steps=_steps(proposals),
            laws=_GammaLaws.of(marginal) if rate_prior else None,
        )

    def tuned(self, proposals: Proposals) -> Self:
        return dataclasses.replace(self, proposals=proposals, steps=_steps(proposals))

    def start(self, top: Slices) -> ChainState:
        """A state at the peak that counts as far below it.

        So each chain starts at its own first plausible proposal.
        """
        lanes = self.proposals.hardness.shape
        log_density = jnp.broadcast_to(top.log_density - _START_DEPTH, lanes)
        shapes = tuple(jnp.broadcast_to(shape, lanes) for shape in top.shapes)
        point, strays = self.proposals.centre, jnp.zeros_like(log_density)
        if self.laws is None or top.log_divisors is None:
            return ChainState(point, _Position(log_density, shapes, None), None, strays)
        divisors = jnp.broadcast_to(top.log_divisors[:, None], (len(top.log_divisors), *lanes))
        zero = jnp.zeros((len(self.laws.counts), *lanes), log_density.dtype)
        gammas = _Gammas(log_ratio=zero, weight=zero + 1)
        return ChainState(point, _Position(log_density, shapes, divisors), gammas, strays)

    def sweep(self, state: ChainState, number: Int[Array, ""]) -> ChainState:
        if state.point:
            # `steps` only saves work: with `_HARD_STEPS` for all, the chains would be the same.
            move = functools.partial(self._move_shapes, number)
            state = lax.fori_loop(jnp.int32(0), self.steps, move, state)
            strays = lax.cond(self.steps > 1, lambda: self._strays(state), lambda: state.strays)
            state = state._replace(strays=strays)
        if self.laws:
            words = len(self.laws.counts) + self.marginal.rates_are_tied  # one tests tied rates
            state = self._move_gammas(state, _words(self.gamma_stream, number, words))
        return state

    def _unsheared(self, point: Point) -> Point:
        return barrier(self.shear.undone(self.marginal, point)) if self.shear else point

    def _position_at(self, point: Point) -> _Position:
        terms_at = None
        if self.table:
            terms_at = functools.partial(self.table.terms, self.marginal.objective, point)
        slices = self.marginal.at(point, terms_at)
        position = _Position(slices.log_density, slices.shapes, slices.log_divisors)
        return barrier(position)

    def _move_shapes(
        self, sweep: Int[Array, ""], step: Int[Array, ""], state: ChainState
    ) -> ChainState:
        """Accept if `u q(new) / q(old) < exp(gain)`, where `q` is the proposal's density."""
        dtype = state.position.log_density.dtype
        bits = _words(self.shape_stream, sweep * _HARD_STEPS + step, len(state.point))
        noise = keep(2 * uniform(bits, dtype) - 1)
        threshold = spare_uniform(bits, dtype)[0]
        point, squared_odds = self.proposals.propose(
            state.point, noise, turn=sweep + step, any_is_hard=self.steps > 1
        )
        position = self._position_at(self._unsheared(point))
        gain = position.log_density - state.position.log_density
        if self.marginal.rates_are_tied:
            new_coupling = self._coupling(position, state.gammas)
            gain += new_coupling - self._coupling(state.position, state.gammas)

        accepted = threshold**2 * squared_odds < exp(2 * gain)
        accepted &= position.log_density < jnp.inf  # that is a formula failing, far out
        accepted &= self.proposals.hardness >= jnp.minimum(step, 1)  # an easy chain takes one step
        point, position = _choose(accepted, (point, position), (state.point, state.position))
        return state._replace(point=point, position=position)

    def _strays(self, state: ChainState) -> Float[Array, "*lanes"]:
        assert self.horizon is not None
        is_astray = ~self.horizon.holds(self._unsheared(state.point)) & self.proposals.is_hard
        return state.strays + is_astray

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

    def draw(self, state: ChainState) -> ChainDraw:
        """What a state stands for."""
        marginal = self.marginal
        log_shapes = {
            name: marginal.on_axis(name, x).log_value
            for name, x in zip(marginal.free, self._unsheared(state.point), strict=True)
            if reaches_zero(axis_of(marginal.objective, name))
        }
        return ChainDraw(self._parameters(state), log_shapes)

    def _parameters(self, state: ChainState) -> Parameters:
        _, shapes, log_divisors = state.position
        if state.gammas is None or self.laws is None or log_divisors is None:
            return self.marginal.parameters(shapes, None)
        log_gammas = state.gammas.log_ratio + self.laws.log_typical
        if self.marginal.rates_are_tied:
            log_parts, log_total = log_gammas[:-1], log_gammas[-1]
            log_gammas = log_parts + log_total - total_and_shares(log_parts)[0]
        return self.marginal.parameters(shapes, log_gammas - log_divisors)
