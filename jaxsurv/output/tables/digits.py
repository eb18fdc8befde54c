"""How many digits a number deserves."""

import math
from decimal import Decimal

MISSING = "n/a"
EXACT_DIGITS = 6
MOST_DIGITS = 8
UNKNOWN_ERROR_DIGITS = 2
LARGEST_IN_FULL = 1e15  # a float holds every whole number up to here
MOST_PLAIN_DECIMALS = 7  # beyond this, a small number is written with an exponent
SMALLEST_PLAIN_PLACE = -4  # a number is small if its first digit lies below this place


def plain(value: float | None) -> str:
    """A setting or an estimate: whole numbers in full, others to six significant digits."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if value == int(value) and abs(value) <= LARGEST_IN_FULL:
        return str(int(value))
    mantissa, _, exponent = f"{value:.{EXACT_DIGITS}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def to_error(value: float | None, mcse: float | None) -> str:
    """Round at the first significant digit of the Monte Carlo error: 0.52634 ± 0.0031 is 0.526."""
    if value is None or not math.isfinite(value) or mcse == 0:
        return plain(value)
    first_place = _first_place(value) if value else 0
    if mcse is None or not math.isfinite(mcse):
        last_place = first_place - UNKNOWN_ERROR_DIGITS + 1
    else:
        last_place = _first_place(mcse)
    last_place = max(last_place, first_place - MOST_DIGITS + 1)

    ends_in_false_zeros = last_place > 0
    starts_with_many_zeros = (
        -last_place > MOST_PLAIN_DECIMALS and first_place < SMALLEST_PLAIN_PLACE
    )
    if ends_in_false_zeros or starts_with_many_zeros:
        rounded = round(Decimal(repr(value)), -last_place)
        return f"{rounded:e}".replace("e+", "e") if rounded else f"0e{last_place}"
    return f"{value:z.{-last_place}f}"


def _first_place(value: float) -> int:
    """The power of ten at which the first significant digit stands: -3 for 0.0031."""
    return Decimal(repr(value)).adjusted()
