"""Any input gives valid data or an InputError, and a table comes back as it was written."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxsurv.errors import InputError
from jaxsurv.reading.sources import read_data

pytestmark = pytest.mark.filterwarnings("ignore::jaxsurv.errors.ResultWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)

HEADERS = [
    "time",
    "t",
    "Hours (h)",
    "event",
    "status",
    "censored",
    "c",
    "cause",
    "count",
    "R",
    "n",
    "note",
    "#",
    "",
]
CELLS = [
    "1",
    "0",
    "2",
    "1.5",
    "2,5",
    "1,234",
    "-1",
    "1e999",
    "5+",
    "+",
    "F",
    "S",
    "yes",
    "?",
    "",
    " ",
    '"',
    "h",
    "-",
    "²",
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "decimal": st.sampled_from(".,"),
        "separator": st.sampled_from(",; \t"),
        "failed": st.sampled_from(CELLS),
        "columns": st.dictionaries(
            st.sampled_from(["time", "event", "censored", "cause", "count"]),
            st.sampled_from(["", "1", "2", "9", "t", "note"]),
            max_size=2,
        ),
    },
)


def check_valid_or_refused(read_it):
    try:
        data = read_it()
    except InputError as error:
        assert "\n" not in str(error)
        return
    assert np.isfinite(data.time).all() and (np.diff(data.time) >= 0).all()
    assert (data.time >= 0).all() and (data.time[data.event] > 0).all()
    assert len(data.time) and (data.count >= 1).all() and (data.removed >= 0).all()
    assert ((data.cause >= -1) & (data.cause < data.causes)).all() and not data.cause[
        ~data.event
    ].any()


@seeded
@given(
    st.binary(max_size=60) | st.text(max_size=40) | st.text('time01,.;"\t\n #+-(', max_size=40),
    OPTIONS,
)
def test_any_bytes(read, content, options):
    check_valid_or_refused(lambda: read(content, **options))


@seeded
@given(
    st.lists(st.sampled_from(HEADERS), max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=3), max_size=4),
    st.sampled_from(",;\t "),
    st.just({}) | OPTIONS,
)
def test_any_table(read, header, body, separator, options):
    check_valid_or_refused(
        lambda: read("\n".join(separator.join(row) for row in [header, *body]), **options)
    )


@seeded
@given(
    st.lists(st.sampled_from(HEADERS), min_size=1, max_size=1),
    st.lists(
        st.tuples(
            *[
                st.none()
                | st.booleans()
                | st.integers()
                | st.floats()
                | st.sampled_from([*CELLS, [1], 1j])
            ]
            * 2
        ),
        max_size=3,
    ),
)
def test_any_python_values(header, body):
    check_valid_or_refused(lambda: read_data(pd.DataFrame(body, columns=["time", *header])))
    check_valid_or_refused(lambda: read_data(([row[0] for row in body], [row[1] for row in body])))


@seeded
@given(
    st.lists(
        st.tuples(
            st.floats(1e-9, 1e12) | st.sampled_from([1.0, 2.0]),
            st.integers(0, 1),
            st.sampled_from("ab"),
            st.integers(1, 3),
            st.integers(0, 3),
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.permutations(range(5)),
)
def test_round_trip_in_any_style_and_order(read, rows, table, style, codec, line_end, order):
    separator, decimal = style
    table = [(0.5, 1, "a", 1, 0), *table]  # 0.5 settles the decimal mark
    lines = [("time", "status", "cause", "count", "removed"), *table[::-1]]
    text = line_end.join(
        separator.join(str(line[at]).replace(".", decimal) for at in order) for line in lines
    )
    expected = [
        (time, event, cause * event, count, removed) for time, event, cause, count, removed in table
    ]
    expected.sort(key=lambda row: (row[0], -row[1], row[2], row[3], -row[4]))
    assert rows(read(text.encode(codec))) == expected
