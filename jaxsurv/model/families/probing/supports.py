"""The support that a formula shows across its sound trials, and how a user declares one."""

import math
from numbers import Real
from typing import Any

import numpy as np

from jaxsurv.errors import InputError, unknown_name
from jaxsurv.model.families.probing.edges import EARLY, LATE, Flags
from jaxsurv.model.families.probing.survey import Survey
from jaxsurv.model.families.support import POSITIVE_TIMES, REAL_LINE, End, Support

DeclaredSupport = str | tuple[End | None, End | None]

_NAMED_SUPPORTS = {"positive": POSITIVE_TIMES, "real": REAL_LINE}

_ENOUGH = 3  # trials that agree by more than chance
# How near an edge comes to the end that it shows, relative to it.
_AT_SHARP_EDGE = 1e-4
_AT_FADED_EDGE = 1e-2  # where the formula rounds to 0 or 1 on the way, as `exp(-1 / (1 - t))` does
_OVERSHOOT = 1e-9
_ROUND_DIGITS = 4  # a constant end is taken to be a number of so few digits, if one is
_ROUNDED = 1e-5  # this near

# A formula that turns NaN shows an end if that is within some distances from the median to the
# edge; further out it has overflowed. Far below the median, near 0, it has lost its digits.
_NEAR_EDGE = 3.0
_NEAR_ORIGIN = 1e-4
_SHIFT = 0.37  # of no special size
_UNCHANGED = 1e-6  # in `H`, relative


def shown_support(survey: Survey) -> Support:
    """What the trials show. An end that they leave open is the declared one, or else 0 or none."""
    within = survey.trials.within
    low = _end(survey, EARLY, within.low)
    high = _end(survey, LATE, within.high)
    if low == -math.inf and not survey.has_negative_times.any():
        low = 0.0
    is_implied = _ends_sooner(survey, EARLY, low) | _ends_sooner(survey, LATE, high)
    return Support(
        low,
        high,
        has_implied_end=bool(is_implied.sum() >= _enough(survey)),
        signed=isinstance(low, str) and survey.trials.family.domain(low).signed,
    )


def turning_trials(survey: Survey, support: Support) -> Flags:
    """Those in which the formula, beyond an implied end, goes back as if nothing had happened."""
    resumes = survey.is_sound & survey.resumes(support.low, support.high)
    if support.has_implied_end and (survey.is_sound & ~resumes).sum() < _enough(survey):
        return resumes
    early = _ends_sooner(survey, EARLY, support.low) & survey.early.turns
    late = _ends_sooner(survey, LATE, support.high) & survey.late.turns
    turning = early | late
    return turning & (turning.sum() >= _enough(survey))


def locations(survey: Survey) -> tuple[str, ...]:
    """The parameters `mu` for which `H` depends on `t - mu` alone."""
    trials, times = survey.trials, survey.typical_times
    heights = trials.heights(times)

    def is_location(name: str) -> bool:
        shifted = trials.changed(name, trials.at(name) + _SHIFT).heights(times + _SHIFT)
        is_same = np.isclose(shifted, heights, rtol=_UNCHANGED, atol=0).all(1)
        return bool(is_same[survey.is_sound].mean() > 0.5)

    return tuple(filter(is_location, trials.family.parameters))


def _enough(survey: Survey) -> int:
    return min(_ENOUGH, int(survey.is_sound.sum()))


def _end(survey: Survey, side: int, declared: End) -> End:
    """The parameter or the number at which the lifetimes end, if the edges show one."""
    candidates = [declared, *survey.trials.family.parameters, 1.0, *_constants(survey, side)]
    return next((end for end in candidates if _is_end(survey, side, end)), declared)


def _constants(survey: Survey, side: int) -> list[float]:
    """The outermost sharp edge, as a round number if it nearly is one."""
    edge = survey.edge(side)
    times = edge.time[survey.is_sound & edge.is_sharp]
    if len(times) < _ENOUGH:
        return []
    outermost = float(side * np.max(side * times))
    rounded = float(f"{outermost:.{_ROUND_DIGITS}g}")
    is_round = math.isclose(rounded, outermost, rel_tol=_ROUNDED)
    return [rounded, outermost] if is_round else [outermost]


def _is_end(survey: Survey, side: int, end: End) -> bool:
    """Whether no trial has lifetimes beyond `end`, and enough have them right up to it."""
    edge = survey.edge(side)
    at = survey.trials.at(end)
    passes = side * (edge.time - at) > _OVERSHOOT * abs(at)
    reaches = survey.is_sound & _reaches(survey, side, end)
    is_sharp = survey.is_sound & edge.is_sharp
    if (is_sharp & ~reaches).any():  # then an edge that is merely near proves nothing
        reaches &= is_sharp
    return not passes[survey.is_sound].any() and reaches.sum() >= _enough(survey)


def _reaches(survey: Survey, side: int, end: End) -> Flags:
    edge = survey.edge(side)
    at = survey.trials.at(end)
    tolerance = np.where(edge.is_sharp, _AT_SHARP_EDGE, _AT_FADED_EDGE)
    return np.isfinite(at) & (abs(edge.time - at) <= tolerance * abs(at))


def _ends_sooner(survey: Survey, side: int, end: End) -> Flags:
    """The sound trials whose lifetimes stop short of `end`, and not through rounding."""
    edge = survey.edge(side)
    is_near = abs(edge.undefined_from - edge.time) < _NEAR_EDGE * abs(edge.time - survey.median)
    is_inside = side * (survey.trials.at(end) - edge.undefined_from) > 0
    is_clear = abs(edge.undefined_from) > _NEAR_ORIGIN * abs(survey.median)
    breaks_down = is_near & is_inside & is_clear
    return survey.is_sound & (edge.is_sharp | breaks_down) & ~_reaches(survey, side, end)


# Declarations


def read_support(declared: Any, parameters: tuple[str, ...]) -> Support:
    """The support that `family` was given."""
    if isinstance(declared, str):
        if declared not in _NAMED_SUPPORTS:
            raise InputError(
                f"{unknown_name('support', declared, _NAMED_SUPPORTS)}. "
                'Any other is a pair, such as (0, 1) or ("threshold", None)'
            )
        return _NAMED_SUPPORTS[declared]
    if not isinstance(declared, tuple | list) or len(declared) != 2:
        raise InputError(f'support must be "real" or a pair (low, high), not {declared!r}')
    low = _read_end(declared[0], -math.inf, parameters)
    high = _read_end(declared[1], math.inf, parameters)

    least = -math.inf if isinstance(low, str) else low
    most = math.inf if isinstance(high, str) else high
    if low == high or not least < most:
        raise InputError(f"support must be a pair (low, high) with low < high, not {declared!r}")
    return Support(low, high)


def _read_end(declared: Any, if_open: float, parameters: tuple[str, ...]) -> End:
    if declared is None:
        return if_open
    if isinstance(declared, str):
        if declared not in parameters:
            raise InputError(f"support: {unknown_name('parameter', declared, parameters)}")
        return declared
    if not isinstance(declared, Real) or math.isnan(declared):
        raise InputError(
            f"an end of the support is a number, a parameter's name or None, not {declared!r}"
        )
    return float(declared)


def declaration(support: Support) -> str:
    """The argument of `family` that declares this support."""
    if (support.low, support.high) == (REAL_LINE.low, REAL_LINE.high):
        return 'support="real"'
    return f"support=({_spelled(support.low)}, {_spelled(support.high)})"


def _spelled(end: End) -> str:
    if isinstance(end, str):
        return f'"{end}"'
    return "None" if math.isinf(end) else repr(end).removesuffix(".0")
