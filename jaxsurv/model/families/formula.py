"""A family from one formula: its cumulative hazard."""

import functools
import inspect
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, cast

import jax
import jax.numpy as jnp

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.families.base import Batch, Shapes
from jaxsurv.model.families.domains import POSITIVE, REAL, Domain
from jaxsurv.model.families.numerical import Numerical, StartValues
from jaxsurv.model.families.support import POSITIVE_TIMES, Support
from jaxsurv.numerics import logspace
from jaxsurv.numerics.logspace import LogValue
from jaxsurv.numerics.trees import float_type
from jaxsurv.runtime.fusion import keep

Formula = Callable[..., jax.Array]
"""`(t, a, b, ...) -> H`, or its inverse `(H, a, b, ...) -> t`, for scalars."""
Bounds = Mapping[str, str | tuple[float, float]]

# A parameter becomes an attribute of a model, a key of a spec, a target and a column of results.
_RESERVED = (
    "family known masking cell scheme n m removals time_limit removals_until group_size target "
    "truth estimator loss prior interval measure value mcse used mean cv failures duration name "
    "parameters"
)
_NAMED_DOMAINS = {"positive": POSITIVE, "real": REAL}


class FormulaFamily(Numerical):
    """What `family` makes."""

    formula: ClassVar[Formula]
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
    def log_baseline(cls, log_time: Batch, *shapes: Batch) -> Batch:
        """`log G` at `log_time` and `shapes`: the log of the formula, with a rate of 1."""
        return _at_unit_rate(cls, cls.formula, log_time, shapes)

    @classmethod
    def inverse(cls, log_baseline: Batch, *shapes: Batch) -> Batch:
        """The log time at which `log G`, with these `shapes`, is `log_baseline`."""
        if cls.inverse_formula is None:
            return super().inverse(log_baseline, *shapes)
        return _at_unit_rate(cls, cls.inverse_formula, log_baseline, shapes)


@functools.partial(jax.jit, static_argnums=(0, 1))  # so that each derivative is traced once
def _at_unit_rate(family: Any, formula: Formula, log_argument: Batch, shapes: Shapes) -> Batch:
    """`log formula(exp(log_argument), ...)` with a rate of 1, run on logarithms where possible."""
    dtype = float_type(log_argument, shapes)
    values = {
        name: LogValue.of(keep(jnp.asarray(shape, dtype)), positive=not family.domain(name).signed)
        for name, shape in zip(family.shape_names(), shapes, strict=True)
    }
    if family.rate_name:
        values[family.rate_name] = LogValue(
            lambda: jnp.ones((), dtype), lambda: jnp.zeros((), dtype)
        )
    argument = LogValue(None, lambda: log_argument)
    if family.time_support.is_real_line and formula is family.formula:
        argument = LogValue.of(log_argument)
    parameters = [values[name] for name in family.parameters]
    result = logspace.evaluate(formula, [argument, *parameters], dtype)
    # The formula need not use all its arguments, but the result has the shape of them all.
    is_time = family.time_support.is_real_line and formula is not family.formula
    return jnp.broadcast_arrays(result.plain if is_time else result.log, log_argument, *shapes)[0]


def define(
    formula: Formula,
    *,
    name: str | None = None,
    rate: str | None = None,
    bounds: Bounds | None = None,
    inverse: Formula | None = None,
    start: StartValues | None = None,
    support: Support = POSITIVE_TIMES,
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
