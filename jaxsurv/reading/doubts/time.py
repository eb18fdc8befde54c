"""Whether the time is another column than the one that has the name for it."""

from enum import IntEnum

from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.doubts.reading import Doubt, Reading, rivalry
from jaxsurv.reading.evidence import Evidence, ends_a_test, is_derived_from
from jaxsurv.reading.hints import Hint
from jaxsurv.reading.table import column_flag, shown

_ADULT_AGES = (14, 110)
_FEW_LEVELS = 5  # as of a dose or a temperature
_MANY_LEVELS = 30  # more than a score or a tally has
# Ages in a cohort vary by about a fifth of their mean. Times under censoring vary by half of it or
# more.
_NARROW_SPREAD = 0.35
_WIDE_SPREAD = 0.45
_CALENDAR_SPREAD = 0.05  # years, serial dates and Unix times are all large numbers close together


class _Claim(IntEnum):
    """How surely a name says that its column is the lifetime."""

    WEAK = 0
    FAIR = 1
    STRONG = 2


def question_time(reading: Reading) -> None:
    if reading.is_flagged("time"):
        return
    rivals = sorted(reading.spare, key=_claim_of_rival, reverse=True)
    doubts = [doubt for rival in rivals if (doubt := _doubt(reading, rival))]
    # One warning is enough: its flag settles them all.
    reading.settle([doubt for doubt in doubts if doubt.likelier] or [*doubts[:1]])


def _doubt(reading: Reading, rival: Evidence) -> Doubt | None:
    likelier = _is_likelier(reading, rival)
    if likelier is None:
        return None
    time = reading.time
    status = reading.status
    if status is not None and ends_a_test(time, status):
        likelier = False
    flags = (
        f"give {column_flag('time', rival.header)}, or {column_flag('time', time.header)} to "
        "ignore it"
    )
    finding = rivalry("time", likelier)
    return Doubt(rival, f"{finding} {shown(time.header)}", flags, likelier)


def _is_likelier(reading: Reading, rival: Evidence) -> bool | None:
    """None if it is no rival at all."""
    time = reading.time
    own = _claim_of_time(time)
    theirs = _claim_of_rival(rival)
    if theirs is _Claim.WEAK and own is not _Claim.WEAK:
        return None
    if own is _Claim.STRONG and not _is_calendar(time):
        return None
    if not (reading.has_possible_times(rival) and _could_be_a_time(rival)):
        return None
    if time.name == "x" and time.is_row_number:
        return True  # R names a column of row numbers X
    if is_derived_from(rival, time):
        return None
    if own is _Claim.STRONG or (theirs is not _Claim.WEAK and _is_calendar(time)):
        return True if rival.relative_spread > _CALENDAR_SPREAD else None
    if theirs > own:
        return True
    if theirs is not _Claim.WEAK:
        return _is_like_a_covariate(time, rival)
    # Only its values speak for it.
    if rival.relative_spread < _WIDE_SPREAD:
        return None
    if rival.levels < min(len(rival.numbers) / 2, _MANY_LEVELS):
        return False if _is_adult_age(time) and _has_a_status(reading) else None
    if not _has_a_status(reading) or _is_age_at_death(reading, rival):
        return False
    return _is_like_a_covariate(time, rival)


def _is_age_at_death(reading: Reading, rival: Evidence) -> bool:
    """That is as likely if the status is about death, and the rival is too small to be days."""
    about_death = reading.status is not None and reading.status.name in ("dead", "death", "died")
    return about_death and reading.time.name == "age" and rival.greatest <= _ADULT_AGES[1]


def _has_a_status(reading: Reading) -> bool:
    one_is_unused = any(column.suggests(Hint.STATUS) for column in reading.spare)
    return reading.status is not None or one_is_unused


def _claim_of_time(time: Evidence) -> _Claim:
    if time.name == "age":
        is_of_equipment = time.suggests(Hint.DURATION) and not _is_adult_age(time)
        return _Claim.FAIR if is_of_equipment else _Claim.WEAK
    # T is also a temperature.
    is_a_condition = time.suggests(Hint.MEASUREMENT) or time.levels <= _FEW_LEVELS
    if time.name == "x" or (time.name == "t" and is_a_condition):
        return _Claim.WEAK
    return _Claim.FAIR if time.name == "t" or time.name in words.UNIT_NAMES else _Claim.STRONG


def _claim_of_rival(rival: Evidence) -> _Claim:
    if rival.suggests(Hint.LIFETIME) or rival.name in words.LIFETIME_NAMES:
        return _Claim.STRONG
    if rival.suggests(Hint.EXIT):
        return _Claim.FAIR
    is_a_duration = rival.suggests(Hint.DURATION) and not rival.suggests(Hint.AGE)
    return _Claim.FAIR if is_a_duration else _Claim.WEAK


def _could_be_a_time(rival: Evidence) -> bool:
    has_another_role = rival.suggests(
        Hint.ENTRY, Hint.INTERVAL_START, Hint.COUNT, Hint.NUMBER, Hint.WEIGHT
    )
    if rival.is_known_to_be_unrelated or has_another_role:
        return False
    varies = rival.levels >= max(3, min(_FEW_LEVELS, len(rival.numbers) / 2))
    return varies and not rival.is_serial_number and not rival.is_calendar_year


def _is_like_a_covariate(time: Evidence, rival: Evidence) -> bool:
    if time.name in ("age", "years") and _is_adult_age(time):
        return rival.relative_spread >= _WIDE_SPREAD
    if time.name == "t" and time.suggests(Hint.MEASUREMENT):
        return True
    if time.name == "x" and rival.name == "y":
        return time.is_nonnegative and time.greatest > 0 and time.relative_spread < _NARROW_SPREAD
    return 0 < time.levels <= _FEW_LEVELS and rival.levels > 3 * time.levels


def _is_adult_age(time: Evidence) -> bool:
    youngest, oldest = _ADULT_AGES
    in_range = time.levels > 0 and youngest <= time.least and time.greatest <= oldest
    return in_range and time.relative_spread < _NARROW_SPREAD


def _is_calendar(time: Evidence) -> bool:
    return time.levels > 1 and time.least >= 1900 and time.relative_spread < _CALENDAR_SPREAD
