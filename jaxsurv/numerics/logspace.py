"""Evaluate a formula on logarithms.

`rate * t**shape` overflows, and costs a scalar `pow`, where `log rate + shape * log t` does
neither. This runs a scalar function's jaxpr, carrying the logarithm of each value that is known to
be positive, so a formula can be written plainly. An operation with no rule here runs as written.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from jaxsurv.numerics.elementary import (
    exp,
    inverse_log_softplus,
    log,
    log1p,
    log_softplus,
    softplus,
)
from jaxsurv.runtime.fusion import keep

_Numbers = Float[Array, "*shape"]


class LogValue:
    """A number, and its logarithm if it is known to be positive. Each is computed on demand."""

    def __init__(
        self,
        plain: Callable[[], _Numbers] | None = None,
        logarithm: Callable[[], _Numbers] | None = None,
    ) -> None:
        self.positive = logarithm is not None
        self._plain = plain
        self._logarithm = logarithm

    @classmethod
    def of(cls, number: _Numbers, positive: bool = False) -> Self:
        if positive:
            return cls(lambda: number, lambda: keep(log(number)))
        return cls(lambda: number)

    @functools.cached_property
    def plain(self) -> _Numbers:
        return self._plain() if self._plain else exp(self.log)

    @functools.cached_property
    def log(self) -> _Numbers:
        if self._logarithm:
            return self._logarithm()
        # An underflow to 0 would turn every derivative into NaN.
        tiny = jnp.finfo(jnp.result_type(float, self.plain)).tiny ** 0.95
        underflows = (self.plain >= 0) & (self.plain < tiny)
        return log(jnp.where(underflows, tiny, self.plain))


def evaluate(
    function: Callable[..., Array], arguments: Sequence[LogValue], dtype: DTypeLike
) -> LogValue:
    """`function`, written for scalars, on arguments that broadcast."""
    traced = jax.make_jaxpr(function)(*[np.ones((), dtype)] * len(arguments))
    jaxpr = traced.jaxpr
    if any(map(_has_arrays, jaxpr.eqns)):  # the rules are for scalars
        return LogValue.of(jnp.vectorize(function)(*(argument.plain for argument in arguments)))

    values = dict(zip(jaxpr.invars, arguments, strict=True))
    values.update(zip(jaxpr.constvars, map(LogValue.of, traced.consts), strict=True))

    def read(variable: core.Var | core.Literal) -> LogValue:
        return _literal(variable) if isinstance(variable, core.Literal) else values[variable]

    for equation in jaxpr.eqns:
        rewritten = _rewritten(equation, [read(variable) for variable in equation.invars])
        outputs = [rewritten] if rewritten else _as_written(equation, jaxpr, values)
        values.update(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr.outvars[0])


def _rewritten(equation: core.JaxprEqn, inputs: Sequence[LogValue]) -> LogValue | None:
    """One operation on `x` (and `y`, if it takes two), where logarithms serve it."""
    if not inputs:
        return None
    x, y = inputs[0], inputs[-1]
    both_positive = x.positive and y.positive
    match equation.primitive.name:
        case "convert_element_type" if _keeps_type(equation):
            return x
        case "exp":
            return LogValue(logarithm=lambda: x.plain)
        case "log":
            return LogValue(lambda: x.log if x.positive else log(x.plain))
        case "log1p" if x.positive:
            return LogValue(lambda: softplus(x.log), lambda: log_softplus(x.log))
        case "log1p":
            return LogValue(lambda: log1p(x.plain))
        case "expm1" if x.positive:
            return LogValue(lambda: jnp.expm1(x.plain), lambda: inverse_log_softplus(x.log))
        case "pow" if x.positive:
            return LogValue(logarithm=lambda: y.plain * x.log)
        case "integer_pow" if x.positive:
            return LogValue(logarithm=lambda: equation.params["y"] * x.log)
        case "square" if x.positive:
            return LogValue(logarithm=lambda: 2 * x.log)
        case "sqrt" if x.positive:
            return LogValue(logarithm=lambda: 0.5 * x.log)
        case "mul" if both_positive:
            return LogValue(lambda: x.plain * y.plain, lambda: x.log + y.log)
        case "div" if both_positive:
            return LogValue(lambda: x.plain / y.plain, lambda: x.log - y.log)
        case "add" if both_positive:
            return LogValue(lambda: x.plain + y.plain, lambda: _log_add(x.log, y.log))
    return None


def _log_add(a: _Numbers, b: _Numbers) -> _Numbers:
    """`log(exp(a) + exp(b))`."""
    larger = jnp.where(a > b, a, b)
    return larger + softplus(jnp.where(a > b, b - a, a - b))


def _as_written(
    equation: core.JaxprEqn, jaxpr: core.Jaxpr, values: dict[core.Var, LogValue]
) -> list[LogValue]:
    """Run one equation of `jaxpr` on plain values, for each element."""
    variables = [each for each in equation.invars if not isinstance(each, core.Literal)]
    variables = list(dict.fromkeys(variables))  # each once
    alone = jaxpr.replace(
        constvars=[],
        invars=variables,
        outvars=equation.outvars,
        eqns=[equation],
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )
    function = core.jaxpr_as_fun(core.ClosedJaxpr(alone, []))
    arguments = jnp.broadcast_arrays(*(values[variable].plain for variable in variables))
    for _ in range(arguments[0].ndim if arguments else 0):
        function = jax.vmap(function)
    return [LogValue.of(output) for output in function(*arguments)]


def _literal(literal: Any) -> LogValue:
    """A number written in the formula."""
    number: Any = np.asarray(literal.val, literal.aval.dtype)
    if number.dtype.kind == "f" and number > 0:
        return LogValue(lambda: number, lambda: jnp.asarray(math.log(number), number.dtype))
    return LogValue(lambda: number)


def _has_arrays(equation: Any) -> bool:
    return any(variable.aval.shape for variable in (*equation.invars, *equation.outvars))


def _keeps_type(equation: Any) -> bool:
    return equation.invars[0].aval.dtype == equation.outvars[0].aval.dtype
