"""Sums, products and choices in a normal form, in which equal terms merge and opposite ones cancel.

A sum holds no sum, and a product no product and no number.
"""

import math
from collections import Counter

import numpy as np

from jaxsurv.numerics.symbolic.nodes import FALSE, ONE, TRUE, ZERO, Node, Op, node, number
from jaxsurv.numerics.symbolic.ranges import sign

Terms = dict[Node, float]
"""Each term's coefficient. The constant is that of `ONE`."""
Factors = dict[Node, int]
"""Each factor's exponent."""


def terms_of(x: Node) -> Terms:
    if x.op is Op.NUMBER:
        return {ONE: x.data} if x.data else {}
    if x.op is not Op.SUM:
        return {x: 1.0}
    pairs = zip((ONE, *x.args), x.data, strict=True)
    return {term: coefficient for term, coefficient in pairs if coefficient}


def from_terms(terms: Terms) -> Node:
    constant = terms.get(ONE, 0.0)
    kept = sorted((term for term in terms if terms[term] and term is not ONE), key=_rank)
    if not kept:
        return number(constant)
    coefficients = [float(terms[term]) for term in kept]
    if not constant and coefficients == [1]:
        return kept[0]
    return node(Op.SUM, *kept, data=(float(constant) + 0.0, *coefficients))


def add(*addends: Node) -> Node:
    terms: Terms = {}
    for addend in addends:
        for term, coefficient in terms_of(addend).items():
            terms[term] = terms.get(term, 0.0) + coefficient
    return from_terms(terms)


def scaled(factor: float, x: Node) -> Node:
    return from_terms({term: factor * coefficient for term, coefficient in terms_of(x).items()})


def negated(x: Node) -> Node:
    return scaled(-1, x)


def subtract(x: Node, y: Node) -> Node:
    return add(x, negated(y))


def without_coefficient(x: Node) -> tuple[float, Node]:
    """`x` as a number times the rest."""
    terms = terms_of(x)
    if len(terms) > 1:
        return 1.0, x
    term, coefficient = next(iter(terms.items()), (ONE, 0.0))
    return coefficient, term


def factors_of(x: Node) -> tuple[float, Factors]:
    """`x` as a number times powers."""
    coefficient, rest = without_coefficient(x)
    if rest.op is Op.PRODUCT:
        return coefficient, dict(zip(rest.args, rest.data, strict=True))
    return coefficient, {} if rest is ONE else {rest: 1}


def from_factors(factors: Factors) -> Node:
    kept = sorted((factor for factor in factors if factors[factor]), key=_rank)
    exponents = tuple(factors[factor] for factor in kept)
    if not kept:
        return ONE
    return kept[0] if exponents == (1,) else node(Op.PRODUCT, *kept, data=exponents)


def multiply(*multiplicands: Node) -> Node:
    coefficients, factors = [], Counter[Node]()
    for multiplicand in multiplicands:
        coefficient, own = factors_of(multiplicand)
        coefficients.append(coefficient)
        factors.update(own)
    return _product(math.prod(coefficients), factors)


def whole_power(x: Node, exponent: int) -> Node:
    coefficient, factors = factors_of(x)
    with np.errstate(all="ignore"):
        coefficient = float(np.float64(coefficient) ** exponent)
    return _product(coefficient, {factor: own * exponent for factor, own in factors.items()})


def divide(x: Node, y: Node) -> Node:
    return multiply(x, whole_power(y, -1))


def _product(coefficient: float, factors: Factors) -> Node:
    """A factor that is 0 on one branch, as `max(t - k, 0)` is, makes the whole so.

    Powers and logarithms then see that branch, and keep `0 * log(0)` out of the derivatives.
    """
    for factor, exponent in factors.items():
        if factor.op is Op.SELECT and ZERO in factor.args and exponent > 0:
            others = _product(coefficient, {**factors, factor: 0})
            condition, *branches = factor.args
            products = [multiply(others, whole_power(branch, exponent)) for branch in branches]
            return select(condition, *products)
    return scaled(coefficient, from_factors(factors)) if coefficient else ZERO


def counted(count: Node, x: Node) -> Node:
    """`count * x`, where 0 times anything is 0."""
    return ZERO if ZERO in (count, x) else node(Op.COUNTED, count, x)


def select(condition: Node, if_true: Node, if_false: Node) -> Node:
    if condition is TRUE or if_true is if_false:
        return if_true
    if condition is FALSE:
        return if_false
    if condition.op is Op.NOT:
        return select(condition.args[0], if_false, if_true)
    return node(Op.SELECT, condition, if_true, if_false)


def above(x: Node, y: Node) -> Node:
    """Whether `x > y` by more than rounding, which a time has picked up as a logarithm."""
    difference = subtract(x, y)
    if known := sign(difference):
        return TRUE if known > 0 else FALSE
    return FALSE if difference is ZERO else node(Op.ABOVE, x, y)


def negation(condition: Node) -> Node:
    return condition.args[0] if condition.op is Op.NOT else node(Op.NOT, condition)


def all_of(*conditions: Node) -> Node:
    undecided = sorted({each for each in conditions if each is not TRUE}, key=_rank)
    if FALSE in undecided:
        return FALSE
    if len(undecided) < 2:
        return next(iter(undecided), TRUE)
    return node(Op.AND, *undecided)


def any_of(*conditions: Node) -> Node:
    return negation(all_of(*map(negation, conditions)))


def _rank(x: Node) -> bytes:
    return x.rank
