"""A family from one formula: its cumulative hazard, survival or distribution function."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.families.base import Batch, Shapes
from jaxsurv.model.families.domains import POSITIVE, REAL, Domain
from jaxsurv.model.families.expressions import (
    LOG_BASELINE,
    Definition,
    Expressions,
    Form,
    expressions_of,
)
from jaxsurv.model.families.numerical import Numerical, StartValues
from jaxsurv.model.families.quantiles import searched_inverse
from jaxsurv.model.families.support import POSITIVE_TIMES, Support
from jaxsurv.numerics.symbolic.evaluation import evaluate
from jaxsurv.numerics.symbolic.nodes import Node
from jaxsurv.numerics.trees import float_type

Formula = Callable[..., jax.Array]
"""`(t, a, b, ...) -> H`, or its inverse `(H, a, b, ...) -> t`, for scalars."""
Bounds = Mapping[str, str | tuple[float, float]]

# A parameter becomes an attribute of a model, a key of a spec, a target and a column of results.
_RESERVED = (
    "family known masking cell scheme n m removals time_limit removals_until group_size target "
    "truth estimator loss prior interval measure value mcse used mean cv failures duration name "
    "parameters caution"
)
_NAMED_DOMAINS = {"positive": POSITIVE, "real": REAL}


class FormulaFamily(Numerical):
    """What `family` makes."""

    formula: ClassVar[Formula]
    formula_form: ClassVar[Form]
    inverse_formula: ClassVar[Formula | None]

    def __init__(self, *values: Any, **named: Any) -> None:
        """Take each parameter's value, in order or by name."""
        in_order = dict(zip(self.parameters, values, strict=False))
        too_many = len(values) > len(self.parameters)
        given_twice = in_order.keys() & named.keys()
        if too_many or given_twice:
            raise InputError(
                f"the {self.name} family takes one value for each of {', '.join(self.parameters)}"
            )
        super().__init__(**in_order, **named)

    @classmethod
    def expressions_in(cls, dtype: DTypeLike) -> Expressions:
        """The formula, compiled for this precision."""
        domains = tuple(
            (name, None if name == cls.rate_name else cls.domain(name)) for name in cls.parameters
        )
        definition = Definition(
            cls.formula, cls.formula_form, cls.inverse_formula, domains, cls.time_support
        )
        try:
            return expressions_of(definition, np.dtype(dtype))
        except InputError as error:
            raise InputError(f"{cls.name} cannot be a family: {error}") from error

    @classmethod
    def log_baseline(cls, log_time: Batch, *shapes: Batch) -> Batch:
        """`log G` at `log_time` and `shapes`: the log of `H`, with a rate of 1."""
        expressions = cls.expressions_in(float_type(log_time, shapes))
        (value,) = _full([expressions.log_baseline], expressions.at(log_time, shapes))
        return value

    @classmethod
    def log_baseline_and_slope(cls, log_time: Batch, shapes: Shapes) -> tuple[Batch, Batch]:
        """`log G` and `log(dG/dt)` at `log_time` and `shapes`. The support includes its ends."""
        expressions = cls.expressions_in(float_type(log_time, shapes))
        wanted = [expressions.closed_log_baseline, expressions.log_slope]
        log_baseline, log_slope = _full(wanted, expressions.at(log_time, shapes))
        return log_baseline, log_slope

    @classmethod
    def searches_for_inverse(cls, dtype: DTypeLike) -> bool:
        """Whether the formula has no closed inverse, in this `dtype`."""
        return cls.expressions_in(dtype).inverse is None

    @classmethod
    def inverse(cls, log_baseline: Batch, *shapes: Batch) -> Batch:
        """The log time at which `log G`, with these `shapes`, is `log_baseline`."""
        dtype = float_type(log_baseline, shapes)
        expressions = cls.expressions_in(dtype)
        if expressions.inverse is None:
            return searched_inverse(cls, log_baseline, shapes)
        given = expressions.at_shapes(shapes) | {LOG_BASELINE: jnp.asarray(log_baseline, dtype)}
        (value,) = _full([expressions.inverse], given)
        return value


def _full(wanted: list[Node], given: dict[Node, Batch]) -> list[Batch]:
    """An expression need not use all that is given, but its value has the shape of it all."""
    shape = jnp.broadcast_shapes(*(array.shape for array in given.values()))
    return [jnp.broadcast_to(value, shape) for value in evaluate(wanted, given)]


def define(
    formula: Formula,
    *,
    name: str | None = None,
    rate: str | None = None,
    bounds: Bounds | None = None,
    inverse: Formula | None = None,
    start: StartValues | None = None,
    support: Support = POSITIVE_TIMES,
    form: Form = "hazard",
) -> type[FormulaFamily]:
    """The class for a formula, neither evaluated nor registered. The arguments are `family`'s."""
    parameters = _parameter_names(formula)
    name = name or getattr(formula, "__name__", "")
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name):
        raise InputError(
            f"a family needs a name of letters, digits and underscores, not {name!r}; pass name="
        )
    domains = {key: _domain(key, declared) for key, declared in (bounds or {}).items()}
    attributes = {
        "__doc__": formula.__doc__,
        "__module__": getattr(formula, "__module__", __name__),
        "__signature__": _signature(parameters),
        "name": name,
        "parameters": parameters,
        "rate_name": rate,
        "domains": domains,
        "time_support": support,
        "formula": staticmethod(formula),
        "formula_form": form,
        "inverse_formula": inverse and staticmethod(inverse),
        "start_values": staticmethod(start) if callable(start) else start,
    }
    class_name = getattr(formula, "__name__", name).strip("<>")  # a lambda's is "<lambda>"
    made = cast(type[FormulaFamily], type(class_name, (FormulaFamily,), attributes))

    made.check_names(domains)
    if rate:
        made.check_names([rate])
        if made.domain(rate) != POSITIVE:
            raise InputError(
                f"{rate} is the rate, which takes every positive value; remove it from bounds"
            )
    return made


def _parameter_names(formula: Formula) -> tuple[str, ...]:
    """The formula's arguments after the time."""
    if not callable(formula):
        raise InputError(
            "family takes a function H(t, a, b, ...); give the other arguments by keyword"
        )
    arguments = inspect.signature(formula).parameters
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    all_positional = all(argument.kind in positional for argument in arguments.values())
    names = tuple(arguments)[1:]
    if not (names and all_positional):
        raise InputError(
            "a cumulative hazard takes the time and then each parameter by name, "
            "as in H(t, rate, shape)"
        )
    for name in names:
        if name in _RESERVED.split() or hasattr(FormulaFamily, name):
            raise InputError(
                f"a parameter cannot be called {name!r}, which means something else; rename it"
            )
    return names


def _signature(parameters: tuple[str, ...]) -> inspect.Signature:
    """What `help` shows for the constructor."""
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    return inspect.Signature([inspect.Parameter(name, kind) for name in parameters])


def _domain(name: str, declared: Any) -> Domain:
    """The range that an entry of `bounds` declares."""
    if isinstance(declared, str):
        if declared not in _NAMED_DOMAINS:
            raise InputError(f"bounds of {name}: {unknown_name('range', declared, _NAMED_DOMAINS)}")
        return _NAMED_DOMAINS[declared]
    try:
        low, high = map(float, declared)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(
            f"bounds of {name} must be 'real' or a pair (low, high) with low < high, "
            f"not {declared!r}"
        )
    return Domain(low, high)
