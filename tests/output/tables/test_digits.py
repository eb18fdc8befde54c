import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxsurv.output.tables.digits import plain, to_error


@pytest.mark.parametrize(
    ("value", "mcse", "shown"),
    [
        (0.52634, 0.0031, "0.526"),
        (0.52634, 0.001, "0.526"),
        (0.52634, 0.00099, "0.5263"),
        (0.99996, 0.002, "1.000"),
        (-0.00003, 0.002, "0.000"),
        (1234.5, 3.0, "1234"),
        (1234.5, 56.0, "1.23e3"),
        (1.2346e-9, 2e-12, "1.235e-9"),
        (0.123456789, 0.0, "0.123457"),
        (20.0, 0.0, "20"),
        (1 / 3, 1e-18, "0.33333333"),
        (0.52634, math.nan, "0.53"),
        (math.inf, 0.0, "inf"),
        (math.nan, math.nan, "n/a"),
    ],
)
def test_digits_end_at_the_error(value, mcse, shown):
    assert to_error(value, mcse) == shown


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.floats(-1e4, 1e4), st.floats(1, 10), st.integers(-200, 200))
def test_rounding_moves_a_figure_by_at_most_half_its_error(errors, mantissa, exponent):
    mcse = mantissa * 10.0**exponent
    assert abs(float(to_error(errors * mcse, mcse)) - errors * mcse) <= 0.5000001 * mcse


def test_counts_are_never_rounded():
    assert [plain(10**15), plain(9_999_999.0), plain(2.5e-7)] == [
        "1000000000000000",
        "9999999",
        "2.5e-7",
    ]
