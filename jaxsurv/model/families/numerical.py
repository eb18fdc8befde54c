"""A family that is known by its `log_baseline` alone."""

from collections.abc import Callable, Mapping
from typing import ClassVar

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike, DTypeLike

from jaxsurv.model.families import moments
from jaxsurv.model.families.base import Batch, Model, Parameters, Shapes, Spread
from jaxsurv.model.families.guesses import Guesser
from jaxsurv.model.families.quantiles import searched_inverse

StartValues = Mapping[str, ArrayLike] | Callable[[Batch, Batch], Mapping[str, ArrayLike]]
"""By name, or as a function of a rough Weibull fit's scale and shape."""


class Numerical(Model):
    """A family whose inverse, moments and starting values are found numerically."""

    start_values: ClassVar[StartValues | None] = None

    @classmethod
    def searches_for_inverse(cls, dtype: DTypeLike) -> bool:
        """It does, in any `dtype`."""
        return True

    @classmethod
    def inverse(cls, log_baseline: Batch, *shapes: Batch) -> Batch:
        """The log time at which `log G`, with these `shapes`, is `log_baseline`."""
        return searched_inverse(cls, log_baseline, shapes)

    @classmethod
    def log_mean(cls, log_rate: Batch, *shapes: Batch) -> Batch:
        """`log E[T]` at `log_rate` and `shapes`, by quadrature."""
        return moments.log_mean(Parameters(cls, log_rate, jnp.ones(1), shapes))

    @classmethod
    def log_moment_ratio(cls, log_rate: Batch, *shapes: Batch) -> Batch:
        """`log(E[T**2] / E[T]**2)` at `log_rate` and `shapes`, by quadrature."""
        return moments.log_moment_ratio(Parameters(cls, log_rate, jnp.ones(1), shapes))

    @classmethod
    def declared_start(cls, spread: Spread) -> dict[str, Batch]:
        """The starting values that the family declares for data with this `spread`, by name."""
        declared = cls.start_values or {}
        if callable(declared):
            declared = declared(cls.time_support.from_clock(spread.log_scale), spread.power)
        cls.check_names(declared)
        return {name: jnp.asarray(value, spread.mean.dtype) for name, value in declared.items()}

    @classmethod
    def start(cls, spread: Spread) -> Shapes:
        """The declared starting values, and for the other shapes those that `spread` suggests."""
        spread = lax.stop_gradient(spread)
        values = cls.declared_start(spread)
        if missing := tuple(name for name in cls.shape_names() if name not in values):
            log_rate = None if cls.rate_name else 0.0
            guesser = Guesser(cls, spread, missing, values, {}, log_rate)
            values = values | guesser.first_guess(declared={})
        return tuple(values[name] for name in cls.shape_names())
