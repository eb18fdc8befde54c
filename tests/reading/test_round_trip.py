"""Random tables, small and large, are written in each layout that is accepted and read back."""

import csv
import io
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxsurv.reading import delimited

NAMES = {
    "time": ["time", "Duration (h)", "hours", "T", "Time to Failure"],
    "event": ["event", "Status", "failed", "State F or S"],
    "cause": ["cause", "Failure mode"],
    "count": ["count", "Qty", "Num. In Stage"],
    "removed": ["removed", "R", "withdrawn"],
    "serial": ["serial"],
    "temperature": ["Temp (C)"],
}
STATES = [("1", "0"), ("F", "S"), ("Failed", "Suspended"), ("TRUE", "FALSE"), ("yes", "no")]
CAUSES = [
    ("arc", "wear"),
    ("1", "2"),
    ("1.10", "1.1"),
    ("Öl", "NULLE"),
]  # some that a parser would take for numbers
STYLES = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), ("|", ".")]


class Written(NamedTuple):
    header: list[str]
    body: list[list]  # times are floats, so that each writer can spell them its way
    expected: list[tuple]


@st.composite
def tables(draw, sizes):
    size, random = draw(sizes), np.random.default_rng(draw(st.integers(0, 2**32)))
    optional = draw(st.sets(st.sampled_from(list(NAMES)[1:])))
    columns = draw(st.permutations(["time", *sorted(optional)]))
    failed_word, censored_word = draw(st.sampled_from(STATES))
    labels = draw(st.sampled_from(CAUSES))

    time = random.weibull(1.5, size) * 10.0 ** draw(st.integers(-3, 6))
    if draw(st.booleans()):
        time = np.ceil(time * 4) / 4  # ties
    time[0] = 0.5  # settles the decimal mark
    event = random.random(size) < (0.7 if "event" in columns else 1)
    event[0] = True
    if size > 1 and "event" in columns:
        event[1] = False  # F alone could mean false
    count = random.integers(1, 2000 if "count" in columns else 2, size)
    removed = random.integers(0, 4 if "removed" in columns else 1, size)
    cause = [
        labels[pick] if failed else ""
        for pick, failed in zip(random.integers(0, 2, size), event, strict=True)
    ]
    cells = {
        "time": time.tolist(),
        "event": [failed_word if failed else censored_word for failed in event],
        "cause": [label or "-" for label in cause],
        "count": count.tolist(),
        "removed": removed.tolist(),
        "serial": [f"SN{row}" for row in range(size)],
        "temperature": random.integers(20, 90, size).tolist(),
    }
    known = [
        cells["time"],
        event.astype(int).tolist(),
        *[cause] * ("cause" in columns),
        count,
        removed,
    ]
    return Written(
        header=[draw(st.sampled_from(NAMES[column])) for column in columns],
        body=[list(row) for row in zip(*(cells[column] for column in columns), strict=True)],
        expected=sorted(zip(*known, strict=True)),
    )


@st.composite
def as_text(draw, table):
    separator, decimal = draw(st.sampled_from(STYLES))
    body = [
        [repr(cell).replace(".", decimal) if type(cell) is float else cell for cell in row]
        for row in table.body
    ]
    layout = draw(
        st.sampled_from(["plain", "plain", "title", "quoted", "write.csv", "write.table"])
    )
    line_end = draw(st.sampled_from(["\n", "\r\n"]))
    if layout.startswith("write."):
        header = [""] * (layout == "write.csv" and separator != " ") + table.header
        lines = [
            [f'"{name}"' for name in header],
            *([f'"{number}"', *row] for number, row in enumerate(body, 1)),
        ]
        text = "".join(separator.join(map(str, line)) + line_end for line in lines)
    else:
        out = io.StringIO()
        quoting = csv.QUOTE_ALL if layout == "quoted" else csv.QUOTE_MINIMAL
        csv.writer(out, delimiter=separator, quoting=quoting, lineterminator=line_end).writerows(
            [table.header, *body]
        )
        text = f"Endurance rig{line_end * 2}" * (layout == "title") + out.getvalue()
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))


@settings(max_examples=200)
@given(st.data())
def test_a_small_text_file(read, rows, data):
    table = data.draw(tables(st.integers(2, 30)))
    assert sorted(rows(read(data.draw(as_text(table))))) == table.expected


@settings(max_examples=30)
@given(st.data())
def test_a_large_text_file(read, rows, data):
    table = data.draw(tables(st.integers(6_000, 9_000)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            delimited, "_LARGE_TEXT", 20_000
        )  # so that a lone column of short times is large too
        assert sorted(rows(read(data.draw(as_text(table))))) == table.expected


@settings(max_examples=20)
@given(tables(st.integers(2, 300)))
def test_a_workbook(read, rows, table):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in [table.header, *table.body]:
        book.active.append(row)
    book.save(out)
    found = sorted(rows(read(out.getvalue())))
    assert [row[1:] for row in found] == [row[1:] for row in table.expected]
    assert [row[0] for row in found] == pytest.approx(
        [row[0] for row in table.expected], rel=1e-15
    )  # 16 digits
