"""Checking a family's declared rate, inverse and starting values."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsurv.model.families.formula import FormulaFamily
from jaxsurv.model.families.probing.edges import Flags
from jaxsurv.model.families.probing.survey import Survey
from jaxsurv.model.families.probing.trials import PLAIN_TRIALS, evaluator, tracing
from jaxsurv.runtime.compiling import compile_for

_ROUNDING = 1e-6  # relative, in `H` or in a time
_SURE_HEIGHT = 8.0  # twice this is still clear in a distribution function's digits
_MOST_TRIALS = 0.75  # at extreme values a right formula may have lost its digits


def problem_with_rate(survey: Survey) -> str | None:
    trials, times = survey.trials, survey.typical_times
    rate = trials.family.rate_name
    if not rate:
        return None
    heights = trials.heights(times)
    doubled = trials.changed(rate, 2 * trials.at(rate)).heights(times)
    is_doubled = np.isclose(doubled, 2 * heights, rtol=_ROUNDING) | (heights > _SURE_HEIGHT)
    problem = f"{rate} is declared as its rate, but doubling it does not double H"
    return _unless_usual(survey, is_doubled.all(1), problem)


def problem_with_inverse(survey: Survey) -> str | None:
    """The inverse takes the formula's own value: `H`, `S` or `F`."""
    trials, times = survey.trials, survey.typical_times
    inverse = trials.family.inverse_formula
    if not inverse:
        return None
    printed = trials.evaluate(times, trials.values)
    returned = evaluator(trials.family, inverse)(printed, trials.values)
    is_same_time = np.isclose(returned, times, rtol=_ROUNDING, atol=0)
    # Where `H` is level, any time on the level will do.
    is_same_value = trials.evaluate(returned, trials.values) == printed
    is_back = is_same_time | (is_same_value & (np.sign(returned) == np.sign(times)))
    problem = "its declared inverse does not give back the time from the formula's value"
    return _unless_usual(survey, is_back.all(1), problem)


def problem_with_start(family: type[FormulaFamily]) -> str | None:
    """A function's starting values are taken for a standard exponential sample."""
    declared: Any = family.start_values
    if not declared:
        return None

    def start(scale: Any, shape: Any) -> Mapping[str, Any]:
        values = declared(scale, shape)
        family.check_names(values)
        return {name: jnp.asarray(value, float) for name, value in values.items()}

    with tracing(family):
        one = np.ones(())
        values = declared
        if callable(declared):
            values = compile_for(start, one, one, quick=True)(one, one)
        family.check_names(values)
        starts = {name: np.asarray(value, float).item() for name, value in values.items()}

    for name in family.shape_names():
        domain = family.domain(name)
        if name in starts and not domain.low < starts[name] < domain.high:
            return f"the starting value of {name} must be {domain.describe()}, not {starts[name]:g}"
    return None


def _unless_usual(survey: Survey, holds: Flags, problem: str) -> str | None:
    """The `problem`, unless the declaration `holds` in the plain trials or in most sound ones."""
    fails = survey.is_sound & ~holds
    holds_when_plain = (survey.is_sound & holds)[:PLAIN_TRIALS].all()
    if holds_when_plain or fails.sum() <= (1 - _MOST_TRIALS) * survey.is_sound.sum():
        return None
    return f"{problem} (with {survey.trials.describe(int(fails.argmax()))})"
