"""A family from one formula: its cumulative hazard."""

import functools
import inspect
import itertools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.families import moments
from jaxsurv.model.families.base import POSITIVE, Domain, Model, Parameters, Spread
from jaxsurv.numerics import logspace
from jaxsurv.numerics.inversion import invert
from jaxsurv.numerics.logspace import LogValue
from jaxsurv.numerics.trees import align, float_type
from jaxsurv.runtime.fusion import keep

Formula = Callable[..., Any]
_MOST_GUESSES = 216
# A parameter becomes an attribute of a model, a key of a spec, a target and a column of the results.
_RESERVED = (
    "family known masking cell scheme n m removals time_limit removals_until group_size target truth estimator loss "
    "prior interval measure value mcse used mean cv failures duration name parameters"
)


class Numerical(Model):
    """A family known by `log_baseline` alone: the inverse, the moments and the starting values are numerical."""

    @classmethod
    def inverse(cls, log_baseline: Array, *shapes: Array) -> Array:
        return invert(lambda log_time: cls.log_baseline(log_time, *shapes), log_baseline)

    @classmethod
    def log_mean(cls, log_rate: Array, *shapes: Array) -> Array:
        return moments.log_mean(Parameters(cls, log_rate, jnp.ones(1), shapes))

    @classmethod
    def log_moment_ratio(cls, log_rate: Array, *shapes: Array) -> Array:
        return moments.log_moment_ratio(Parameters(cls, log_rate, jnp.ones(1), shapes))

    @classmethod
    def start(cls, spread: Spread) -> tuple[Array, ...]:
        """The combination of likely values whose `log H` is nearest to a rough Weibull fit's, at three times."""
        domains, rank = [cls.domain(name) for name in cls.shape_names()], spread.mean.ndim
        guesses = [jnp.stack(jnp.broadcast_arrays(*_guesses(domain, spread))) for domain in domains]
        choices = np.array(list(itertools.product(*(range(len(each)) for each in guesses))))
        if len(choices) > _MOST_GUESSES:
            choices = np.random.default_rng(0).permutation(choices)[:_MOST_GUESSES]
        candidates = [each[index] for each, index in zip(guesses, choices.T, strict=True)]
        log_time = (
            spread.mean + align(jnp.asarray([-1, 0, 1], spread.mean.dtype), rank + 1) / spread.power
        )
        miss = cls.log_baseline(log_time, *candidates) - spread.power * (
            log_time - spread.log_scale
        )
        level, slope = (miss[1], miss[2] - miss[0])
        badness = (
            (0 if cls.rate_name else level**2) + slope**2 + (miss[2] - 2 * level + miss[0]) ** 2 / 4
        )
        best = jnp.argmin(lax.stop_gradient(jnp.where(jnp.isnan(badness), jnp.inf, badness)), 0)[
            None
        ]
        return tuple(jnp.take_along_axis(each, best, 0)[0] for each in candidates)


def _guesses(domain: Domain, spread: Spread) -> list[Array]:
    """What a parameter usually is: a pure number, a power, a time, or a rate."""
    log_power, log_scale = jnp.log(spread.power), spread.log_scale
    if math.isfinite(domain.low) == math.isfinite(domain.high):
        plain = [0 * log_scale, 0 * log_scale + 1, 0 * log_scale - 1]
        return [
            domain.constrain(x)
            for x in plain + [log_scale, -spread.power * log_scale] * (domain.low == -math.inf)
        ]
    logs = [0 * log_scale, log_power, -log_power, log_scale, -log_scale, -spread.power * log_scale]
    return [domain.constrain(x if math.isfinite(domain.low) else -x) for x in logs]


class FormulaFamily(Numerical):
    """What `family` makes."""

    formula: ClassVar[Formula]
    inverse_formula: ClassVar[Formula | None]
    start_values: ClassVar[Any]

    def __init__(self, *values: Any, **named: Any) -> None:
        if len(values) > len(self.parameters) or set(named) & set(self.parameters[: len(values)]):
            raise InputError(
                f"the {self.name} family takes one value for each of {', '.join(self.parameters)}"
            )
        super().__init__(**dict(zip(self.parameters, values, strict=False)), **named)

    @classmethod
    @functools.partial(jax.jit, static_argnums=(0, 1))  # so that each derivative is traced once
    def _at_unit_rate(
        cls, formula: Formula, log_argument: Array, shapes: tuple[Array, ...]
    ) -> Array:
        dtype = float_type(log_argument, shapes)
        values = {
            name: LogValue.of(keep(jnp.asarray(shape, dtype)), positive=cls.domain(name).low >= 0)
            for name, shape in zip(cls.shape_names(), shapes, strict=True)
        }
        one = LogValue(lambda: jnp.ones((), dtype), lambda: jnp.zeros((), dtype))
        arguments = [
            LogValue(None, lambda: log_argument),
            *(values.get(name, one) for name in cls.parameters),
        ]
        return jnp.broadcast_arrays(
            logspace.evaluate(formula, arguments, dtype).log, log_argument, *shapes
        )[0]

    @classmethod
    def log_baseline(cls, log_time: Array, *shapes: Array) -> Array:
        return cls._at_unit_rate(cls.formula, log_time, shapes)

    @classmethod
    def inverse(cls, log_baseline: Array, *shapes: Array) -> Array:
        if cls.inverse_formula is None:
            return super().inverse(log_baseline, *shapes)
        return cls._at_unit_rate(cls.inverse_formula, log_baseline, shapes)

    @classmethod
    def start(cls, spread: Spread) -> tuple[Array, ...]:
        given, names = cls.start_values or {}, cls.shape_names()
        given = given(jnp.exp(spread.log_scale), spread.power) if callable(given) else given
        cls.check_names(given)
        found = (
            {} if set(names) <= set(given) else dict(zip(names, super().start(spread), strict=True))
        )
        return tuple(jnp.asarray({**found, **given}[name], spread.mean.dtype) for name in names)


def _domain(name: str, declared: Any) -> Domain:
    if isinstance(declared, str):
        named = {"positive": POSITIVE, "real": Domain(-math.inf, math.inf)}
        if declared not in named:
            raise InputError(f"bounds of {name}: {unknown_name('range', declared, named)}")
        return named[declared]
    try:
        low, high = map(float, declared)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(
            f"bounds of {name} must be 'real' or a pair (low, high) with low < high, not {declared!r}"
        )
    return Domain(low, high)


def _parameter_names(formula: Formula) -> tuple[str, ...]:
    if not callable(formula):
        raise InputError(
            "family takes a function H(t, a, b, ...); give the other arguments by keyword"
        )
    arguments = list(inspect.signature(formula).parameters.values())
    if len(arguments) < 2 or any(
        a.kind not in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD) for a in arguments
    ):
        raise InputError(
            "a cumulative hazard takes the time and then each parameter by name, as in H(t, rate, shape)"
        )
    for argument in arguments[1:]:
        if argument.name in _RESERVED.split() or hasattr(FormulaFamily, argument.name):
            raise InputError(
                f"a parameter cannot be called {argument.name!r}, which means something else; rename it"
            )
    return tuple(argument.name for argument in arguments[1:])


def define(
    formula: Formula,
    *,
    name: str | None = None,
    rate: str | None = None,
    bounds: Mapping[str, Any] | None = None,
    inverse: Formula | None = None,
    start: Any = None,
) -> type[FormulaFamily]:
    """The class for a formula, neither evaluated nor registered."""
    parameters, name = _parameter_names(formula), name or getattr(formula, "__name__", "")
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name):
        raise InputError(
            f"a family needs a name of letters, digits and underscores, not {name!r}; pass name="
        )
    attributes = {
        "__doc__": formula.__doc__,
        "__module__": getattr(formula, "__module__", __name__),
        "name": name,
        "parameters": parameters,
        "rate_name": rate,
        "domains": {key: _domain(key, declared) for key, declared in (bounds or {}).items()},
        "formula": staticmethod(formula),
        "inverse_formula": inverse and staticmethod(inverse),
        "start_values": staticmethod(start) if callable(start) else start,
    }
    made: Any = type(getattr(formula, "__name__", name).strip("<>"), (FormulaFamily,), attributes)
    made.check_names([*(bounds or {}), *([rate] if rate else [])])
    if rate and made.domain(rate) != POSITIVE:
        raise InputError(
            f"{rate} is the rate, which takes every positive value; remove it from bounds"
        )
    return made
