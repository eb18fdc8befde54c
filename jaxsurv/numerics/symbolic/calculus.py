"""Derivatives of expressions, and substitution in them."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxsurv.numerics.symbolic import arithmetic, logarithms
from jaxsurv.numerics.symbolic.arithmetic import (
    add,
    counted,
    from_factors,
    from_terms,
    multiply,
    negated,
    scaled,
    select,
    subtract,
    whole_power,
    without_coefficient,
)
from jaxsurv.numerics.symbolic.logarithms import exp, normal_log_density, softplus
from jaxsurv.numerics.symbolic.nodes import ONE, ZERO, Node, Op, node, number, variable


class Derivative:
    """Differentiates expressions in one variable. The results share their common parts.

    Args:
        simplified: whether to bring each result to normal form, which is what a logarithm of it
            needs. Otherwise each step of the chain rule stays a node, for later steps to reuse.
    """

    def __init__(self, variable: Node, simplified: bool = False) -> None:
        self._variable = variable
        self._times = multiply if simplified else _times
        self._plus = add if simplified else _plus
        self._known = {variable: ONE}

    def __call__(self, x: Node) -> Node:
        if self._variable not in x.variables:
            return ZERO
        if x not in self._known:
            self._known[x] = self._of(x)
        return self._known[x]

    def _of(self, x: Node) -> Node:
        if x.op is Op.SELECT:
            condition, if_true, if_false = x.args
            return select(condition, self(if_true), self(if_false))
        if x.op is Op.COUNTED:
            count, term = x.args
            return self._plus(self._times(self(count), term), counted(count, self(term)))
        if x.op is Op.PRODUCT:
            return self._of_product(x)
        changes = [
            self._times(slope(x, place), self(arg))
            for place, arg in enumerate(x.args)
            if self._variable in arg.variables
        ]
        return self._plus(*changes)

    def _of_product(self, x: Node) -> Node:
        factors = dict(zip(x.args, x.data, strict=True))
        first = next(factor for factor in factors if self._variable in factor.variables)
        exponent = factors.pop(first)
        own = from_factors({first: exponent})
        rest = from_factors(factors)
        if exponent > 0:
            change = self._times(from_factors({first: exponent - 1}), self(first))
        else:  # in this order, since `1 / first**2` may overflow
            relative_change = self._times(from_factors({first: -1}), self(first))
            change = self._times(relative_change, own)
        own_change = self._times(number(exponent), change)
        return self._plus(self._times(own_change, rest), self._times(own, self(rest)))


def _times(x: Node, y: Node) -> Node:
    """A product that keeps `x` and `y` as they are, but for their coefficients."""
    x_coefficient, x = without_coefficient(x)
    y_coefficient, y = without_coefficient(y)
    factors = {x: 2} if x is y else {x: 1, y: 1}
    factors.pop(ONE, None)
    return from_terms({from_factors(factors): x_coefficient * y_coefficient})


def _plus(*addends: Node) -> Node:
    """A sum that keeps any sum among its terms as it is."""
    terms: arithmetic.Terms = {}
    for coefficient, term in map(without_coefficient, addends):
        terms[term] = terms.get(term, 0.0) + coefficient
    return from_terms(terms)


def slope(function: Node, place: int) -> Node:
    """The partial derivative of a function in its argument at `place`."""
    x = function.args[place]
    match function.op:
        case Op.SUM:
            return number(function.data[place + 1])
        case Op.EXP:
            return function
        case Op.LOG:
            return from_factors({x: -1})
        case Op.LOG1P:
            return from_factors({add(ONE, x): -1})
        case Op.SOFTPLUS:
            return node(Op.SIGMOID, x)
        case Op.SIGMOID:
            return multiply(function, node(Op.SIGMOID, negated(x)))
        case Op.LOG_ADD:
            return node(Op.SIGMOID, subtract(x, function.args[1 - place]))
        case Op.LOG_REST:
            return negated(node(Op.ODDS, x))
        case Op.ODDS:
            return multiply(function, add(ONE, function))
        case Op.LOG_FAILED:
            return node(Op.LOG_FAILED_SLOPE, x)
        case Op.LOG_FAILED_SLOPE:
            return multiply(function, subtract(ONE, add(exp(x), function)))
        case Op.NORMAL:
            return node(Op.NORMAL_SLOPE, x)
        case Op.NORMAL_SLOPE:
            return multiply(function, subtract(function, x))
        case Op.NORMAL_INVERSE:
            return whole_power(node(Op.NORMAL_SLOPE, function), -1)
        case Op.NORMAL_LOG_LEFT:
            return exp(subtract(normal_log_density(x), function))
        case Op.GAMMA | Op.BETA if place == len(function.data):
            return _slope_in_time(function)
        case Op.LOG_GAMMA | Op.GAMMA | Op.BETA:
            return node(function.op, *function.args, data=_raised(function.data, place))
        case Op.CALL:
            opaque, orders = function.data
            return node(Op.CALL, *function.args, data=(opaque, _raised(orders, place)))
    raise AssertionError(f"{function.op} has no slope")


def _raised(orders: tuple[int, ...], place: int) -> tuple[int, ...]:
    return tuple(order + (other == place) for other, order in enumerate(orders))


def log_gamma(x: Node) -> Node:
    return node(Op.LOG_GAMMA, x, data=(0,))


def _gamma_hazard(a: Node, log_x: Node) -> Node:
    """`d/d log x` of `-log Q(a, x)`, which is `x**a exp(-x) / (Gamma(a) Q)`."""
    log_density = subtract(multiply(a, log_x), add(exp(log_x), log_gamma(a)))
    return exp(add(log_density, node(Op.GAMMA, a, log_x, data=(0,))))


def _beta_hazard(a: Node, b: Node, logit: Node) -> Node:
    """`d/d logit x` of `-log(1 - I(a, b))`, which is `x**a (1 - x)**b / (B(a, b) (1 - I))`."""
    log_beta = subtract(add(log_gamma(a), log_gamma(b)), log_gamma(add(a, b)))
    powers = add(multiply(a, softplus(negated(logit))), multiply(b, softplus(logit)))
    return exp(subtract(node(Op.BETA, a, b, logit, data=(0, 0)), add(powers, log_beta)))


def _slope_in_time(function: Node) -> Node:
    """An incomplete function's slope in its last argument is closed, and so are its derivatives."""
    hazard: Callable[..., Node] = _gamma_hazard if function.op is Op.GAMMA else _beta_hazard
    places = range(len(function.args))
    stand_ins = [variable(f"argument {place}", -math.inf, math.inf) for place in places]
    result = hazard(*stand_ins)
    for stand_in, order in zip(stand_ins, function.data, strict=False):
        for _ in range(order):
            result = Derivative(stand_in)(result)
    return substitute(result, dict(zip(stand_ins, function.args, strict=True)))


def substitute(x: Node, replacements: Mapping[Node, Node], simplify_logs: bool = True) -> Node:
    """`x` with some of its nodes replaced, and simplified anew."""

    @functools.cache
    def replaced(here: Node) -> Node:
        if here in replacements:
            return replaced(replacements[here])
        args = [replaced(arg) for arg in here.args]
        if args == list(here.args):
            return here
        if here.op is Op.LOG and simplify_logs:
            return logarithms.log(*args)
        return _rebuilt(here.op, args, here.data)

    return replaced(x)


def _rebuilt(op: Op, args: Sequence[Node], data: Any) -> Node:
    match op:
        case Op.SUM:
            return add(number(data[0]), *map(scaled, data[1:], args))
        case Op.PRODUCT:
            return multiply(*map(whole_power, args, data))
        case Op.EXP:
            return exp(*args)
        case Op.SELECT:
            return select(*args)
    return node(op, *args, data=data)
