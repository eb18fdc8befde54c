"""What a family is: a cumulative hazard `H(t) = rate * G(t; shapes)`. A model is a family with values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxsurv import limits
from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.model.registry import Registry
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import exp, log, log1p, softplus
from jaxsurv.numerics.trees import float_type, pytree, static
from jaxsurv.runtime.fusion import keep
from jaxsurv.runtime.settings import kernel_settings


@dataclass(frozen=True)
class Domain:
    """The open range of a parameter, and its map to the whole line, where searches and samplers work."""

    low: float = 0.0
    high: float = math.inf

    @property
    def signed(self) -> bool:
        """Whether the parameter may be negative."""
        return self.low < 0

    def constrain(self, x: Array) -> Array:
        if math.isfinite(self.low) and math.isfinite(self.high):
            return self.low + (self.high - self.low) * exp(-softplus(-x))
        if math.isfinite(self.low):
            return self.low + exp(x) if self.low else exp(x)
        return self.high - exp(-x) if math.isfinite(self.high) else x

    def unconstrain(self, value: Array) -> Array:
        if math.isfinite(self.low):
            return log(value - self.low) - (
                log(self.high - value) if math.isfinite(self.high) else 0
            )
        return -log(self.high - value) if math.isfinite(self.high) else value

    def describe(self) -> str:
        return (
            "positive and finite" if self == POSITIVE else f"between {self.low:g} and {self.high:g}"
        )


POSITIVE = Domain()


@pytree
class Spread:
    """Where a sample's log times lie: what starting values are made from."""

    mean: Array  # of the failures
    deviation: Array  # of the failures
    last: Array  # of any unit
    power: Array  # the shape of a rough Weibull fit
    log_scale: Array  # and the log of its scale


class Model:
    """A subclass is a family; an instance is a pytree of its parameters' values.

    The static methods take `log_time` and the *shapes*: every parameter but the rate, in order. They broadcast.
    """

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    rate_name: ClassVar[str | None] = "rate"
    """The parameter that multiplies `H`. It profiles out, and may be a list with one value per cause."""
    domains: ClassVar[Mapping[str, Domain]] = {}
    """The parameters that are not simply positive."""
    power_law: ClassVar[bool] = False
    """`log G` is linear in `log t`, so the failures enter the likelihood through their mean log time."""
    scale_name: ClassVar[str | None] = None
    """In a power law, a parameter that divides time. The likelihood cannot tell it from the rate."""
    has_scale_target: ClassVar[bool] = False
    information: ClassVar[np.ndarray | None] = None
    """Information matrices at a few trial points, whose rank shows what is identifiable. None: all is."""
    own_causes: ClassVar[int] = 0
    """How many causes the family itself tells apart, through `log_shares`, in place of a list of rates."""

    log_baseline: ClassVar[Callable[..., Array]]
    """`(log_time, *shapes)`: `log G`."""
    inverse: ClassVar[Callable[..., Array]]
    """`(log G, *shapes)`: the log time."""
    start: ClassVar[Callable[..., tuple[Array, ...]]]
    """`(spread)`: starting values for the shapes."""
    log_mean: ClassVar[Callable[..., Array]]
    """`(log_rate, *shapes)`: `log E[T]`; `inf` where it diverges."""
    log_moment_ratio: ClassVar[Callable[..., Array]]
    """`(log_rate, *shapes)`: `log(E[T**2] / E[T]**2)`; `inf` where it diverges."""
    log_shares: ClassVar[Callable[..., list[Array]]]
    """`(log_time, *shapes)`: the log of each cause's part of the hazard. Only with `own_causes`."""

    def __init_subclass__(cls) -> None:
        def flatten(model: Model) -> tuple[list[Any], None]:
            return [
                (jax.tree_util.GetAttrKey(name), value) for name, value in model.values.items()
            ], None

        jax.tree_util.register_pytree_with_keys(
            cls, flatten, lambda _, leaves: cls.unchecked(*leaves)
        )

    def __init__(self, **values: Any) -> None:
        self.check_names(values)
        if missing := [name for name in self.parameters if name not in values]:
            raise InputError(f"the {self.name} family needs a value for {' and '.join(missing)}")
        vars(self).update({name: self.checked(name, values[name]) for name in self.parameters})

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a model cannot be changed; make a new {type(self).__name__}")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value}' for name, value in self.values.items())})"

    @classmethod
    def unchecked(cls, *values: Any) -> "Model":
        """A model of estimates, gradients or batches, which need not be in range."""
        model = object.__new__(cls)
        vars(model).update(zip(cls.parameters, values, strict=True))
        return model

    @classmethod
    def for_causes(cls, causes: int) -> "Family":
        """The family that fits a sample with this many causes."""
        if causes > 1 and not cls.rate_name:
            raise InputError(
                f"competing causes need a family with a proportional rate, and {cls.name} has none"
            )
        return cls

    @classmethod
    def flattened(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """Values under the constructor's names, as values under the names in `parameters`."""
        return dict(values)

    @classmethod
    def relative_risks(cls, point: "Parameters") -> Array:
        """`(causes, *batch)`: the probability of failing from each cause."""
        return point.shares

    @classmethod
    def has_cause_scales(cls) -> bool:
        """Whether `scale1`, `scale2`, ... are targets where there are several causes."""
        return cls.has_scale_target

    @classmethod
    def log_cause_scale(cls, point: "Parameters", cause: int) -> Array:
        """The log of the time at which the cause's own `H` is 1. A point with one share holds that cause alone."""
        share = point.shares[cause if point.causes > 1 else 0]
        absent = share == 0
        log_scale = point.log_time_at(-log(jnp.where(absent, 1, share)))
        return jnp.where(absent, jnp.inf, log_scale)

    @classmethod
    def check_names(cls, names: Any) -> None:
        for name in names:
            if name not in cls.parameters:
                raise InputError(unknown_name(f"{cls.name} parameter", name, cls.parameters))

    @classmethod
    def checked(cls, name: str, value: Any) -> Any:
        """One parameter's value, as numbers of the right shape and range."""
        if name != cls.rate_name:
            value = checks.scalar(name, value)
        elif (
            np.ndim(value := checks.numbers(name, value)) > 1
            or not 1 <= np.size(value) <= limits.CAUSES
        ):
            raise InputError(
                f"{name} must be one number, or a list with one for each of up to {limits.CAUSES} causes"
            )
        domain = cls.domain(name)
        checks.require_all(
            name, value, lambda x: (x > domain.low) & (x < domain.high), domain.describe()
        )
        return value

    @classmethod
    def domain(cls, name: str) -> Domain:
        return cls.domains.get(name, POSITIVE)

    @classmethod
    def shape_names(cls) -> tuple[str, ...]:
        return tuple(name for name in cls.parameters if name != cls.rate_name)

    @classmethod
    def labels(cls, causes: int, held: tuple[str, ...] = ()) -> tuple[str, ...]:
        """The parameters that are not `held`, as tables name them: `rate1, rate2, shape`."""
        return tuple(
            f"{name}{cause + 1}" if name == cls.rate_name and causes > 1 else name
            for name in cls.parameters
            if name not in held
            for cause in range(causes if name == cls.rate_name else 1)
        )

    @classmethod
    def baseline_and_power(cls, log_time: Array, shapes: tuple[Array, ...]) -> tuple[Array, Array]:
        """`log G`, and the local power `d log G / d log t`, by autodiff. The hazard is `H * power / t`."""
        return with_slope(lambda y: cls.log_baseline(y, *shapes), log_time)

    @property
    def values(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.parameters}

    @property
    def arguments(self) -> dict[str, Any]:
        """The values as the constructor and a spec take them."""
        return self.values

    @property
    def causes(self) -> int:
        return int(np.size(self.values[self.rate_name])) if self.rate_name else self.own_causes or 1

    @kernel_settings()
    def cumulative_hazard(self, time: ArrayLike) -> Array:
        """`H(t)`, over all causes."""
        point, time = self._at(time)
        return jnp.where(
            time <= 0, 0, jnp.exp(point.log_cumulative_hazard(log(jnp.where(time <= 0, 1, time))))
        )

    @kernel_settings()
    def survival(self, time: ArrayLike) -> Array:
        """`exp(-H(t))`."""
        return jnp.exp(-self.cumulative_hazard(time))

    @kernel_settings()
    def hazard(self, time: ArrayLike) -> Array:
        """`dH/dt` at a positive time."""
        point, time = self._at(time)
        return jnp.exp(point.log_hazard(log(time)))

    @kernel_settings()
    def quantile(self, probability: ArrayLike) -> Array:
        """The time by which that fraction has failed."""
        point, probability = self._at(probability)
        return jnp.exp(point.log_time_at(log(-log1p(-probability))))

    def _at(self, argument: ArrayLike) -> tuple["Parameters", Array]:
        dtype = float_type(self, argument)
        return Parameters.of(self, dtype), jnp.asarray(argument, dtype)


Family = type[Model]
FAMILIES: Registry[Family] = Registry("family", lambda family: family.name)


@pytree
class Parameters:
    """A batch of models, in the form that kernels compute with.

    The total rate is kept as a logarithm because it underflows long before the fitted distribution is extreme. A
    family with no rate has `log_rate = 0`.
    """

    family: Family = static()
    log_rate: Array
    shares: Array  # (causes, *batch): each cause's part of the rate
    shapes: tuple[Array, ...]

    @classmethod
    def of(cls, model: Model, dtype: Any = None) -> "Parameters":
        family, dtype = type(model), dtype or float_type(model)
        values = {name: jnp.asarray(value, dtype) for name, value in model.values.items()}
        for name, value in values.items():
            if value.ndim > (name == family.rate_name):
                raise InputError(
                    f"the model's {name} has shape {value.shape}; use jax.vmap for a batch of models"
                )
        rates = values[family.rate_name] if family.rate_name else jnp.ones((), dtype)
        return cls(
            family, *split_rates(rates), tuple(values[name] for name in family.shape_names())
        )

    def to_model(self) -> Model:
        values = dict(zip(self.family.shape_names(), self.shapes, strict=True))
        if self.family.rate_name:
            values[self.family.rate_name] = jnp.exp(self.log_rate) * (
                self.shares if self.causes > 1 else 1
            )
        return self.family.unchecked(*(values[name] for name in self.family.parameters))

    @property
    def causes(self) -> int:
        return len(self.shares)

    def log_cumulative_hazard(self, log_time: Array) -> Array:
        return self.log_rate + self.family.log_baseline(log_time, *self.shapes)

    def log_hazard(self, log_time: Array) -> Array:
        log_baseline, power = self.family.baseline_and_power(log_time, self.shapes)
        return self.log_rate + log_baseline + log(power) - log_time

    def log_time_at(self, log_cumulative_hazard: Array) -> Array:
        return self.family.inverse(log_cumulative_hazard - keep(self.log_rate), *self.shapes)


def split_rates(rates: Array) -> tuple[Array, Array]:
    """The log of the total of one model's rates, and each cause's share."""
    rates = jnp.atleast_1d(rates)
    total = jnp.where(rates.min() < 0, jnp.nan, rates.sum())
    return log(total), rates / total if len(rates) > 1 else jnp.ones_like(rates)


def find_family(family: Any) -> Family:
    """A family from its class or its name."""
    if isinstance(family, type) and issubclass(family, Model) and family is not Model:
        return family
    if isinstance(family, Model):
        name = type(family).__name__
        raise InputError(
            f"pass the family itself, {name}, not a model with values; `known` holds parameters fixed"
        )
    return FAMILIES.find(family)
