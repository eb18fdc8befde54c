"""A family's formula as expressions: its baseline, slope and inverse, on and off its support."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsurv.model.families.base import Batch, Shapes
from jaxsurv.model.families.domains import Domain
from jaxsurv.model.families.support import End, Support
from jaxsurv.numerics import elementary
from jaxsurv.numerics.symbolic import solving
from jaxsurv.numerics.symbolic.arithmetic import (
    above,
    add,
    all_of,
    any_of,
    factors_of,
    from_terms,
    multiply,
    negated,
    negation,
    select,
    subtract,
    terms_of,
)
from jaxsurv.numerics.symbolic.calculus import Derivative, substitute
from jaxsurv.numerics.symbolic.logarithms import exceeds, exp, has_exp_at_hand, log, with_far_tails
from jaxsurv.numerics.symbolic.nodes import (
    FALSE,
    INFINITY,
    MINUS_INFINITY,
    ONE,
    ZERO,
    Node,
    Op,
    node,
    number,
    variable,
    walk,
)
from jaxsurv.numerics.symbolic.tracing import Traced
from jaxsurv.numerics.trees import epsilon
from jaxsurv.runtime.fusion import keep

Form = Literal["hazard", "survival", "cdf"]
"""What a formula gives: `H`, `S = exp(-H)`, or `F = 1 - S`."""

LOG_BASELINE = variable("log G", -math.inf, math.inf, by_row=True)
"""What the inverse is a function of."""

_ANY_TIME = variable("time as given", -math.inf, math.inf, by_row=True)
_HAIR = 32  # a time at an end of the support is evaluated so many roundings inside it


@dataclass(frozen=True)
class Definition:
    """All that decides a family's expressions.

    Attributes:
        domains: of each parameter in order; None for the rate, which is taken to be 1.
    """

    formula: Any
    form: Form
    inverse: Any
    domains: tuple[tuple[str, Domain | None], ...]
    support: Support


class Expressions:
    """One definition in one precision. Each expression is made when it is first asked for.

    Attributes:
        variables: one for each shape. It is the logarithm of a shape that cannot be negative.
        clock: the time's variable, which is kept within the support.
    """

    def __init__(self, definition: Definition, dtype: np.dtype) -> None:
        self._definition = definition
        self._dtype = dtype
        self._support = support = definition.support
        self.variables: dict[str, Node] = {}
        self._values: dict[str, Node] = {}
        for name, domain in definition.domains:
            if domain is None:
                self._values[name] = ONE
            else:
                self.variables[name], self._values[name] = _unknown(name, domain)

        low = support.low if isinstance(support.low, float | int) else 0.0
        high = support.high if isinstance(support.high, float | int) else math.inf
        if support.is_real_line:
            self.clock = self._time = variable("time", -math.inf, high, by_row=True)
        else:
            self.clock, self._time = _unknown("time", Domain(low, high), by_row=True)
        self._traced = Traced(definition.formula, 1 + len(self._values), dtype)
        self._hazard = self._as_hazard(self._traced(self._time, *self._values.values()))

    def _as_hazard(self, given: Node, as_typed: bool = False) -> Node:
        form = self._definition.form
        if form == "hazard":
            return given
        survival = given if form == "survival" else subtract(ONE, given)
        return negated(node(Op.LOG, survival) if as_typed else log(survival))

    # The curves. At an end of the support the likelihood takes the limit from inside.

    @functools.cached_property
    def log_baseline(self) -> Node:
        """`log G`, which is infinite from the ends on."""
        return self._within(self._log_hazard, MINUS_INFINITY, INFINITY, ends_count=False)

    @functools.cached_property
    def closed_log_baseline(self) -> Node:
        return self._within(self._log_hazard, MINUS_INFINITY, INFINITY)

    @functools.cached_property
    def baseline(self) -> Node:
        """`G`. A product such as `exp(-mu / s) * expm1(t / s)` is finite where a factor is not."""
        _, factors = factors_of(self._hazard)
        has_extreme_factor = any(
            factor.op is Op.EXP and not factor.by_row and factor.args[0].op is not Op.VARIABLE
            for factor in factors
        )
        plain = exp(log(self._hazard)) if has_extreme_factor else self._hazard
        return self._within(plain, ZERO, INFINITY)

    def relative_baseline(self, log_unit: Node) -> Node:
        """`G / exp(log_unit)`, which is finite where `G` is not. `log G` is the last resort."""
        if all(map(_is_moderate, walk([self._hazard]))):
            relative = multiply(self._hazard, node(Op.EXP, negated(log_unit)))
            return self._within(relative, ZERO, INFINITY)
        terms = terms_of(log(self._hazard))
        for term, coefficient in terms.items():
            if term.op is Op.LOG_FAILED and coefficient == 1 and has_exp_at_hand(*term.args):
                failed = subtract(ONE, exp(negated(exp(*term.args))))
                rest = node(Op.EXP, subtract(from_terms({**terms, term: 0}), log_unit))
                return self._within(multiply(failed, rest), ZERO, INFINITY)
        return node(Op.EXP, subtract(self.closed_log_baseline, log_unit))

    @functools.cached_property
    def log_slope(self) -> Node:
        """`log(dG/dt)`."""
        return self._within(self._log_slope, MINUS_INFINITY, MINUS_INFINITY)

    @functools.cached_property
    def log_density(self) -> Node:
        """`log(dG/dt) - G`. The two have terms in common, which cancel here."""
        return self._within(subtract(self._log_slope, self._hazard), MINUS_INFINITY, MINUS_INFINITY)

    @functools.cached_property
    def _log_hazard(self) -> Node:
        log_hazard = log(self._hazard)
        if all(part.op is not Op.LOG for part in walk([log_hazard]) if part.by_row):
            return log_hazard
        # Where `G` has underflowed, this keeps `0 / 0` out of the derivatives.
        has_vanished = above(number(np.finfo(self._dtype).min), log_hazard)
        if log_hazard.op is Op.LOG and log_hazard.args[0] is self._hazard:
            # Terms that cancel may leave it just below 0. `above` would take its sign for granted.
            rounding = number(-_HAIR * epsilon(self._dtype))
            is_nearly_zero = node(Op.ABOVE, self._hazard, rounding)
            has_vanished = any_of(has_vanished, all_of(node(Op.IS_NAN, log_hazard), is_nearly_zero))
        return select(has_vanished, MINUS_INFINITY, log_hazard)

    @functools.cached_property
    def _log_slope(self) -> Node:
        on_clock = log(Derivative(self.clock, simplified=True)(self._hazard))
        return on_clock if self._support.is_real_line else subtract(on_clock, self.clock)

    # The support

    def _within(self, inside: Node, before: Node, after: Node, ends_count: bool = True) -> Node:
        too_early, too_late = self._beyond_implied_ends
        time = _ANY_TIME if self._support.is_real_line else exp(_ANY_TIME)
        if (low := self._end(self._support.low)) is not None:
            outside = exceeds(low, time) if ends_count else negation(exceeds(time, low))
            too_early = any_of(too_early, outside)
        if (high := self._end(self._support.high)) is not None:
            outside = exceeds(time, high) if ends_count else negation(exceeds(high, time))
            too_late = any_of(too_late, outside)
        return select(too_early, before, select(too_late, after, with_far_tails(inside)))

    def _end(self, end: End) -> Node | None:
        """None for an end that the clock never reaches."""
        if isinstance(end, str):
            return self._values[end]
        is_out_of_reach = math.isinf(end) or (end == 0 and not self._support.is_real_line)
        return None if is_out_of_reach else number(end)

    @functools.cached_property
    def _beyond_implied_ends(self) -> tuple[Node, Node]:
        """Whether the time is before an implied start, and whether it is after an implied end.

        The formula is NaN there because a logarithm's argument is negative. If that argument rises
        with time, the lifetimes are still to come; unless it is a factor of `S`, and so is spent.
        """
        if not self._support.has_implied_end:
            return FALSE, FALSE
        slope = Derivative(self.clock)
        margins = [margin for part in walk([self._hazard]) if (margin := _margin(part))]
        broken = {margin: negation(above(margin, ZERO)) for margin in margins}
        of_survival = [_margin(term) for term, c in terms_of(self._hazard).items() if c < 0]
        others = [margin for margin in margins if margin not in of_survival]
        rising = [all_of(broken[margin], above(slope(margin), ZERO)) for margin in others]
        falling = [all_of(broken[margin], above(ZERO, slope(margin))) for margin in others]
        spent = [broken[margin] for margin in of_survival if margin]

        # Not `above`, which would take the sign of `G` for granted.
        is_negative = node(Op.ABOVE, number(np.finfo(self._dtype).tiny), self._hazard)
        is_infinite = node(Op.ABOVE, self._hazard, number(np.finfo(self._dtype).max / 2))
        is_nan = node(Op.IS_NAN, self._hazard)
        return (
            any_of(is_negative, all_of(is_nan, any_of(*rising))),
            any_of(is_infinite, all_of(is_nan, any_of(*falling, *spent))),
        )

    # The inverse

    @functools.cached_property
    def inverse(self) -> Node | None:
        """The clock at `LOG_BASELINE`, if that is declared or the time stands once in `G`."""
        baseline = exp(LOG_BASELINE)
        if self._definition.inverse is None:
            found = solving.solve(self._unguarded_hazard(), baseline)
        else:
            found = self._declared_inverse(baseline)
        if found is None:
            return None
        found = with_far_tails(found)
        # With numbers to work on, a NaN means that `G` never gets so high.
        inputs = [LOG_BASELINE, *self.variables.values()]
        has_numbers = negation(any_of(*(node(Op.IS_NAN, each) for each in inputs)))
        return select(all_of(node(Op.IS_NAN, found), has_numbers), INFINITY, found)

    def _declared_inverse(self, baseline: Node) -> Node:
        survival = exp(negated(baseline))
        given = {"hazard": baseline, "survival": survival, "cdf": subtract(ONE, survival)}
        traced = Traced(self._definition.inverse, 1 + len(self._values), self._dtype)
        time = traced(given[self._definition.form], *self._values.values())
        return time if self._support.is_real_line else log(time)

    def _unguarded_hazard(self) -> Node:
        """`G` as typed, without any branch that only holds it at 0 or at infinity."""
        given = self._traced(self._time, *self._values.values(), as_typed=True)
        hazard = self._as_hazard(given, as_typed=True)
        unguarded = {}
        for part in walk([hazard]):
            if part.op is not Op.SELECT:
                continue
            constant, timed = sorted(part.args[1:], key=lambda branch: branch.by_row)
            if not constant.by_row and _is_extreme(substitute(hazard, {part: constant})):
                unguarded[part] = timed
        return substitute(hazard, unguarded, simplify_logs=False)

    # Arrays for them

    def at_shapes(self, shapes: Shapes) -> dict[Node, Batch]:
        """What `evaluate` must be given for these shapes."""
        given = {}
        for (name, unknown), shape in zip(self.variables.items(), shapes, strict=True):
            value = keep(jnp.asarray(shape, self._dtype))
            given[self._values[name]] = value
            if unknown is not self._values[name]:
                given[unknown] = keep(elementary.log(value))
        return given

    def at(self, log_time: Batch, shapes: Shapes, time: Batch | None = None) -> dict[Node, Batch]:
        """What `evaluate` must be given for the curves. `time` saves an `exp`, if it is at hand."""
        given = self.at_shapes(shapes)
        log_time = jnp.asarray(log_time, self._dtype)
        low, high = (self._end(end) for end in (self._support.low, self._support.high))
        if low is None and high is None:
            at_hand = {} if time is None else {self._time: time}
            return given | at_hand | {self.clock: log_time}
        inside = log_time
        if low is not None:
            inside = jnp.maximum(inside, self._just_inside(low, given, towards=1))
        if high is not None:
            inside = jnp.minimum(inside, self._just_inside(high, given, towards=-1))
        # It moves with the time and not with the end, as it would inside.
        moves = jnp.where(jnp.isfinite(log_time), log_time - lax.stop_gradient(log_time), 0)
        return given | {_ANY_TIME: log_time, self.clock: lax.stop_gradient(inside) + moves}

    def _just_inside(self, end: Node, given: dict[Node, Batch], towards: int) -> Batch:
        time = jnp.asarray(end.data, self._dtype) if end.op is Op.NUMBER else given[end]
        hair = towards * _HAIR * epsilon(self._dtype)
        if self._support.is_real_line:
            return keep(time + hair * jnp.abs(time))
        log_time = elementary.log(jnp.maximum(time, np.finfo(self._dtype).tiny))
        return keep(log_time + hair * jnp.maximum(jnp.abs(log_time), 1))


expressions_of = functools.lru_cache(maxsize=256)(Expressions)


def _unknown(name: str, domain: Domain, by_row: bool = False) -> tuple[Node, Node]:
    """A variable for a quantity in this range, and the quantity."""
    if domain.signed:
        value = variable(name, domain.low, domain.high, by_row)
        return value, value
    log_low = math.log(domain.low) if domain.low else -math.inf
    logarithm = variable(f"log {name}", log_low, math.log(domain.high), by_row)
    return logarithm, exp(logarithm)


def _is_moderate(part: Node) -> bool:
    """Whether it grows and shrinks no faster than a low power of the time and the parameters."""
    if part.op in (Op.EXP, Op.SOFTPLUS):
        return has_exp_at_hand(*part.args)
    return part.op in (Op.NUMBER, Op.VARIABLE, Op.SUM, Op.PRODUCT, Op.LOG, Op.LOG1P)


def _margin(function: Node) -> Node | None:
    """What must be positive for this function of the time to be a number."""
    if not function.by_row:
        return None
    if function.op is Op.LOG:
        return function.args[0]
    if function.op is Op.LOG1P:
        return add(ONE, *function.args)
    return negated(*function.args) if function.op is Op.LOG_REST else None


def _is_extreme(hazard: Node) -> bool:
    """Whether it is 0 or infinite. `0**shape` has become `exp(-inf * shape)`."""
    has_infinity = any(
        part.op in (Op.NUMBER, Op.SUM) and np.isinf(part.data).any() for part in walk([hazard])
    )
    return hazard is ZERO or (has_infinity and not hazard.by_row)
