"""A spec's `[model]` and `[[models]]` tables."""

from typing import Any

import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.model import checks
from jaxsurv.model.families.base import Model, find_family
from jaxsurv.model.known import check_known
from jaxsurv.model.simulation import check_masking
from jaxsurv.spec.base import as_table, check_keys
from jaxsurv.spec.setting import Setting


def _checked(table: object, other_keys: tuple[str, ...]) -> dict[str, Any]:
    """The family's name, the given parameters as plain numbers, and `known`."""
    table = as_table(table)
    if "family" not in table:
        raise InputError('family is missing; add it, as in family = "weibull"')
    family = find_family(table["family"])
    check_keys(table, ("family", *family.parameters, *other_keys))
    known = checks.names("known", table.get("known", ()))
    family.check_names(known)
    values = {
        name: np.asarray(family.checked(name, table[name])).tolist()
        for name in family.parameters
        if name in table
    }
    for name in known:
        if name not in values:
            raise InputError(f"{name} is listed as known but has no value; add {name} = ...")
    known_in_order = [name for name in family.parameters if name in known]
    return {"family": family.name, **values, "known": known_in_order}


def study_model(table: object) -> dict[str, Any]:
    """A checked entry of `[[models]]`, from a table or a `Model`. Every parameter has a value."""
    if isinstance(table, Model):
        table = {"family": table.name, **table.arguments}
    entry = _checked(table, other_keys=("known", "masking"))
    model = true_model(entry)
    check_known(type(model), known_values(entry), model.causes)
    masking = check_masking(as_table(table).get("masking", 0), model.causes)
    return {**entry, "masking": float(masking or 0)}


def analysis_model(table: object) -> dict[str, Any]:
    """A checked `[model]`. Only the known parameters have values."""
    entry = _checked(table, other_keys=("known",))
    for name in entry:
        if name not in ("family", "known", *entry["known"]):
            raise InputError(
                f'{name} has a value but is to be estimated; add known = ["{name}"], or remove it'
            )
    return entry


def true_model(entry: dict[str, Any]) -> Model:
    family = find_family(entry["family"])
    if missing := [name for name in family.parameters if name not in entry]:
        raise InputError(f"the {family.name} family needs a value for {' and '.join(missing)}")
    return family(**{name: entry[name] for name in family.parameters})


def known_values(entry: dict[str, Any]) -> dict[str, Any]:
    return {name: entry[name] for name in entry["known"]}


def free_parameters(setting: Setting) -> tuple[str, ...]:
    return tuple(name for name in setting.family.parameters if name not in setting.known)
