"""The step that a quadratic model suggests, within the distance to which it is trusted."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.numerics import linalg
from jaxsurv.numerics.linalg import Entry, Triangle
from jaxsurv.numerics.trees import choose, epsilon
from jaxsurv.runtime.fusion import barrier

_MOST_DAMPINGS = 8
_LEEWAY = 1.3  # a step within this many radii is shortened, not damped
_PIVOT_ROUNDING = 30  # a pivot of so many epsilons, relative to its diagonal entry, may be noise


class Step(NamedTuple):
    """`change` solves `(information + damping) change = slopes`, with negative pivots reversed.

    Attributes:
        gain: `slopes' change`. For Newton's step it is twice the rise that the model predicts.
    """

    change: tuple[Entry, ...]
    length: Entry
    gain: Entry
    damping: Entry


class Curvature(NamedTuple):
    """What the Cholesky factor says of the information."""

    pivots: list[Entry]  # their sizes
    is_definite: Bool[Array, "*batch"]


def newton_step(information: Triangle, slopes: Sequence[Entry]) -> tuple[Step, Curvature]:
    return _damped(information, slopes, jnp.zeros_like(slopes[0]))


def within(radius: Entry, newton: Step, information: Triangle, slopes: Sequence[Entry]) -> Step:
    """Newton's step, damped until it is no longer than `radius`.

    Merely shortening it would let one nearly flat direction stop all progress in the others.
    """

    def is_too_long(step: Step) -> Bool[Array, "*batch"]:
        return step.length > _LEEWAY * radius

    def unfinished(carry: tuple[Int[Array, ""], Step]) -> Bool[Array, ""]:
        rounds, step = carry
        return (rounds < _MOST_DAMPINGS) & is_too_long(step).any()

    def damp(carry: tuple[Int[Array, ""], Step]) -> tuple[Int[Array, ""], Step]:
        rounds, step = carry
        # This would give just the length `radius` if the curvature were the same in all directions.
        more = step.gain / step.length * (1 / radius - 1 / step.length)
        damped, _ = _damped(information, slopes, step.damping + more)
        return rounds + 1, choose(is_too_long(step), damped, step)

    step = newton
    if len(slopes) > 1:
        _, step = lax.while_loop(unfinished, damp, (jnp.zeros((), jnp.int32), newton))
    return stretched(step, jnp.minimum(1, radius / step.length))


def stretched(step: Step, factor: Float[Array, "*batch"]) -> Step:
    change = tuple(factor * x for x in step.change)
    return Step(change, factor * step.length, factor * step.gain, step.damping)


def _damped(
    information: Triangle, slopes: Sequence[Entry], damping: Entry
) -> tuple[Step, Curvature]:
    matrix = [[*row[:-1], row[-1] + damping] for row in information]
    factor, is_definite = linalg.cholesky(matrix, _PIVOT_ROUNDING * epsilon(damping.dtype))
    factor = barrier(factor)
    change = barrier(tuple(linalg.solve(factor, slopes)))
    length = jnp.sqrt(linalg.dot(change, change))
    step = Step(change, length, linalg.dot(slopes, change), damping)
    return barrier(step), Curvature([row[-1] ** 2 for row in factor], is_definite)
