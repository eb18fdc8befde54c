"""The part of a family that knows nothing of lifetimes: its parameters' names and values."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxsurv import limits
from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model import checks
from jaxsurv.model.families.domains import POSITIVE, Domain


class Parameterised:
    """A subclass declares parameters; an instance is a pytree of their checked values."""

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]]
    rate_name: ClassVar[str | None] = "rate"
    """The parameter that multiplies `H`. It profiles out, and may be a list, by cause."""
    domains: ClassVar[Mapping[str, Domain]] = {}
    """The parameters that are not simply positive."""

    # Making a model

    def __init_subclass__(cls) -> None:
        def flatten(model: Parameterised) -> tuple[list[Any], None]:
            key = jax.tree_util.GetAttrKey
            return [(key(name), value) for name, value in model.values.items()], None

        def unflatten(_: None, leaves: Iterable[Any]) -> Parameterised:
            return cls.unchecked(*leaves)

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def __init__(self, **values: Any) -> None:
        self.check_names(values)
        if missing := [name for name in self.parameters if name not in values]:
            raise InputError(f"the {self.name} family needs a value for {' and '.join(missing)}")
        vars(self).update({name: self.checked(name, values[name]) for name in self.parameters})

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a model cannot be changed; make a new {type(self).__name__}")

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.values.items())
        return f"{type(self).__name__}({values})"

    @classmethod
    def unchecked(cls, *values: Any) -> Self:
        """A model of estimates, gradients or batches, whose `values` need not be in range."""
        model = object.__new__(cls)
        vars(model).update(zip(cls.parameters, values, strict=True))
        return model

    # Its parameters

    @classmethod
    def check_names(cls, names: Iterable[str]) -> None:
        """Refuse any of `names` that is not a parameter."""
        for name in names:
            if name not in cls.parameters:
                raise InputError(unknown_name(f"{cls.name} parameter", name, cls.parameters))

    @classmethod
    def checked(cls, name: str, value: Any) -> Any:
        """The `value` of the parameter `name`, as numbers of the right shape and range."""
        value = _rates(name, value) if name == cls.rate_name else checks.scalar(name, value)
        cls.domain(name).require(name, value)
        return value

    @classmethod
    def flattened(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values` under the constructor's names, as values under the names in `parameters`."""
        return dict(values)

    @classmethod
    def domain(cls, name: str) -> Domain:
        """The range of the parameter `name`."""
        return cls.domains.get(name, POSITIVE)

    @classmethod
    def shape_names(cls) -> tuple[str, ...]:
        """Every parameter but the rate, in order."""
        return tuple(name for name in cls.parameters if name != cls.rate_name)

    @classmethod
    def labels(cls, causes: int, held: tuple[str, ...] = ()) -> tuple[str, ...]:
        """The parameters that are not `held`, as tables name them.

        With two `causes`, a Weibull's are `rate1, rate2, shape`.
        """
        labels = []
        for name in cls.parameters:
            if name in held:
                continue
            if name == cls.rate_name and causes > 1:
                labels += numbered(name, causes, among=cls.parameters)
            else:
                labels.append(name)
        return tuple(labels)

    @property
    def values(self) -> dict[str, Any]:
        """Each parameter's value, by name, in the order of `parameters`."""
        return {name: vars(self)[name] for name in self.parameters}

    @property
    def arguments(self) -> dict[str, Any]:
        """The values as the constructor and a spec take them."""
        return self.values


def numbered(name: str, causes: int, among: Collection[str], joint: str = "") -> list[str]:
    """The name for each cause: `rate1, rate2`.

    Underscores go before the number until no result is `among` the family's own names.
    """
    names = [f"{name}{joint}{cause + 1}" for cause in range(causes)]
    if any(each in among for each in names):
        return numbered(name, causes, among, joint + "_")
    return names


def is_list(value: object) -> bool:
    """Whether a parameter's value is one for each cause."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1


def _rates(name: str, value: Any) -> Any:
    """One number, or one for each cause."""
    rates = checks.numbers(name, value)
    if np.ndim(rates) > 1 or not 1 <= np.size(rates) <= limits.CAUSES:
        raise InputError(
            f"{name} must be one number, "
            f"or a list with one for each of up to {limits.CAUSES} causes"
        )
    return rates
