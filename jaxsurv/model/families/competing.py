"""Weibull competing risks with a shape for each cause."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families import moments
from jaxsurv.model.families.base import FAMILIES, Family, Model, Parameters, Spread
from jaxsurv.model.families.formula import Numerical
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.runtime.fusion import keep
from jaxsurv.runtime.settings import kernel_settings

MOST_CAUSES = 8


def _log_sum(terms: list[Array]) -> Array:
    largest = lax.stop_gradient(functools.reduce(jnp.maximum, terms))
    return largest + log(sum(exp(term - largest) for term in terms))


@FAMILIES.register
class CompetingWeibull(Numerical):
    """`H(t) = sum(rate[k] * t**shape[k])`: independent Weibull causes, each with its own shape.

    No rate is common to the causes, so the parameters are simply `rate1, rate2, ..., shape1, shape2, ...`, and a model
    is an instance of the subclass for its number of causes.
    """

    name = "competing_weibull"
    parameters: ClassVar[tuple[str, ...]] = ("rate", "shape")
    rate_name = None

    def __new__(cls, rate: Any = (), shape: Any = ()) -> "CompetingWeibull":
        return object.__new__(
            CompetingWeibull.for_causes(len(CompetingWeibull.checked("rate", rate)))
        )  # type: ignore[return-value]

    def __init__(self, rate: Any = (), shape: Any = ()) -> None:
        super().__init__(**self.flattened({"rate": rate, "shape": shape}))

    @property
    @kernel_settings()
    def rate(self) -> Array:
        return jnp.stack(list(self.values.values())[: self.own_causes], -1)

    @property
    @kernel_settings()
    def shape(self) -> Array:
        return jnp.stack(list(self.values.values())[self.own_causes :], -1)

    @property
    def arguments(self) -> dict[str, Any]:
        values = list(self.values.values())
        return {"rate": values[: self.own_causes], "shape": values[self.own_causes :]}

    @classmethod
    def checked(cls, name: str, value: Any) -> Any:
        if cls.own_causes:
            return super().checked(name, value)
        if np.ndim(value := checks.numbers(name, value)) != 1:
            raise InputError(f"{name} must be a list with one value for each cause")
        return checks.positive(name, value)

    @classmethod
    def for_causes(cls, causes: int) -> Family:
        if not 2 <= causes <= MOST_CAUSES:
            raise InputError(
                f"{cls.name} takes from 2 to {MOST_CAUSES} causes, not {causes}; for one, use weibull"
            )
        return _with_causes(causes)

    @classmethod
    def flattened(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        flat = dict(values)
        for name in set(flat) & set(CompetingWeibull.parameters):
            if len(each := CompetingWeibull.checked(name, flat.pop(name))) != cls.own_causes:
                raise InputError(
                    f"{name} has {len(each)} values, but there are {cls.own_causes} causes"
                )
            flat |= {f"{name}{cause}": value for cause, value in enumerate(each, 1)}
        return flat

    @classmethod
    def _each(cls, log_time: Array, shapes: tuple[Array, ...]) -> list[Array]:
        pairs = zip(shapes[: cls.own_causes], shapes[cls.own_causes :], strict=True)
        return [keep(log(rate)) + shape * log_time for rate, shape in pairs]

    @classmethod
    def log_baseline(cls, log_time: Array, *shapes: Array) -> Array:
        return _log_sum(cls._each(log_time, shapes))

    @classmethod
    def log_shares(cls, log_time: Array, *shapes: Array) -> list[Array]:
        pairs = zip(cls._each(log_time, shapes), shapes[cls.own_causes :], strict=True)
        hazards = [each + keep(log(shape)) for each, shape in pairs]
        total = _log_sum(hazards)
        return [hazard - total for hazard in hazards]

    @classmethod
    def relative_risks(cls, point: Parameters) -> Array:
        log_time, log_weight = moments.nodes(point)
        return jnp.stack(
            [
                jnp.exp(share + log_weight).sum(0)
                for share in cls.log_shares(log_time, *point.shapes)
            ]
        )

    @classmethod
    def has_cause_scales(cls) -> bool:
        return True

    @classmethod
    def log_cause_scale(cls, point: Parameters, cause: int) -> Array:
        rate, shape = point.shapes[cause :: cls.own_causes]
        return -log(rate) / shape

    @classmethod
    def start(cls, spread: Spread) -> tuple[Array, ...]:
        rate = jnp.exp(-spread.power * spread.log_scale) / cls.own_causes
        return (rate,) * cls.own_causes + (spread.power,) * cls.own_causes


@functools.cache
def _with_causes(causes: int) -> type[Model]:
    names = tuple(
        f"{name}{cause + 1}" for name in CompetingWeibull.parameters for cause in range(causes)
    )
    return type(
        "CompetingWeibull", (CompetingWeibull,), {"parameters": names, "own_causes": causes}
    )
