"""The Gauss rules for the two axes of the hyperpriors' square. They are made on the host.

Each axis has a ladder of rules, its *tiers*, each twice the size of the one before. A rule has
four rows (see `numerics.gauss`): its nodes, its weights, and two *null rules*, which give the
integrand's two highest expansion coefficients and so tell whether the rule was long enough.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsurv.numerics.gauss import beta_rules, legendre_reach, legendre_rule

RULE_ROWS = 4

_PLAIN_ERROR = 1e-6  # the relative error that the plain rules aim at
_STRICT_ERROR = 1e-12  # and that the strict ones start from
_STRICT_COEFFICIENT = 1e-7  # the most that a strict rule's null rules may give
_LONGEST_SHORT_RULE = 8
_LONG_RULE_COEFFICIENT = 1e-5  # likewise, for the plain rules that are longer than that
_TIERS_IN_B = 6
_CROWDING_ROOT = 8  # the long rules in `a` are Gauss in this root of `a`, for a singularity at 0


class Ladder(NamedTuple):
    """One axis's rules, cut into chunks of one length so that one compiled loop serves them all.

    Attributes:
        chunks: tier `k` is the `2**k` chunks from number `2**k - 1` on.
        limits: the most that each null rule may give, relative to the integral.
    """

    chunks: Float[np.ndarray, "chunks 4 length"]
    limits: Float[np.ndarray, "tiers 2"]

    @classmethod
    def of(cls, rules: Sequence[Float[np.ndarray, "4 _"]], strict: bool) -> "Ladder":
        length = rules[0].shape[1]
        end_to_end = np.concatenate(rules, axis=1)
        chunks = end_to_end.reshape(RULE_ROWS, -1, length).swapaxes(0, 1)
        if strict:
            return cls(chunks, np.full((len(rules), 2), _STRICT_COEFFICIENT))
        # The error of `n` nodes is about the coefficient of degree `2n`. So where coefficients
        # fall geometrically, that of degree `k` is the error to the power `k / 2n`.
        sizes = np.array([[rule.shape[1]] for rule in rules])
        null_degrees = sizes - [1, 2]
        geometric = _PLAIN_ERROR ** (null_degrees / (2 * sizes))
        # That is too hopeful for the long rules, which are only reached near a singularity.
        is_long = sizes > _LONGEST_SHORT_RULE
        return cls(chunks, np.where(is_long, _LONG_RULE_COEFFICIENT, geometric))

    @property
    def top_tier(self) -> int:
        return len(self.limits) - 1

    def size(self, tier: int) -> int:
        return self.chunks.shape[2] * 2**tier


class SquareRules(NamedTuple):
    """Gauss-Jacobi rules for `a`, and Gauss-Legendre rules for `log(b + pole)`."""

    a: Ladder
    b: Ladder
    strict: bool

    @classmethod
    def of(cls, beta: tuple[float, float], degree: int | None, strict: bool) -> "SquareRules":
        """`degree` is the integrands' degree in `a`, if they are polynomials."""
        shortest_in_b = 16 if strict else 4
        b_rules = [legendre_rule(shortest_in_b * 2**tier) for tier in range(_TIERS_IN_B)]
        a_rules = _rules_in_a(beta, degree, strict)
        return cls(a=Ladder.of(a_rules, strict), b=Ladder.of(b_rules, strict), strict=strict)

    @property
    def exact_in_a(self) -> bool:
        return self.a.top_tier == 0

    def first_tier_in_b(self, span: Float[Array, "*batch"]) -> Int[Array, "*batch"]:
        """The lowest tier that the Gauss remainder allows for a range `span` of `log(b + pole)`."""
        error = _STRICT_ERROR if self.strict else _PLAIN_ERROR
        # A density times the Jacobian grows like exp(growth * x), for x in (0, 1).
        growth = 2 * span
        too_short = [
            (growth > legendre_reach(self.b.size(tier), error)).astype(jnp.int32)
            for tier in range(self.b.top_tier)
        ]
        return jnp.asarray(sum(too_short))


def _rules_in_a(
    beta: tuple[float, float], degree: int | None, strict: bool
) -> tuple[Float[np.ndarray, "4 _"], ...]:
    if degree is not None:
        exact_size = degree // 2 + 1  # `n` nodes are exact up to the degree `2n - 1`
        return beta_rules(*beta, (exact_size,))
    short_sizes = (8, 16) if strict else (2, 4, 8)
    long_sizes = (32, 64, 128) if strict else (16, 32, 64)
    return beta_rules(*beta, short_sizes) + beta_rules(*beta, long_sizes, _CROWDING_ROOT)
