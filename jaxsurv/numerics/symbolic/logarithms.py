"""Exponentials, logarithms and powers, in forms that neither overflow nor lose a tail's digits.

A paper prints `-log(1 - (1 - exp(-x))**a)`. Evaluated as printed it is ragged from `x = 20`, and
infinite from 37. Here each `1 - exp(...)` and each `1 + ...` under a logarithm becomes one function
of the logarithms of its terms.
"""

import functools
import math

import numpy as np

from jaxsurv.numerics.symbolic.arithmetic import (
    Factors,
    above,
    add,
    all_of,
    factors_of,
    from_factors,
    from_terms,
    multiply,
    negated,
    scaled,
    select,
    subtract,
    terms_of,
    whole_power,
    without_coefficient,
)
from jaxsurv.numerics.symbolic.nodes import INFINITY, ONE, ZERO, Node, Op, node, number
from jaxsurv.numerics.symbolic.ranges import sign

_NEGLIGIBLE = number(-37)  # below this, `exp(x)` is lost beside 1
_FAR_LEFT = number(-8.3)  # and below this, so is the standard normal's `Phi(z)`
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_HIGHEST_WHOLE_POWER = 8  # above it a product might overflow where a logarithm does not


def exp(x: Node) -> Node:
    """A product, if `x` is the logarithm of one whose factors are at hand."""
    terms = terms_of(x)
    constant = terms.pop(ONE, 0.0)
    if not all(_is_log_of_factor(term, coefficient) for term, coefficient in terms.items()):
        return node(Op.EXP, x)
    with np.errstate(all="ignore"):
        factors = [number(np.exp(constant))]
    for term, coefficient in terms.items():
        factor = term.args[0] if term.op is Op.LOG else node(Op.EXP, term)
        factors.append(whole_power(factor, int(coefficient)))
    return multiply(*factors)


def _is_log_of_factor(term: Node, coefficient: float) -> bool:
    is_whole = coefficient.is_integer() and abs(coefficient) <= _HIGHEST_WHOLE_POWER
    # A logarithm whose argument may be negative must stay, to give NaN there.
    is_safe_log = term.op is Op.LOG and sign(term.args[0]) > 0
    return is_whole and (term.op is Op.VARIABLE or is_safe_log)


def has_exp_at_hand(x: Node) -> bool:
    """Whether `exp(x)` is a product of low powers of the time and the parameters.

    It then costs no exponential, and cannot overflow for ordinary values of those.
    """
    terms = terms_of(x)
    terms.pop(ONE, None)
    return all(term.op is Op.VARIABLE and _is_log_of_factor(term, c) for term, c in terms.items())


def with_one_exp(x: Node) -> Node:
    """A product with its exponentials as one: `rate * t**shape` is finite where a factor is not."""
    coefficient, factors = factors_of(x)
    exponentials = [factor for factor in factors if factor.op is Op.EXP]
    if len(exponentials) < 2:
        return x
    exponent = add(*(scaled(factors.pop(each), each.args[0]) for each in exponentials))
    return multiply(number(coefficient), from_factors(factors), exp(exponent))


def power(base: Node, exponent: Node) -> Node:
    if exponent.op is Op.NUMBER and exponent.data.is_integer():
        return whole_power(base, int(exponent.data))
    if base is ZERO:
        return select(above(exponent, ZERO), ZERO, INFINITY)
    if base.op is Op.SELECT:
        condition, *branches = base.args
        return select(condition, *(power(branch, exponent) for branch in branches))
    return exp(multiply(exponent, log(base)))


def log(x: Node) -> Node:
    if x.op is Op.NUMBER:
        with np.errstate(all="ignore"):
            return number(np.log(x.data))
    if len(terms_of(x)) > 1:
        return _log_of_sum(x)
    coefficient, factors = factors_of(x)
    if x.op is Op.PRODUCT or abs(coefficient) != 1 or list(factors.values()) != [1]:
        return _flipped_if_shorter(_log_of_product(coefficient, factors))
    (function,) = factors
    return _log_of_function(function, int(coefficient)) or node(Op.LOG, x)


def _log_of_product(coefficient: float, factors: Factors) -> Node:
    """A sum of logarithms. Factors of unknown sign stay together, as their product has one."""
    logs = [number(math.log(abs(coefficient)))]
    sign_of_rest = math.copysign(1, coefficient)
    rest: Factors = {}
    for factor, exponent in factors.items():
        if known := sign(factor):
            logs.append(scaled(exponent, log(scaled(known, factor))))
            sign_of_rest *= known**exponent
        else:
            rest[factor] = exponent
    if len(rest) == 1 and sum(rest.values()) % 2:
        ((factor, exponent),) = rest.items()
        return add(*logs, scaled(exponent, log(scaled(sign_of_rest, factor))))
    product = scaled(sign_of_rest, from_factors(rest))
    return add(*logs, node(Op.LOG, product) if rest else log(product))


def _flipped_if_shorter(x: Node) -> Node:
    """`log(u / (1 + u))` as one term: as two, they cancel where `u` is large."""
    for term, coefficient in terms_of(x).items():
        if term.op is Op.SOFTPLUS:
            (inner,) = term.args
            if subtract(x, scaled(coefficient, subtract(term, inner))) is ZERO:
                return scaled(coefficient, softplus(negated(inner)))
    return x


def _log_of_function(function: Node, factor: int) -> Node | None:
    """`log(factor * function)`, for a factor of 1 or -1; None where there is no better form."""
    as_it_is = node(Op.LOG, scaled(factor, function))
    x = function.args[0] if function.args else function
    match function.op, factor:
        case Op.SELECT, _:
            return select(x, *(log(scaled(factor, branch)) for branch in function.args[1:]))
        case Op.EXP, 1:
            return x
        case Op.SIGMOID, 1:
            return negated(softplus(negated(x)))
        case Op.ODDS, 1:
            return subtract(x, log_rest(x))
        case Op.LOG_FAILED_SLOPE, 1:
            return subtract(x, add(exp(x), node(Op.LOG_FAILED, x)))
        case Op.NORMAL_SLOPE, 1:
            return add(normal_log_density(x), node(Op.NORMAL, x))
        # These underflow long before their logarithms do.
        case (Op.SOFTPLUS, 1) | (Op.LOG_REST, -1):
            return select(above(_NEGLIGIBLE, x), x, as_it_is)
        case Op.LOG_FAILED, -1:
            log_survival = negated(exp(x))
            return select(above(_NEGLIGIBLE, log_survival), log_survival, as_it_is)
        case Op.NORMAL, 1:
            return select(above(_FAR_LEFT, x), node(Op.NORMAL_LOG_LEFT, x), as_it_is)
    return None


def _log_of_sum(x: Node) -> Node:
    terms = terms_of(x)
    signs = {term: sign(scaled(coefficient, term)) for term, coefficient in terms.items()}
    positive = from_terms({term: terms[term] for term in terms if signs[term] > 0})
    negative = from_terms({term: terms[term] for term in terms if signs[term] < 0})
    if not all(signs.values()) or positive is ZERO:
        constant = terms.pop(ONE, 0.0)
        if constant <= 0:
            return node(Op.LOG, x)
        excess = scaled(1 / constant, from_terms(terms))
        return add(number(math.log(constant)), node(Op.LOG1P, excess))
    if negative is not ZERO:
        log_positive = log(positive)
        return add(log_positive, log_rest(subtract(log(negated(negative)), log_positive)))
    # Those that are the same in every row come first, so that they are added up once.
    in_order = sorted(terms, key=lambda term: term.by_row)
    return functools.reduce(_log_add, (log(scaled(terms[term], term)) for term in in_order))


def _log_add(first: Node, second: Node) -> Node:
    """`log(exp(first) + exp(second))`. Measured from a `first` of -1e20, it has no digits left."""
    if first.op is Op.NUMBER:
        return add(first, softplus(subtract(second, first)))
    return node(Op.LOG_ADD, first, second)


def softplus(x: Node) -> Node:
    return node(Op.SOFTPLUS, x)


def log_rest(x: Node) -> Node:
    """`log(1 - exp(x))`."""
    coefficient, function = without_coefficient(x)
    if coefficient == -1 and function.op in (Op.SOFTPLUS, Op.NORMAL):  # they are symmetric
        return negated(node(function.op, negated(function.args[0])))
    _, factors = factors_of(x)
    log_is_free = all(factor.op is Op.EXP for factor in factors if factor.by_row)
    if sign(x) < 0 and log_is_free:
        return node(Op.LOG_FAILED, log(negated(x)))
    return node(Op.LOG_REST, x)


def with_far_tails(x: Node) -> Node:
    """`x`, with a branch in each `log(1 - F**a)` for where `1 - F` has underflowed.

    It comes last, since nothing cancels across a branch.
    """

    @functools.cache
    def extended(here: Node) -> Node:
        if not here.by_row:
            return here
        plain = node(here.op, *map(extended, here.args), data=here.data)
        far = _far_tail(*here.args) if here.op is Op.LOG_REST else None
        if far is None:
            return plain
        is_far, value = map(extended, far)
        return select(is_far, value, plain)

    return extended(x)


def _far_tail(x: Node) -> tuple[Node, Node] | None:
    """Where `log(1 - exp(x))` is `log(-x)` and that needs no logarithm, and its value there."""
    if sign(x) >= 0:
        return None
    terms = terms_of(log(negated(x)))
    tails = [term for term in terms if _is_far_tail(term)]
    if len(tails) != 1:
        return None
    is_far, far, _ = tails[0].args
    value = add(scaled(terms.pop(tails[0]), far), from_terms(terms))
    return all_of(is_far, above(_NEGLIGIBLE, value)), value


def _is_far_tail(x: Node) -> bool:
    """Whether it is one of the branches that `_log_of_function` makes."""
    return x.op is Op.SELECT and x.args[0].args[0] in (_NEGLIGIBLE, _FAR_LEFT)


def normal_log_density(z: Node) -> Node:
    return add(scaled(-0.5, whole_power(z, 2)), number(-_LOG_ROOT_TWO_PI))


def exceeds(x: Node, y: Node) -> Node:
    """`x > y`. A time is compared with a threshold as a logarithm, which is how it is held."""
    terms = terms_of(subtract(x, y))
    larger = [scaled(c, term) for term, c in terms.items() if c > 0]
    smaller = [scaled(-c, term) for term, c in terms.items() if c < 0]
    if len(larger) == len(smaller) == 1 and all(map(_is_exponential, larger + smaller)):
        return above(log(larger[0]), log(smaller[0]))
    return above(x, y)


def _is_exponential(x: Node) -> bool:
    _, factors = factors_of(x)
    return all(factor.op is Op.EXP for factor in factors)
