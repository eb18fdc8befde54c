"""Names, numbers, statuses and causes: what every source shares."""

import pytest

from jaxsurv.errors import InputError, ResultWarning
from jaxsurv.reading.options import ReadOptions


def column(header, cells, separator="\t"):
    lines = [f"{row}{separator}{cell}" for row, cell in enumerate(cells.split("|"), 1)]
    return "\n".join([f"time{separator}{header}", *lines])


def times(cells, separator="\t"):
    return "\n".join(f"{cell}{separator}note" for cell in ["time", *cells.split("|")])


@pytest.mark.parametrize(
    "header", ["x", "T", "Duration (h)", "hours", "time_h", "Time in days", "failureTime [s]"]
)
def test_names_of_the_time(read, header):
    assert read(f"serial,{header},age\n7,40,3\n").time.tolist() == [40]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        ("0.1|0.30000000000000004|1e12", {}, [0.1, 0.30000000000000004, 1e12]),
        ("1,234|12,5", {}, [1.234, 12.5]),
        ("0,047|1,234", {}, [0.047, 1.234]),
        ("1,234|2,345.5", {}, [1234, 2345.5]),
        ("1,234|1,234,567", {}, [1234, 1234567]),
        ("1.234|2.345,5", {}, [1234, 2345.5]),
        ("1.234|2.345", {}, [1.234, 2.345]),
        ("1 234,5|2\xa0000", {}, [1234.5, 2000]),
        ("1'234.5|1.5E3", {}, [1234.5, 1500]),
        ("850|1,234", {"decimal": "."}, [850, 1234]),
        ("1,234|850", {"decimal": ","}, [1.234, 850]),
        ("850|1.234", {"decimal": "comma"}, [850, 1234]),
    ],
)
def test_numbers(read, cells, options, expected):
    assert read(times(cells), **options).time.tolist() == expected


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("event", "1|0", {}),
        ("Status", "F|S", {}),
        ("status", "Failed | Suspended", {}),
        ("failed", "yes|no", {}),
        ("failed", "TRUE|false", {}),
        ("event", "T|F", {}),
        ("status", "1.0|0,0", {}),
        ("censored", "0|1", {}),
        ("Censored?", "No|Yes", {}),
        ("censored", "F|T", {}),
        ("censored", "failed|censored", {}),
        ("c", "F|S", {}),
        ("c", "0|1", {"failed": 0}),
        ("c", "0|1", {"columns": {"censored": "c"}}),
        ("status", "2|1", {"failed": "2"}),
        ("status", "1|2", {"failed": "1"}),
        ("status", "x|", {"failed": "x"}),
        ("status (1 = failed, 0 = censored)", "1|0", {}),
        ("event\tcensored", "1\t0|0\t1", {}),
        ("cause", "wear|Suspended", {}),
        ("status", "2|0", {"columns": {"event": "status", "cause": "status"}}),
    ],
)
def test_a_failure_then_a_censored_row(read, header, cells, options):
    assert read(column(header, cells), **options).event.tolist() == [True, False]


@pytest.mark.parametrize(
    ("cells", "labels", "causes"),
    [
        ("10|9|1.0|1", ("1", "9", "10"), [2, 1, 0, 0]),
        ("wear|Wear|arc|Zinc", ("arc", "Wear", "Zinc"), [1, 1, 0, 2]),
        ("b||?|*|NA|a", ("a", "b"), [1, -1, -1, -1, -1, 0]),
        ("?|", (), [0, 0]),
    ],
)
def test_causes(read, cells, labels, causes):
    data = read(column("mode", cells))
    assert (data.cause_labels, data.cause.tolist()) == (labels, causes)


def test_a_censored_row_makes_no_cause_and_may_be_at_time_zero(read, rows):
    assert rows(read("time,event,cause\n5,1,a\n0,0,none\n6,0,b\n")) == [
        (0, 0, "", 1, 0),
        (5, 1, "a", 1, 0),
        (6, 0, "", 1, 0),
    ]


def test_a_table_of_counts(read, rows):
    with pytest.warns(ResultWarning, match="no units, the first being row 4"):
        data = read(
            "t,failed,suspended\n1,2,1\n2,0,3\n3,0,0\n",
            columns={"count": "failed", "removed": "suspended"},
        )
    assert rows(data) == [(1, 1, 2, 1), (2, 0, 3, 0)]


def test_an_empty_name_ignores_a_column(read, rows):
    text = "time,state,n,mode\n5,Texas,3,fast\n"
    assert rows(read(text, columns={"event": "", "count": "", "cause": ""})) == [(5, 1, 1, 0)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (times("850|1,234"), {}, "row 3.*'1,234'.*--decimal"),
        (times("0.5|1,234"), {}, "row 3.*'1,234'.*--decimal"),
        (times("850|1.234", ";"), {}, "row 3.*'1.234'.*--decimal"),
        (times("0.5|2,5"), {}, "row 3.*another decimal mark than row 2"),
        (times("0.5"), {"decimal": ","}, "not a number with --decimal ','"),
        (times("100 200"), {}, "row 2.*not a finite number"),
        (times("1|NaN|inf"), {}, r"row 3.*not a finite number.*\(1 more"),
        (times("1|−2"), {}, "row 3.*negative"),
        (times("1|0"), {}, "row 3.*no time for a failure"),
        (times("1|<5"), {}, "row 3.*left- or interval-censored"),
        (times("1|10-20"), {}, "row 3.*left- or interval-censored"),
        (times("2024-01-02"), {}, "a date or a clock time"),
        ("time,event\n5+,1\n", {}, "censored by its"),
        (column("c", "0|1"), {}, "packages disagree.*--failed"),
        (column("Censoring flag", "0|1"), {}, "packages disagree"),
        (column("status (0 = failed)", "0|1"), {}, "packages disagree"),
        (column("status", "1|2"), {}, "coded 1/2.*--failed 2"),
        (column("status", "0|1|2"), {}, "row 4.*--column event=status --column cause=status"),
        (column("status", "F|S|X"), {}, "row 4, column 'status': 'X'"),
        (column("status", "1|"), {}, "row 3.*does not say whether"),
        (column("status", "1|0|"), {"failed": "1"}, "row 4.*does not say whether"),
        (column("status", "F|S"), {"failed": "X"}, "no value 'x' for --failed"),
        (column("status", "F|left"), {}, "row 3.*left- or interval-censored"),
        (column("c", "0|1|-1"), {"failed": "0"}, "row 4.*left censoring"),
        (column("failed", "F|F"), {}, "failed or false"),
        (column("event\tcensored", "1\t0|1\t1"), {}, "row 3.*contradicts"),
        (column("note", "a"), {"failed": "a"}, "no status column"),
        (column("cause", "1|0"), {}, "row 3.*could be a cause or mean censored"),
        (column("cause", "a|#REF!"), {}, "row 3.*spreadsheet error"),
        (column("event\tcause", "1\t|0\twear"), {}, "other way round"),
        (column("cause", "|".join(map(str, range(1, 102)))), {}, "limit of 100"),
        (column("count", "1|1.5"), {}, "row 3, column 'count'.*whole number"),
        (column("count", "1e300"), {}, "more than the limit"),
        (column("removed", "0|-1"), {}, "row 3, column 'removed'"),
        (column("removed", "0|"), {}, "row 3, column 'removed': an empty cell"),
        (column("n", "3|1"), {}, "--column count=n"),
        (column("entry", "0|1"), {}, "late entry"),
        ("left,right\n1,2\n", {}, "left- or interval-censored"),
        ("a,b\n1,2\n", {}, "no time column, only 'a', 'b'.*--column time=NAME"),
        ("t,x\n1,2\n", {}, "could each be the time"),
        ("time,time\n1,2\n", {"columns": {"time": "time"}}, "2 columns named"),
        ("time\n1\n", {"columns": {"event": "ok"}}, "no column 'ok'"),
        ("time\n1\n", {"sheet": "a"}, "not a workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (column("kaputt", "1|0"), {}, "--column event=kaputt"),
        (column("remvoed", "2|3"), {}, "--column removed=remvoed"),
        (column("status", "0|1|2"), {"failed": "2"}, "'0', '1' were all read as censored"),
        (column("cause", "износ").encode("cp1251"), {}, "--encoding"),
    ],
)
def test_a_possible_misreading_gets_a_warning(read, text, options, message):
    with pytest.warns(ResultWarning, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"tiem": "a"}}, "did you mean 'time'"),
        ({"columns": "time"}, "maps roles"),
        ({"decimal": ";"}, "--decimal"),
        ({"separator": "ab"}, "--separator"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        ReadOptions(**options)
