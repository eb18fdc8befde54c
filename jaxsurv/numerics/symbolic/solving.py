"""The inverse of an expression in which the time stands once, found by undoing each step."""

from jaxsurv.numerics.symbolic.arithmetic import (
    divide,
    factors_of,
    from_factors,
    from_terms,
    scaled,
    subtract,
    terms_of,
    whole_power,
)
from jaxsurv.numerics.symbolic.logarithms import exp, log, power
from jaxsurv.numerics.symbolic.nodes import Node, Op, node, number
from jaxsurv.numerics.symbolic.ranges import sign


def solve(x: Node, value: Node) -> Node | None:
    """The time's variable at which `x` equals `value`; None if it cannot be had so.

    `x` is traced as typed. The result is NaN where `x` never takes the value.
    """
    if x.op is Op.VARIABLE:
        return value
    timed = [arg for arg in x.args if arg.by_row]
    if len(timed) != 1:
        return None
    (inner,) = timed
    inner_value = _undone(x, inner, value)
    return None if inner_value is None else solve(inner, inner_value)


def _undone(x: Node, inner: Node, value: Node) -> Node | None:
    """What the argument `inner` is when `x` equals `value`."""
    match x.op:
        case Op.SUM:
            terms = terms_of(x)
            coefficient = terms.pop(inner)
            return scaled(1 / coefficient, subtract(value, from_terms(terms)))
        case Op.PRODUCT:
            _, factors = factors_of(x)
            exponent = factors.pop(inner)
            return _root(divide(value, from_factors(factors)), exponent, sign(inner))
        case Op.EXP:
            return log(value)
        case Op.LOG:
            return exp(value)
        case Op.NORMAL:
            return node(Op.NORMAL_INVERSE, value)
    return None


def _root(value: Node, exponent: int, sign_of_root: int) -> Node | None:
    if abs(exponent) == 1:
        return whole_power(value, exponent)
    if not sign_of_root:
        return None
    size = power(scaled(sign_of_root**exponent, value), number(1 / exponent))
    return scaled(sign_of_root, size)
