"""A spec's `[model]` and `[[models]]` tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import COMPETING, FAMILIES, Family, Model, find_family
from jaxsurv.model.families.bounded import as_registered, bounds_of, with_bounds
from jaxsurv.model.families.by_cause import MOST_CAUSES, ByCause, numbered_names
from jaxsurv.model.known import check_known
from jaxsurv.model.simulation import check_masking
from jaxsurv.spec.base import as_table, check_keys
from jaxsurv.spec.setting import Setting


def study_model(table: object) -> dict[str, Any]:
    """A checked entry of `[[models]]`, from a table or a `Model`. Every parameter has a value."""
    if isinstance(table, Model):
        table = {"family": type(table), **table.arguments}
    entry = _checked(table, is_study=True)
    model = true_model(entry)
    model.check_names(name for name in entry["known"] if name not in entry)
    check_known(type(model), known_values(entry), model.causes)
    masking = check_masking(as_table(table).get("masking", 0), model.causes)
    return {**entry, "masking": float(masking or 0)}


def analysis_model(table: object) -> dict[str, Any]:
    """A checked `[model]`. Only the known parameters have values."""
    entry = _checked(table, is_study=False)
    for name, value in entry.items():
        if name not in ("family", "known", *entry["known"]) and not _is_bounds(name, value):
            raise InputError(
                f'{name} has a value but is to be estimated; add known = ["{name}"], or remove it'
            )
    return entry


def with_arguments(
    table: object, family: str | Family | None, known: object, bounds: object
) -> dict[str, Any]:
    """A spec's `[model]`, with a caller's family, known values and bounds written into it."""
    model = dict(as_table(table))
    if family is not None:
        model["family"] = family
    if known is not None and "family" in model:  # `Analysis` says if the family is missing
        checks.instance("known", known, Mapping, "a dict such as {'shape': 1.5}")
        assert isinstance(known, Mapping)
        _check_known_names(_named(model["family"]), known)
        already_known = checks.names("known", model.get("known", ()))
        model = {**model, **known, "known": [*already_known, *known]}
    if bounds is not None:
        checks.instance("bounds", bounds, Mapping, "a dict such as {'shape': 'real'}")
        if not _is_bounds("bounds", model.get("bounds", {})):
            raise InputError("a known parameter is called bounds too; rename it to give ranges")
        model["bounds"] = bounds
    return model


def family_of(entry: Mapping[str, Any]) -> Family:
    """The family of a checked table: with its bounds, and by cause if its values ask for that."""
    family = find_family(entry["family"])
    if _is_bounds("bounds", entry.get("bounds")):
        family = with_bounds(family, entry["bounds"])
    if any(name in entry for name in _of_single_causes(family)):
        return family if issubclass(family, ByCause) else FAMILIES.derived(COMPETING, family)
    return family.for_values(entry)


def true_model(entry: dict[str, Any]) -> Model:
    family = family_of(entry)
    if missing := [name for name in family.parameters if name not in entry]:
        raise InputError(f"the {family.name} family needs a value for {' and '.join(missing)}")
    return family(**{name: entry[name] for name in family.parameters})


def known_values(entry: dict[str, Any]) -> dict[str, Any]:
    """In a study, a single cause's value comes from its parameter's list."""
    values = entry
    if any(name not in entry for name in entry["known"]):
        values = true_model(entry).values | entry
    return {name: values[name] for name in entry["known"]}


def free_parameters(setting: Setting) -> tuple[str, ...]:
    return tuple(name for name in setting.family.parameters if name not in setting.known)


def _checked(table: object, is_study: bool) -> dict[str, Any]:
    """The family's name, any bounds, the given parameters as plain numbers, and `known`."""
    table = as_table(table)
    if "family" not in table:
        raise InputError('family is missing; add it, as in family = "weibull"')
    named = _named(table["family"])
    single = _of_single_causes(named)
    keys = (key for key in table if is_study or key not in single)
    other_keys = ("known", "masking") if is_study else ("known",)
    check_keys(keys, ("family", *named.parameters, *other_keys, "bounds"))
    known = checks.names("known", table.get("known", ()))
    _check_known_names(named, known)

    entry = {"family": named.name, **_bounds_entry(named, table)}
    family = family_of({**table, **entry})
    for name in (*family.parameters, *single):
        if name not in table or _is_bounds(name, table[name]):
            continue
        owner = family.for_causes(MOST_CAUSES) if name in single else family
        entry[name] = np.asarray(owner.checked(name, table[name])).tolist()
    for name in known:
        has_value = name in entry and not _is_bounds(name, entry[name])
        if not has_value and not (is_study and name in single):
            raise InputError(f"{name} is listed as known but has no value; add {name} = ...")
    return {**entry, "known": [name for name in (*family.parameters, *single) if name in known]}


def _named(given: object) -> Family:
    """The family that a table gives. Only its name is recorded, so that must find it again."""
    family = find_family(given)
    original = as_registered(family)
    is_built_in = original is FAMILIES.built_in.get(original.name)
    for name in (original.name, family.name):
        if FAMILIES.is_own(name) and (is_built_in or name != original.name):
            raise InputError(
                f"the name {name} now means a family of your own; "
                "give yours another name to use this one too"
            )
    return family.unnumbered() if issubclass(family, ByCause) else family


def _is_bounds(key: str, value: object) -> bool:
    """A user's family may have a parameter called `bounds`, but its value is never a table."""
    return key == "bounds" and isinstance(value, Mapping)


def _bounds_entry(family: Family, table: Mapping[str, Any]) -> dict[str, Any]:
    """The key `bounds`; nothing where the family has its own ranges."""
    given = table.get("bounds", {})
    if "bounds" not in family.parameters or _is_bounds("bounds", given):
        family = with_bounds(family, given)
    bounds = bounds_of(family)
    return {"bounds": bounds} if bounds else {}


def _of_single_causes(family: Family) -> list[str]:
    """Names such as `shape2`. Where the causes share all but a rate there are none."""
    if family.rate_name:
        return []
    by_parameter = numbered_names(family, MOST_CAUSES)
    return [name for by_cause in by_parameter.values() for name in by_cause]


def _check_known_names(family: Family, names: Mapping[str, Any] | tuple[str, ...]) -> None:
    single = _of_single_causes(family)
    family.check_names(name for name in names if name not in single)
