import csv
import io
import re

import pytest

from jaxsurv import limits
from jaxsurv.errors import InputError
from jaxsurv.reading.datasets import dataset_bytes
from jaxsurv.reading.sources import read_data


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def under_header(line):
    return lambda text: text.replace("\n", f"\n{line}\n", 1)


def decimal_comma(text, separator=";"):
    return text.replace(",", separator).replace(".", ",")


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "Excel's Unicode text": lambda text: (
        text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16")
    ),
    "code page": lambda text: ("Durée de vie à 20 °C\n" + text).encode("cp1252"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "doubled carriage returns": lambda text: text.replace("\n", "\r\r\n"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal comma": decimal_comma,
    "decimal comma and tabs": lambda text: decimal_comma(text, "\t"),
    "decimal comma in quotes": each_line(lambda line: '"' + decimal_comma(line, '","') + '"'),
    "blanks": lambda text: text.replace(",,", ",?,").replace(",", " "),
    "aligned": each_line(lambda line: "".join(f"{cell or '-':>12}" for cell in line.split(","))),
    "blanks and a unit": lambda text: (
        text.replace(",,", ",?,").replace(",", " ").replace("time", "time (in days)")
    ),
    "numpy's header": lambda text: "# " + text.replace(",,", ",nan,").replace(",", " "),
    "markdown": lambda text: under_header("|---|--:|")(
        each_line(lambda line: f"|{line.replace(',', ' | ')}|")(text)
    ),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "Excel's separator line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "capitals and padding": lambda text: text.upper().replace(",", " ,\xa0"),
    "title": lambda text: "Failure time, batch 7\n\n" + text,
    "metadata that names a time": lambda text: "Time,12:30\nUnit,hours\nSamples,20\n,,\n" + text,
    "comments": lambda text: (
        "# Exported: 2021-05-25\n" + under_header("# checked twice")(text) + "# end\n"
    ),
    "units row": under_header("h,-"),
    "units row of names": under_header("hours,count"),
    "group names": lambda text: "Time,\n" + text,
    "empty rows": lambda text: "\n\n" + text.replace("\n", "\n \n,,\n"),
    "extra columns": each_line(lambda line: f'serial,{line},"a, b"'),
    "a note on two lines": each_line(lambda line: f'{line},"first\nsecond"'),
    "trailing separators": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "columns reversed": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "rows reversed": lambda text: "\n".join(text.splitlines()[:1] + text.splitlines()[:0:-1]),
    "exponents": lambda text: re.sub(r"[\d.]+", lambda number: f"{float(number[0]):.6E}", text),
    "whole numbers with a point": lambda text: re.sub(
        r"[\d.]+", lambda number: str(float(number[0])), text
    ),
    "full-width digits": lambda text: text.translate(
        str.maketrans("0123456789.", "０１２３４５６７８９．")
    ),
    "other names": lambda text: (
        text.replace("time", "Hours [h]")
        .replace("event", "Status")
        .replace("cause", "Failure_Mode")
        .replace("count", "Qty")
        .replace("removed", "R")
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["gastric", "mice_t630"])
def test_a_resaved_file_reads_as_the_clean_one(read, rows, name, form):
    text = dataset_bytes(name).decode()
    expected = [
        (float(row["time"]), int(row.get("event", 1)))
        + ((row["cause"],) if "cause" in row else ())
        + (int(row.get("count", 1)), int(row["removed"]))
        for row in csv.DictReader(io.StringIO(text))
    ]
    assert rows(read(FORMS[form](text))) == expected


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n2\n3.25\n",
        "0,5\n2\n3,25",
        "0,5\n2,0\n3,25",
        "0.5,\n2,\n3.25",
        "0.5, 2, 3.25",
        "0.5,2,3.25\n",
        "[0.5 2 3.25]",
        "0,5; 2; 3,25",
        "0,5 2 3,25",
        "strength\n0.5\n2\n3.25",
        "Breakdown voltage (kV)\n0,5\n2,0\n3,25",
        "Batch 7 results\n\n0.5\n2\n3.25",
        "Time to break the fluid\n0.5\n2\n3.25",
        "# from rig 2\n0.5\n2\n3.25",
        "time\n0,5\n2\n3,25",
        "Time, h\n0.5\n2\n3.25",
        ",strength\n0,0.5\n1,2\n2,3.25",
        "Failure time  Serial no\n0.5  A 1\n2  A 2\n3.25  A 3",
    ],
)
def test_lists_of_times(read, text):
    data = read(text)
    assert data.time.tolist() == [0.5, 2, 3.25]
    assert data.event.all()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("40,1\n42,5\n", {"decimal": ","}, [(40.1, 1, 1, 0), (42.5, 1, 1, 0)]),
        ("40,1\n42,0\n", {"columns": {"time": 1, "event": 2}}, [(40, 1, 1, 0), (42, 0, 1, 0)]),
        ("a,b\n1,40\n0,42\n", {"columns": {"time": 2, "event": 1}}, [(40, 1, 1, 0), (42, 0, 1, 0)]),
        ("Time, h\n40,1\n42,5\n", {"decimal": ","}, [(40.1, 1, 1, 0), (42.5, 1, 1, 0)]),
        ("time:removed\n40:2\n", {"separator": ":"}, [(40, 1, 1, 2)]),
        ("Titel\nZeit (h);Ausfall\n4,5;ja\n6;nein",
         {"columns": {"time": "zeit", "event": "Ausfall"}, "failed": "JA"},
         [(4.5, 1, 1, 0), (6, 0, 1, 0)]),
        ("12\n15+\n", {}, [(12, 1, 1, 0), (15, 0, 1, 0)]),
        ("1e+1, 15+", {}, [(10, 1, 1, 0), (15, 0, 1, 0)]),
        ("7", {}, [(7, 1, 1, 0)]),
    ],
)  # fmt: skip
def test_flags_and_short_forms(read, rows, text, options, expected):
    assert rows(read(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,event\n", "no rows of data"),
        ("just some words\n", "no table of times"),
        ("40,1\n42,0\n", "one number or two.*--decimal , .*--separator ,"),
        ("12,5", "one number or two"),
        ("Time, h\n40,5\n42,1\n", "one column with a decimal comma"),
        ("100 200\n300 400\n", "no header.*--column time=1"),
        ("n/a\n1\n2\n", "row 1, .*'n/a'"),
        ("about 40\n41\n42\n", "row 1, .*'about 40'"),
        ("4O\n41\n42\n", "row 1, .*'4O'"),
        ("time,event\nabout 40,1\n42,1\n", "row 2, column 'time': 'about 40'"),
        ("Title\n\ntime,event\n1,1\n\n,1\n", "row 6, column 'time': an empty cell"),
        ("time,event\n1,1\n#N/A,1\n", "row 3, column 'time': '#N/A'"),
        ("time\n1\n####\n2\n", "row 3, column 'time'"),
        ("time,note\n1,\n,lost\n", "row 3, column 'time'"),
        ("time,event\n1,1\nTotal,1\n", "row 3, column 'time': 'Total'"),
        ("time,event\n1,1\ntime,event\n2,1\n", "row 3, column 'time'"),
        ("5,1\ntime,event\n6,1\n", "row 1 looks like data"),
        ("time,removed\n0.5,1\n1,5,0\n", "row 3 has 3 cells"),
        ("serial time load\n1 40 7\n42 7\n", "row 3 has 2 cells"),
        ('time,note\n1,hot\n2,"\n3,"\n4,cold\n', "row 3: a quote opens here"),
        ('time,note\n1,"hot\n2,cold\n', "row 2: a quote opens here"),
        pytest.param('time,note\n1,"' + "x" * 200_000, "far too long", id="huge cell"),
        pytest.param(
            "time\n1" + ",1" * 1_100_000, "row 2 is over 1,000,000 characters", id="huge line"
        ),
    ],
)
def test_refusals_name_the_place(read, text, message):
    with pytest.raises(InputError, match=f"test.csv.*{message}"):
        read(text)


def test_rows_keep_their_numbers_far_down_a_file(read):
    lines = ["time,event"] + [f"{row}.5,1" if row % 700 else "" for row in range(2, 20_000)]
    assert len(read("\n".join(lines)).time) == sum(map(bool, lines)) - 1
    with pytest.raises(InputError, match="row 20000, column 'event': 'x'"):
        read("\n".join([*lines, "3,x"]))


@pytest.mark.parametrize("style", [lambda text: text, decimal_comma], ids=["point", "comma"])
def test_a_large_regular_file(read, rows, style):
    table = [
        (row / 7, row % 2, "ab"[row % 3 % 2] * (row % 2), 1 + row % 3, row % 4)
        for row in range(1, 5001)
    ]
    lines = ["time,event,cause,count,removed"] + [",".join(map(str, row)) for row in table]
    assert rows(read(style("\n".join(lines)))) == table
    for last, message in [
        ("x,1,a,1,0", "row 5002, column 'time': 'x'"),
        (",1,a,1,0", "row 5002, column 'time': an empty cell"),
        ("1,1,a,-1,0", "row 5002, column 'count'"),
        ("1,1,a,1,0,9\n1,1,a,1", "row 5002 has 6 cells"),
    ]:
        with pytest.raises(InputError, match=message):
            read(style("\n".join([*lines, last])))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"t;status\n1,5;F\n2;S\n")))
    assert read_data("-").describe() == "standard input: 2 units, 1 failures, 1 censored"


def test_the_row_limit_is_exact(read, monkeypatch):
    monkeypatch.setattr(limits, "DATA_ROWS", 3)
    assert len(read("time\n1\n2\n3\n\n").time) == 3
    for text in ("time\n1\n2\n3\n4\n", "1\n2\n3\n4\n", "1 2 3 4", "1\n" * 1000):
        with pytest.raises(InputError, match="limit of 3 rows"):
            read(text)


def test_too_many_columns(read):
    with pytest.raises(InputError, match="limit of 16,384 columns"):
        read("time" + ",a" * 20_000 + "\n1\n")


def test_a_misspelt_data_set_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean the data set 'gastric'"):
        read_data("gastrik")
