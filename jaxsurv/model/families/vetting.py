"""Checking that a formula is a distribution of lifetimes, and finding their range.

A formula is tried at many values of its parameters. Papers constrain those in ways that users do
not declare, so it is refused only if it is sound at none.
"""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.model.families.formula import FormulaFamily
from jaxsurv.model.families.probing import declarations, faults
from jaxsurv.model.families.probing.edges import EARLY
from jaxsurv.model.families.probing.supports import (
    declaration,
    locations,
    shown_support,
    turning_trials,
)
from jaxsurv.model.families.probing.survey import NEGLIGIBLE, Survey
from jaxsurv.model.families.probing.trials import (
    PLAIN_TRIALS,
    Trials,
    evaluator,
    probing_settings,
    tracing,
    trial_values,
)
from jaxsurv.model.families.support import POSITIVE_TIMES, REAL_LINE, Support

_FURTHER = 3.0  # times as far out, in the parameters' coordinates, if no trial is sound

# The second time stands in for 0 where a formula is NaN there, as `t * log(t)` is.
_PLAIN_TIMES = np.concatenate([[0, 1e-300], np.logspace(-8, 8, 321)])
_IS_USUAL = (_PLAIN_TIMES > 0.01) & (_PLAIN_TIMES < 10)  # at the others a formula may overflow
_FALL = 1e-9  # in a step of `H`, relative to `1 + H`


class Findings(NamedTuple):
    """What a formula says of itself.

    Attributes:
        locations: on the real line, the parameters that shift the lifetimes.
    """

    support: Support
    locations: tuple[str, ...] = ()


def vet(family: type[FormulaFamily], *, has_support: bool = True, advises: bool = True) -> Findings:
    """Refuse a formula that is no distribution, or that contradicts a declaration.

    With `has_support` the family's support is one of those; without, it is found. `advises` adds
    the likely cure to a refusal of a declared support, for whoever wrote the formula. This runs in
    float64 and at once, even while the caller is being traced.
    """
    with probing_settings():
        trials = Trials(
            family,
            evaluator(family, family.formula),
            trial_values(family),
            form=family.formula_form,
            within=family.time_support if has_support else REAL_LINE,
        )
        survey = Survey.of(trials)
        if not survey.is_sound.any():
            further = Survey.of(replace(trials, values=trial_values(family, _FURTHER)))
            survey = further if further.is_sound.any() else survey

        findings = _as_declared(survey, advises) if has_support else _as_found(survey)
        problem = declarations.problem_with_rate(survey)
        problem = problem or declarations.problem_with_inverse(survey)
        if problem:
            _refuse(trials, problem)
        return findings


def vet_settled(family: type[FormulaFamily]) -> None:
    """Refuse a function without derivatives, or a start out of range, once the ranges are known."""
    with probing_settings():
        with tracing(family):
            family.expressions_in(np.float64)
        if problem := declarations.problem_with_start(family):
            raise InputError(f"{family.name}: {problem}")


def _as_declared(survey: Survey, advises: bool) -> Findings:
    trials = survey.trials
    declared = trials.within
    problem = faults.cut_fault(survey)
    if problem or not survey.is_sound.any():
        _refuse(trials, f"{problem or faults.fault(survey)}{_cure(survey) if advises else ''}")

    shown = shown_support(survey)
    may_start_below_zero = declared == REAL_LINE and shown.low in locations(survey)
    if may_start_below_zero:
        return _settled(survey, replace(shown, signed=True))
    is_real_for_all_we_know = declared.low == -math.inf and declared.has_implied_end
    if is_real_for_all_we_know:
        shown = replace(shown, low=-math.inf, has_implied_end=True)
    if (shown.low, shown.high) != (declared.low, declared.high):
        problem = f"its lifetimes do not fill {declaration(declared)}"
        _refuse(trials, f"{problem}{_support_advice(survey)}")
    return _settled(survey, shown)


def _as_found(survey: Survey) -> Findings:
    trials = survey.trials
    try:
        if not survey.is_sound.any():
            _refuse(trials, f"{faults.fault(survey)}{faults.cure(survey)}")
        shown = shown_support(survey)
        if shown.is_real_line and _is_plainly_rising(trials):
            return Findings(POSITIVE_TIMES)
        if shown.is_real_line and not _is_meant_for_real_line(survey, shown):
            _refuse(trials, _early_lifetimes(survey, shown))
        return _settled(survey, shown)
    except InputError:
        if not _is_plainly_rising(trials):
            raise
    _doubt_form(survey)
    return Findings(POSITIVE_TIMES)


def _early_lifetimes(survey: Survey, shown: Support) -> str:
    """What to say of a formula that has negative lifetimes, but may not be meant to."""
    trials = survey.trials
    trial = int(survey.has_negative_times.argmax())
    fault = f"{faults.wrong_value(survey, trial, 0.0, EARLY)} (with {trials.describe(trial)})"
    if advice := faults.density_advice(survey):
        return f"{fault}{advice}"
    opposite = {"cdf": "survival", "survival": "cdf"}.get(trials.form)
    if opposite and faults.reads_as(survey, opposite):
        return f"{fault}. {faults.form_advice(opposite)}"
    advice = f". If lifetimes can be negative, declare {declaration(shown)}"
    if trials.form == "hazard":
        advice += ". If it is the hazard h(t), give its integral from 0 to t"
    return f"{fault}{advice}"


def _is_meant_for_real_line(survey: Survey, shown: Support) -> bool:
    """A hazard that was given for `H`, such as `a * exp(b * t)`, is sound there by accident."""
    is_whole_probability = survey.trials.form != "hazard" and shown.low == -math.inf
    is_whole = is_whole_probability and not shown.has_implied_end
    return is_whole or shown.signed or bool(locations(survey))


def _settled(survey: Survey, support: Support) -> Findings:
    """The last doubts, and what follows from negative times."""
    trials = survey.trials
    is_ended_by_peak = trials.form == "cdf" and support.has_implied_end  # a density may pass 1
    if is_ended_by_peak and (advice := faults.density_advice(survey)):
        _refuse(trials, f"the area under it is 1{advice}")
    if (turning := turning_trials(survey, support)).any():
        fault = (
            "it turns back beyond an end of its lifetimes that is neither a number nor a "
            f"parameter (with {trials.describe(int(turning.argmax()))})"
        )
        advice = "Make that end a parameter, or hold the formula level beyond it with jnp.minimum"
        _refuse(trials, f"{fault}. {advice} or jnp.maximum")
    _doubt_form(survey)
    return Findings(support, locations(survey) if support.is_real_line else ())


def _doubt_form(survey: Survey) -> None:
    """A distribution function is a sound `H` too: one under which 37% of units never fail."""
    trials = survey.trials
    is_doubtful = trials.form == "hazard" and faults.is_bounded_by_one(survey)
    if not (is_doubtful and faults.reads_as(survey, "cdf")):
        return
    advice = faults.form_advice("cdf")
    if not _is_plainly_rising(trials):
        _refuse(trials, f"it never passes 1. {advice}")
    warnings.warn(
        f"{trials.family.name} was taken as a cumulative hazard, but it never passes 1. {advice}",
        ResultWarning,
        stacklevel=2,
    )


def _is_plainly_rising(trials: Trials) -> bool:
    """Whether `H` rises from 0 at time 0 in the plain trials. Such a formula is never refused."""
    if trials.form != "hazard":
        return False
    times = np.tile(_PLAIN_TIMES, (PLAIN_TRIALS, 1))
    for curve in trials.evaluate(times, trials.values[:PLAIN_TRIALS]):
        origin = curve[1] if np.isnan(curve[0]) else curve[0]
        heights = curve[np.isfinite(curve)]
        falls = np.diff(heights) < -_FALL * (1 + abs(heights[:-1]))
        is_faulty = np.isnan(curve[_IS_USUAL]).any() or abs(origin) > NEGLIGIBLE or falls.any()
        if is_faulty or not heights.max(initial=0) > 0:
            return False
    return True


def _cure(survey: Survey) -> str:
    """For a formula that is unsound within its declared support."""
    unconfined = Survey.of(replace(survey.trials, within=REAL_LINE))
    return _support_advice(unconfined) if unconfined.is_sound.any() else faults.cure(survey)


def _support_advice(survey: Survey) -> str:
    return f". The formula's own range is {declaration(shown_support(survey))}"


def _refuse(trials: Trials, problem: str) -> NoReturn:
    what = faults.FORM_NAMES[trials.form]
    raise InputError(f"{trials.family.name} is not a {what} as declared: {problem}")
