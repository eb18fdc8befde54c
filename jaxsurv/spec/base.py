"""What all parts of a spec share: strict keys, and one clear message for the first thing wrong."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.checks import shown

T = TypeVar("T")


def _number(value: Any) -> Any:
    """Pydantic would read `true` as 1 and "3" as 3."""
    if isinstance(value, bool | str):
        raise InputError(f"must be a number, not {shown(value)}")
    return value.item() if isinstance(value, np.generic) else value


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(values))


Whole = Annotated[int, BeforeValidator(_number)]
Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Several = Annotated[
    tuple[T, ...],
    BeforeValidator(lambda x: (x,) if isinstance(x, str) else x),
    AfterValidator(_distinct),
]
"""A list of names without repeats. One name alone stands for a list of one."""


def one_of(kind: str, choices: Any) -> AfterValidator:
    """Annotates a string that must be among `choices`."""

    def check(name: str) -> str:
        if name not in choices:
            raise InputError(unknown_name(kind, name, choices))
        return name

    return AfterValidator(check)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a file's or a key's name in front of any message about bad input."""
    try:
        yield
    except InputError as error:
        if not place:
            raise
        raise InputError(f"{place}: {error}") from None


class _UnknownKey(InputError):
    key: Any = None


def check_keys(given: Any, valid: Any) -> None:
    for key in given:
        if key not in valid:
            error = _UnknownKey(unknown_name("key", key, valid))
            error.key = key
            raise error


def as_table(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of keys and values, not {shown(value)}")
    return value


class Spec(BaseModel):
    """A frozen table of checked keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __init__(self, /, **keys: Any) -> None:
        check_keys(keys, type(self).model_fields)
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(_first_problem(error, type(self).model_fields)) from None

    def to_dict(self) -> dict[str, Any]:
        """The keys with their defaults filled in, as plain JSON values that make the same spec again."""
        return self.model_dump(mode="json", exclude_none=True, serialize_as_any=True)


def _first_problem(error: ValidationError, own_keys: Any) -> str:
    problem = error.errors(include_url=False)[0]
    place = "".join(
        f" entry {part + 1}" if isinstance(part, int) else f".{part}" for part in problem["loc"]
    )[1:]
    if problem["type"] == "missing":
        return f"{place} is missing; add it"
    if problem["type"] == "value_error":
        cause = problem["ctx"]["error"]
        message = str(cause)
        if isinstance(cause, _UnknownKey) and cause.key in own_keys:
            message = (
                f"{cause.key} belongs at the top level; in TOML, put it above the first [table]"
            )
    elif problem["type"] == "tuple_type" and isinstance(problem["input"], Mapping):
        message = "must be a list, not one table; in TOML, a list of tables has [[double brackets]]"
    else:
        message = (
            problem["msg"]
            .replace("Input should", "must")
            .replace("valid tuple", "list")
            .replace("Tuple", "list")
        )
        message += (
            f", not {shown(problem['input'])}"
            if problem["type"] not in ("too_short", "too_long")
            else ""
        )
    return f"{place}: {message}" if place else message
