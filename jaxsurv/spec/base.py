"""What all parts of a spec share: strict keys, and one clear message for the first thing wrong."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.checks import shown

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

T = TypeVar("T")

_REWORDINGS = {"Input should": "must", "valid tuple": "list", "Tuple": "list"}


def _number(value: object) -> object:
    """Pydantic would read `true` as 1 and "3" as 3."""
    if isinstance(value, bool | str):
        raise InputError(f"must be a number, not {shown(value)}")
    return value.item() if isinstance(value, np.generic) else value


def _listed(value: object) -> object:
    return (value,) if isinstance(value, str) else value


def _distinct(values: tuple[T, ...]) -> tuple[T, ...]:
    return tuple(dict.fromkeys(values))


Whole = Annotated[int, BeforeValidator(_number)]
Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Several = Annotated[tuple[T, ...], BeforeValidator(_listed), AfterValidator(_distinct)]
"""A list of names without repeats. One name alone stands for a list of one."""


def one_of(kind: str, choices: Collection[str]) -> AfterValidator:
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
    """It remembers the key, so that the enclosing table can say if it is one of its own."""

    key: str | None = None


def check_keys(given: Iterable[str], valid: Collection[str]) -> None:
    for key in given:
        if key not in valid:
            error = _UnknownKey(unknown_name("key", key, valid))
            error.key = key
            raise error


def as_table(value: object) -> Mapping[str, Any]:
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
        """The keys with their defaults filled in, as plain JSON values that make the same spec."""
        return self.model_dump(mode="json", exclude_none=True, serialize_as_any=True)


def _first_problem(error: ValidationError, own_keys: Collection[str]) -> str:
    """Such as "models entry 2: family is missing; ..."."""
    problem = error.errors(include_url=False)[0]
    place = _place(problem["loc"])
    if problem["type"] == "missing":
        return f"{place} is missing; add it"
    message = _what_is_wrong(problem, own_keys)
    return f"{place}: {message}" if place else message


def _place(path: tuple[int | str, ...]) -> str:
    """`("plans", 0, "n")` is "plans entry 1.n"."""
    steps = [f" entry {step + 1}" if isinstance(step, int) else f".{step}" for step in path]
    return "".join(steps)[1:]  # without the first step's separator


def _what_is_wrong(problem: "ErrorDetails", own_keys: Collection[str]) -> str:
    kind = problem["type"]
    if kind == "value_error":  # from one of this package's checks
        cause = problem["ctx"]["error"]
        if isinstance(cause, _UnknownKey) and cause.key in own_keys:
            return f"{cause.key} belongs at the top level; in TOML, put it above the first [table]"
        return str(cause)
    if kind == "tuple_type" and isinstance(problem["input"], Mapping):
        return "must be a list, not one table; in TOML, a list of tables has [[double brackets]]"
    message = problem["msg"]
    for pydantic_words, ours in _REWORDINGS.items():
        message = message.replace(pydantic_words, ours)
    if kind in ("too_short", "too_long"):  # these messages already give the length that was found
        return message
    return f"{message}, not {shown(problem['input'])}"
