"""What to say of a formula that no trial finds sound: the fault, and the likely cure."""

from dataclasses import replace

import numpy as np

from jaxsurv.model.families.domains import POSITIVE
from jaxsurv.model.families.probing.edges import EARLY, LATE
from jaxsurv.model.families.probing.survey import NEGLIGIBLE, Survey

FORM_NAMES = {
    "hazard": "cumulative hazard",
    "survival": "survival function",
    "cdf": "distribution function",
}
_HOW_TO_DECLARE = {
    "hazard": "declare neither survival=True nor cdf=True",
    "survival": "declare survival=True",
    "cdf": "declare cdf=True",
}
# A formula's value before any unit has failed, and after all have.
_LIMITS = {"hazard": (0, "infinite"), "survival": (1, 0), "cdf": (0, 1)}
_NEAR_ONE = 1e-3
_ROUGH_AREA = 0.05  # the error of an integral over the scan
_TIME_NAMES = {"t", "x", "time"}


def fault(survey: Survey) -> str:
    """Why a trial, the first that rises at all, is no distribution."""
    trial = int(survey.rises.argmax())
    return f"{_fault_of(survey, trial)} (with {survey.trials.describe(trial)})"


def cut_fault(survey: Survey) -> str | None:
    """That the formula has lifetimes beyond a declared end, if it has."""
    for side, verb in ((EARLY, "starts"), (LATE, "ends")):
        if (is_cut := survey.cut_short(side)).any():
            trial = int(is_cut.argmax())
            wrong = wrong_value(survey, trial, survey.edge(side).time[trial], side)
            return f"{wrong}, where its support {verb} (with {survey.trials.describe(trial)})"
    return None


def wrong_value(survey: Survey, trial: int, time: float, side: int) -> str:
    """That the formula has not reached its limit on this `side` at this `time`."""
    limit = _LIMITS[survey.trials.form][side == LATE]
    value = _printed(survey, trial, time)
    return f"it must be {limit} at t = {round(time, 12) + 0:.3g}, but it is {value:.3g}"


def cure(survey: Survey) -> str:
    """A sentence on the declaration under which the formula would be sound; or nothing."""
    trials = survey.trials
    if late_time := _TIME_NAMES.intersection(trials.family.parameters):
        return f". The time must be its first argument, but {min(late_time)} comes later"
    if advice := density_advice(survey):
        return advice
    for form in FORM_NAMES:
        if form != trials.form and reads_as(survey, form):
            return f". {form_advice(form)}"
    for name in trials.family.parameters:
        may_be_negative = name not in trials.family.domains and name != trials.family.rate_name
        negated = trials.changed(name, -trials.at(name))
        if may_be_negative and Survey.of(negated).is_sound.mean() > 0.5:
            return (
                f". Parameters are {POSITIVE.describe()} unless declared otherwise, and it is "
                f'sound with a negative {name}: add bounds={{"{name}": (-math.inf, 0)}}'
            )
    opposite = replace(trials, evaluate=lambda *point: -trials.evaluate(*point))
    if trials.form == "hazard" and Survey.of(opposite).is_sound.mean() > 0.5:
        return ". It looks like log S(t); the cumulative hazard is -log S(t)"
    return ""


def density_advice(survey: Survey) -> str:
    """A sentence if the area under the formula is 1 in most trials, as a density's is."""
    printed = survey.trials.evaluate(survey.times, survey.trials.values)
    density = np.where(np.isfinite(printed) & (printed > 0), printed, 0)
    areas = (np.trapezoid(part, survey.times) for part in (density, density * (survey.times > 0)))
    if all((abs(area - 1) < _ROUGH_AREA).mean() < 0.5 for area in areas):
        return ""
    return ". It looks like a density; if it is one, give its integral F(t), and declare cdf=True"


def form_advice(form: str) -> str:
    return f"It looks like a {FORM_NAMES[form]}; if it is one, {_HOW_TO_DECLARE[form]}"


def reads_as(survey: Survey, form: str) -> bool:
    """Whether most trials, read in this `form`, are distributions in which every unit fails."""
    other = Survey.of(replace(survey.trials, form=form))
    all_fail = (other.late.depth > -np.log(_NEAR_ONE)) | other.late.is_sharp
    has_positive_times = other.late.time > NEGLIGIBLE
    return bool((other.is_sound & all_fail & has_positive_times).mean() > 0.5)


def is_bounded_by_one(survey: Survey) -> bool:
    """Whether `H` never passes 1, as a distribution function that was given for it does not."""
    return bool((survey.late.depth[survey.is_sound] <= 1 + NEGLIGIBLE).all())


def _fault_of(survey: Survey, trial: int) -> str:
    is_survival = survey.trials.form == "survival"
    monotone = "it must be decreasing" if is_survival else "it must be increasing"
    if not survey.rises[trial]:
        first, second = (_printed(survey, trial, time) for time in (0.5, 2.0))
        return f"{monotone}, but it is {first:.3g} at t = 0.5 and {second:.3g} at t = 2"

    if not survey.closes(LATE)[trial]:
        time = survey.late.time[trial]
        if survey.late.turns[trial]:
            return f"{monotone}, but it {'rises' if is_survival else 'falls'} after t = {time:.3g}"
        beyond = _printed(survey, trial, time + _NEAR_ONE * abs(time))
        what = "NaN" if np.isnan(beyond) else f"{beyond:.3g}"
        return f"it is {what} just after t = {time:.3g}, when some units have yet to fail"

    time = survey.early.time[trial]
    return wrong_value(
        survey, trial, max(time, 0.0) if survey.late.time[trial] > 0 else time, EARLY
    )


def _printed(survey: Survey, trial: int, time: float) -> float:
    trials = survey.trials
    return float(trials.evaluate(np.array([[time]]), trials.values[[trial]])[0, 0])
