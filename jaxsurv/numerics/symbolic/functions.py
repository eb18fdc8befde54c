"""The arrays behind an expression's functions. Each gives a function together with its slope.

None is for JAX to differentiate: see `evaluation`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.numerics.elementary import exp_and_expm1, exp_value, log_near_one
from jaxsurv.runtime.fusion import barrier

_Numbers = Float[Array, "*shape"]

_TINY = 1e-17  # `1 - exp(-z)` is `z` below this
_HUGE = 1e3  # and `exp(-z)` is 0 above this
_TIE = 8  # so many roundings apart, two numbers are still equal


class LogisticParts(NamedTuple):
    """What `softplus` and `sigmoid` need, at `x` and at `-x` alike."""

    excess: _Numbers  # of `softplus(x)` over `max(x, 0)`
    larger: _Numbers  # of `sigmoid(x)` and `sigmoid(-x)`
    smaller: _Numbers


@jax.jit
def logistic(x: _Numbers) -> LogisticParts:
    return _logistic_parts(barrier(exp_value(-jnp.abs(x))))


@jax.jit
def logistic_of_exp(growth: _Numbers) -> LogisticParts:
    """`logistic(x)`, from `exp(x)`."""
    return _logistic_parts(barrier(jnp.minimum(growth, 1 / growth)))


def _logistic_parts(decay: _Numbers) -> LogisticParts:
    larger = barrier(1 / (1 + decay))
    return LogisticParts(barrier(log_near_one(1 + decay, decay)), larger, decay * larger)


class WithSlope(NamedTuple):
    value: _Numbers
    slope: _Numbers


@jax.jit
def log_rest(x: _Numbers) -> WithSlope:
    """`log(1 - exp(x))`, and minus its slope."""
    part, minus_rest = exp_and_expm1(x)
    rest = 0 - minus_rest  # never -0, which would turn the slope round
    return WithSlope(barrier(log_near_one(rest, -part)), barrier(part / rest))


@jax.jit
def log_failed(log_z: _Numbers, z: _Numbers) -> WithSlope:
    """`log(1 - exp(-z))`, and its slope in `log z`. They hold where `z` has underflowed."""
    survival, minus_failed = exp_and_expm1(-z)
    is_early = z < _TINY
    value = jnp.where(is_early, log_z, log_near_one(-minus_failed, -survival))
    slope = jnp.where(z > _HUGE, 0, z * survival / -minus_failed)
    return WithSlope(barrier(value), barrier(jnp.where(is_early, 1, slope)))


def counted(count: _Numbers, x: _Numbers) -> _Numbers:
    return jnp.where(count == 0, 0, count * x)


def above(x: _Numbers, y: _Numbers) -> Array:
    """`x > y`, by more than rounding."""
    margin = _TIE * float(jnp.finfo(jnp.result_type(x, y)).eps)
    return x > y * jnp.where(y > 0, 1 + margin, 1 - margin)
