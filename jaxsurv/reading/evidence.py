"""What a column's values look like.

Nothing here refuses a cell: a column under judgement may hold anything.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsurv.reading import vocabulary as words
from jaxsurv.reading.hints import Hint, hints_in
from jaxsurv.reading.numbers import looks_numeric, numbers_or_nan
from jaxsurv.reading.table import Column, cell_text, listed

_MOST_LABELS = 1000
_FIRST_VALUES = 100  # enough to tell a column of words, which is slow to try as numbers
_LEAST_NUMERIC_SHARE = 0.9  # a few spoilt cells do not hide what a column is
_SHORTEST_RUN = 5  # 1, 2, 3 could be anything
_CALENDAR_YEARS = (1950, 2100)


class Evidence:
    """A column's name and values, each looked at only when asked for."""

    def __init__(self, column: Column, decimal: str | None) -> None:
        self.column = column
        self.header = column.header
        self.name = words.name_key(column.header)
        self._decimal = decimal

    @cached_property
    def hints(self) -> frozenset[Hint]:
        return hints_in(self.header)

    def suggests(self, *hints: Hint) -> bool:
        return not self.hints.isdisjoint(hints)

    @property
    def is_known_to_be_unrelated(self) -> bool:
        return self.suggests(Hint.IDENTIFIER, Hint.COVARIATE, Hint.MEASUREMENT)

    @cached_property
    def _labelled(self) -> tuple[np.ndarray, dict[str, str]]:
        """Each row's place among the labels, and each label's first spelling."""
        codes, values = self.column.factorized
        if len(values) > _MOST_LABELS:
            return codes, {}
        spellings: dict[str, str] = {}
        keys = [words.value_key(cell_text(value)) for value in values]
        for key, value in zip(keys, values, strict=True):
            spellings.setdefault(key, cell_text(value))
        places = {key: place for place, key in enumerate(spellings)}
        return np.array([places[key] for key in keys])[codes], spellings

    @property
    def codes(self) -> Int[np.ndarray, "rows"]:
        """Equal for rows with the same label."""
        return self._labelled[0]

    @cached_property
    def labels(self) -> frozenset[str]:
        """The distinct values, as `value_key` spells them; none if there are very many."""
        return frozenset(self._labelled[1])

    def as_written(self, labels: Iterable[str]) -> str:
        """The first few of these labels, for a message."""
        return listed([self._labelled[1][label] for label in sorted(labels)], most=4)

    def rows_with(self, label: str) -> Bool[np.ndarray, "rows"]:
        return self.codes == list(self._labelled[1]).index(label)

    @cached_property
    def numbers(self) -> Float[np.ndarray, "rows"]:
        """One for each row, NaN where there is none.

        All are NaN if this is not a column of numbers.
        """
        cells = self.column.cells
        if cells.dtype.kind in "iuf":
            return cells.astype(float)
        codes, values = self.column.factorized
        texts = np.array([cell_text(value).removesuffix("+") for value in values], dtype=object)
        first_filled = [
            text for text in texts[:_FIRST_VALUES] if text.casefold() not in words.MISSING_WORDS
        ]
        if 2 * sum(map(looks_numeric, first_filled)) < len(first_filled):
            return np.full(len(cells), np.nan)
        parsed = numbers_or_nan(replace(self.column, cells=texts), self._decimal)
        spoilt = np.isnan(parsed)
        spoilt[spoilt] = [text.casefold() not in words.MISSING_WORDS for text in texts[spoilt]]
        if spoilt[codes].mean() > 1 - _LEAST_NUMERIC_SHARE:
            return np.full(len(cells), np.nan)
        return parsed[codes]

    @cached_property
    def in_order(self) -> np.ndarray:
        """The finite numbers, sorted."""
        return np.sort(self.numbers[np.isfinite(self.numbers)])

    @cached_property
    def levels(self) -> int:
        """How many different numbers there are."""
        return int(np.count_nonzero(np.diff(self.in_order))) + bool(self.in_order.size)

    @property
    def least(self) -> float:
        return float(self.in_order[0])

    @property
    def greatest(self) -> float:
        return float(self.in_order[-1])

    @property
    def median(self) -> float:
        return float(self.in_order[(len(self.in_order) - 1) // 2])

    @property
    def relative_spread(self) -> float:
        """The standard deviation over the mean size, of numbers that are not all 0."""
        scaled = self.in_order / max(self.greatest, -self.least)
        return float(scaled.std() / np.abs(scaled).mean())

    @property
    def is_nonnegative(self) -> bool:
        return self.levels > 0 and self.least >= 0

    @cached_property
    def is_whole(self) -> bool:
        return self.is_nonnegative and bool((self.in_order == np.floor(self.in_order)).all())

    @property
    def is_row_number(self) -> bool:
        """Whether the values are a run such as 1, 2, 3, ..., in any order."""
        rows = len(self.numbers)
        all_different = self.levels == rows >= _SHORTEST_RUN
        return self.is_whole and all_different and self.greatest - self.least == rows - 1

    @property
    def is_serial_number(self) -> bool:
        """As `is_row_number`, or with a few gaps, as after some rows were deleted."""
        rows = len(self.numbers)
        if not (self.is_whole and self.levels == rows >= _SHORTEST_RUN):
            return False
        has_few_gaps = rows >= 2 * _SHORTEST_RUN and self.greatest - self.least < 2 * rows
        return self.is_row_number or has_few_gaps

    @property
    def is_grid(self) -> bool:
        """Whether the different values are evenly spaced, as the times of a table of counts are."""
        steps = np.diff(np.unique(self.in_order))
        return len(steps) >= _SHORTEST_RUN - 1 and bool(np.allclose(steps, steps[0]))

    @property
    def is_calendar_year(self) -> bool:
        first, last = _CALENDAR_YEARS
        return self.levels > 0 and first <= self.least and self.greatest <= last


def pairs(one: Evidence, other: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """The two columns' numbers, on the rows where both have one."""
    both = np.isfinite(one.numbers) & np.isfinite(other.numbers)
    return one.numbers[both], other.numbers[both]


def is_derived_from(column: Evidence, time: Evidence) -> bool:
    """Whether it always rises or always falls with the time, as a rank or another unit does."""
    values, times = pairs(column, time)
    if min(len(values), column.levels, time.levels) < _SHORTEST_RUN:
        return False
    signed = (sign * values for sign in (1, -1))
    return any(bool((np.diff(each[np.lexsort((each, times))]) >= 0).all()) for each in signed)


def tie_as_survivors(time: Evidence, rows: Bool[np.ndarray, "rows"]) -> bool:
    """Whether most of these rows, and no others, tie at one time, as the survivors of a test do."""
    own = time.numbers[rows]
    others = time.numbers[~rows]
    if not (time.levels and own.size and others.size):
        return False
    middle = np.median(own)
    tied = int((own == middle).sum())
    if 2 * tied <= own.size or (others == middle).any():
        return False
    # Before the end, a tie stands out only among times that are otherwise apart.
    others_are_apart = len(np.unique(others)) > max(_SHORTEST_RUN, others.size / 2)
    return tied >= 2 if middle == time.greatest else tied >= _SHORTEST_RUN and others_are_apart


def ends_a_test(time: Evidence, status: Evidence) -> bool:
    """Whether the rows with either one of the status's two values tie as survivors do."""
    if len(status.labels) != 2:
        return False
    return any(tie_as_survivors(time, status.rows_with(label)) for label in status.labels)
