"""Whether a row stands for several units."""

import numpy as np
import pandas as pd

from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.doubts.reading import Doubt, Reading
from jaxsurv.reading.evidence import Evidence
from jaxsurv.reading.hints import Hint
from jaxsurv.reading.table import column_flag

# Few units fail at one time, while a mass or a resistance in whole numbers is seldom this small.
_HANDFUL = 12
_OUTLYING = 4  # times the median: as the survivors of a test are, and as no body mass is
_WIDE_RANGE = 3.5  # from the least to the greatest: more than between the masses of adults
_NARROW_TABLE = 2  # unused columns; a table of counts has no room for the details of each unit
_LEAST_ROWS = 3
_SERIAL_NAMES = ("no", "nr", "")  # the last is that of "#"


def question_counts(reading: Reading) -> None:
    if reading.is_open("count"):
        reading.settle([_count(reading, column) for column in reading.spare])
    if reading.is_open("removed"):
        reading.settle([_removals(column) for column in reading.spare])
    elif "removed" in reading.roles and not reading.is_flagged("removed"):
        reading.settle([_not_removals(reading.roles["removed"])])


def _count(reading: Reading, column: Evidence) -> Doubt | None:
    likelier = _is_count(reading, column)
    if likelier is None:
        return None
    if column.is_whole:
        finding = "looks like" if likelier else "was not used, but could be"
        flags = (
            f"give {column_flag('count', column.header)} if it is, or --column count= to ignore it"
        )
        return Doubt(column, f"{finding} the number of units in each row", flags, likelier)
    finding = (
        "was not used. It cannot count the units in each row, since it is not all whole numbers"
    )
    return Doubt(column, finding, "give --column count= if it is unrelated", likelier)


def _is_count(reading: Reading, column: Evidence) -> bool | None:
    """True if it probably is, False if it only may be, and None if nothing suggests it."""
    named = column.suggests(Hint.COUNT, Hint.NUMBER, Hint.WEIGHT)
    may_be_unnamed = not column.hints and reading.unused_columns <= _NARROW_TABLE
    if column.suggests(Hint.MEASUREMENT) or not (named or may_be_unnamed):
        return None
    if not column.is_nonnegative or column.least == column.greatest == 1:
        return None
    if not column.is_whole:
        return False if named else None
    if not named:
        return _is_unnamed_count(reading, column)
    if column.suggests(Hint.COUNT) or _counts_survivors(reading, column):
        return True
    describes_a_unit = column.suggests(Hint.NUMBER) and _numbers_the_units(reading, column)
    if column.is_serial_number or describes_a_unit:
        return False
    varies_widely = column.greatest >= _WIDE_RANGE * column.least
    if column.least <= 2 or column.greatest >= _OUTLYING * column.median:
        return True
    if varies_widely and (column.median <= _HANDFUL or _is_tabulated(reading)):
        return True
    # What is left are masses or serial numbers, under a name that could mean those.
    return column.suggests(Hint.NUMBER) and column.levels < len(column.numbers)


def _is_unnamed_count(reading: Reading, column: Evidence) -> bool | None:
    if column.is_serial_number or _has_repeated_rows(reading):
        return None
    if _counts_survivors(reading, column):
        return True
    has_small_counts = column.greatest > 1 and column.least <= _HANDFUL
    return False if has_small_counts and _is_tabulated(reading) else None


def _is_tabulated(reading: Reading) -> bool:
    """Single units do not fail at evenly spaced times, one at each."""
    return reading.time.is_grid and not _has_repeated_rows(reading)


def _counts_survivors(reading: Reading, column: Evidence) -> bool:
    """Whether the rows of one status have small numbers, and those of the other far larger ones."""
    status = reading.status
    if status is None or len(status.labels) != 2 or column.least < 1:
        return False
    if column.is_serial_number or np.isnan(column.numbers).any():
        return False
    failed, survived = sorted(
        (column.numbers[status.rows_with(label)] for label in status.labels), key=np.median
    )
    far_larger = np.median(survived) > _OUTLYING * np.median(failed)
    far_larger &= survived.max() > 2 * failed.max()
    return bool(len(failed) >= _LEAST_ROWS and np.median(failed) <= _HANDFUL and far_larger)


def _numbers_the_units(reading: Reading, column: Evidence) -> bool:
    """Whether the table seems to have a row for each unit, so that a "number" describes it."""
    if column.name in _SERIAL_NAMES and column.levels == len(column.numbers):
        return True
    identified = any(other.suggests(Hint.IDENTIFIER) for other in reading.spare)
    return reading.unused_columns > _NARROW_TABLE or (identified and _has_repeated_rows(reading))


def _has_repeated_rows(reading: Reading) -> bool:
    """A table of counts would have merged them."""
    return bool(
        pd.DataFrame({role: column.codes for role, column in reading.roles.items()})
        .duplicated()
        .any()
    )


def _removals(column: Evidence) -> Doubt | None:
    if not (column.suggests(Hint.REMOVALS) and column.is_whole and column.greatest > 0):
        return None
    # 0 and 1 may only mark a row's own unit as lost.
    likelier = column.greatest > 1
    finding = "looks like" if likelier else "was not used, but could be"
    flags = (
        f"give {column_flag('removed', column.header)} if it is, or --column removed= to ignore it"
    )
    return Doubt(column, f"{finding} the number of further units withdrawn", flags, likelier)


def _not_removals(column: Evidence) -> Doubt | None:
    """R is also a resistance, a radius or a stress ratio."""
    if column.name not in words.WEAK_REMOVAL_NAMES or not column.levels:
        return None
    large_and_varied = column.levels >= _LEAST_ROWS and column.least > _HANDFUL
    never_a_count = ((column.in_order < 0) | (column.in_order % 1 != 0)).mean() > 0.5
    if not (large_and_varied or never_a_count):
        return None
    flags = (
        f"give {column_flag('removed', column.header)} if it is, or --column removed= to ignore it"
    )
    return Doubt(
        column,
        "is named as the number of units withdrawn, but looks like a measurement",
        flags,
        True,
    )
