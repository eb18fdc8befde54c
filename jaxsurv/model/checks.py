"""Checks on a kernel's arguments. They look at values only where those are not traced."""

import re
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.numerics.trees import is_traced

_CALL = re.compile(r"([A-Za-z_]\w*)\s*(?:\((.*)\))?", re.ASCII)


def shown(value: Any) -> str:
    """A value as a message quotes it: cut short, however long or deep it is."""
    try:
        return reprlib.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a number that large"


def _array(name: str, value: Any, kinds: str) -> np.ndarray:
    """A concrete value as an array, whose dtype must be of one of NumPy's `kinds`."""
    try:
        # As an int, one of over 64 bits would make an array of objects.
        given = np.asarray(float(value) if type(value) is int else value)
    except (ValueError, OverflowError):
        given = np.asarray(None)
    if given.dtype.kind not in kinds:
        raise InputError(f"{name} must be a number or a list of numbers, not {shown(value)}")
    return given


def holds_bool(value: Any) -> bool:
    """Whether it is a list with a true or a false, which NumPy would read as 1 or 0."""
    return isinstance(value, list | tuple) and bool in set(map(type, value))


def numbers(name: str, value: Any) -> Any:
    """A float or a float array.

    Python floats stay as they are, so they take the precision of what they meet.
    """
    if is_traced(value) or isinstance(value, jax.Array):
        array = jnp.asarray(value)
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    if holds_bool(value):
        raise InputError(f"{name} must hold numbers, not true or false")
    given = _array(name, value, "iuf")
    if isinstance(value, int | float):
        return float(value)
    return given if given.dtype.kind == "f" else given.astype(float)


def require_all(name: str, value: Any, holds: Callable[[np.ndarray], Any], wanted: str) -> None:
    """Refuse a concrete value unless `holds(value)` is true throughout."""
    if is_traced(value):
        return
    given = _array(name, value, "biuf")
    wrong = ~np.asarray(holds(given))
    if wrong.any():
        where = f" (position {np.flatnonzero(wrong)[0] + 1})" if given.ndim else ""
        raise InputError(f"{name} must be {wanted}, not {given[wrong].flat[0]:g}{where}")


def scalar(name: str, value: Any) -> Any:
    """One float, which may be traced."""
    value = numbers(name, value)
    if np.ndim(value):
        raise InputError(
            f"{name} must be one number, not an array of shape {np.shape(value)}; "
            "use jax.vmap for many"
        )
    return value


def positive(name: str, value: Any) -> Any:
    """The value itself, if it is positive and finite throughout."""
    require_all(name, value, lambda x: (x > 0) & np.isfinite(x), "positive and finite")
    return value


def _is_integer(value: Any) -> bool:
    """Whether it is one integer of Python's, NumPy's or JAX's. A bool is not."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.ndim == 0 and value.dtype.kind in "iu"
    return type(value) is int


def whole(name: str, value: Any, least: int, most: int) -> int:
    """A concrete integer within bounds."""
    if is_traced(value):
        raise InputError(
            f"{name} sets the size of the computation and cannot be traced; pass a Python integer"
        )
    if not _is_integer(value):
        raise InputError(f"{name} must be a whole number, not {shown(value)}")
    if not least <= value <= most:
        raise InputError(f"{name} must be from {least} to {most:,}, not {shown(int(value))}")
    return int(value)


def names(name: str, value: Any) -> tuple[str, ...]:
    """One string or several, without repeats."""
    items = (value,) if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise InputError(f"{name} must be a list of names, not {shown(value)}")
    return tuple(dict.fromkeys(items))


def level(value: Any) -> float:
    """The concrete level of an interval."""
    if is_traced(value):
        raise InputError("level cannot be traced; pass a Python number")
    number = scalar("level", value)
    require_all("level", number, lambda x: (x > 0) & (x < 1), "between 0 and 1, such as 0.95")
    return float(value)


def instance(name: str, value: Any, kind: type, example: str) -> None:
    """Refuse a value of another type. `example` says what it must be."""
    if isinstance(value, kind):
        return
    found = (
        f"the class {value.__name__}" if isinstance(value, type) else f"a {type(value).__name__}"
    )
    raise InputError(f"{name} must be {example}, not {found}")


def random_key(key: Any) -> None:
    """Refuse anything but one JAX key, typed or raw."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        axes_of_one_key = 0
    elif dtype == np.uint32 and key.ndim > 0:
        axes_of_one_key = 1  # a raw key is a row of words
    else:
        raise InputError(
            "the first argument must be a key such as jax.random.key(0), "
            f"not a {type(key).__name__}"
        )
    if key.ndim > axes_of_one_key:
        raise InputError(
            f"expected one key, not an array of shape {key.shape}; use jax.vmap for many"
        )


class WrittenCall(NamedTuple):
    """A name such as `linex(1.5)` or `se`, in parts. `inside` is None if it has no brackets."""

    keyword: str
    inside: str | None


def split_call(text: object) -> WrittenCall | None:
    """The parts of the name of a target or a loss; None if it is no such text."""
    match = _CALL.fullmatch(text.strip()) if isinstance(text, str) else None
    return WrittenCall(match[1], match[2]) if match else None


def format_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")
