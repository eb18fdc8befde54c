import csv
import io
import json
import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxsurv.errors import InputError
from jaxsurv.output.tables import read_csv, render

LABELS = [
    "=1+1",
    "+1",
    "-x",
    "@SUM(A1)",
    " =1",
    "\t=1",
    "'",
    "'=1",
    "NA",
    "nan",
    "inf",
    "007",
    "1e3",
    "True",
    "",
]
LABELS += ['a,"b"', "a\nb", "a\rb", "a;=1", " padded ", "λ中"]


def through_a_file(table, folder):
    path = folder / "table.csv"
    path.write_bytes(render(table, "csv").encode())
    return read_csv(path)


def test_a_study_comes_back_unchanged(study_table, tmp_path):
    table = study_table(
        priors=LABELS, removals=("5", "10 0*19", "0 " * 100_000), n=(30,), m=(7,), targets=()
    )
    pd.testing.assert_frame_equal(through_a_file(table, tmp_path), table, check_exact=True)
    table = study_table(priors=LABELS)
    table["used"] = table["used"].astype("Int64").mask(table["cell"] == 1)
    pd.testing.assert_frame_equal(through_a_file(table, tmp_path), table, check_exact=True)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.floats(), st.text() | st.sampled_from(LABELS), st.booleans()),
        min_size=1,
        max_size=6,
    )
)
def test_any_float_and_text_come_back_in_any_column(tmp_path_factory, rows):
    table = pd.DataFrame([(0.0, "007", True), *rows], columns=["x", "note", "flag"])
    table["prior"] = table["note"]
    back = through_a_file(table, tmp_path_factory.getbasetemp())
    pd.testing.assert_frame_equal(back, table, check_exact=True)


def test_no_label_starts_a_formula_but_numbers_stay_numbers():
    text = render(pd.DataFrame({"prior": LABELS, "=name": -1.5}), "csv")
    heading, *rows = csv.reader(io.StringIO(text, newline=""))
    assert heading == ["prior", "'=name"]
    assert not [label for label, _ in rows if label.lstrip().startswith(tuple("=+-@"))]
    assert {value for _, value in rows} == {"-1.5"}


def test_json_is_strict_and_exact():
    table = pd.DataFrame(
        {"value": [0.1 + 0.2, math.inf, -math.inf, math.nan], "used": pd.array([1, None, 3, 4])}
    )
    rows = json.loads(render(table, "json"), parse_constant=pytest.fail)
    assert [row["value"] for row in rows] == [0.1 + 0.2, "Infinity", "-Infinity", None]
    assert [row["used"] for row in rows] == [1, None, 3, 4]
    assert json.loads(render(table.head(0), "json")) == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"a,b\n1,2\n3", "row 3"),
        (b'a,b\n1,"x', "not a CSV"),
        (b"\xff\xfe\x00", "not a CSV"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, content, message):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.csv.*({message})"):
        read_csv(tmp_path / "bad.csv")
