"""One column of a table for people: its entries, lined up, and its width."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rich.cells import cell_len

from jaxsurv.output.tables.digits import plain
from jaxsurv.output.tables.text import printable

# Blanks as wide as a digit and as a point. They line numbers up; each format writes them its way.
DIGIT_SPACE = "\u2007"
POINT_SPACE = "\u2008"

GAP = 2  # characters between columns
HEADING_WIDTH = 24  # a longer heading wraps, and does not widen its column

# What is not in plain notation (n/a, inf, 1e5) starts where the units digit stands.
_UP_TO_UNITS_DIGIT = re.compile(r"\(?-?[0-9]+|\(?.")


class ShownNumber(NamedTuple):
    """One number, or two with the second in brackets, as stored and as shown."""

    values: tuple[float | None, ...]
    shown: tuple[str, ...]
    mark: str = ""

    def parts(self) -> list[str]:
        """Such as `["0.526", "(0.031)*"]`."""
        first, *others = self.shown
        parts = [first, *(f"({text})" for text in others)]
        parts[-1] += self.mark
        return parts


def figure(value: float | None, mark: str = "") -> ShownNumber:
    return ShownNumber((value,), (plain(value),), mark)


def entry(value: object) -> ShownNumber | str:
    """A number as a figure, anything else as text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return figure(value)
    return "" if value is None else str(value)


@dataclass(frozen=True)
class TableColumn:
    """A heading and the entries under it.

    Attributes:
        heading: from the outermost group to the column's own name.
        wrap: the number of characters at which its text wraps.
        extra_width: for markup that prints wider than the text.
    """

    heading: tuple[str, ...]
    entries: Sequence[ShownNumber | str]
    wrap: int | None = None
    extra_width: int = 0

    @cached_property
    def numeric(self) -> bool:
        filled = [item for item in self.entries if item]
        return bool(filled) and all(isinstance(item, ShownNumber) for item in filled)

    @property
    def figures(self) -> list[ShownNumber]:
        return [item for item in self.entries if isinstance(item, ShownNumber)]

    @cached_property
    def texts(self) -> list[str]:
        """The entries as text; numbers are padded so that their decimal points line up."""
        if not self.numeric:
            texts = (item if isinstance(item, str) else item.shown[0] for item in self.entries)
            return [printable(text) for text in texts]
        by_figure = [item.parts() for item in self.figures]
        # The first numbers line up with one another, and so do those in brackets.
        by_part = [_align(part) for part in itertools.zip_longest(*by_figure, fillvalue="")]
        lines = (" ".join(part[row] for part in by_part) for row in range(len(by_figure)))
        return [next(lines) if item else "" for item in self.entries]

    @cached_property
    def width(self) -> int:
        if self.wrap:
            return self.wrap
        heading = max(cell_len(printable(part)) for part in self.heading)
        entries = (cell_len(text) + self.extra_width for text in self.texts)
        return max(1, min(heading, HEADING_WIDTH), *entries)


def total_width(columns: Sequence[TableColumn]) -> int:
    """With the gap after each."""
    return sum(column.width + GAP for column in columns)


def spanned_width(columns: Sequence[TableColumn]) -> int:
    """From the start of the first to the end of the last."""
    return total_width(columns) - GAP


def _align(numbers: Sequence[str]) -> list[str]:
    """The numbers padded to one length, with their units digits in one place."""
    halves = [_split_after_units(text) for text in numbers]
    longest_whole = max(len(whole) for whole, _ in halves)
    longest_rest = max(len(rest) for _, rest in halves)
    any_has_point = any("." in text for text in numbers)
    aligned = []
    for whole, rest in halves:
        padding = DIGIT_SPACE * (longest_rest - len(rest))
        lacks_point = any_has_point and "." not in whole + rest
        if lacks_point and padding:
            padding = POINT_SPACE + padding[1:]
        aligned.append(whole.rjust(longest_whole, DIGIT_SPACE) + rest + padding)
    return aligned


def _split_after_units(number: str) -> tuple[str, str]:
    match = _UP_TO_UNITS_DIGIT.match(number)
    cut = match.end() if match else 0
    return number[:cut], number[cut:]
