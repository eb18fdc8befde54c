"""Expressions, as graphs in which equal parts are one object."""

import functools
import hashlib
import threading
import weakref
from collections.abc import Hashable, Iterable, Iterator
from enum import Enum, auto
from typing import Any, NamedTuple


class Op(Enum):
    """What a node computes from its arguments `x`, `y`, ... and its `data`."""

    NUMBER = auto()  # the data
    VARIABLE = auto()  # the data is its `Declaration`
    SUM = auto()  # data[0] + data[1] x + data[2] y + ...
    PRODUCT = auto()  # x**data[0] * y**data[1] * ..., with whole exponents
    COUNTED = auto()  # x * y, which is 0 for a count x of 0 even if y is no number

    EXP = auto()
    LOG = auto()
    LOG1P = auto()
    SOFTPLUS = auto()  # log(1 + exp(x))
    SIGMOID = auto()  # its slope
    LOG_ADD = auto()  # log(exp(x) + exp(y))
    LOG_REST = auto()  # log(1 - exp(x))
    ODDS = auto()  # exp(x) / (1 - exp(x)), which is minus its slope
    LOG_FAILED = auto()  # log(1 - exp(-exp(x)))
    LOG_FAILED_SLOPE = auto()

    NORMAL = auto()  # the standard normal's cumulative hazard
    NORMAL_SLOPE = auto()
    NORMAL_INVERSE = auto()
    NORMAL_LOG_LEFT = auto()  # log Phi(x), for negative x only
    LOG_GAMMA = auto()  # the derivative of order data[0] of log Gamma(x)
    GAMMA = auto()  # that of order data[0] in x of -log Q(x, exp(y))
    BETA = auto()  # that of orders data in x and y of -log(1 - I(x, y)), at the logit z
    CALL = auto()  # the derivative of orders data[1] of the `Opaque` function data[0]

    SELECT = auto()  # y if x, else z
    ABOVE = auto()  # x > y, by more than rounding
    IS_NAN = auto()
    NOT = auto()
    AND = auto()


class Declaration(NamedTuple):
    """A variable, which lies strictly between `low` and `high`.

    Attributes:
        by_row: whether it differs from row to row of a sample, as the time does.
    """

    name: str
    low: float
    high: float
    by_row: bool


class Node:
    """An operation on other nodes. Make one with `node`, so that `is` compares expressions.

    Attributes:
        rank: orders terms and factors. It depends on the expression alone, so every process adds
            them up in the same order.
        variables: those that it depends on.
        bounds: kept here by `ranges.bounds`.
    """

    def __init__(self, op: Op, args: tuple["Node", ...], data: Any) -> None:
        self.op = op
        self.args = args
        self.data = data
        text = repr((op.name, data, [arg.rank for arg in args]))
        self.rank: bytes = hashlib.blake2b(text.encode(), digest_size=8).digest()
        own = [self] if op is Op.VARIABLE else []
        self.variables: frozenset[Node] = frozenset(own).union(*(arg.variables for arg in args))
        self.bounds: tuple[float, float] | None = None

    @functools.cached_property
    def by_row(self) -> bool:
        return any(variable.data.by_row for variable in self.variables)

    def __repr__(self) -> str:
        if self.op is Op.VARIABLE:
            return str(self.data.name)
        if self.op is Op.NUMBER:
            return f"{self.data:g}"
        data = "" if self.data is None else list(self.data)
        return f"{self.op.name.lower()}{data}({', '.join(map(repr, self.args))})"


_NODES: weakref.WeakValueDictionary[Hashable, Node] = weakref.WeakValueDictionary()
_LOCK = threading.Lock()  # a study's threads trace side by side


def node(op: Op, *args: Node, data: Hashable = None) -> Node:
    """The one node that is this operation, with no simplification."""
    # A NaN equals nothing, not even itself.
    key = (op, tuple(map(id, args)), repr(data) if op in (Op.NUMBER, Op.SUM) else data)
    with _LOCK:
        found = _NODES.get(key)
        if found is None:
            found = _NODES[key] = Node(op, args, data)
        return found


def number(value: float) -> Node:
    return node(Op.NUMBER, data=float(value) + 0.0)  # the sum makes -0.0 into 0.0


def variable(name: str, low: float, high: float, by_row: bool = False) -> Node:
    return node(Op.VARIABLE, data=Declaration(name, low, high, by_row))


ZERO = number(0)
ONE = number(1)
INFINITY = number(float("inf"))
MINUS_INFINITY = number(float("-inf"))
FALSE = node(Op.IS_NAN, ZERO)
TRUE = node(Op.NOT, FALSE)


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Each node of these expressions once, after its arguments."""
    seen: set[Node] = set()

    def visit(here: Node) -> Iterator[Node]:
        if here not in seen:
            seen.add(here)
            for arg in here.args:
                yield from visit(arg)
            yield here

    for root in roots:
        yield from visit(root)
