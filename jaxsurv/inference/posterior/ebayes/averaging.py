"""Adaptive averages over the hyperpriors' square. All hyperpriors share their nodes.

The integrands are singular at `b = -pole`, so `b` is integrated in `log(b + pole)`, where they are
smooth. With `reach = upper / pole` and `span = log(1 + reach)`, a node `x` in (0, 1) stands for

    b / pole = expm1(span * x),        db/dx proportional to 1 + b / pole.

Each sample starts with the fewest nodes that the Gauss remainder allows for its span, and doubles
an axis for as long as the null rules say that the error is too large.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.inference.posterior.ebayes.channels import (
    TESTS_OF_A,
    TESTS_OF_B,
    Channels,
    RulePair,
    SquareDensity,
    any_of,
    weighted_sums,
)
from jaxsurv.inference.posterior.ebayes.rules import RULE_ROWS, Ladder, SquareRules
from jaxsurv.numerics.elementary import exp, log1p, polynomial
from jaxsurv.runtime.fusion import keep, stack

Integrands = Callable[[Array, Array], Sequence[Array]]
"""The figures at `(a, b / upper)`, whose shapes are `(a, 1, *batch)` and `(1, b, *batch)`."""

# A sample's two tiers are one number, its *stage*: `a_tier + _TIER_BASE * b_tier`. Doubling either
# axis raises it, so taking the lowest stage first visits each stage once.
_TIER_BASE = 16
_DONE = _TIER_BASE**2

_LEAST_REACH = 1e-30  # `reach` is a divisor
_EXPM1_SERIES = (1, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720)


class HyperAverages(NamedTuple):
    values: Float[Array, "hyperpriors figures *batch"]
    accurate: Bool[Array, "figures *batch"]


class _Doubling(NamedTuple):
    """The stage that each sample wants next, and its averages from the last one."""

    stage: Int[Array, "*batch"]
    averages: HyperAverages


class _AxisVerdict(NamedTuple):
    too_rough: Bool[Array, "figures *batch"]
    step: Int[Array, "*batch"]  # 1 if the axis is to be doubled, and otherwise 0


def average(
    integrands: Integrands,
    densities: Sequence[SquareDensity],
    rules: SquareRules,
    reach: Float[Array, "*batch"],
    watched: Bool[Array, "figures *batch"],
) -> HyperAverages:
    """Each density's average of each figure. Only the `watched` figures ask for more nodes."""
    reach = jnp.maximum(reach, _LEAST_REACH)
    span = keep(log1p(reach))
    integral = _SquareIntegral(
        integrands=integrands,
        channels=Channels(densities, rules.exact_in_a),
        rules=rules,
        reach=reach,
        span=span,
        watched=watched,
    )
    nothing_yet = HyperAverages(
        values=jnp.zeros((len(densities), *watched.shape), reach.dtype),
        accurate=jnp.zeros(watched.shape, bool),
    )
    start = _Doubling(stage=rules.first_tier_in_b(span) * _TIER_BASE, averages=nothing_yet)
    end = lax.while_loop(lambda state: state.stage.min() < _DONE, integral.advance, start)
    return end.averages


@dataclass(frozen=True)
class _SquareIntegral:
    """What stays the same while the rules are doubled."""

    integrands: Integrands
    channels: Channels
    rules: SquareRules
    reach: Float[Array, "*batch"]
    span: Float[Array, "*batch"]
    watched: Bool[Array, "figures *batch"]

    def advance(self, state: _Doubling) -> _Doubling:
        """Apply the lowest stage that any sample wants.

        Only the samples that want it take its result, so that a sample's figures do not depend on
        the rest of its batch.
        """
        stage = state.stage.min()
        a_tier = stage % _TIER_BASE
        b_tier = stage // _TIER_BASE
        sums = self._sums(a_tier, b_tier)

        in_a = self._judge(sums, self.rules.a, a_tier, TESTS_OF_A)
        in_b = self._judge(sums, self.rules.b, b_tier, TESTS_OF_B)
        accurate = ~(in_a.too_rough | in_b.too_rough)
        step = in_a.step + _TIER_BASE * in_b.step
        next_stage = jnp.where(step > 0, state.stage + step, _DONE)

        wanted = state.stage == stage
        averages = HyperAverages(
            values=jnp.where(wanted, self.channels.averages(sums), state.averages.values),
            accurate=jnp.where(wanted, accurate, state.averages.accurate),
        )
        return _Doubling(jnp.where(wanted, next_stage, state.stage), averages)

    def _judge(
        self,
        sums: Float[Array, "channels figures+1 *batch"],
        ladder: Ladder,
        tier: Int[Array, ""],
        null_rules: Sequence[RulePair],
    ) -> _AxisVerdict:
        """An axis is doubled if a watched figure is too rough for it and it has a longer rule."""
        limits = jnp.asarray(ladder.limits, sums.dtype)[tier]
        too_rough = keep(self.watched & self.channels.fails(sums, null_rules, limits))
        doubled = any_of(too_rough) & (tier < ladder.top_tier)
        return _AxisVerdict(too_rough, doubled.astype(jnp.int32))

    def _sums(
        self, a_tier: Int[Array, ""], b_tier: Int[Array, ""]
    ) -> Float[Array, "channels figures+1 *batch"]:
        """The sums over all nodes of these two rules, a pair of chunks at a time."""
        a_chunks = 1 << a_tier
        b_chunks = 1 << b_tier

        def add_pair(number: Array, total: Array) -> Array:
            # A tier of `n` chunks starts at the chunk `n - 1`.
            a_chunk = a_chunks - 1 + number % a_chunks
            b_chunk = b_chunks - 1 + number // a_chunks
            return total + self._chunk_sums(a_chunk, b_chunk)

        shape = (len(self.channels), len(self.watched) + 1, *self.reach.shape)
        return lax.fori_loop(0, a_chunks * b_chunks, add_pair, jnp.zeros(shape, self.reach.dtype))

    def _chunk_sums(
        self, a_chunk: Int[Array, ""], b_chunk: Int[Array, ""]
    ) -> Float[Array, "channels figures+1 *batch"]:
        dtype = self.reach.dtype
        batch_axes = (1,) * self.reach.ndim
        a_rule = jnp.asarray(self.rules.a.chunks, dtype)[a_chunk]
        b_rule = jnp.asarray(self.rules.b.chunks, dtype)[b_chunk]
        a_rule = a_rule.reshape(RULE_ROWS, -1, 1, *batch_axes)
        b_rule = b_rule.reshape(RULE_ROWS, 1, -1, *batch_axes)
        a, a_weights = a_rule[0], a_rule[1:]
        x, b_weights = b_rule[0], b_rule[1:]

        all_digits = self.rules.strict or dtype != jnp.float64
        b_over_pole = keep(_expm1(self.span * x, all_digits))
        fraction = keep(b_over_pole / self.reach)
        jacobian = 1 + b_over_pole
        weights = keep(self.channels.weights(a, fraction, a_weights, b_weights) * jacobian)

        figures = [*self.integrands(a, fraction), jnp.ones((), dtype)]
        values = stack(jnp.broadcast_to(figure, weights.shape[1:]) for figure in figures)
        return weighted_sums(weights, values)


def _expm1(x: Float[Array, "*batch"], all_digits: bool) -> Float[Array, "*batch"]:
    """`exp(x) - 1` for `x >= 0`, at a third of the cost of XLA's: a series where it would cancel.

    Without `all_digits` it is good to 1e-10 in float64.
    """
    if all_digits:
        return jnp.where(x < 0.01, x * polynomial(x, _EXPM1_SERIES), exp(x) - 1)
    return jnp.where(x < 1e-5, x + x * x / 2, exp(x) - 1)
