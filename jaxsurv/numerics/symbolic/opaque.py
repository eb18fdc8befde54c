"""A function that the compiler has no rules for. It runs as written, and JAX differentiates it."""

import functools
import re
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from jaxsurv.errors import InputError

_ORDER_NEEDED = 3  # the hazard is a derivative in time, and the information has two more


class Opaque:
    """A function from scalars to a scalar."""

    def __init__(self, name: str, function: Callable[..., Array]) -> None:
        self.name = name
        self._function = function
        self._derivative = functools.cache(self._differentiated)

    def __repr__(self) -> str:
        return self.name

    def __call__(self, orders: tuple[int, ...], *args: Array) -> Float[Array, "*shape"]:
        """Its derivative of these orders in each argument. The arguments broadcast."""
        return self._derivative(orders)(*args)

    def _differentiated(self, orders: tuple[int, ...]) -> Callable[..., Array]:
        function = self._function
        for place, order in enumerate(orders):
            for _ in range(order):
                function = functools.partial(_slope, function, (place,))
        return jax.jit(jnp.vectorize(function))

    def check_derivatives(self, varied: tuple[int, ...], count: int, dtype: DTypeLike) -> None:
        """Refuse it, by name, if JAX lacks its derivatives in the arguments at `varied`."""
        function = self._function
        for _ in range(_ORDER_NEEDED):
            function = functools.partial(_slope, function, varied)
        try:
            jax.eval_shape(function, *[np.ones((), dtype)] * count)
        except (NotImplementedError, TypeError, ValueError) as error:
            first_line = str(error).partition("\n")[0]
            lacking = re.search(r"rule for '(\w+)'", first_line)
            name = lacking[1] if lacking else self.name
            message = f"it uses {name}, which cannot be differentiated ({first_line})"
            raise InputError(message) from error


def _slope(function: Callable[..., Array], varied: tuple[int, ...], *args: Array) -> Array:
    """The change in `function` as the arguments at `varied` rise together."""

    def of_varied(*values: Array) -> Array:
        given = dict(zip(varied, values, strict=True))
        return function(*(given.get(place, arg) for place, arg in enumerate(args)))

    values = [args[place] for place in varied]
    return jax.jvp(of_varied, values, [jnp.ones_like(value) for value in values])[1]
