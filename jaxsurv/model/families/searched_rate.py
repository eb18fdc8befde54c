"""A family whose rate is one more shape, for objectives from which it does not profile out."""

import functools
from collections.abc import Mapping
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Family, Model, Spread
from jaxsurv.numerics.elementary import log


class SearchedRate(Model):
    """The lifetimes and parameters of `proportional`, with no rate that estimators treat apart.

    Its `G` is the whole of `H`. So its shapes, called `values` here, are all the parameters.
    """

    rate_name = None
    proportional: ClassVar[Family]

    @classmethod
    def _split(cls, values: tuple[Array, ...]) -> tuple[Array, list[Array]]:
        """The log rate, and the shapes of the proportional family."""
        shapes = list(values)
        rate = shapes.pop(cls.parameters.index(str(cls.proportional.rate_name)))
        return log(rate), shapes

    @classmethod
    def log_baseline(cls, log_time: Array, *values: Array) -> Float[Array, "*batch"]:
        log_rate, shapes = cls._split(values)
        return log_rate + cls.proportional.log_baseline(log_time, *shapes)

    @classmethod
    def inverse(cls, log_baseline: Array, *values: Array) -> Float[Array, "*batch"]:
        log_rate, shapes = cls._split(values)
        return cls.proportional.inverse(log_baseline - log_rate, *shapes)

    @classmethod
    def log_mean(cls, log_factor: Array, *values: Array) -> Float[Array, "*batch"]:
        log_rate, shapes = cls._split(values)
        return cls.proportional.log_mean(log_factor + log_rate, *shapes)

    @classmethod
    def log_moment_ratio(cls, log_factor: Array, *values: Array) -> Float[Array, "*batch"]:
        log_rate, shapes = cls._split(values)
        return cls.proportional.log_moment_ratio(log_factor + log_rate, *shapes)

    @classmethod
    def start(cls, spread: Spread) -> tuple[Float[Array, "*batch"], ...]:
        """The shapes' own starting values, and the rate that suits them."""
        family = cls.proportional
        values = dict(zip(family.shape_names(), family.start(spread), strict=True))
        values |= cls.starting_rate(spread, values)
        return tuple(values[name] for name in cls.parameters)

    @classmethod
    def starting_rate(
        cls, spread: Spread, values: Mapping[str, Array]
    ) -> dict[str, Float[Array, "*batch"]]:
        """By its name, the rate that makes `H` 1 at the scale of a rough Weibull fit."""
        family = cls.proportional
        shapes = [values[name] for name in family.shape_names()]
        log_rate = -family.log_baseline(spread.log_scale, *shapes)
        return {str(family.rate_name): jnp.exp(log_rate)}


def as_declared(family: Family) -> Family:
    """The inverse of `with_rate_searched`."""
    return family.proportional if issubclass(family, SearchedRate) else family


@functools.cache
def with_rate_searched(family: Family) -> Family:
    """The `SearchedRate` form of a family; the family itself, if it has no rate."""
    if family.rate_name is None:
        return family
    shared = ("name", "parameters", "domains", "time_support", "has_scale_target", "information")
    attributes = {name: getattr(family, name) for name in shared}
    return type(family.__name__, (SearchedRate,), {**attributes, "proportional": family})
