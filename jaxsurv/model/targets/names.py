"""From a text to a target."""

import math
from typing import Any

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.checks import format_number, shown, split_call
from jaxsurv.model.families.base import Family
from jaxsurv.model.targets.base import TARGETS, Target
from jaxsurv.model.targets.lives import B_LIFE


def spell_target(text: Any) -> str:
    """A target's one spelling, whatever its spacing and number format.

    It checks all that needs no family. A B-life stays as it was written, and unchecked, since a
    family may have a parameter such as `b0`.
    """
    if isinstance(text, str) and B_LIFE.fullmatch(text.strip()):
        return text.strip()
    call = split_call(text)
    if call is None:
        raise InputError(
            f"cannot read the target {shown(text)}; "
            "write a name such as 'rate', 'survival(0.5)' or 'B10'"
        )
    keyword, number = call
    arguments = {name: target.takes for name, target in TARGETS.items() if target.takes}
    if keyword not in arguments:
        if number is not None:
            raise InputError(unknown_name("target with an argument", keyword, arguments))
        return keyword
    letter, limit, least = arguments[keyword]
    try:
        value = float(number or "")
    except ValueError:
        raise InputError(
            f"the target {shown(text)} needs a number {letter}, as in '{keyword}(0.5)'"
        ) from None
    if not least < value < limit:
        above = "finite" if least == -math.inf else "positive and finite"
        wanted = above if limit == math.inf else f"between {least:g} and {limit:g}"
        raise InputError(f"in the target {shown(text)}, {letter} must be {wanted}")
    return f"{keyword}({format_number(value + 0.0)})"  # -0.0 is spelled 0


def find_target(text: Any, family: Family, causes: int) -> Target:
    """The target that a text names, for a family with that many causes."""
    name = spell_target(text)
    for definition in TARGETS.values():
        if target := definition.named(name, family, causes):
            return target
    forms = dict.fromkeys(form for each in TARGETS.values() for form in each.forms(family, causes))
    keywords = [form.partition("(")[0] for form in forms]
    hint = unknown_name("target", name, keywords).partition("; choose")[0]
    model = f"{family.name} with {causes} causes" if causes > 1 else family.name
    raise InputError(f"{hint} ({model} has {', '.join(forms)})")
