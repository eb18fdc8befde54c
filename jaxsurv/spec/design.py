"""A design spec: the size of a progressive test, a model, and what to minimise."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from jaxsurv import limits
from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.targets.names import spell_target
from jaxsurv.spec.base import Number, Spec, Whole
from jaxsurv.spec.models import study_model

MOST_UNITS = 5_000
_PLAIN = ("determinant", "trace", "duration")  # the criteria that name no target
_QUOTED = 60  # the most characters of a wrong criterion that a message repeats


def _criterion(text: str) -> str:
    """The criterion's one spelling."""
    text = text.strip()
    if call := re.fullmatch(r"variance\s*\((.*)\)", text):
        return f"variance({spell_target(call[1])})"
    if text.startswith("variance"):
        raise InputError(
            "variance needs a target in brackets, "
            "as in 'variance(shape)' or 'variance(quantile(0.1))'"
        )
    if text not in _PLAIN:
        raise InputError(unknown_name("criterion", text[:_QUOTED], ("variance(TARGET)", *_PLAIN)))
    return text


class DesignSpec(Spec):
    """`model` is as in a study: every parameter has a value, at which the design is optimal."""

    n: Annotated[Whole, Field(ge=1, le=MOST_UNITS)]
    m: Annotated[Whole, Field(ge=1)]
    criterion: Annotated[str, AfterValidator(_criterion)]
    model: Annotated[dict[str, Any], BeforeValidator(study_model)]
    group_size: Annotated[Whole, Field(ge=1, le=limits.GROUP_SIZE)] = 1
    max_duration: Number | None = None

    @model_validator(mode="after")
    def _enough_units(self) -> Self:
        if self.m > self.n:
            raise InputError(f"m = {self.m} failures need at least as many units, but n = {self.n}")
        return self

    @property
    def target(self) -> str | None:
        """Whose variance is minimised."""
        if self.criterion in _PLAIN:
            return None
        return self.criterion.removeprefix("variance(").removesuffix(")")
