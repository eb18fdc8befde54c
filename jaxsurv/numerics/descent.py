"""Searches by an Optax optimiser, for one sample at a time."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.errors import InputError
from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point, up_to_second
from jaxsurv.numerics.newton import Surface, flatness, newton_search
from jaxsurv.numerics.trees import first_status
from jaxsurv.status import Status

DESCENT_STEPS = 10_000


@dataclass(frozen=True)
class Descent:
    """A `newton.Search` that follows an optimiser until the gradient vanishes.

    A gradient also vanishes on the way to infinity, so the Hessian has the last word on whether this is a maximum.
    """

    optimizer: Any

    def __post_init__(self) -> None:
        if not (hasattr(self.optimizer, "init") and hasattr(self.optimizer, "update")):
            raise InputError(
                f"optimizer must be an Optax optimiser such as optax.lbfgs(), not {self.optimizer!r:.60}"
            )

    def __call__(
        self, objective: Surface, start: Point, wanted: Array, max_steps: int
    ) -> tuple[Point, Array]:
        import optax

        optimizer, dtype = optax.with_extra_args_support(self.optimizer), start[0].dtype
        tolerance, reference = float(jnp.finfo(dtype).eps) ** 0.4, objective(start)

        def loss(x: Array) -> Array:
            # A hazard far too large makes the objective exponentially steep; asinh levels that and keeps the maximum.
            value = -jnp.arcsinh(objective(tuple(x)) / scale)
            return scale * jnp.where(jnp.isnan(value), jnp.inf, value)

        def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
            count, x, memory, _ = state
            value, slope = jax.value_and_grad(loss)(x)
            step, memory = optimizer.update(
                slope, memory, x, value=value, grad=slope, value_fn=loss
            )
            moving = jnp.abs(slope).max() > tolerance
            return count + 1, jnp.where(moving & jnp.isfinite(step), x + step, x), memory, moving

        scale, x = jnp.where(jnp.abs(reference) < 1e3, 1e3, 1).astype(dtype), jnp.stack(start)
        first = (0, x, optimizer.init(x), jnp.asarray(wanted))
        _, x, _, moving = lax.while_loop(
            lambda state: (state[0] < max_steps) & state[-1], advance, first
        )
        _, slopes, hessian = up_to_second(objective, tuple(x))
        factor, definite = linalg.cholesky(linalg.negated(hessian), flatness(dtype))
        remainder = jnp.stack(linalg.solve(factor, slopes))
        status = first_status(
            (definite & (jnp.abs(remainder).max() < tolerance**0.6), Status.CONVERGED),
            (moving | ~jnp.isfinite(remainder).all(), Status.STEP_LIMIT),
            (True, Status.NO_FINITE_MAXIMUM),
        )
        return tuple(x + remainder), status


def newton_then_lbfgs(
    objective: Surface, start: Point, wanted: Array, max_steps: int
) -> tuple[Point, Array]:
    """Newton-Raphson; where that runs out of steps, L-BFGS from the same start, and Newton again from its end."""
    import optax

    point, status = newton_search(objective, start, wanted, max_steps)
    stuck = status == Status.STEP_LIMIT.value
    nearer, _ = Descent(optax.lbfgs())(objective, start, stuck, 1_000)
    nearer = tuple(jnp.where(jnp.isfinite(x), x, x0) for x, x0 in zip(nearer, start, strict=True))
    again, outcome = newton_search(objective, nearer, stuck, max_steps)
    return tuple(
        jnp.where(stuck, new, old) for new, old in zip(again, point, strict=True)
    ), jnp.where(stuck, outcome, status)
