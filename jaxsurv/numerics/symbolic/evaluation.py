"""From expressions back to JAX."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxsurv.numerics import normal
from jaxsurv.numerics.elementary import exp_and_expm1, exp_value, log_near_one, log_value
from jaxsurv.numerics.incomplete_beta import beta_hazard_derivatives
from jaxsurv.numerics.incomplete_gamma import gamma_hazard_derivatives
from jaxsurv.numerics.log_gamma import log_gamma_derivative
from jaxsurv.numerics.symbolic import functions
from jaxsurv.numerics.symbolic.arithmetic import factors_of, negated, subtract, terms_of
from jaxsurv.numerics.symbolic.calculus import Derivative
from jaxsurv.numerics.symbolic.logarithms import exp, has_exp_at_hand, softplus
from jaxsurv.numerics.symbolic.nodes import ONE, ZERO, Node, Op, walk
from jaxsurv.runtime.fusion import barrier
from jaxsurv.runtime.settings import kernel_settings

_Numbers = Float[Array, "*shape"]
Nodes = tuple[Node, ...]


def evaluate(outputs: Sequence[Node], given: Mapping[Node, _Numbers]) -> list[_Numbers]:
    """The outputs' values. JAX can differentiate them to any order, in either mode.

    Args:
        given: each variable's value, all in one precision. They broadcast. Any other node may be
            given too, if it is at hand; it then counts as a function of the variables.
    """
    return list(_compiled(tuple(outputs), tuple(given), *given.values()))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _evaluate(outputs: Nodes, inputs: Nodes, *arrays: _Numbers) -> tuple[_Numbers, ...]:
    evaluator = _Evaluator(outputs, dict(zip(inputs, arrays, strict=True)))
    return tuple(jnp.asarray(evaluator.array(output)) for output in outputs)


_compiled = jax.jit(_evaluate, static_argnums=(0, 1))


@functools.partial(_evaluate.defjvp, symbolic_zeros=True)
@kernel_settings()
def _change(
    outputs: Nodes, inputs: Nodes, arrays: Sequence[_Numbers], tangents: Sequence[Any]
) -> tuple[tuple[_Numbers, ...], tuple[_Numbers, ...]]:
    """The slopes are further outputs. So a branch that is not taken passes on no NaN."""
    moved = {
        variable: tangent
        for variable, tangent in zip(inputs, tangents, strict=True)
        if variable.op is Op.VARIABLE and not isinstance(tangent, SymbolicZero)
    }
    slopes = {variable: list(map(Derivative(variable), outputs)) for variable in moved}
    wanted = tuple(dict.fromkeys(sum(slopes.values(), list(outputs))))
    values = dict(zip(wanted, _compiled(wanted, inputs, *arrays), strict=True))

    def change(place: int) -> _Numbers:
        total = jnp.zeros_like(values[outputs[place]])
        for variable, tangent in moved.items():
            if (slope := slopes[variable][place]) is not ZERO:
                total += values[slope] * tangent
        return total

    return tuple(values[output] for output in outputs), tuple(map(change, range(len(outputs))))


class _Evaluator:
    """Computes each node once. Whatever is costly, or is the same in every row, XLA must keep."""

    def __init__(self, outputs: Nodes, given: dict[Node, _Numbers]) -> None:
        self._dtype = jnp.result_type(*given.values())
        self._given = given
        self._arrays: dict[Any, Any] = dict(given)
        graph = list(walk(outputs))
        self._paired = {paired for x in graph if (paired := _exp_less_one(x))}
        self._highest_orders: dict[tuple[Op, Nodes], int] = {}
        for x in graph:
            if x.op in (Op.GAMMA, Op.BETA):
                earlier = self._highest_orders.get((x.op, x.args), 0)
                self._highest_orders[x.op, x.args] = max(earlier, sum(x.data))

    def array(self, x: Node) -> Any:
        return self._once(x, lambda: self._computed(x))

    def _once(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._arrays:
            self._arrays[key] = compute()
        return self._arrays[key]

    def _of(self, function: Callable[..., Any], *args: Node) -> Any:
        """`function` of these nodes, for all the nodes that need it."""
        return self._once((function, args), lambda: function(*self._spread(args)))

    def _spread(self, args: Sequence[Node]) -> list[Any]:
        """The nodes' arrays. One that a larger one will broadcast is computed beforehand."""
        largest = max(np.size(self.array(arg)) for arg in args)
        return [self._for_size(arg, largest) for arg in args]

    def _for_size(self, x: Node, size: int) -> Any:
        array = self.array(x)
        if x in self._given or not _will_broadcast(array, size):
            return array
        return self._once((barrier, x), lambda: barrier(array))

    def _computed(self, x: Node) -> Any:
        match x.op:
            case Op.NUMBER:
                with np.errstate(over="ignore"):
                    return np.asarray(x.data, self._dtype)
            case Op.SUM:
                return self._sum(x)
            case Op.PRODUCT:
                return _combined(operator.mul, list(map(self._power, x.args, x.data)))
            case Op.COUNTED:
                return self._of(functions.counted, *x.args)
            case Op.SELECT:
                return self._of(jnp.where, *x.args)
            case Op.ABOVE:
                return self._of(functions.above, *x.args)
            case Op.IS_NAN:
                return self._of(jnp.isnan, *x.args)
            case Op.NOT:
                return ~self.array(*x.args)
            case Op.AND:
                return functools.reduce(operator.and_, self._spread(x.args))
            case Op.CALL:
                opaque, orders = x.data
                return barrier(opaque(orders, *map(self.array, x.args)))
            case Op.LOG_GAMMA | Op.GAMMA | Op.BETA:
                return self._special(x)
        return self._elementary(x)

    def _sum(self, x: Node) -> Any:
        terms = terms_of(x)
        addends = []
        if paired := _exp_less_one(x):
            _, expm1 = self._of(exp_and_expm1, *paired.args)
            addends.append(terms.pop(paired) * expm1)
            del terms[ONE]
        for term, coefficient in terms.items():
            addends.append(self.array(term) if coefficient == 1 else coefficient * self.array(term))
        return _combined(operator.add, addends)

    def _power(self, base: Node, exponent: int) -> Any:
        value = self.array(base)
        if exponent < 0:  # one division serves every power
            value = self._once((operator.truediv, base), lambda: barrier(1 / self.array(base)))
        return value if abs(exponent) == 1 else value ** abs(exponent)

    def _elementary(self, function: Node) -> Any:
        x = function.args[0]
        match function.op:
            case Op.EXP if function in self._paired:
                return self._of(exp_and_expm1, x)[0]
            case Op.EXP:
                return barrier(exp_value(self.array(x)))
            case Op.LOG:
                return barrier(log_value(self.array(x)))
            case Op.LOG1P:
                return barrier(log_near_one(1 + self.array(x), self.array(x)))
            case Op.SOFTPLUS:
                return jnp.maximum(self.array(x), 0) + self._logistic(x).excess
            case Op.SIGMOID:
                parts = self._logistic(x)
                return jnp.where(self.array(x) > 0, parts.larger, parts.smaller)
            case Op.LOG_ADD:
                gap = subtract(*function.args)
                return self._of(jnp.maximum, *function.args) + self._logistic(gap).excess
            case Op.LOG_REST | Op.ODDS:
                value, slope = self._of(functions.log_rest, x)
                return value if function.op is Op.LOG_REST else slope
            case Op.LOG_FAILED | Op.LOG_FAILED_SLOPE:
                value, slope = self._of(functions.log_failed, x, exp(x))
                return value if function.op is Op.LOG_FAILED else slope
            case Op.NORMAL:
                return self._of(normal.hazards, x).cumulative
            case Op.NORMAL_SLOPE:
                return self._of(normal.hazards, x).hazard
            case Op.NORMAL_LOG_LEFT:
                return self._of(normal.hazards, x).log_smaller_tail
            case Op.NORMAL_INVERSE:
                return barrier(normal.deviate_at(self.array(x)))
        raise AssertionError(f"{function} has no value")

    def _logistic(self, x: Node) -> functions.LogisticParts:
        either = min(x, negated(x), key=lambda each: each.rank)
        if self._has_given_exp(either):
            return self._of(functions.logistic_of_exp, exp(either))
        return self._of(functions.logistic, either)

    def _has_given_exp(self, x: Node) -> bool:
        """Whether `exp(x)` is a product of what was given, as `t / scale` is in a search."""
        _, factors = factors_of(exp(x))
        is_low = all(abs(exponent) <= 2 for exponent in factors.values())
        return has_exp_at_hand(x) and is_low and all(factor in self._given for factor in factors)

    def _special(self, function: Node) -> Any:
        """One iteration gives all the derivatives that the outputs need."""
        if function.op is Op.LOG_GAMMA:
            return barrier(log_gamma_derivative(self.array(*function.args), *function.data))
        key = function.op, function.args
        order = self._highest_orders[key]
        if function.op is Op.GAMMA:
            a, log_x = map(self.array, function.args)
            derivatives = self._once(key, lambda: gamma_hazard_derivatives(a, log_x, order))
            return derivatives[function.data[0]]
        a, b, logit = function.args
        minus_logs = softplus(negated(logit)), softplus(logit)
        arrays = [self.array(a), self.array(b), *(-self.array(each) for each in minus_logs)]
        return self._once(key, lambda: beta_hazard_derivatives(*arrays, order))[function.data]


def _exp_less_one(x: Node) -> Node | None:
    """The exponential from which a sum takes 1, if it does."""
    if x.op is not Op.SUM or not x.data[0]:
        return None
    terms = terms_of(x).items()
    return next((term for term, c in terms if term.op is Op.EXP and c == -x.data[0]), None)


def _combined(combine: Callable[[Any, Any], Any], operands: list[Any]) -> Any:
    """From the smallest array up, so that what the rows have in common is computed once."""
    total, *others = sorted(operands, key=np.size)
    for operand in others:
        if _will_broadcast(total, np.size(operand)):
            total = barrier(total)
        total = combine(total, operand)
    return total


def _will_broadcast(array: Any, size: int) -> bool:
    is_constant = isinstance(array, np.generic | np.ndarray)
    return np.size(array) < size and not is_constant
