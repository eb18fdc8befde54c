"""Weibull competing risks with a shape for each cause."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families import moments
from jaxsurv.model.families.base import FAMILIES, Batch, Parameters, Shapes, Spread
from jaxsurv.model.families.closed_forms import Rates
from jaxsurv.model.families.numerical import Numerical
from jaxsurv.numerics.elementary import exp, log
from jaxsurv.runtime.fusion import keep
from jaxsurv.runtime.settings import kernel_settings

MOST_CAUSES = 8


@FAMILIES.register
class CompetingWeibull(Numerical):
    """Independent Weibull causes, each with its own shape: `H(t) = sum(rate[k] * t**shape[k])`.

    No rate is common to the causes, so the parameters are simply `rate1, rate2, ..., shape1,
    shape2, ...`, and a model is an instance of the subclass for its number of causes. A fit needs a
    failure of each cause. Specs call it "competing_weibull".

    Args:
        rate: a positive number for each of 2 to 8 causes.
        shape: a positive number for each cause.

    Attributes:
        values: the parameters by their numbered names. Each is also an attribute under that name.

    Example:
        >>> import jaxsurv as js
        >>> model = js.CompetingWeibull(rate=[0.5, 0.25], shape=[1.0, 2.0])
        >>> model.parameters
        ('rate1', 'rate2', 'shape1', 'shape2')
        >>> round(float(model.cumulative_hazard(2.0)), 3)
        2.0
    """

    name = "competing_weibull"
    parameters: ClassVar[tuple[str, ...]] = ("rate", "shape")
    rate_name = None

    def __new__(cls, rate: Rates = (), shape: Rates = ()) -> "CompetingWeibull":
        causes = len(CompetingWeibull.checked("rate", rate))
        return object.__new__(CompetingWeibull.for_causes(causes))

    def __init__(self, rate: Rates = (), shape: Rates = ()) -> None:
        super().__init__(**self.flattened({"rate": rate, "shape": shape}))

    @property
    @kernel_settings()
    def rate(self) -> Float[Array, "*models causes"]:
        """Each cause's rate."""
        return jnp.stack(self.arguments["rate"], -1)

    @property
    @kernel_settings()
    def shape(self) -> Float[Array, "*models causes"]:
        """Each cause's shape."""
        return jnp.stack(self.arguments["shape"], -1)

    @property
    def arguments(self) -> dict[str, Any]:
        values = list(self.values.values())
        return {"rate": values[: self.own_causes], "shape": values[self.own_causes :]}

    @classmethod
    def checked(cls, name: str, value: Any) -> Any:
        if cls.own_causes:  # the subclass's numbered parameters are plain numbers
            return super().checked(name, value)
        by_cause = checks.numbers(name, value)
        if np.ndim(by_cause) != 1:
            raise InputError(f"{name} must be a list with one value for each cause")
        return checks.positive(name, by_cause)

    @classmethod
    def for_causes(cls, causes: int) -> type["CompetingWeibull"]:
        if not 2 <= causes <= MOST_CAUSES:
            raise InputError(
                f"{cls.name} takes from 2 to {MOST_CAUSES} causes, not {causes}; "
                "for one, use weibull"
            )
        return _with_causes(causes)

    @classmethod
    def flattened(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        flat = dict(values)
        for name in CompetingWeibull.parameters:
            if name not in flat:
                continue
            by_cause = CompetingWeibull.checked(name, flat.pop(name))
            if len(by_cause) != cls.own_causes:
                raise InputError(
                    f"{name} has {len(by_cause)} values, but there are {cls.own_causes} causes"
                )
            flat |= {f"{name}{cause}": value for cause, value in enumerate(by_cause, 1)}
        return flat

    @classmethod
    def log_baseline(cls, log_time: Batch, *values: Batch) -> Batch:
        """`log H` at `log_time`, for the parameters' `values`."""
        return _log_sum(_log_cumulative_hazards(log_time, values))

    @classmethod
    def log_shares(cls, log_time: Batch, *values: Batch) -> list[Batch]:
        """The log of each cause's part of the hazard at `log_time`, for the parameters' `values`.

        A cause's hazard is `H[k] * shape[k] / t`, and `t` cancels.
        """
        shapes = values[cls.own_causes :]
        by_cause = zip(_log_cumulative_hazards(log_time, values), shapes, strict=True)
        log_hazards = [log_cumulative + keep(log(shape)) for log_cumulative, shape in by_cause]
        log_total = _log_sum(log_hazards)
        return [log_hazard - log_total for log_hazard in log_hazards]

    @classmethod
    def relative_risks(cls, point: Parameters) -> Float[Array, "causes *batch"]:
        """The mean, over the lifetime at `point`, of each cause's part of the hazard."""
        log_time, log_weight = moments.nodes(point)
        log_shares = cls.log_shares(log_time, *point.shapes)
        return jnp.stack([jnp.exp(log_share + log_weight).sum(0) for log_share in log_shares])

    @classmethod
    def has_cause_scales(cls) -> bool:
        return True

    @classmethod
    def log_cause_scale(cls, point: Parameters, cause: int) -> Batch:
        """`log(rate**(-1 / shape))` for that `cause`, at `point`."""
        rate, shape = point.shapes[cause :: cls.own_causes]
        return -log(rate) / shape

    @classmethod
    def start(cls, spread: Spread) -> Shapes:
        """The rough Weibull fit in `spread`, shared equally among the causes."""
        rate = jnp.exp(-spread.power * spread.log_scale) / cls.own_causes
        return (rate,) * cls.own_causes + (spread.power,) * cls.own_causes


@functools.cache
def _with_causes(causes: int) -> type[CompetingWeibull]:
    numbers = range(1, causes + 1)
    names = tuple(f"{name}{number}" for name in CompetingWeibull.parameters for number in numbers)
    attributes = {"parameters": names, "own_causes": causes}
    return type("CompetingWeibull", (CompetingWeibull,), attributes)


def _log_cumulative_hazards(log_time: Batch, values: Shapes) -> list[Batch]:
    """Each cause's `log(rate * t**shape)`. `values` holds the rates and then the shapes."""
    causes = len(values) // 2
    by_cause = zip(values[:causes], values[causes:], strict=True)
    return [keep(log(rate)) + shape * log_time for rate, shape in by_cause]


def _log_sum(terms: list[Batch]) -> Batch:
    """`log(sum(exp(term)))`, measured from the largest so that it cannot overflow."""
    largest = lax.stop_gradient(functools.reduce(jnp.maximum, terms))
    return largest + log(sum(exp(term - largest) for term in terms))
