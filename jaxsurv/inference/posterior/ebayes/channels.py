"""The weighted sums that are taken over the square's nodes, all in one product.

A *channel* is one set of weights. The first channels give the hyperpriors' integrals. The others
are tests: they put a null rule in place of one axis's weights, to estimate that axis's error.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxsurv.numerics.trees import align
from jaxsurv.runtime.fusion import keep

_FEW_NODES = 8


class SquareDensity(NamedTuple):
    """`(intercept + slope * fraction) * factor(a, fraction)`, where `fraction = b / upper`.

    It multiplies the Beta density of `a`, and need not be normalised.
    """

    intercept: int
    slope: int
    factor: Callable[[Array, Array], Array] | None = None


FLAT = SquareDensity(intercept=1, slope=0)


class RulePair(NamedTuple):
    """What weighs the nodes on each axis: 0 for the rule's weights, 1 or 2 for a null rule."""

    a: int
    b: int


INTEGRAL = RulePair(0, 0)
TESTS_OF_A = (RulePair(1, 0), RulePair(2, 0))
TESTS_OF_B = (RulePair(0, 1), RulePair(0, 2))


@dataclass(frozen=True)
class Channels:
    """Each of the `densities`' integrals, then a block of `tests` for each density that is tested.

    The first block tests the flat density, which stands for all the straight lines. Each density
    with a `factor` has a block of its own.
    """

    densities: Sequence[SquareDensity]
    exact_in_a: bool

    @property
    def tests(self) -> tuple[RulePair, ...]:
        """The integral itself, and the null rules that are compared with it."""
        if self.exact_in_a:
            return INTEGRAL, *TESTS_OF_B
        return INTEGRAL, *TESTS_OF_B, *TESTS_OF_A

    @property
    def _blocks(self) -> int:
        return 1 + sum(density.factor is not None for density in self.densities)

    def __len__(self) -> int:
        return len(self.densities) + self._blocks * len(self.tests)

    def weights(
        self,
        a: Float[Array, "a 1 *#batch"],
        fraction: Float[Array, "1 b *batch"],
        a_weights: Float[Array, "3 a 1 *#batch"],
        b_weights: Float[Array, "3 1 b *#batch"],
    ) -> Float[Array, "channels a b *batch"]:
        """`a_weights` and `b_weights` each hold a rule's weights and its two null rules."""
        test_pairs = self._blocks * self.tests
        pairs = [INTEGRAL for _ in self.densities] + list(test_pairs)
        along_a = a_weights[np.array([pair.a for pair in pairs])]
        along_b = b_weights[np.array([pair.b for pair in pairs])]

        lines = list(self.densities) + [FLAT for _ in test_pairs]
        intercept = align(jnp.asarray([line.intercept for line in lines], a.dtype), a.ndim)
        slope = align(jnp.asarray([line.slope for line in lines], a.dtype), a.ndim)
        weights = keep(along_a * along_b) * (intercept + slope * fraction)

        block = 0
        for place, density in enumerate(self.densities):
            if density.factor is not None:
                block += 1
                own_channels = np.array([place, *self._channels_of(block)])
                weights = weights.at[own_channels].multiply(density.factor(a, fraction))
        return weights

    def _channels_of(self, block: int) -> range:
        first = len(self.densities) + block * len(self.tests)
        return range(first, first + len(self.tests))

    def averages(
        self, sums: Float[Array, "channels figures+1 *batch"]
    ) -> Float[Array, "densities figures *batch"]:
        """The last figure in `sums` is the constant 1, whose integral normalises the density."""
        count = len(self.densities)
        return sums[:count, :-1] * keep(1 / sums[:count, -1:])

    def fails(
        self,
        sums: Float[Array, "channels figures+1 *batch"],
        null_rules: Sequence[RulePair],
        limits: Float[Array, "2"],
    ) -> Bool[Array, "#figures *#batch"]:
        """Whether one axis's null rules are above their limits, relative to the integral."""
        if not set(null_rules) <= set(self.tests):
            return jnp.asarray(False)
        sizes = jnp.abs(sums[len(self.densities) :, :-1])
        blocks = sizes.reshape(self._blocks, len(self.tests), *sizes.shape[1:])
        return any_of(
            block[self.tests.index(test)] > limits[k] * block[self.tests.index(INTEGRAL)]
            for block in blocks
            for k, test in enumerate(null_rules)
        )


def any_of(conditions: Iterable[Bool[Array, "*batch"]]) -> Bool[Array, "*#batch"]:
    """`any`, for each sample, written out as elementwise operations."""
    return functools.reduce(jnp.logical_or, conditions, jnp.asarray(False))


def weighted_sums(
    weights: Float[Array, "channels a b *batch"], values: Float[Array, "figures a b *batch"]
) -> Float[Array, "channels figures *batch"]:
    """The sum over the nodes of each channel's weights times each figure."""
    batch = weights.shape[3:]
    weights = weights.reshape(len(weights), -1, *batch)
    values = values.reshape(len(values), -1, *batch)
    nodes = weights.shape[1]
    if nodes > _FEW_NODES:
        return jnp.einsum("cn...,fn...->cf...", weights, values, precision=lax.Precision.HIGHEST)
    # Written out, because XLA does not vectorise a short reduction.
    products = [weights[:, None, node] * values[None, :, node] for node in range(nodes)]
    return sum(products[1:], products[0])
