"""The names and values of parameters of which each cause has its own."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family
from jaxsurv.model.families.numerical import Numerical
from jaxsurv.model.families.parameterised import is_list, numbered
from jaxsurv.runtime.settings import kernel_settings

MOST_CAUSES = 8


class ByCause(Numerical):
    """A family in which each cause has its own parameters of `cause_family`.

    It starts with that family's parameters, as lists. A model is an instance of
    its subclass for a number of causes, whose parameters are `scale1, scale2, shape1, shape2`. No
    rate is common to the causes.
    """

    rate_name = None
    cause_family: ClassVar[Family]

    def __new__(cls, /, *values: Any, **named: Any) -> Any:
        if cls.own_causes:
            return object.__new__(cls)
        given = cls._by_name(values, named)
        lists = [cls.checked(name, given[name]) for name in cls.parameters if name in given]
        lengths = [len(each) for each in lists if is_list(each)]
        if not lengths:
            raise InputError(
                f"in {cls.name}, {' or '.join(cls.parameters)} must be a list "
                "with one value for each cause"
            )
        return object.__new__(cls.for_causes(lengths[0]))

    def __init__(self, /, *values: Any, **named: Any) -> None:
        super().__init__(**self.flattened(self._by_name(values, named)))

    @classmethod
    def _by_name(cls, values: tuple[Any, ...], named: Mapping[str, Any]) -> dict[str, Any]:
        names = cls.cause_family.parameters
        given = dict(zip(names, values, strict=False)) | dict(named)
        if len(given) != len(values) + len(named):
            raise InputError(f"the {cls.name} family takes one list for each of {', '.join(names)}")
        return given

    def __getattr__(self, name: str) -> Float[Array, "*models causes"]:
        """Each cause's value of a parameter, under its name without a number."""
        if name not in self.cause_family.parameters:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        with kernel_settings():
            return jnp.stack(self.arguments[name], -1)

    @property
    def arguments(self) -> dict[str, Any]:
        names = numbered_names(self.cause_family, self.own_causes)
        return {name: [self.values[own] for own in by_cause] for name, by_cause in names.items()}

    @classmethod
    def for_values(cls, values: Mapping[str, Any]) -> Family:
        return cls

    @classmethod
    def for_causes(cls, causes: int) -> Family:
        if not 2 <= causes <= MOST_CAUSES:
            advice = f"; for one, use {cls.cause_family.name}" if causes < 2 else ""
            raise InputError(
                f"{cls.name} takes from 2 to {MOST_CAUSES} causes, not {causes}{advice}"
            )
        return _with_causes(cls.unnumbered(), causes)

    @classmethod
    def unnumbered(cls) -> Any:
        """The family for any number of causes."""
        return cls.__base__ if cls.own_causes else cls

    @classmethod
    def checked(cls, name: str, value: Any) -> Any:
        if cls.own_causes:  # the numbered parameters are plain numbers
            return super().checked(name, value)
        return _for_each_cause(cls.cause_family, name, value)

    @classmethod
    def flattened(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """One number in place of a list is that value for each cause."""
        flat = dict(values)
        for name, names in numbered_names(cls.cause_family, cls.own_causes).items():
            if name not in flat:
                continue
            if twice := [own for own in names if own in flat]:
                raise InputError(f"{name} gives {twice[0]} a value already; keep one of the two")
            by_cause = _for_each_cause(cls.cause_family, name, flat.pop(name))
            if not is_list(by_cause):
                by_cause = [by_cause] * cls.own_causes
            if len(by_cause) != cls.own_causes:
                raise InputError(
                    f"{name} has {len(by_cause)} values, but there are {cls.own_causes} causes"
                )
            flat |= dict(zip(names, by_cause, strict=True))
        return flat


def numbered_names(family: Family, causes: int) -> dict[str, list[str]]:
    """For each parameter of a single cause's `family`, its name in each cause.

    If any ends in a digit they all get an underscore, as in `a_1` and `a1_1`. The names do not
    depend on the number of causes, and none is also that of a parameter.
    """
    names = family.parameters
    joint = "_" if any(name[-1].isdigit() for name in names) else ""
    return {name: numbered(name, MOST_CAUSES, names, joint)[:causes] for name in names}


def _for_each_cause(family: Family, name: str, value: Any) -> Any:
    """A list, or one number, in the range of that parameter."""
    by_cause = checks.numbers(name, value)
    if np.ndim(by_cause) > 1:
        raise InputError(f"{name} must be a list with one value for each cause")
    family.domain(name).require(name, by_cause)
    return by_cause


@functools.cache
def _with_causes(unnumbered: type[ByCause], causes: int) -> Family:
    family = unnumbered.cause_family
    names = numbered_names(family, causes)
    attributes = {
        "parameters": tuple(own for by_cause in names.values() for own in by_cause),
        "domains": {own: domain for name, domain in family.domains.items() for own in names[name]},
        "information": _information(family, causes),
        "own_causes": causes,
    }
    return type(unnumbered.__name__, (unnumbered,), attributes)


def _information(
    family: Family, causes: int
) -> Float[np.ndarray, "trials parameters parameters"] | None:
    """Matrices that confound in each cause what `family` does, and nothing across the causes."""
    information = family.information
    if family.rate_name and family.scale_name:
        jobs = [
            family.rate_name if name == family.scale_name else name for name in family.parameters
        ]
        information = np.equal.outer(jobs, jobs)[None].astype(float)
    return None if information is None else np.kron(information, np.eye(causes))
