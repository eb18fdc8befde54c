"""A formula's family with other ranges for its parameters, as a model's `bounds` asks."""

import functools
import math
from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any, cast

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import Family
from jaxsurv.model.families.by_cause import ByCause
from jaxsurv.model.families.catalogue import Gompertz
from jaxsurv.model.families.competing import competing
from jaxsurv.model.families.domains import POSITIVE, REAL, Domain
from jaxsurv.model.families.formula import FormulaFamily, _domain
from jaxsurv.model.families.support import Support
from jaxsurv.model.families.vetting import vet

_Ranges = tuple[tuple[str, Domain], ...]


def with_bounds(family: Family, bounds: Any) -> Family:
    """`bounds` is as in `family`'s declarations. Equal ranges give the very same class."""
    checks.instance("bounds", bounds, Mapping, "a table such as {'shape': 'real'}")
    if issubclass(family, ByCause):
        return competing(with_bounds(family.cause_family, bounds))  # type: ignore[arg-type]
    family.check_names(bounds)
    domains = {name: family.domain(name) for name in family.parameters}
    domains |= {name: _domain(name, declared) for name, declared in bounds.items()}
    original = as_registered(family)
    changed = tuple(item for item in domains.items() if item[1] != original.domain(item[0]))
    return _with_ranges(original, changed) if changed else original  # type: ignore[arg-type]


def as_registered(family: Family) -> Family:
    """The family of one cause, with its own ranges, from which this one was derived."""
    one_cause = _of_one_cause(family)
    return vars(one_cause).get("before_bounds", one_cause)


def bounds_of(family: Family) -> dict[str, Any]:
    """The `bounds` that made the family, in one spelling that JSON can hold."""
    one_cause = _of_one_cause(family)
    original = as_registered(family)
    return {
        name: _spelled(one_cause.domain(name))
        for name in original.parameters
        if one_cause.domain(name) != original.domain(name)
    }


def widening_advice(family: Family, known: Container[str]) -> str:
    """What to try when there is no finite maximum, if a wider range is known to make sense."""
    support = family.time_support
    if isinstance(support.low, str) and support.low not in known and not support.signed:
        return (
            f"If {support.low} is falling to 0, use the family with no threshold, or "
            f"allow a negative one where the formula does: `--bounds {support.low}=real`."
        )
    if _of_one_cause(family) is not Gompertz or "shape" in known:
        return ""
    return (
        "If the hazard falls with age, allow a negative shape: `--bounds shape=real`, "
        'or `bounds = { shape = "real" }` in the model.'
    )


def _of_one_cause(family: Family) -> Family:
    return family.cause_family if issubclass(family, ByCause) else family


def _spelled(domain: Domain) -> str | list[float | str]:
    if domain in (POSITIVE, REAL):
        return "real" if domain == REAL else "positive"
    return [end if math.isfinite(end) else str(end) for end in (domain.low, domain.high)]


@functools.cache
def _with_ranges(family: Family, ranges: _Ranges) -> Family:
    if family.rate_name in dict(ranges):
        raise InputError(
            f"{family.rate_name} is the rate, which takes every positive value; "
            "remove it from bounds"
        )
    if not issubclass(family, FormulaFamily):
        raise InputError(
            f"{family.name} has closed forms that hold for its own ranges, so it takes no bounds; "
            "define a family of your own with its formula and those bounds"
        )
    supports = [family.time_support]
    for name, domain in ranges:
        for part in domain.beyond(family.domain(name)):
            supports.append(_support_in_added_range(family, name, part))
    bounded = _subclass(family, ranges)
    bounded.time_support = replace(
        family.time_support,
        has_implied_end=any(support.has_implied_end for support in supports),
        signed=any(support.signed for support in supports),
    )
    return bounded


def _support_in_added_range(family: type[FormulaFamily], name: str, part: Domain) -> Support:
    """It is tried alone, since trials over the whole range could all miss it."""
    try:
        return vet(_subclass(family, ((name, part),)), advises=False).support
    except InputError as error:
        raise InputError(f"bounds: {name} cannot be {part.describe()}: {error}") from None


def _subclass(family: type[FormulaFamily], ranges: _Ranges) -> type[FormulaFamily]:
    """A declared inverse may be wrong in a wider range, and declared starts outside a narrower."""
    attributes: dict[str, Any] = {
        "__doc__": family.__doc__,
        "__module__": family.__module__,
        "before_bounds": family,
        "domains": {**family.domains, **dict(ranges)},
    }
    if any(domain.beyond(family.domain(name)) for name, domain in ranges):
        attributes["inverse_formula"] = None
    if any(family.domain(name).beyond(domain) for name, domain in ranges):
        attributes["start_values"] = None
    return cast(type[FormulaFamily], type(family.__name__, (family,), attributes))
