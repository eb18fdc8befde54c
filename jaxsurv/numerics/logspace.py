"""Evaluate a formula on logarithms.

`rate * t**shape` overflows, and costs a scalar `pow`, where `log rate + shape * log t` does neither. This runs a scalar
function's jaxpr, carrying the logarithm of each value that is known to be positive, so a formula can be written
plainly. An operation with no rule here runs as written.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from jaxsurv.numerics.elementary import (
    exp,
    inverse_log_softplus,
    log,
    log1p,
    log_softplus,
    softplus,
)
from jaxsurv.runtime.fusion import keep


class LogValue:
    """A number, and its logarithm if it is known to be positive. Each is computed only when asked for."""

    def __init__(
        self, plain: Callable[[], Any] | None = None, logarithm: Callable[[], Any] | None = None
    ) -> None:
        self.positive = logarithm is not None
        self._plain, self._logarithm = plain, logarithm

    @classmethod
    def of(cls, number: Any, positive: bool = False) -> "LogValue":
        return cls(lambda: number, (lambda: keep(log(number))) if positive else None)

    @functools.cached_property
    def plain(self) -> Any:
        return self._plain() if self._plain else exp(self.log)

    @functools.cached_property
    def log(self) -> Any:
        if self._logarithm:
            return self._logarithm()
        # An underflow to 0 would turn every derivative into NaN.
        tiny = jnp.finfo(jnp.result_type(float, self.plain)).tiny ** 0.95
        return log(jnp.where((self.plain >= 0) & (self.plain < tiny), tiny, self.plain))


def _rewritten(name: str, parameters: dict[str, Any], x: LogValue, y: LogValue) -> LogValue | None:
    """One operation on `x` (and `y`, if it takes two), where logarithms serve it."""
    both = x.positive and y.positive
    match name:
        case "exp":
            return LogValue(None, lambda: x.plain)
        case "log":
            return LogValue(lambda: x.log if x.positive else log(x.plain))
        case "log1p" if x.positive:
            return LogValue(lambda: softplus(x.log), lambda: log_softplus(x.log))
        case "log1p":
            return LogValue(lambda: log1p(x.plain))
        case "expm1" if x.positive:
            return LogValue(lambda: jnp.expm1(x.plain), lambda: inverse_log_softplus(x.log))
        case "pow" if x.positive:
            return LogValue(None, lambda: y.plain * x.log)
        case "integer_pow" | "square" | "sqrt" if x.positive:
            power = parameters.get("y", 2 if name == "square" else 0.5)
            return LogValue(None, lambda: power * x.log)
        case "mul" if both:
            return LogValue(lambda: x.plain * y.plain, lambda: x.log + y.log)
        case "div" if both:
            return LogValue(lambda: x.plain / y.plain, lambda: x.log - y.log)
        case "add" if both:
            return LogValue(lambda: x.plain + y.plain, lambda: _log_add(x.log, y.log))
    return None


def _keeps_type(equation: Any) -> bool:
    return equation.invars[0].aval.dtype == equation.outvars[0].aval.dtype


def _log_add(a: Array, b: Array) -> Array:
    return jnp.where(a > b, a, b) + softplus(jnp.where(a > b, b - a, a - b))


def evaluate(function: Callable[..., Any], arguments: Sequence[LogValue], dtype: Any) -> LogValue:
    """`function`, written for scalars, on arguments that broadcast."""
    traced = jax.make_jaxpr(function)(*[np.ones((), dtype)] * len(arguments))
    jaxpr: Any = traced.jaxpr
    if any(v.aval.shape for equation in jaxpr.eqns for v in (*equation.invars, *equation.outvars)):
        return LogValue.of(jnp.vectorize(function)(*(argument.plain for argument in arguments)))
    values = dict(
        zip(
            [*jaxpr.constvars, *jaxpr.invars],
            [*map(LogValue.of, traced.consts), *arguments],
            strict=True,
        )
    )

    def read(variable: Any) -> LogValue:
        if not isinstance(variable, core.Literal):
            return values[variable]
        number = np.asarray(variable.val, variable.aval.dtype)  # type: ignore[attr-defined]
        positive = number.dtype.kind == "f" and number > 0
        return LogValue(
            lambda: number,
            (lambda: jnp.asarray(math.log(number), number.dtype)) if positive else None,
        )

    for equation in jaxpr.eqns:
        inputs, name = [read(variable) for variable in equation.invars], equation.primitive.name
        if name == "convert_element_type" and _keeps_type(equation):
            values[equation.outvars[0]] = inputs[0]
        elif inputs and (value := _rewritten(name, equation.params, inputs[0], inputs[-1])):
            values[equation.outvars[0]] = value
        else:
            variables = [v for v in equation.invars if not isinstance(v, core.Literal)]
            alone = jaxpr.replace(
                constvars=[],
                invars=list(dict.fromkeys(variables)),
                outvars=equation.outvars,
                eqns=[equation],
                debug_info=jaxpr.debug_info.with_unknown_names(),
            )
            outputs = _elementwise(
                core.jaxpr_as_fun(core.ClosedJaxpr(alone, [])),
                [values[v].plain for v in alone.invars],
            )
            values.update(zip(equation.outvars, map(LogValue.of, outputs), strict=True))
    return read(jaxpr.outvars[0])


def _elementwise(function: Callable[..., Any], arguments: list[Any]) -> Any:
    arguments = jnp.broadcast_arrays(*arguments)
    for _ in range(arguments[0].ndim if arguments else 0):
        function = jax.vmap(function)
    return function(*arguments)
