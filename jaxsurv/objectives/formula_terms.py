"""A formula family's likelihood terms, alone or with two derivatives, in one pass over the rows.

The derivatives are taken of the expression, so all of them share each `exp` and `log` of a row.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsurv.model.families.base import Batch, Shapes
from jaxsurv.model.families.domains import POSITIVE, REAL, Domain
from jaxsurv.model.families.expressions import Expressions
from jaxsurv.model.families.formula import FormulaFamily
from jaxsurv.numerics.derivatives import with_slope
from jaxsurv.numerics.elementary import log, log_or_minus_inf
from jaxsurv.numerics.jets import Jet
from jaxsurv.numerics.rows import row_sum
from jaxsurv.numerics.symbolic.arithmetic import counted, subtract
from jaxsurv.numerics.symbolic.calculus import Derivative
from jaxsurv.numerics.symbolic.evaluation import evaluate
from jaxsurv.numerics.symbolic.nodes import Node, variable
from jaxsurv.numerics.trees import align
from jaxsurv.objectives.rows import Rows
from jaxsurv.runtime.fusion import barrier, keep

_FAILURES = variable("failures of a row", -math.inf, math.inf, by_row=True)
_OTHERS = variable("weight of a row", -math.inf, math.inf, by_row=True)
_LOG_UNIT = variable("log unit of G", -math.inf, math.inf)


class RowTimes(NamedTuple):
    """Each row's time in both forms, made once for all the steps of a search."""

    log_time: Float[Array, "rows *batch"]
    time: Float[Array, "rows *batch"]


def log_likelihood_value(
    family: type[FormulaFamily], rows: Rows, times: RowTimes, shapes: Shapes
) -> Float[Array, "*batch"]:
    """`log_likelihood` without its derivatives. JAX can take them, to any order."""
    expressions = family.expressions_in(rows.last.dtype)
    given = _given(expressions, rows, times, shapes, others=rows.weight - rows.failures)
    (by_row,) = _by_row([_row_log_likelihood(expressions)], given)
    return row_sum(by_row)


def relative_baseline_and_slope(
    family: type[FormulaFamily],
    times: RowTimes,
    shapes: Shapes,
    log_unit: Float[Array, "*batch"],
) -> list[Float[Array, "rows *batch"]]:
    """Each row's `G / exp(log_unit)` and `log dG/dt`, which JAX can differentiate likewise."""
    expressions = family.expressions_in(log_unit.dtype)
    given = _at_times(expressions, times, shapes, log_unit.ndim) | {_LOG_UNIT: log_unit}
    return _by_row([expressions.relative_baseline(_LOG_UNIT), expressions.log_slope], given)


def log_likelihood(
    family: type[FormulaFamily], rows: Rows, times: RowTimes, shapes: Shapes, varied: Sequence[str]
) -> Jet:
    """`sum(failures * log density - survivors * H)`, for a family with no rate."""
    expressions = family.expressions_in(rows.last.dtype)
    given = _given(expressions, rows, times, shapes, others=rows.weight - rows.failures)
    (total,) = _sums(expressions, (_row_log_likelihood(expressions),), given, varied)
    return _in_coordinates(total, family, shapes, varied)


def log_exposure_and_slopes(
    family: type[FormulaFamily], rows: Rows, times: RowTimes, shapes: Shapes, varied: Sequence[str]
) -> tuple[Jet, Jet]:
    """`log sum(weight * G)`, and `sum(failures * log dG/dt)`."""
    expressions = family.expressions_in(rows.last.dtype)
    given = _given(expressions, rows, times, shapes, others=rows.weight)
    # `G` is summed in units of its last value, so that it cannot overflow.
    log_last, _ = family.log_baseline_and_slope(rows.last, shapes)
    log_unit = lax.stop_gradient(jnp.where(jnp.isfinite(log_last), log_last, 0))
    given[_LOG_UNIT] = barrier(log_unit)
    relative = expressions.relative_baseline(_LOG_UNIT)
    terms = counted(_OTHERS, relative), counted(_FAILURES, expressions.log_slope)
    exposure, log_slopes = _sums(expressions, terms, given, varied)

    slope = 1 / exposure.value
    log_exposure = exposure.chain(log_unit + log_or_minus_inf(exposure.value), slope, -(slope**2))
    return (
        _in_coordinates(log_exposure, family, shapes, varied),
        _in_coordinates(log_slopes, family, shapes, varied),
    )


def _row_log_likelihood(expressions: Expressions) -> Node:
    failed = counted(_FAILURES, expressions.log_density)
    return subtract(failed, counted(_OTHERS, expressions.baseline))


def _at_times(
    expressions: Expressions, times: RowTimes, shapes: Shapes, rank: int
) -> dict[Node, Array]:
    return expressions.at(align(times.log_time, rank), shapes, align(times.time, rank))


def _given(
    expressions: Expressions,
    rows: Rows,
    times: RowTimes,
    shapes: Shapes,
    others: Float[Array, "rows *batch"],
) -> dict[Node, Array]:
    rank = max([rows.last.ndim, *(jnp.ndim(shape) for shape in shapes)])
    given = _at_times(expressions, times, shapes, rank)
    return given | {_FAILURES: align(rows.failures, rank), _OTHERS: align(others, rank)}


def _sums(
    expressions: Expressions,
    terms: tuple[Node, ...],
    given: dict[Node, Array],
    varied: Sequence[str],
) -> list[Jet]:
    """Each term's sum over the rows, with its derivatives in the variables of the `varied`."""
    jets = _differentiated(terms, tuple(expressions.variables[name] for name in varied))
    entries = list(dict.fromkeys(entry for jet in jets for entry in jet.entries))
    sum_of = dict(zip(entries, map(row_sum, _by_row(entries, given)), strict=True))
    return [jet.map(sum_of.__getitem__) for jet in jets]


def _by_row(entries: Sequence[Node], given: dict[Node, Array]) -> list[Float[Array, "rows *batch"]]:
    shape = jnp.broadcast_shapes(*(array.shape for array in given.values()))
    return [keep(jnp.broadcast_to(values, shape)) for values in evaluate(entries, given)]


@functools.lru_cache(maxsize=256)
def _differentiated(terms: tuple[Node, ...], variables: tuple[Node, ...]) -> list[Jet]:
    partials = [Derivative(each) for each in variables]
    jets = []
    for term in terms:
        gradient = [partial(term) for partial in partials]
        hessian = [
            [partial(slope) for partial in partials[: row + 1]]
            for row, slope in enumerate(gradient)
        ]
        jets.append(Jet(term, gradient, hessian))
    return jets


def _in_coordinates(
    jet: Jet, family: type[FormulaFamily], shapes: Shapes, varied: Sequence[str]
) -> Jet:
    """From the expression's variables to the `Domain`s' coordinates, where they differ."""
    named = dict(zip(family.shape_names(), shapes, strict=True))
    for axis, name in enumerate(varied):
        if family.domain(name) not in (POSITIVE, REAL):
            jet = jet.reparametrised(axis, *_variable_slopes(family.domain(name), named[name]))
    return jet


def _variable_slopes(domain: Domain, value: Batch) -> tuple[Batch, Batch]:
    """The first two derivatives of a shape's variable in its coordinate."""

    def variable_at(coordinate: Batch) -> Batch:
        shape = domain.constrain(coordinate)
        return shape if domain.signed else log(shape)

    return with_slope(lambda x: with_slope(variable_at, x)[1], domain.unconstrain(value))
