"""A family that is known by its `log_baseline` alone."""

import itertools
from collections.abc import Callable, Mapping
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxsurv.model.families import moments
from jaxsurv.model.families.base import Batch, Family, Model, Parameters, Shapes, Spread
from jaxsurv.model.families.domains import REAL, Domain
from jaxsurv.numerics.inversion import invert
from jaxsurv.numerics.trees import align

# A shape has up to six guesses, so all combinations are tried for up to three shapes.
_MOST_CANDIDATES = 6**3

Candidates = list[Float[Array, "candidates *batch"]]  # an array for each shape
StartValues = Mapping[str, ArrayLike] | Callable[[Batch, Batch], Mapping[str, ArrayLike]]
"""By name, or as a function of a rough Weibull fit's scale and shape."""


class Numerical(Model):
    """A family whose inverse, moments and starting values are found numerically."""

    start_values: ClassVar[StartValues | None] = None

    @classmethod
    def inverse(cls, log_baseline: Batch, *shapes: Batch) -> Batch:
        """The log time at which `log G`, with these `shapes`, is `log_baseline`."""
        return invert(lambda log_time: cls.log_baseline(log_time, *shapes), log_baseline)

    @classmethod
    def log_mean(cls, log_rate: Batch, *shapes: Batch) -> Batch:
        """`log E[T]` at `log_rate` and `shapes`, by quadrature."""
        return moments.log_mean(Parameters(cls, log_rate, jnp.ones(1), shapes))

    @classmethod
    def log_moment_ratio(cls, log_rate: Batch, *shapes: Batch) -> Batch:
        """`log(E[T**2] / E[T]**2)` at `log_rate` and `shapes`, by quadrature."""
        return moments.log_moment_ratio(Parameters(cls, log_rate, jnp.ones(1), shapes))

    @classmethod
    def start(cls, spread: Spread) -> Shapes:
        """The declared starting values, and for the other shapes those that `spread` suggests."""
        declared = cls.start_values or {}
        if callable(declared):
            declared = declared(cls.time_support.from_clock(spread.log_scale), spread.power)
        cls.check_names(declared)

        names = cls.shape_names()
        values = dict(declared)
        if any(name not in values for name in names):
            guessed = dict(zip(names, _nearest(cls, spread), strict=True))
            values = {**guessed, **values}
        return tuple(jnp.asarray(values[name], spread.mean.dtype) for name in names)


def _nearest(family: Family, spread: Spread) -> Shapes:
    """The likely values whose `log H` is nearest to that of the rough Weibull in `spread`."""
    candidates = _candidates(family, spread)
    misfit = _misfit(family, candidates, spread)
    misfit = jnp.where(jnp.isnan(misfit), jnp.inf, misfit)
    best = jnp.argmin(lax.stop_gradient(misfit), 0)[None]
    return tuple(jnp.take_along_axis(values, best, 0)[0] for values in candidates)


def _candidates(family: Family, spread: Spread) -> Candidates:
    """The combinations of the shapes' guesses; a fixed random choice of them if they are many."""
    guesses = [
        jnp.stack(jnp.broadcast_arrays(*_guesses(family.domain(name), spread)))
        for name in family.shape_names()
    ]
    places = [range(len(values)) for values in guesses]
    combinations = np.array(list(itertools.product(*places)))
    if len(combinations) > _MOST_CANDIDATES:
        combinations = np.random.default_rng(0).permutation(combinations)[:_MOST_CANDIDATES]
    return [values[chosen] for values, chosen in zip(guesses, combinations.T, strict=True)]


def _guesses(domain: Domain, spread: Spread) -> list[Batch]:
    """What a parameter usually is: a pure number, a power, a time, or a rate.

    They are chosen as coordinates on the whole line, which for a positive parameter are logs.
    """
    log_power = jnp.log(spread.power)
    log_time = spread.log_scale
    log_rate = -spread.power * log_time
    zero = 0 * log_time

    if domain == REAL:
        coordinates = [zero, zero + 1, zero - 1, log_time, log_rate]
    elif domain.bounded_below and domain.bounded_above:
        coordinates = [zero, zero + 1, zero - 1]
    else:
        # These are the logs of distances from the one bound.
        coordinates = [zero, log_power, -log_power, log_time, -log_time, log_rate]
        if domain.bounded_above:
            coordinates = [-x for x in coordinates]
    return [domain.constrain(x) for x in coordinates]


def _misfit(
    family: Family, candidates: Candidates, spread: Spread
) -> Float[Array, "candidates *batch"]:
    """How far each candidate's `log G` is from the rough Weibull's `log H`.

    They are compared in level, slope and bend: at the failures' mean log time, and on either side
    where the Weibull's `log H` differs from that by 1.
    """
    steps = align(jnp.asarray([-1, 0, 1], spread.mean.dtype), spread.mean.ndim + 1)
    log_time = spread.mean + steps / spread.power
    log_baseline = family.log_baseline(log_time, *candidates)
    miss = log_baseline - spread.power * (log_time - spread.log_scale)

    level = miss[1]
    slope = miss[2] - miss[0]
    bend = miss[2] - 2 * level + miss[0]
    level_cost = 0 if family.rate_name else level**2  # a rate makes up for any level
    return level_cost + slope**2 + bend**2 / 4
