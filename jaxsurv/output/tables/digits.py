"""How many digits a number deserves."""

import math
from decimal import Decimal

MISSING = "n/a"
EXACT_DIGITS = 6
MOST_DIGITS = 8
UNKNOWN_ERROR_DIGITS = 2


def plain(value: float | None) -> str:
    """A setting or an estimate: whole numbers in full, others to six significant digits."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if value == int(value) and abs(value) <= 1e15:
        return str(int(value))
    mantissa, _, exponent = f"{value:.{EXACT_DIGITS}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def to_error(value: float | None, mcse: float | None) -> str:
    """Round at the first significant digit of the Monte Carlo error: 0.52634 ± 0.0031 is 0.526."""
    if value is None or not math.isfinite(value) or mcse == 0:
        return plain(value)
    leading = Decimal(repr(value)).adjusted() if value else 0
    if mcse is None or not math.isfinite(mcse):
        last = leading - UNKNOWN_ERROR_DIGITS + 1
    else:
        last = Decimal(repr(mcse)).adjusted()
    last = max(last, leading - MOST_DIGITS + 1)
    # Plain notation would show zeros that are not significant (last > 0), or a long run of leading ones.
    if last > 0 or (last < -7 and leading < -4):
        rounded = round(Decimal(repr(value)), -last)
        return f"{rounded:e}".replace("e+", "e") if rounded else f"0e{last}"
    return f"{value:z.{-last}f}"
