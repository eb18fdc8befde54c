"""Checks on a kernel's arguments. They look at values only where those are not traced."""

import reprlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.errors import InputError
from jaxsurv.numerics.trees import is_traced


def shown(value: Any) -> str:
    """A value as a message quotes it: cut short, however long or deep it is."""
    try:
        return reprlib.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a number that large"


def _array(name: str, value: Any, kinds: str) -> np.ndarray:
    try:
        given = np.asarray(float(value) if type(value) is int else value)
    except (ValueError, OverflowError):
        given = np.asarray(None)
    if given.dtype.kind not in kinds:
        raise InputError(f"{name} must be a number or a list of numbers, not {shown(value)}")
    return given


def numbers(name: str, value: Any) -> Any:
    """A float or a float array. Python floats stay as they are, so they take the precision of what they meet."""
    if is_traced(value) or isinstance(value, jax.Array):
        array = jnp.asarray(value)
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    if isinstance(value, list | tuple) and bool in set(
        map(type, value)
    ):  # NumPy would read it as 0 or 1
        raise InputError(f"{name} must hold numbers, not true or false")
    given = _array(name, value, "iuf")
    if isinstance(value, int | float):
        return float(value)
    return given if given.dtype.kind == "f" else given.astype(float)


def require_all(name: str, value: Any, holds: Any, wanted: str) -> None:
    """Refuse a concrete value unless `holds(value)` is true throughout."""
    if is_traced(value):
        return
    given = _array(name, value, "biuf")
    wrong = ~np.asarray(holds(given))
    if wrong.any():
        where = f" (position {np.flatnonzero(wrong)[0] + 1})" if given.ndim else ""
        raise InputError(f"{name} must be {wanted}, not {given[wrong].flat[0]:g}{where}")


def scalar(name: str, value: Any) -> Any:
    value = numbers(name, value)
    if np.ndim(value):
        raise InputError(
            f"{name} must be one number, not an array of shape {np.shape(value)}; use jax.vmap for many"
        )
    return value


def positive(name: str, value: Any) -> Any:
    require_all(name, value, lambda x: (x > 0) & np.isfinite(x), "positive and finite")
    return value


def whole(name: str, value: Any, least: int, most: int) -> int:
    """A concrete integer within bounds."""
    if is_traced(value):
        raise InputError(
            f"{name} sets the size of the computation and cannot be traced; pass a Python integer"
        )
    from_array = (
        isinstance(value, np.ndarray | np.generic | jax.Array)
        and not value.ndim
        and value.dtype.kind in "iu"
    )
    if type(value) is not int and not from_array:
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
    require_all(
        "level",
        scalar("level", value),
        lambda x: (x > 0) & (x < 1),
        "between 0 and 1, such as 0.95",
    )
    return float(value)


def instance(name: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        found = (
            f"the class {value.__name__}"
            if isinstance(value, type)
            else f"a {type(value).__name__}"
        )
        raise InputError(f"{name} must be {example}, not {found}")


def random_key(key: Any) -> None:
    """Refuse anything but one JAX key, typed or raw."""
    typed = hasattr(key, "dtype") and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    raw = getattr(key, "dtype", None) == np.uint32 and key.ndim > 0 if not typed else False
    if not (typed or raw):
        raise InputError(
            f"the first argument must be a key such as jax.random.key(0), not a {type(key).__name__}"
        )
    if key.ndim > raw:
        raise InputError(
            f"expected one key, not an array of shape {key.shape}; use jax.vmap for many"
        )


def format_number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")
