"""Searches by an Optax optimiser, for one sample at a time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsurv.errors import InputError
from jaxsurv.numerics import linalg
from jaxsurv.numerics.derivatives import Point, up_to_second
from jaxsurv.numerics.newton import Surface, flatness
from jaxsurv.numerics.trees import epsilon, first_status
from jaxsurv.status import Status

if TYPE_CHECKING:
    import optax

DESCENT_STEPS = 10_000
_MODERATE = 1e3  # an objective that starts within this of 0 is levelled only beyond it


class _Following(NamedTuple):
    steps: Int[Array, ""] | int
    x: Float[Array, "coordinates"]
    memory: "optax.OptState"
    moving: Bool[Array, ""]


@dataclass(frozen=True)
class Descent:
    """A `newton.Search` that follows an optimiser until the gradient vanishes.

    A gradient also vanishes on the way to infinity, so the Hessian has the last word on whether
    this is a maximum.
    """

    optimizer: "optax.GradientTransformation"

    def __post_init__(self) -> None:
        if not (hasattr(self.optimizer, "init") and hasattr(self.optimizer, "update")):
            raise InputError(
                "optimizer must be an Optax optimiser such as optax.lbfgs(), "
                f"not {self.optimizer!r:.60}"
            )

    def __call__(
        self, objective: Surface, start: Point, wanted: Bool[Array, ""], max_steps: int
    ) -> tuple[Point, Int[Array, ""]]:
        dtype = start[0].dtype
        tolerance = epsilon(dtype) ** 0.4  # on the gradient
        end = self._follow(objective, start, wanted, max_steps, tolerance)

        # At a maximum, Newton's step from there is tiny.
        _, slopes, hessian = up_to_second(objective, tuple(end.x))
        factor, definite = linalg.cholesky(linalg.negated(hessian), flatness(dtype))
        remainder = jnp.stack(linalg.solve(factor, slopes))
        status = first_status(
            (definite & (jnp.abs(remainder).max() < tolerance**0.6), Status.CONVERGED),
            (end.moving | ~jnp.isfinite(remainder).all(), Status.STEP_LIMIT),
            (True, Status.NO_FINITE_MAXIMUM),
        )
        return tuple(end.x + remainder), status

    def _follow(
        self,
        objective: Surface,
        start: Point,
        wanted: Bool[Array, ""],
        max_steps: int,
        tolerance: float,
    ) -> _Following:
        import optax

        optimizer = optax.with_extra_args_support(self.optimizer)
        is_moderate = jnp.abs(objective(start)) < _MODERATE
        scale = jnp.where(is_moderate, _MODERATE, 1).astype(start[0].dtype)

        def loss(x: Float[Array, "coordinates"]) -> Float[Array, ""]:
            # A hazard far too large makes the objective exponentially steep; asinh levels that and
            # keeps the maximum.
            value = -jnp.arcsinh(objective(tuple(x)) / scale)
            return scale * jnp.where(jnp.isnan(value), jnp.inf, value)

        def advance(old: _Following) -> _Following:
            value, slope = jax.value_and_grad(loss)(old.x)
            step, memory = optimizer.update(
                slope, old.memory, old.x, value=value, grad=slope, value_fn=loss
            )
            moving = jnp.abs(slope).max() > tolerance
            x = jnp.where(moving & jnp.isfinite(step), old.x + step, old.x)
            return _Following(old.steps + 1, x, memory, moving)

        def unfinished(state: _Following) -> Bool[Array, ""]:
            return (state.steps < max_steps) & state.moving

        x = jnp.stack(start)
        first = _Following(steps=0, x=x, memory=optimizer.init(x), moving=jnp.asarray(wanted))
        return lax.while_loop(unfinished, advance, first)
