"""From a function written with `jax.numpy` to its expression."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.typing import DTypeLike

from jaxsurv.numerics.symbolic import arithmetic, logarithms
from jaxsurv.numerics.symbolic.arithmetic import (
    add,
    all_of,
    any_of,
    multiply,
    negated,
    negation,
    scaled,
    select,
    subtract,
    whole_power,
)
from jaxsurv.numerics.symbolic.calculus import log_gamma
from jaxsurv.numerics.symbolic.logarithms import exceeds, exp, with_one_exp
from jaxsurv.numerics.symbolic.nodes import FALSE, ONE, TRUE, ZERO, Node, Op, node, number
from jaxsurv.numerics.symbolic.opaque import Opaque
from jaxsurv.numerics.symbolic.ranges import sign

_TWO = number(2)


class _NoRuleError(Exception):
    """An operation is not one on scalars, so whatever holds it must run as written."""


class Traced:
    """A function of scalars, traced once in one precision."""

    def __init__(self, function: Callable[..., Any], arguments: int, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._name = getattr(function, "__name__", "the formula")
        self._closed = jax.make_jaxpr(function)(*[np.ones((), dtype)] * arguments)

    def __call__(self, *arguments: Node, as_typed: bool = False) -> Node:
        """Its expression. `as_typed` leaves logarithms as they stand, so that it can be solved."""
        log = _log_as_typed if as_typed else logarithms.log
        try:
            (result,) = _Importer(self._dtype, log).read(self._closed, arguments)
        except _NoRuleError:
            whole = core.jaxpr_as_fun(self._closed)
            return _call(self._name, whole, arguments, self._dtype)
        return result


def _log_as_typed(x: Node) -> Node:
    return node(Op.LOG, x) if x.by_row else logarithms.log(x)


def _call(name: str, function: Callable[..., Any], args: Sequence[Node], dtype: np.dtype) -> Node:
    opaque = Opaque(name, lambda *values: function(*values)[0].astype(dtype))
    if varied := tuple(place for place, arg in enumerate(args) if arg.variables):
        opaque.check_derivatives(varied, len(args), dtype)
    return node(Op.CALL, *args, data=(opaque, (0,) * len(args)))


class _Importer:
    """Reads a jaxpr, an equation at a time."""

    def __init__(self, dtype: np.dtype, log: Callable[[Node], Node]) -> None:
        self._dtype = dtype
        self._log = log
        self._normal_cdfs: dict[Node, Node] = {}

    def read(self, closed: Any, arguments: Sequence[Node]) -> list[Node]:
        jaxpr = closed.jaxpr
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        values.update(zip(jaxpr.constvars, map(_constant, closed.consts), strict=True))

        def value(atom: Any) -> Node:
            return _constant(atom.val) if isinstance(atom, core.Literal) else values[atom]

        for equation in jaxpr.eqns:
            outputs = self._outputs(equation, jaxpr, [value(atom) for atom in equation.invars])
            values.update(zip(equation.outvars, outputs, strict=True))
        return [value(atom) for atom in jaxpr.outvars]

    def _outputs(self, equation: Any, jaxpr: Any, args: list[Node]) -> list[Node]:
        if any(atom.aval.shape for atom in (*equation.invars, *equation.outvars)):
            raise _NoRuleError
        name = _name_of(equation)
        is_number = equation.outvars[0].aval.dtype.kind in "fb" if equation.outvars else False
        rules = (self._algebra, self._special, _logic) if is_number and args else ()
        for rule in rules:
            if (result := rule(name, equation, *args)) is not None:
                return [result]
        if equation.primitive.name in ("jit", "pjit"):
            try:
                return self.read(equation.params["jaxpr"], args)
            except _NoRuleError:
                pass
        types = {atom.aval.dtype for atom in (*equation.invars, *equation.outvars)}
        if types != {self._dtype} or len(equation.outvars) != 1 or not args:
            raise _NoRuleError
        return [_call(name, _alone(equation, jaxpr), args, self._dtype)]

    def _algebra(self, name: str, equation: Any, *args: Node) -> Node | None:
        x, y = args[0], args[-1]
        log = self._log
        rules: dict[str, Callable[[], Node]] = {
            "add": lambda: add(x, y),
            "sub": lambda: subtract(x, y),
            "neg": lambda: negated(x),
            "mul": lambda: with_one_exp(multiply(x, y)),
            "div": lambda: with_one_exp(arithmetic.divide(x, y)),
            "integer_pow": lambda: with_one_exp(whole_power(x, equation.params["y"])),
            "square": lambda: whole_power(x, 2),
            "pow": lambda: self._power(x, y),
            "sqrt": lambda: self._power(x, number(0.5)),
            "rsqrt": lambda: self._power(x, number(-0.5)),
            "exp": lambda: exp(x),
            "exp2": lambda: exp(scaled(math.log(2), x)),
            "expm1": lambda: subtract(exp(x), ONE),
            "log": lambda: log(x),
            "log1p": lambda: log(add(ONE, x)),
            "logaddexp": lambda: log(add(exp(x), exp(y))),
            "logistic": lambda: whole_power(add(ONE, exp(negated(x))), -1),
            "logit": lambda: subtract(log(x), log(subtract(ONE, x))),
        }
        if name == "cbrt" and sign(x) > 0:
            return self._power(x, number(1 / 3))
        return rules[name]() if name in rules else None

    def _power(self, base: Node, exponent: Node) -> Node:
        is_whole = exponent.op is Op.NUMBER and exponent.data.is_integer()
        if self._log is logarithms.log or is_whole or not base.by_row:
            return logarithms.power(base, exponent)
        return exp(multiply(exponent, self._log(base)))

    def _special(self, name: str, _equation: Any, *args: Node) -> Node | None:
        """Each distribution function is held as a cumulative hazard, which has both its tails."""
        x, y = args[0], args[-1]
        match name:
            case "erfc":
                return _erfc(x)
            case "erf":
                # JAX's `ndtr` is this pair of branches, which is `1 + erf(x)` throughout.
                tail = _erfc(_size(x))
                other_branch = select(exceeds(x, ZERO), subtract(_TWO, tail), tail)
                self._normal_cdfs[subtract(_TWO, _erfc(x))] = other_branch
                return subtract(ONE, _erfc(x))
            case "select_n" if len(args) == 3 and self._normal_cdfs.get(y) is args[1]:
                return y
            case "log_ndtr":
                return negated(node(Op.NORMAL, negated(x)))
            case "lgamma" if x.op is Op.NUMBER and x.data > 0:
                return number(math.lgamma(x.data))
            case "lgamma" if sign(x) > 0:
                return log_gamma(x)
            case "gammasgn" if sign(x) > 0:
                return ONE
            case "igamma" | "igammac":
                survival = _with_edge(y, ZERO, self._gamma_survival, x)
                return survival if name == "igammac" else subtract(ONE, survival)
            case "regularized_incomplete_beta":
                return subtract(ONE, _with_edge(y, ZERO, self._beta_survival, x, args[1]))
        return None

    def _gamma_survival(self, x: Node, a: Node) -> Node:
        return exp(negated(node(Op.GAMMA, a, self._log(x), data=(0,))))

    def _beta_survival(self, x: Node, a: Node, b: Node) -> Node:
        logit = subtract(self._log(x), self._log(subtract(ONE, x)))
        return exp(negated(node(Op.BETA, a, b, logit, data=(0, 0))))


def _with_edge(x: Node, edge: Node, survival: Callable[..., Node], *shapes: Node) -> Node:
    """`survival(x, *shapes)`, which is 1 on any branch where `x` is at its `edge`."""
    if x.op is Op.SELECT:
        condition, *branches = x.args
        return select(condition, *(_with_edge(each, edge, survival, *shapes) for each in branches))
    return ONE if x is edge else survival(x, *shapes)


def _logic(name: str, equation: Any, *args: Node) -> Node | None:
    """Comparisons and choices. At a tie a function of time takes the branch that came before."""
    x, y = args[0], args[-1]
    kinds = "".join(atom.aval.dtype.kind for atom in equation.invars)
    if kinds.startswith("b"):
        return _of_condition(name, equation.outvars[0].aval.dtype.kind, *args)
    timed, other = (x, y) if x.by_row else (y, x)
    rules: dict[str, Callable[[], Node]] = {
        "gt": lambda: exceeds(x, y),
        "lt": lambda: exceeds(y, x),
        "ge": lambda: negation(exceeds(y, x)),
        "le": lambda: negation(exceeds(x, y)),
        "ne": lambda: _differs(x, y),
        "eq": lambda: negation(_differs(x, y)),
        "max": lambda: select(exceeds(timed, other), timed, other),
        "min": lambda: select(exceeds(timed, other), other, timed),
        "abs": lambda: _size(x),
        "sign": lambda: select(exceeds(x, ZERO), ONE, number(-1)),
    }
    if name == "convert_element_type" and equation.outvars[0].aval.dtype.kind == "f":
        return x
    return rules[name]() if name in rules else None


def _of_condition(name: str, result_kind: str, condition: Node, *others: Node) -> Node | None:
    match name, result_kind:
        case "select_n", "f":
            if_false, if_true = others
            return select(condition, if_true, if_false)
        case "convert_element_type", _:
            return select(condition, ONE, ZERO) if result_kind == "f" else condition
        case "not", _:
            return negation(condition)
        case "and", _:
            return all_of(condition, *others)
        case "or", _:
            return any_of(condition, *others)
    return None


def _differs(x: Node, y: Node) -> Node:
    return node(Op.IS_NAN, x) if x is y else any_of(exceeds(x, y), exceeds(y, x))


def _size(x: Node) -> Node:
    return select(exceeds(x, ZERO), x, negated(x))


def _erfc(x: Node) -> Node:
    return scaled(2, exp(negated(node(Op.NORMAL, scaled(math.sqrt(2), x)))))


def _constant(value: Any) -> Node:
    array = np.asarray(value)
    if array.shape:
        raise _NoRuleError
    if array.dtype.kind == "b":
        return TRUE if array else FALSE
    return number(float(array))


def _name_of(equation: Any) -> str:
    """The primitive's name, or that of the function which it calls.

    A user's function gets brackets, so that it cannot be taken for one of JAX's.
    """
    called = equation.params.get("call_jaxpr") or equation.params.get("jaxpr")
    if called is None:
        return str(equation.primitive.name)
    source = getattr(called, "jaxpr", called).debug_info
    is_from_jax = "jax/_src" in source.func_src_info.replace("\\", "/")
    return source.func_name if is_from_jax else f"{source.func_name}()"


def _alone(equation: Any, jaxpr: Any) -> Callable[..., Any]:
    """One equation as a function of its inputs, literal ones too."""
    inputs = [core.Var(atom.aval) for atom in equation.invars]
    alone = jaxpr.replace(
        constvars=[],
        invars=inputs,
        outvars=equation.outvars,
        eqns=[equation.replace(invars=inputs)],
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )
    return core.jaxpr_as_fun(core.ClosedJaxpr(alone, []))
