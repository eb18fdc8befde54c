"""What values an expression can take, by interval arithmetic. Its sign decides its logarithm."""

import math

import numpy as np
from jaxtyping import Float

from jaxsurv.numerics.symbolic.nodes import Node, Op

Bounds = tuple[float, float]
"""An open range: an expression with a lower bound of 0 is never 0."""

_ANY = (-math.inf, math.inf)
_POSITIVE = (0.0, math.inf)
_NEGATIVE = (-math.inf, 0.0)
_UNIT = (0.0, 1.0)
_AROUND_ZERO = (-1e-300, 1e-300)  # as the range is open, it must reach past a value of exactly 0

_FIXED = {
    Op.SOFTPLUS: _POSITIVE,
    Op.SIGMOID: _UNIT,
    Op.LOG_REST: _NEGATIVE,
    Op.ODDS: _POSITIVE,
    Op.LOG_FAILED: _NEGATIVE,
    Op.LOG_FAILED_SLOPE: _UNIT,
    Op.NORMAL: _POSITIVE,
    Op.NORMAL_SLOPE: _POSITIVE,
    Op.NORMAL_LOG_LEFT: _NEGATIVE,
}


def sign(x: Node) -> int:
    """1 or -1 if `x` has that sign wherever it is a number, and otherwise 0."""
    low, high = bounds(x)
    return (low >= 0) - (high <= 0)


def bounds(x: Node) -> Bounds:
    if x.bounds is None:
        with np.errstate(all="ignore"):
            low, high = map(float, _bounds(x))
        x.bounds = (low, high) if low <= high else _ANY  # a NaN says nothing
    return x.bounds


def _bounds(x: Node) -> Bounds | Float[np.ndarray, "2"]:
    inner = [bounds(arg) for arg in x.args]
    match x.op:
        case Op.NUMBER:
            return (x.data, x.data) if x.data else _AROUND_ZERO
        case Op.VARIABLE:
            return x.data.low, x.data.high
        case Op.SUM:
            constant, *coefficients = x.data
            terms = [_times((c, c), term) for c, term in zip(coefficients, inner, strict=True)]
            lows, highs = zip(*terms, strict=True)
            return constant + sum(lows), constant + sum(highs)
        case Op.PRODUCT:
            total = (1.0, 1.0)
            for factor, exponent in zip(inner, x.data, strict=True):
                for _ in range(abs(exponent)):
                    total = _times(total, factor if exponent > 0 else _reciprocal(factor))
            return total
        case Op.EXP:
            return np.exp(inner[0])
        case Op.LOG:
            return np.log(np.maximum(inner[0], 0))
        case Op.LOG1P:
            return np.log1p(np.maximum(inner[0], -1))
        case Op.LOG_ADD:
            return np.logaddexp(inner[0], inner[1])
        case Op.GAMMA | Op.BETA if not any(x.data):
            return _POSITIVE
        case Op.SELECT:
            lows, highs = zip(*inner[1:], strict=True)
            return min(lows), max(highs)
    return _FIXED.get(x.op, _ANY)


def _times(first: Bounds, second: Bounds) -> Bounds:
    # At an open end, 0 times infinity is anything between the other corners.
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)


def _reciprocal(of: Bounds) -> Bounds:
    low, high = of
    if low < 0 < high:
        return _ANY
    return (1 / high if high else -math.inf), (1 / low if low else math.inf)
