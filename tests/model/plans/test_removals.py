import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsurv import InputError
from jaxsurv.model.plans.removals import NAMES, format_removals, resolve_removals

TEXT = st.lists(st.sampled_from("0123456789  **,()-.e²٣é\n\0")).map("".join)


@pytest.mark.parametrize(
    ("removals", "n", "m", "expected"),
    [
        ("5*3 0*2", None, None, [5, 5, 5, 0, 0]),
        ("(1, 0 * 2, 3)", 8, 4, [1, 0, 0, 3]),
        ("[2,0*0,1]", None, None, [2, 1]),
        (np.array([2.0, 0]), 4, None, [2, 0]),
        ("first", 9, 5, [4, 0, 0, 0, 0]),
        ("middle", 9, 5, [0, 4, 0, 0, 0]),
        ("middle", 9, 6, [0, 0, 3, 0, 0, 0]),
        ("middle", 9, 1, [8]),
        ("last", 9, 5, [0, 0, 0, 0, 4]),
        ("ones", 12, 4, [1, 1, 1, 5]),
        ("ones", 7, 5, [1, 1, 0, 0, 0]),
        ("even", 14, 4, [3, 3, 2, 2]),
        (None, 5, 3, [0, 0, 2]),
        (None, 3, None, [0, 0, 0]),
    ],
)
def test_notations(removals, n, m, expected):
    assert resolve_removals(removals, n, m).tolist() == expected


@pytest.mark.parametrize(
    ("removals", "n", "m", "message"),
    [
        ([1, 1], 5, None, "must sum to n - m = 3"),
        ([1, 1], None, 3, "2 entries but m = 3"),
        ("frist", 5, 3, "did you mean 'first'"),
        ("first", 5, None, "needs both n and m"),
        (None, 3, 5, "at least as many units"),
        (None, 3.5, None, "whole number"),
        (None, True, None, "whole number"),
        (None, [[1], [2, 3]], None, "whole number"),
        ([1, -1], None, None, "position 2"),
        ([1.5], None, None, "whole numbers"),
        ([np.nan], None, None, "whole numbers"),
        ([True, 2], None, None, "not true or false"),
        ([[1], [2, 3]], None, None, "list of numbers"),
        ("", None, None, "one number for each"),
        ("1 -2", None, None, "'-2'"),
        ("2*3*4", None, None, r"value\*count"),
    ],
)
def test_bad_removals_name_the_fix(removals, n, m, message):
    with pytest.raises(InputError, match=message):
        resolve_removals(removals, n, m)


@given(st.lists(st.sampled_from([0, 0, 1, 12]), min_size=1))
def test_a_formatted_list_reads_back(counts):
    assert resolve_removals(format_removals(counts)).tolist() == counts


@given(st.sampled_from(NAMES), st.integers(1, 50), st.integers(0, 200))
def test_every_name_accounts_for_every_unit(name, m, spare):
    counts = resolve_removals(name, m + spare, m)
    assert (len(counts), counts.sum()) == (m, spare)
    assert counts.min() >= 0


@given(TEXT | st.lists(st.integers() | st.floats() | st.none()))
def test_anything_gives_a_plan_or_a_message(removals):
    try:
        counts = resolve_removals(removals)
    except InputError as error:
        assert "removals" in str(error)
    else:
        assert counts.min() >= 0
        assert 1 <= len(counts) + counts.sum() <= 100_000
