"""What a family is: a cumulative hazard `H(t) = rate * G(t; shapes)`.

A model is a family with values. `G` is the *baseline*, and the *shapes* are all the parameters but
the rate, in order.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float

from jaxsurv.errors import InputError
from jaxsurv.model.families.parameterised import Parameterised, is_list
from jaxsurv.model.families.support import POSITIVE_TIMES, Support
from jaxsurv.model.registry import Registry
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import log, log1p
from jaxsurv.numerics.trees import float_type, pytree, static
from jaxsurv.runtime.fusion import keep
from jaxsurv.runtime.settings import kernel_settings

Batch = Float[Array, "*batch"]
Shapes = tuple[Batch, ...]

COMPETING = "competing_"
"""Before a family's name, it means that each cause has its own parameters."""


@pytree
class Spread:
    """Where a sample's log times lie: what starting values are made from.

    Attributes:
        mean: of the failures.
        deviation: of the failures.
        last: of any unit.
        power: the shape of a rough Weibull fit.
        log_scale: the log of that fit's scale.
    """

    mean: Float[Array, "*batch"]
    deviation: Float[Array, "*batch"]
    last: Float[Array, "*batch"]
    power: Float[Array, "*batch"]
    log_scale: Float[Array, "*batch"]


class Model(Parameterised):
    """A subclass is a family; an instance is a pytree of its parameters' values.

    `family` refuses a parameter that is named like an attribute of this class, so each new
    attribute takes a name away from users.
    """

    # What a family declares

    time_support: ClassVar[Support] = POSITIVE_TIMES
    """The range of the lifetimes, and with it the clock that `log_time` is read on."""
    power_law: ClassVar[bool] = False
    """`log G` is linear in `log t`, so failures enter the likelihood by their mean log time."""
    scale_name: ClassVar[str | None] = None
    """In a power law, a parameter that divides time. No likelihood can tell it from the rate."""
    has_scale_target: ClassVar[bool] = False
    """Whether `scale`, the time from the start until `H` is 1, is a target."""
    information: ClassVar[Float[np.ndarray, "trials parameters parameters"] | None] = None
    """Information matrices, whose rank shows what is identifiable. None means that all is."""
    own_causes: ClassVar[int] = 0
    """How many causes the family tells apart by `log_shares`, in place of a list of rates."""

    # What a family writes, as static or class methods. They broadcast.

    log_baseline: ClassVar[Callable[..., Batch]]
    """`(log_time, *shapes)`: `log G`."""
    inverse: ClassVar[Callable[..., Batch]]
    """`(log G, *shapes)`: the log time."""
    start: ClassVar[Callable[..., Shapes]]
    """`(spread)`: starting values for the shapes."""
    log_mean: ClassVar[Callable[..., Batch]]
    """`(log_rate, *shapes)`: `log E[T]`; `inf` where it diverges."""
    log_moment_ratio: ClassVar[Callable[..., Batch]]
    """`(log_rate, *shapes)`: `log(E[T**2] / E[T]**2)`; `inf` where it diverges."""
    log_shares: ClassVar[Callable[..., list[Batch]]]
    """`(log_time, *shapes)`: the log of each cause's part of the hazard, with `own_causes`."""

    # Its causes

    def __new__(cls, /, *values: Any, **named: Any) -> Any:
        """Lists of values may ask for a model of another class: see `for_values`."""
        given = dict(zip(cls.parameters, values, strict=False)) | named
        is_well_formed = len(given) == len(values) + len(named)  # or else `__init__` refuses it
        if is_well_formed and (family := cls.for_values(given)) is not cls:
            return family(**given)
        return object.__new__(cls)

    @classmethod
    def for_values(cls, values: Mapping[str, Any]) -> "Family":
        """The family that takes these `values`, of all its parameters or of some.

        A list for any parameter but the rate gives each cause its own. Beside a single rate it is
        more likely to be meant as a grid or a batch, and is left to be refused.
        """
        has_one_rate = cls.rate_name in values and not is_list(values[str(cls.rate_name)])
        if has_one_rate or not any(is_list(values.get(name)) for name in cls.shape_names()):
            return cls
        return FAMILIES.derived(COMPETING, cls)

    @property
    def causes(self) -> int:
        """How many causes of failure compete; 1 if there is only one."""
        if self.rate_name:
            return int(np.size(self.values[self.rate_name]))
        return self.own_causes or 1

    @classmethod
    def for_causes(cls, causes: int) -> "Family":
        """The family that fits a sample with this many `causes`."""
        if causes > 1 and not cls.rate_name:
            return FAMILIES.derived(COMPETING, cls).for_causes(causes)
        return cls

    @classmethod
    def relative_risks(cls, point: "Parameters") -> Float[Array, "causes *batch"]:
        """The probability of failing from each cause, at `point`."""
        return point.shares

    @classmethod
    def has_cause_scales(cls) -> bool:
        """Whether `scale1`, `scale2`, ... are targets where there are several causes."""
        return cls.has_scale_target

    @classmethod
    def log_cause_scale(cls, point: "Parameters", cause: int) -> Batch:
        """The log of the time at which the own `H` of `cause` is 1.

        A `point` with one share holds that cause alone.
        """
        share = point.shares[cause if point.causes > 1 else 0]
        absent = share == 0
        log_scale = point.log_time_at(-log(jnp.where(absent, 1, share)))
        return jnp.where(absent, jnp.inf, log_scale)

    # Its curves

    @classmethod
    def searches_for_inverse(cls, dtype: DTypeLike) -> bool:
        """Whether `inverse` is a search, in this `dtype`, and not a closed form."""
        return False

    @classmethod
    def baseline_and_power(cls, log_time: Batch, shapes: Shapes) -> tuple[Batch, Batch]:
        """`log G` at `log_time` and `shapes`, and the local power `d log G / d log t`.

        The power comes from autodiff. The hazard is `H * power / t`.
        """
        return with_slope(lambda log_t: cls.log_baseline(log_t, *shapes), log_time)

    @classmethod
    def log_baseline_and_slope(cls, log_time: Batch, shapes: Shapes) -> tuple[Batch, Batch]:
        """`log G` at `log_time` and `shapes`, and `log(dG/dt)`."""
        log_baseline, power = cls.baseline_and_power(log_time, shapes)
        return log_baseline, log_baseline + log(power) - cls.time_support.log_pace(log_time)

    @kernel_settings()
    def cumulative_hazard(self, time: ArrayLike) -> Float[Array, "*times"]:
        """`H(t)`, over all causes.

        Args:
            time: one time or an array of them. `H` is 0 until lifetimes start.

        Returns:
            An array of the shape of `time`.

        Example:
            >>> import jaxsurv as js
            >>> round(float(js.Weibull(rate=0.5, shape=2.0).cumulative_hazard(3.0)), 3)
            4.5
        """
        point, time = self._at(time)
        before_start = time <= (-jnp.inf if self.time_support.is_real_line else 0)
        log_time = self.time_support.to_clock(jnp.where(before_start, 1, time))
        return jnp.where(before_start, 0, jnp.exp(point.log_cumulative_hazard(log_time)))

    @kernel_settings()
    def survival(self, time: ArrayLike) -> Float[Array, "*times"]:
        """The probability of lasting beyond a time: `S(t) = exp(-H(t))`.

        Args:
            time: one time or an array of them.

        Returns:
            An array of the shape of `time`.

        Example:
            >>> import jaxsurv as js
            >>> round(float(js.Weibull(rate=0.5, shape=2.0).survival(1.0)), 3)
            0.607
        """
        return jnp.exp(-self.cumulative_hazard(time))

    @kernel_settings()
    def hazard(self, time: ArrayLike) -> Float[Array, "*times"]:
        """The rate of failure among survivors, over all causes: `h(t) = dH/dt`.

        Args:
            time: one positive time or an array of them.

        Returns:
            An array of the shape of `time`.

        Example:
            >>> import jaxsurv as js
            >>> round(float(js.Weibull(rate=0.5, shape=2.0).hazard(3.0)), 3)
            3.0
        """
        point, time = self._at(time)
        return jnp.exp(point.log_hazard(self.time_support.to_clock(time)))

    @kernel_settings()
    def quantile(self, probability: ArrayLike) -> Float[Array, "*probabilities"]:
        """The time by which a fraction `p` has failed: there `H(t) = -log(1 - p)`.

        Args:
            probability: one `p` between 0 and 1, or an array of them.

        Returns:
            An array of the shape of `probability`.

        Example:
            >>> import jaxsurv as js
            >>> round(float(js.Weibull(rate=0.5, shape=2.0).quantile(0.5)), 3)
            1.177
        """
        point, probability = self._at(probability)
        cumulative_hazard = -log1p(-probability)
        return self.time_support.from_clock(point.log_time_at(log(cumulative_hazard)))

    def _at(self, argument: ArrayLike) -> tuple["Parameters", Array]:
        """The model and an argument, in their common precision."""
        dtype = float_type(self, argument)
        return Parameters.of(self, dtype), jnp.asarray(argument, dtype)


Family = type[Model]
FAMILIES: Registry[Family] = Registry("family", lambda family: family.name)


@pytree
class Parameters:
    """A batch of models, in the form that kernels compute with.

    Attributes:
        log_rate: of the total rate, which underflows long before the fitted distribution is
            extreme. A family with no rate has 0.
        shares: each cause's part of the rate.
    """

    family: Family = static()
    log_rate: Float[Array, "*batch"]
    shares: Float[Array, "causes *batch"]
    shapes: Shapes

    @classmethod
    def of(cls, model: Model, dtype: DTypeLike | None = None) -> "Parameters":
        family = type(model)
        dtype = dtype or float_type(model)
        values = {name: jnp.asarray(value, dtype) for name, value in model.values.items()}
        for name, value in values.items():
            most_axes = 1 if name == family.rate_name else 0
            if value.ndim > most_axes:
                raise InputError(
                    f"the model's {name} has shape {value.shape}; "
                    "use jax.vmap for a batch of models"
                )
        rates = values[family.rate_name] if family.rate_name else jnp.ones((), dtype)
        log_rate, shares = split_rates(rates)
        return cls(family, log_rate, shares, tuple(values[name] for name in family.shape_names()))

    def to_model(self) -> Model:
        values = dict(zip(self.family.shape_names(), self.shapes, strict=True))
        if self.family.rate_name:
            shares = self.shares if self.causes > 1 else 1  # one rate has no axis of causes
            values[self.family.rate_name] = jnp.exp(self.log_rate) * shares
        return self.family.unchecked(*(values[name] for name in self.family.parameters))

    @property
    def causes(self) -> int:
        return len(self.shares)

    def log_cumulative_hazard(self, log_time: Batch) -> Batch:
        """`log(rate * G)`."""
        return self.log_rate + self.family.log_baseline(log_time, *self.shapes)

    def log_hazard(self, log_time: Batch) -> Batch:
        """`log(rate * dG/dt)`."""
        _, log_slope = self.family.log_baseline_and_slope(log_time, self.shapes)
        return self.log_rate + log_slope

    def log_time_at(self, log_cumulative_hazard: Batch) -> Batch:
        """The inverse of `log_cumulative_hazard`."""
        return self.family.inverse(log_cumulative_hazard - keep(self.log_rate), *self.shapes)


def split_rates(rates: Float[Array, "..."]) -> tuple[Float[Array, ""], Float[Array, "causes"]]:
    """The log of the total of one model's rates, and each cause's share. NaN if one is negative."""
    rates = jnp.atleast_1d(rates)
    total = jnp.where(rates.min() < 0, jnp.nan, rates.sum())
    log_total = log(total)
    shares = rates / total if len(rates) > 1 else jnp.ones_like(rates)
    return log_total, shares


def find_family(family: object) -> Family:
    """A family from its class or its name."""
    if isinstance(family, type) and issubclass(family, Model) and family is not Model:
        return family
    if isinstance(family, Model):
        raise InputError(
            f"pass the family itself, {type(family).__name__}, not a model with values; "
            "`known` holds parameters fixed"
        )
    if inspect.isfunction(family):
        raise InputError(f"{family.__name__} is a plain function; decorate it with @js.family")
    return FAMILIES.find(family)
