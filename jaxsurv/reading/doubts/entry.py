"""Late entry and intervals. To ignore either would bias the fit without a sign."""

from typing import NamedTuple

import numpy as np

from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.doubts.reading import Doubt, Reading
from jaxsurv.reading.evidence import Evidence, is_derived_from, pairs
from jaxsurv.reading.hints import Hint
from jaxsurv.reading.table import shown

# A column unrelated to the time would exceed it in some rows. If k such rows are expected, the
# chance of none is about exp(-k).
_EXPECTED_WITH_A_HINT = 3
_EXPECTED_WITH_NO_HINT = 6
# Real files have a few slips. Allow this share of the expected number, and at most this share of
# the rows.
_SLIPS_OF_EXPECTED, _SLIPS_OF_ROWS = 0.3, 0.03


class _Order(NamedTuple):
    """How one column lies below another."""

    rows: int
    below: int
    above: int
    expected_above: float  # if the rows were paired at random

    @classmethod
    def of(cls, earlier: Evidence, later: Evidence) -> "_Order":
        starts, ends = pairs(earlier, later)
        exceeded = np.searchsorted(np.sort(ends), np.sort(starts))
        expected = exceeded.sum() / max(len(ends), 1)
        return cls(
            len(ends), int((starts < ends).sum()), int((starts > ends).sum()), float(expected)
        )

    @property
    def holds(self) -> bool:
        slips = min(_SLIPS_OF_EXPECTED * self.expected_above, _SLIPS_OF_ROWS * self.rows)
        return self.below > 0 and self.above <= slips

    @property
    def is_no_accident(self) -> bool:
        return self.holds and self.expected_above >= _EXPECTED_WITH_A_HINT


def refuse_entry_and_intervals(reading: Reading) -> None:
    reading.settle([_doubt(reading, column) for column in reading.spare])


def _doubt(reading: Reading, column: Evidence) -> Doubt | None:
    time = reading.time
    if column.suggests(Hint.INTERVAL_START, Hint.LOWER_END) and not column.suggests(Hint.ENTRY):
        return None if reading.is_flagged("after") else _interval_start(time, column)
    if column.suggests(Hint.UPPER_END, Hint.EXIT):
        return None if reading.is_flagged("after", "entry") else _interval_end(reading, column)
    return None if reading.is_flagged("entry") else _entry(reading, column)


def _entry(reading: Reading, column: Evidence) -> Doubt | None:
    time = reading.time
    if not (time.levels and reading.has_possible_times(column) and column.in_order.any()):
        return None
    likelier = _is_entry(time, column)
    if likelier is None:
        return None
    likelier = likelier and not _runs_from(column, reading)
    unsupported = "late entry (left truncation) and intervals are not supported"
    if likelier:
        finding = f"looks like times of late entry or the starts of intervals, and {unsupported}"
        flags = (
            f"if {shown(time.header)} is the whole time on test, from age 0, ignore it with "
            "--column entry="
        )
    else:
        finding = (
            f"was not used. If it holds times of late entry the fit is biased, since {unsupported}"
        )
        flags = "if it does not, give --column entry="
    return Doubt(column, finding, flags, likelier)


def _runs_from(start: Evidence, reading: Reading) -> bool:
    """Whether the time is the distance from this start to an end in another column."""
    ends = start.numbers + reading.time.numbers
    return any(np.allclose(end.numbers, ends) for end in reading.spare if end.suggests(Hint.EXIT))


def _is_entry(time: Evidence, column: Evidence) -> bool | None:
    """True if it probably is, False if it only may be, and None if nothing suggests it."""
    named = column.suggests(Hint.ENTRY)
    is_a_flag = (column.levels, column.least, column.greatest) == (2, 0, 1) and time.least > 1
    if column.is_known_to_be_unrelated or is_a_flag:
        return None
    if column.is_serial_number or (column.is_calendar_year and not time.is_calendar_year):
        return False if named else None
    order = _Order.of(column, time)
    if named:
        # Beside a follow-up time, the age at entry is a covariate.
        same_clock = time.suggests(Hint.AGE) or not column.suggests(Hint.AGE)
        if not same_clock:
            return order.is_no_accident or None
        may_be_a_temperature = column.header == "T0" and not order.expected_above
        return (order.holds and not may_be_a_temperature) if order.below else None
    if not order.is_no_accident or is_derived_from(column, time):
        return None
    a_time_too = column.suggests(Hint.AGE, Hint.DURATION)
    pairs_with_an_end = a_time_too and time.suggests(Hint.EXIT, Hint.UPPER_END)
    if column.suggests(Hint.LOOSE_START) or pairs_with_an_end:
        return True
    # An earlier event, such as a relapse, has the last time where it did not occur. An entry never
    # has.
    always_below = order.below == len(time.numbers) and not column.suggests(Hint.LIFETIME)
    return False if always_below and order.expected_above >= _EXPECTED_WITH_NO_HINT else None


def _interval_start(time: Evidence, column: Evidence) -> Doubt | None:
    order = _Order.of(column, time)
    named = column.suggests(Hint.INTERVAL_START) or time.suggests(Hint.UPPER_END)
    if not order.holds:
        return None
    return _interval(column, "starts", likelier=named or order.is_no_accident)


def _interval_end(reading: Reading, column: Evidence) -> Doubt | None:
    """The column taken for the time may itself be the start, as in R's `Surv(time, time2)`."""
    time = reading.time
    order = _Order.of(time, column)
    if time.suggests(Hint.ENTRY, Hint.INTERVAL_START, Hint.LOWER_END):
        some_never_end = order.rows < len(time.numbers)
        is_end = order.holds or (some_never_end and order.rows > 0 and not order.above)
    elif reading.is_flagged("time") or not column.suggests(Hint.UPPER_END):
        is_end = False
    else:
        is_end = order.holds if column.name in ("time2", "time 2") else order.is_no_accident
    return _interval(column, "ends") if is_end else None


def _interval(column: Evidence, side: str, likelier: bool = True) -> Doubt:
    likeness = "looks like" if likelier else "was not used, but could be"
    finding = f"{likeness} the {side} of intervals, and {words.RIGHT_CENSORED_ONLY}, nor late entry"
    return Doubt(column, finding, "if it is unrelated, ignore it with --column after=", likelier)
